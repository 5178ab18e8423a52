//! Deciding one input: the way in to the rules.

pub(super) mod covers;
mod dispatch;
mod event;
mod listed;
mod provenance;
mod retry;

use std::ops::Deref;

use super::attribute::{AttributeFact, Statement};
use super::change::Change;
use super::credential::holders;
use super::ids::{HoldId, Position, RecordId, Serial, Text};
use super::input::events::Arrival;
use super::input::{Command, Outcome};
use super::log::recall::{Key, Recall};
use super::log::{Entry, Fact, GENESIS, Kind, Receipt, Stamp, Via, json_of};
use super::order::Order;
use super::refusal::Stop;
use super::source::{Item, Source};
use super::time::Timestamp;
use super::{Refusal, State};

/// How many people a flag is filed under.
const MOST_CONCERNED: usize = 1000;

#[derive(Clone, Debug)]
pub enum Input {
    Event(Box<Arrival>),
    Command {
        actor: Text,
        command: Box<Command>,
    },
    /// A command that is decided and then taken back, for the sake of its report.
    Trial(Box<Command>),
    Outcome(Box<Outcome>),
    /// Time has passed, so deadlines may have.
    Tick,
}

impl Input {
    pub fn command(actor: impl Into<Text>, command: Command) -> Self {
        Self::Command { actor: actor.into(), command: Box::new(command) }
    }
}

impl From<Outcome> for Input {
    fn from(outcome: Outcome) -> Self {
        Self::Outcome(Box::new(outcome))
    }
}

#[derive(Clone, Debug, PartialEq)]
pub enum Verdict {
    Obeyed,
    Repeat,
    /// An event that is in the log, with this reason.
    Rejected(Text),
    /// A command, or a worker's request for permission. Nothing was logged.
    Refused(Refusal),
}

#[derive(Debug)]
pub struct Decided {
    pub verdict: Verdict,
    /// The entries to append, not yet hashed: the event or command, if any, and then the facts.
    pub entries: Vec<Entry>,
    /// The last `facts.len()` entries, as facts.
    pub facts: Vec<Fact>,
    pub receipt: Option<Receipt>,
    /// How many memberships, platform roles, bindings and accounts it ended.
    pub ended: u64,
    pub report: Report,
}

/// What a command or a reconcile has to tell its caller, whether or not anything was logged.
#[derive(Debug, Default)]
pub struct Report {
    /// What was not done, and why.
    pub left_out: Vec<Text>,
    /// What a listed event is about.
    pub items: Vec<Item>,
    /// An id that a listed grant gives and nobody is known by, so that it cannot be told who is listed.
    pub unknown_user: Option<super::ids::UserId>,
    /// The hold that a reconcile's removals wait in, and how many they are.
    pub held: Option<(HoldId, u64)>,
    /// What a command gave and took.
    pub changes: Vec<Change>,
}

/// Decides `input` as the entries after `head`, and applies the facts to `state`.
///
/// If the answer depends on history that `recall` lacks, nothing changes and the error lists
/// what to fetch before asking again.
pub fn decide(
    state: &mut State,
    recall: &Recall,
    head: Position,
    now: Timestamp,
    input: &Input,
) -> Result<Decided, Vec<Key>> {
    let (arrival, command) = match input {
        Input::Event(arrival) => (Some(&**arrival), None),
        Input::Command { command, .. } | Input::Trial(command) => match &**command {
            Command::RetryRejected { event, .. } => (event.as_deref(), Some(command)),
            _ => (None, Some(command)),
        },
        Input::Outcome(_) | Input::Tick => (None, None),
    };
    let own = if arrival.is_some() || command.is_some() { head + 1 } else { 0 };
    let receipt = arrival.map(|arrival| &arrival.receipt);
    let acted_until = state.gaps.iter().filter_map(|gap| gap.acted_until).max();
    let from_the_stream = arrival.filter(|arrival| arrival.receipt.via == Via::Nats && command.is_none());
    let read_again_from = from_the_stream.map(|arrival| arrival.received).filter(|time| Some(*time) <= acted_until);
    let mut decision = Decision {
        state,
        recall,
        receipt,
        read_again_from,
        now,
        first: head.max(own) + 1,
        cause: own,
        facts: Vec::new(),
        covers: Vec::new(),
        only_takes: arrival.is_some_and(|arrival| arrival.reading.is_revocation()),
        statements: Vec::new(),
        doubts: Vec::new(),
        concerned: Vec::new(),
        ended: 0,
        acting_for: None,
        report: Report::default(),
        reports_changes: command.is_some(),
        position: head + 1,
    };
    let result = match input {
        Input::Event(arrival) if arrival.receipt.listed => decision.listed_event(arrival),
        Input::Event(arrival) => decision.event(arrival),
        Input::Command { command, .. } | Input::Trial(command) => {
            dispatch::command(&mut decision, command).map(|()| Verdict::Obeyed)
        }
        Input::Outcome(outcome) => {
            dispatch::outcome(&mut decision, outcome).map(|()| Verdict::Obeyed).map_err(Stop::from)
        }
        Input::Tick => {
            dispatch::deadlines(&mut decision);
            Ok(Verdict::Obeyed)
        }
    };
    let verdict = match result {
        Ok(verdict) => {
            holders::review(&mut decision);
            if matches!(input, Input::Trial(_)) {
                decision.undo();
            }
            verdict
        }
        Err(stop) => {
            decision.undo();
            match stop {
                Stop::Refused(refusal) => Verdict::Refused(refusal),
                Stop::Recall(keys) => return Err(keys),
            }
        }
    };
    Ok(decision.finish(input, verdict))
}

/// The state as a rule sees it. Each fact takes effect as it is recorded, so that a cascade
/// reads its own results, and a refusal takes them all back.
pub struct Decision<'a> {
    state: &'a mut State,
    recall: &'a Recall,
    receipt: Option<&'a Receipt>,
    /// When the stream got this event, if it is read again after a restore and so may have been carried out already.
    pub read_again_from: Option<Timestamp>,
    pub now: Timestamp,
    /// The position of the first fact.
    first: Position,
    cause: Position,
    facts: Vec<(Fact, Position)>,
    covers: Vec<String>,
    /// The position of the input's own entry, or of its first fact if it has none.
    position: Position,
    /// Whether attributes may only be filled in or lowered, as a revocation's are.
    pub only_takes: bool,
    /// Those that have yet to be recorded. An event's usually make one fact.
    statements: Vec<Statement>,
    /// Why the event is to be flagged, and the ids and usernames of those whom that concerns.
    doubts: Vec<String>,
    concerned: Vec<Text>,
    ended: u64,
    /// The source whose word a command carries out.
    pub acting_for: Option<Source>,
    pub report: Report,
    reports_changes: bool,
}

impl Deref for Decision<'_> {
    type Target = State;

    fn deref(&self) -> &State {
        self.state
    }
}

impl Decision<'_> {
    pub fn record(&mut self, fact: impl Into<Fact>) {
        let fact = fact.into();
        self.ended += self.state.ended_by(&fact);
        if self.reports_changes {
            self.report.changes.extend(self.state.changes_by_a_command(&fact));
        }
        self.state.apply(&fact, Stamp { position: self.next_position(), time: self.now });
        self.facts.push((fact, self.cause));
    }

    /// The facts so far.
    pub fn recorded(&self) -> impl Iterator<Item = &Fact> {
        self.facts.iter().map(|(fact, _)| fact)
    }

    /// The position that the next fact will have.
    pub fn next_position(&self) -> Position {
        self.first + self.facts.len() as Position
    }

    /// The id of a record that the next fact makes.
    pub fn next_id<Id: RecordId>(&self) -> Id {
        Id::from_serial(Serial::new(self.next_position(), self.now))
    }

    pub fn order(&self) -> Order {
        match self.receipt {
            Some(Receipt { time: Some(time), source, .. }) => {
                Order { position: self.position, ..Order::stated(source, *time) }
            }
            _ => Order { position: self.position, ..Order::default() },
        }
    }

    pub fn state_attributes(&mut self, statement: Statement) {
        self.statements.push(statement);
    }

    /// Puts the times of this event's attributes in the state. A rule that reads such times calls this first.
    pub fn record_statements(&mut self) {
        if let Order { source, time: Some(time), .. } = self.order()
            && !self.statements.is_empty()
        {
            let statements = std::mem::take(&mut self.statements);
            self.record(AttributeFact::Stated { source, time, statements });
        }
    }

    /// Has the event flagged for an operator, though it is obeyed.
    pub fn doubt(&mut self, reason: String) {
        if !self.doubts.contains(&reason) {
            self.doubts.push(reason);
        }
    }

    /// Has `why` show this event's flag, if it gets one, to whoever asks about this id or username.
    pub fn concerns(&mut self, person: &str) {
        if !person.is_empty()
            && self.concerned.len() < MOST_CONCERNED
            && !self.concerned.iter().any(|known| known == person)
        {
            self.concerned.push(person.into());
        }
    }

    /// Names the entry that the following facts answer.
    pub fn because_of(&mut self, position: Position) {
        self.cause = position;
    }

    pub fn traceparent(&self) -> Text {
        self.receipt.map(|receipt| receipt.traceparent.clone()).unwrap_or_default()
    }

    /// Notes what this event revokes, so that an older grant that arrives later is known as stale.
    pub fn cover(&mut self, covers: impl IntoIterator<Item = String>) {
        if self.receipt.is_some_and(|receipt| receipt.time.is_some()) {
            self.covers.extend(covers);
        }
    }

    /// Refuses a grant if its source has revoked any of `covers` with a later time.
    pub fn refuse_if_stale(&self, covers: impl FnOnce() -> Vec<String>) -> Result<(), Stop> {
        let Some(Receipt { time: Some(time), source, .. }) = self.receipt else { return Ok(()) };
        if *time >= self.recall.latest_revocation {
            return Ok(());
        }
        match self.latest_revocations(source, &covers())?.into_iter().flatten().max() {
            Some(revoked) if revoked > *time => {
                Err(Refusal::stale(*time, &format!("revoked this, or brought it back, at {revoked}")).into())
            }
            _ => Ok(()),
        }
    }

    fn undo(&mut self) {
        self.state.roll_back();
        self.facts.clear();
        self.covers.clear();
        self.statements.clear();
        self.doubts.clear();
        self.ended = 0;
    }

    fn finish(self, input: &Input, verdict: Verdict) -> Decided {
        self.state.checkpoint();
        let entry = |position, kind, (name, data), cause| Entry {
            position,
            time: self.now,
            kind,
            name,
            actor: Text::default(),
            cause,
            data,
            body: Vec::new(),
            hash: GENESIS,
        };
        let mut entries = Vec::with_capacity(self.facts.len() + 1);
        let mut kept_receipt = None;
        match input {
            Input::Event(arrival) if verdict != Verdict::Repeat => {
                let receipt = Receipt { covers: self.covers, ..arrival.receipt.clone() };
                let data = json_of(&receipt);
                let own = entry(self.first - 1, Kind::Event, (storable(&arrival.name), data), 0);
                entries.push(Entry { actor: storable(&arrival.actor), body: arrival.body.clone(), ..own });
                kept_receipt = Some(receipt);
            }
            Input::Command { actor, command } if !self.facts.is_empty() => {
                entries.push(Entry {
                    actor: storable(actor),
                    ..entry(self.first - 1, Kind::Command, command.to_parts(), 0)
                });
            }
            _ => {}
        }
        entries.extend(
            self.facts
                .iter()
                .zip(self.first..)
                .map(|((fact, cause), position)| entry(position, Kind::Fact, fact.to_parts(), *cause)),
        );
        Decided {
            verdict,
            entries,
            facts: self.facts.into_iter().map(|(fact, _)| fact).collect(),
            receipt: kept_receipt,
            ended: self.ended,
            report: self.report,
        }
    }
}

/// PostgreSQL's text cannot hold a NUL. The event's body still has the original.
fn storable(text: &Text) -> Text {
    if text.contains('\0') { text.replace('\0', "\u{fffd}").into() } else { text.clone() }
}
