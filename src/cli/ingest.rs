//! `tenure ingest`

use std::collections::VecDeque;
use std::path::{Path, PathBuf};

use anyhow::{Context as _, Result, ensure};
use serde::Serialize;

use super::Context;
use super::context::{NoDatabase, events_in, obey};
use super::output::{self, Format, Json, Listing, note};
use crate::audit::timeline::{AccessChange, Step, Timeline};
use crate::clock::Clock;
use crate::domain::input::Command;
use crate::domain::log::Fact;
use crate::domain::operations::OperationsFact;
use crate::domain::{Input, Verdict};
use crate::ingest::Counts;
use crate::ingest::envelope::{self, Delivery};
use crate::ingest::items::Items;
use crate::writer::{self, Answer, Batch, Handle, Submission};

const EVENTS_A_CHUNK: usize = 1000;
const BYTES_A_CHUNK: usize = 1 << 20;
const CHUNKS_AHEAD: usize = 16;

#[derive(clap::Args)]
pub struct Arguments {
    /// JSON Lines, a JSON array or one object; - is stdin
    file: PathBuf,
    /// Show who would gain or lose what, and write nothing
    #[arg(long)]
    dry_run: bool,
    #[command(flatten)]
    json: Json,
}

/// A file's events on their way in, and how they fared.
pub struct Intake<'a> {
    name: &'a Path,
    items: Items,
    has_begun: bool,
    pub counts: Counts,
}

/// Where each event of a chunk stands in its file, and its type.
type Places = Vec<(u64, String)>;

impl<'a> Intake<'a> {
    pub fn new(name: &'a Path, items: Items) -> Self {
        Self { name, items, has_begun: false, counts: Counts::default() }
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

    async fn append(&mut self, writer: &Handle) -> Result<()> {
        let mut ahead = VecDeque::new();
        loop {
            while ahead.len() < CHUNKS_AHEAD
                && let Some((inputs, places)) = self.chunk(EVENTS_A_CHUNK)?
            {
                ahead.push_back((writer.enqueue(Submission::FromFile(inputs)).await?, places));
            }
            let Some((mut pending, places)) = ahead.pop_front() else { return Ok(()) };
            let first_line = places.first().map_or(0, |(line, _)| *line);
            let answers = pending.committed().await.with_context(|| {
                format!("{}:{first_line}: this event and those after it may not be stored", self.name.display())
            })?;
            self.account_for(places, &answers);
        }
    }
}

pub async fn run(Arguments { file, dry_run, json }: Arguments, context: &Context) -> Result<()> {
    let config = context.config()?;
    let mut intake = Intake::new(&file, events_in(&file)?);
    if dry_run {
        show_dry_run(&mut intake, context, json).await?;
    } else {
        context
            .with_writer(async |writer| {
                // A config that is only for reaching the database says nothing about the worker's.
                if !config.keycloak.is_empty() && writer.read(|state| state.settings.iter().next().is_none()).await? {
                    obey(writer, Command::Configure(config.settings())).await?;
                }
                intake.append(writer).await
            })
            .await?;
        json.report(&intake.counts, summary(&intake.counts))?;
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
    change: AccessChange,
    who: String,
    what: String,
}

async fn show_dry_run(intake: &mut Intake<'_>, context: &Context, json: Json) -> Result<()> {
    // Where there is no database yet, a dry run does not make one.
    let scratch = tempfile::tempdir()?;
    let store = match context.existing_store().await {
        Err(error) if error.is::<NoDatabase>() => crate::store::Store::scratch(scratch.path()).await?,
        other => other?,
    };
    let mut session = store.snapshot().await?;
    let mut timeline = Timeline::from(session.load(|_| true).await?);
    let mut projection = writer::load(&mut session).await?;
    let mut batch = Batch::new(&mut session, &mut projection, Clock::System.now());
    // As in every commit, what is overdue is dealt with first.
    batch.decide(&Input::Tick).await?;
    for entry in batch.discard() {
        timeline.take(&entry, entry.fact()?.as_ref());
    }

    let mut listing =
        Listing::new::<Change>(Format { json: json.json, csv: false }, &["line", "change", "who", "what"])?;
    while let Some((inputs, places)) = intake.chunk(EVENTS_A_CHUNK)? {
        batch.prefetch(inputs.iter()).await?;
        let mut answers = Vec::new();
        for (input, (line, _)) in inputs.iter().zip(&places) {
            answers.push(batch.decide(input).await?);
            for entry in batch.discard() {
                let step = timeline.take(&entry, entry.fact()?.as_ref());
                let Some(Step { change: Some(change), who, what, .. }) = step else { continue };
                listing.add(&Change { line: *line, change, who: who.into(), what })?;
            }
        }
        intake.account_for(places, &answers);
    }
    listing.finish()?;
    output::note(format!("{} Nothing was written.", summary(&intake.counts)));
    Ok(())
}
