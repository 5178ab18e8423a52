//! `tenure ingest`

use std::collections::VecDeque;
use std::path::{Path, PathBuf};

use anyhow::{Context as _, Result, ensure};
use serde::Serialize;

use super::events_file::FileOptions;
use super::output::{self, Format, Json, Listing, note};
use super::waiting::Wait;
use super::{Context, dry_run};
use crate::app::operator::Awaited;
use crate::audit::dry_run::DryRun;
use crate::clock::Clock;
use crate::domain::hold::HoldFact;
use crate::domain::log::Fact;
use crate::domain::operations::OperationsFact;
use crate::domain::reconcile::slips::Names;
use crate::domain::{Input, State, Verdict};
use crate::ingest::Counts;
use crate::ingest::envelope::{self, Delivery};
use crate::ingest::items::Items;
use crate::ingest::reconcile::Decider;
use crate::writer::{Answer, Handle, Submission};

const EVENTS_A_CHUNK: usize = 1000;
const BYTES_A_CHUNK: usize = 1 << 20;
const CHUNKS_AHEAD: usize = 8;

#[derive(clap::Args)]
pub struct Arguments {
    /// JSON Lines, a JSON array, one object or a member table; - is stdin
    file: PathBuf,
    /// Show who would gain or lose what, and write nothing
    #[arg(long)]
    dry_run: bool,
    #[command(flatten)]
    options: FileOptions,
    #[command(flatten)]
    wait: Wait,
    #[command(flatten)]
    json: Json,
}

/// A file's events on their way in, and how they fared.
pub struct Intake<'a> {
    name: &'a Path,
    items: Items,
    has_begun: bool,
    pub counts: Counts,
    /// Those of the first chunk, which is enough to tell a slip in a short table.
    names: Names,
}

/// Where each event of a chunk stands in its file, and its type.
type Places = Vec<(u64, String)>;

impl<'a> Intake<'a> {
    pub fn new(name: &'a Path, items: Items) -> Self {
        Self { name, items, has_begun: false, counts: Counts::default(), names: Names::default() }
    }

    /// Up to `most` events, or nothing at the end.
    pub fn chunk(&mut self, most: usize) -> Result<Option<(Vec<Input>, Places)>> {
        let (mut inputs, mut places, mut bytes) = (Vec::new(), Vec::new(), 0);
        while inputs.len() < most
            && bytes < BYTES_A_CHUNK
            && let Some(item) = self.items.next()
        {
            let item = item.with_context(|| format!("cannot read {}", self.name.display()))?;
            match envelope::open(&item.bytes, &Delivery { received: Clock::System.now(), ..Delivery::default() }) {
                Some(arrival) => {
                    if let Some(event) = arrival.reading.event().filter(|_| !self.has_begun) {
                        self.names.add(event);
                    }
                    places.push((
                        item.line,
                        if arrival.name.is_empty() { String::new() } else { format!("{}: ", arrival.name) },
                    ));
                    inputs.push(Input::Event(Box::new(arrival)));
                    bytes += item.bytes.len();
                }
                None => self.counts.ignore(),
            }
        }
        if inputs.is_empty() && !self.has_begun {
            note(format!("warning: {} holds no events for Tenure", self.name.display()));
        }
        self.has_begun = true;
        Ok((!inputs.is_empty()).then_some((inputs, places)))
    }

    pub fn account_for(&mut self, places: Places, answers: &[Answer]) {
        for ((line, name), answer) in places.into_iter().zip(answers) {
            self.counts.add(answer);
            if answer.facts.iter().any(|fact| matches!(fact, Fact::Hold(HoldFact::Opened { .. }))) {
                let place = self.name.display();
                note(format!(
                    "warning: {place}:{line}: from here on, this source's revocations wait in `tenure holds`"
                ));
            }
            match (&answer.verdict, answer.facts.last()) {
                (Verdict::Rejected(reason), _) => {
                    note(format!("error: {}:{line}: {name}{reason}", self.name.display()))
                }
                (_, Some(Fact::Operations(OperationsFact::EventFlagged { reason, .. }))) => {
                    note(format!("warning: {}:{line}: {name}obeyed, although {reason}", self.name.display()))
                }
                _ => {}
            }
        }
    }

    /// For after the first chunk is read, and before it is decided.
    fn slip_finder(&mut self) -> impl FnOnce(&State) + use<> {
        let names = std::mem::take(&mut self.names);
        move |state| state.slips_in(&names).iter().for_each(|slip| note(format!("warning: {slip}")))
    }

    /// With `wait`, returns the calls that the events have asked for.
    async fn append(&mut self, writer: &Handle, wait: Wait) -> Result<Awaited> {
        let (mut ahead, mut awaited, mut is_first) = (VecDeque::new(), Awaited::default(), true);
        loop {
            while ahead.len() < CHUNKS_AHEAD
                && let Some((inputs, places)) = self.chunk(EVENTS_A_CHUNK)?
            {
                if std::mem::take(&mut is_first) {
                    writer.read(self.slip_finder()).await?;
                }
                ahead.push_back((writer.enqueue(Submission::FromFile(inputs)).await?, places));
            }
            let Some((mut pending, places)) = ahead.pop_front() else { return Ok(awaited) };
            let first_line = places.first().map_or(0, |(line, _)| *line);
            let answers = pending.committed().await.with_context(|| {
                format!("{}:{first_line}: this event and those after it may not be stored", self.name.display())
            })?;
            self.account_for(places, &answers);
            answers.iter().filter(|_| wait.wait).for_each(|answer| awaited.add(&answer.facts));
        }
    }
}

pub async fn run(Arguments { file, dry_run, options, wait, json }: Arguments, context: &Context) -> Result<()> {
    context.config()?;
    let mut intake = Intake::new(&file, options.open_marked(&file)?);
    if dry_run {
        dry_run::with(context, async |dry_run| show_dry_run(&mut intake, dry_run, json).await).await?;
    } else {
        let left = context
            .with_writer(async |writer| {
                context.configure_if_new(writer).await?;
                crate::audit::sources::find_if_missing(writer, &context.store().await?).await?;
                wait.follow(intake.append(writer, wait).await?, context, writer).await
            })
            .await?;
        json.report(&intake.counts, summary(&intake.counts) + wait.ending(&left))?;
        wait.conclude(&left)?;
    }
    ensure!(
        intake.counts.rejected == 0,
        "{} of the events {} rejected",
        intake.counts.rejected,
        if dry_run { "would be" } else { "were" }
    );
    Ok(())
}

pub fn summary(Counts { accepted, repeats, rejected, ignored, ended }: &Counts) -> String {
    let events = format!("Events: {accepted} accepted, {repeats} repeated, {rejected} rejected, {ignored} ignored.");
    if *ended == 0 { events } else { format!("{events} Ended by revocations: {ended}.") }
}

#[derive(Default, Serialize)]
struct Change {
    line: u64,
    #[serde(flatten)]
    change: dry_run::Change,
}

async fn show_dry_run(intake: &mut Intake<'_>, dry_run: &mut DryRun<'_>, json: Json) -> Result<()> {
    let mut listing =
        Listing::new::<Change>(Format { json: json.json, csv: false }, &["line", "change", "who", "what"])?;
    while let Some((inputs, places)) = intake.chunk(EVENTS_A_CHUNK)? {
        intake.slip_finder()(&dry_run.projection().state);
        let answers = dry_run.decide_all(inputs).await?;
        for (place, change) in dry_run.changes.drain(..) {
            listing.add(&Change { line: places[place].0, change })?;
        }
        intake.account_for(places, &answers);
    }
    listing.finish()?;
    output::note(format!("{} Nothing was written.", summary(&intake.counts)));
    Ok(())
}
