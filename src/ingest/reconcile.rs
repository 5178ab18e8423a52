//! Running a reconcile: a listing is read whole, decided in chunks, and then its absences are concluded.

mod overlaps;

use std::collections::BTreeSet;
use std::sync::Arc;

use anyhow::{Context as _, Result, bail, ensure};
use indicatif::ProgressBar;
use schemars::JsonSchema;
use serde::Serialize;

use super::envelope::{self, Delivery};
use super::items::Items;
use crate::domain::ids::{HoldId, Text};
use crate::domain::input::Command;
use crate::domain::input::events::{Arrival, Event};
use crate::domain::input::lenient::{LONGEST_NAME, Name, text_of};
use crate::domain::log::{Fact, Receipt};
use crate::domain::membership::MembershipFact;
use crate::domain::people::PeopleFact;
use crate::domain::reconcile::slips::Names;
use crate::domain::reconcile::{Covered, Run};
use crate::domain::source::API;
use crate::domain::{Input, State};
use crate::writer::{Answer, Handle, Submission};

/// Other work has its turn between two chunks.
pub const EVENTS_A_CHUNK: usize = 1000;

/// The writer, or what stands in for it in a dry run.
pub trait Decider {
    fn decide_all(&mut self, inputs: Vec<Input>) -> impl Future<Output = Result<Vec<Answer>>>;
}

impl Decider for Handle {
    async fn decide_all(&mut self, inputs: Vec<Input>) -> Result<Vec<Answer>> {
        Ok(self.submit(Submission::Inputs(inputs)).await?)
    }
}

/// All that a source holds, and the run that is to compare Tenure with it.
pub struct Listing {
    pub run: Run,
    pub events: Vec<Arrival>,
    /// What the source holds and Tenure cannot take, in words.
    pub left_out: Vec<Text>,
}

/// The counts are of memberships and roles, and `revoked` also of the bindings and accounts that go with them.
#[derive(Debug, Default, Serialize, JsonSchema)]
pub struct Reconciled {
    pub granted: u64,
    pub revoked: u64,
    pub unchanged: u64,
    pub held: u64,
    pub conflicts: usize,
    #[schemars(with = "Option<String>")]
    pub hold: Option<HoldId>,
    /// Each conflict, in words.
    pub left_out: Vec<Text>,
}

/// For `--source`. Commands speak as `api`, so no listing may.
pub fn source_named(name: &str) -> Result<Text, String> {
    match name.trim() {
        "" => Err("a source needs a name".into()),
        API => Err(format!("{API} is the source of operators' own commands: choose another name")),
        name if name.len() > LONGEST_NAME => Err(format!("a source's name has at most {LONGEST_NAME} bytes")),
        name => Ok(name.into()),
    }
}

fn kind_granted(event: &Event) -> Option<Covered> {
    match event {
        Event::ResourceUserCreated(_) | Event::MembershipRequested(_) => Some(Covered::Memberships),
        Event::RoleGranted(_) => Some(Covered::Roles),
        _ => None,
    }
}

/// What a grant lacks to say who is given what.
fn missing_part(event: &Event) -> Option<&'static str> {
    let is_blank = |name: &Option<Name>| text_of(name).is_empty();
    match event {
        Event::MembershipRequested(it) if it.user.is_none() && is_blank(&it.username) => Some("username or user"),
        Event::MembershipRequested(it) if it.offering.is_none() && it.resource.is_none() && is_blank(&it.scope_id) => {
            Some("offering or resource")
        }
        Event::RoleGranted(it) if it.project.is_none() && it.organization.is_none() => Some("project or organization"),
        Event::RoleGranted(it) if it.role.is_none() => Some("role"),
        _ => None,
    }
}

impl Run {
    /// An event as this run's source states it, whatever its own envelope says.
    pub fn open(&self, bytes: &[u8], delivery: &Delivery) -> Result<Arrival> {
        let arrival = envelope::open(bytes, delivery).context("it is no event of Tenure's")?;
        if let Some(fault) = arrival.reading.fault() {
            bail!("{fault}");
        }
        let (id, source, time) = (Text::default(), self.source.clone(), Some(self.as_of));
        Ok(Arrival { receipt: Receipt { id, source, time, listed: true, ..arrival.receipt }, ..arrival })
    }
}

impl Listing {
    pub fn of(run: Run, mut events: Vec<Arrival>) -> Self {
        overlaps::keep_the_longest(&mut events);
        Self { run, events, left_out: Vec::new() }
    }

    /// Gives the warnings about its names, in a state from before it is decided.
    pub fn slip_finder(&self) -> impl FnOnce(&State) -> Vec<String> + use<> {
        let (mut names, source) = (Names::default(), self.run.source.clone());
        self.events.iter().filter_map(|arrival| arrival.reading.event()).for_each(|event| names.add(event));
        move |state| state.possible_slips(&source, &names)
    }

    /// Refuses the whole file for any fault, since a row that is not read would count as absent.
    pub fn read(mut run: Run, items: Items, delivery: &Delivery, silent: bool) -> Result<Self> {
        let (mut events, mut kinds) = (Vec::new(), Vec::new());
        for item in items {
            let item = item?;
            let mut arrival = run.open(&item.bytes, delivery).with_context(|| format!("line {}", item.line))?;
            let event = arrival.reading.event().with_context(|| format!("line {} cannot be read", item.line))?;
            ensure!(
                !event.is_revocation() && !matches!(event, Event::CleanupRequested(_)),
                "line {}: {} has no place in a list of what a source holds: send it with `tenure ingest`",
                item.line,
                arrival.name
            );
            if let Some(part) = missing_part(event) {
                bail!("line {}: {part} is missing", item.line);
            }
            kinds.extend(kind_granted(event).filter(|kind| !kinds.contains(kind)));
            arrival.receipt.silent |= silent;
            events.push(arrival);
        }
        ensure!(!events.is_empty(), "line 1: it lists nothing, which is more likely a failed export than the truth");
        if run.covers.is_empty() {
            run.covers = kinds;
        }
        Ok(Self::of(run, events))
    }

    pub async fn decide(self, decider: &mut impl Decider, actor: &str, progress: &ProgressBar) -> Result<Reconciled> {
        let (mut events, mut listed, mut done) =
            (self.events.into_iter(), BTreeSet::new(), Reconciled { left_out: self.left_out, ..Reconciled::default() });
        while events.len() > 0 {
            let chunk: Vec<Arrival> = events.by_ref().take(EVENTS_A_CHUNK).collect();
            let grants: Vec<bool> =
                chunk.iter().map(|it| it.reading.event().and_then(kind_granted).is_some()).collect();
            let inputs = chunk.into_iter().map(|arrival| Input::Event(Box::new(arrival))).collect();
            for (is_grant, mut answer) in grants.into_iter().zip(decider.decide_all(inputs).await?) {
                let is_grant = is_grant && !answer.report.items.is_empty();
                listed.extend(std::mem::take(&mut answer.report.items));
                done.add(answer, is_grant)?;
                progress.inc(1);
            }
        }
        let conclusion = Input::command(actor, Command::Reconcile(Run { listed: Arc::new(listed), ..self.run }));
        for answer in decider.decide_all(vec![conclusion]).await? {
            done.add(answer, false)?;
        }
        progress.finish_and_clear();
        done.conflicts = done.left_out.len();
        Ok(done)
    }
}

impl Reconciled {
    fn add(&mut self, mut answer: Answer, is_grant: bool) -> Result<()> {
        let (report, ended) = (std::mem::take(&mut answer.report), answer.ended);
        // An event that the writer could not decide has not said what it lists.
        if let crate::domain::Verdict::Rejected(reason) = &answer.verdict {
            bail!("a listed event could not be decided, so no absence was concluded: {reason}");
        }
        if let Some(id) = &report.unknown_user {
            let reason = format!(
                "no user with the id \"{id}\" is known, so no absence was concluded: \
                 if that is a username, give it as `username`"
            );
            bail!(crate::domain::Refusal::invalid("user", reason));
        }
        let grants = |fact: &Fact| {
            matches!(fact, Fact::Membership(MembershipFact::Granted(_)) | Fact::People(PeopleFact::RoleNoted { .. }))
        };
        let has_granted = answer.obeyed()?.iter().any(grants);
        self.granted += u64::from(is_grant && has_granted);
        self.unchanged += u64::from(is_grant && !has_granted && report.left_out.is_empty());
        self.revoked += ended;
        self.left_out.extend(report.left_out);
        if let Some((hold, count)) = report.held {
            (self.hold, self.held) = (Some(hold), self.held + count);
        }
        Ok(())
    }
}
