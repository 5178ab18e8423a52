//! Deciding the inputs of one commit, and storing what comes of them.

use std::collections::BTreeSet;
use std::sync::Arc;

use anyhow::Result;

use super::leases::{self, Line};
use super::salts::Salts;
use super::{Advance, Answer, Submission};
use crate::domain::erasure::ErasureKey;
use crate::domain::ids::Position;
use crate::domain::log::recall::{Key, Recall};
use crate::domain::log::{Entry, Head, Projection};
use crate::domain::time::Timestamp;
use crate::domain::{Decided, Input, decide};
use crate::store::{Session, Unsaved};

/// With so many to write, a second thread pays.
const OVERLAPS_FROM_ENTRIES: usize = 500;

/// The id of an event on which tests have the rules panic, unless it has been cut down.
#[cfg(test)]
pub const PANICS_WHEN_DECIDED: &str = "panics when decided";

/// [`Self::decide`] writes nothing, so a dry run is a batch that is dropped.
pub struct Batch<'a> {
    pub(super) session: &'a mut Session,
    pub projection: &'a mut Projection,
    pub draft: Draft,
    /// Whether each input is stored by itself: see [`super::isolation`].
    pub(super) isolates: bool,
}

impl<'a> Batch<'a> {
    pub fn new(session: &'a mut Session, projection: &'a mut Projection, clock: Timestamp) -> Self {
        let (recall, now) = (Recall::new(projection.head.tally.latest_revocation), clock.max(projection.head.time));
        let draft = Draft { recall, entries: Vec::new(), salts: Salts::default(), now, erasure_key: None };
        Self { session, projection, draft, isolates: false }
    }

    /// Fetches the identities of many events in one query, where deciding would need one each.
    pub async fn prefetch(&mut self, inputs: impl Iterator<Item = &Input>) -> Result<()> {
        let keys: Vec<Key> = inputs
            .filter_map(|input| if let Input::Event(arrival) = input { arrival.receipt.identity() } else { None })
            .collect();
        self.session.recall(&mut self.draft.recall, &keys).await
    }

    pub async fn decide(&mut self, input: &Input) -> Result<Answer> {
        if self.isolates { Box::pin(self.decide_in_isolation(input)).await } else { self.decide_in_memory(input).await }
    }

    pub fn projection(&self) -> &Projection {
        self.projection
    }

    /// Decides `inputs` in order. If many entries wait to be written, that is done meanwhile.
    pub(super) async fn decide_all(&mut self, inputs: &[Input]) -> Result<Vec<Answer>> {
        let mut answers = Vec::with_capacity(inputs.len());
        if self.draft.entries.len() >= OVERLAPS_FROM_ENTRIES {
            let writing = self.session.append(std::mem::take(&mut self.draft.entries));
            let decide = |input| self.draft.decide(self.projection, input).ok();
            alongside(writing, || answers.extend(inputs.iter().map_while(decide)))?;
        }
        for input in &inputs[answers.len()..] {
            answers.push(self.decide(input).await?);
        }
        Ok(answers)
    }

    pub(super) async fn decide_in_memory(&mut self, input: &Input) -> Result<Answer> {
        loop {
            match self.draft.decide(self.projection, input) {
                Ok(answer) => return Ok(answer),
                Err(keys) => self.session.recall(&mut self.draft.recall, &keys).await?,
            }
        }
    }

    /// Moves the cursor, unless it is not where the reader left it. This is what keeps two
    /// readers, or one that was paused, from appending a message twice.
    pub(super) fn advance(&mut self, advance: &Advance) -> bool {
        let head = &mut self.projection.head;
        let follows = head.cursor == advance.from;
        if follows {
            head.move_cursor(advance.to);
            head.stream_end = advance.stream_end;
        }
        follows
    }

    /// Hands over what a dry run will never store.
    pub fn discard(&mut self) -> Vec<Entry> {
        self.projection.flush();
        std::mem::take(&mut self.draft.entries)
    }

    /// Writes the entries, the read models and the queue, but not the head. `freed` are the keys of
    /// leases that have been taken back. Returns the lines that may now have due work.
    pub(super) async fn store(&mut self, submissions: &[&Submission], freed: Vec<Position>) -> Result<BTreeSet<Line>> {
        let entries = std::mem::take(&mut self.draft.entries);
        let (is_large, projection) = (entries.len() >= OVERLAPS_FROM_ENTRIES, &*self.projection);
        let writing = self.session.append(entries);
        let prepare = || (Unsaved::of(projection), projection.state.changed_needs());
        let (unsaved, needs) =
            if is_large { alongside(writing, prepare)? } else { writing.await.map(|()| prepare())? };
        self.session.save(unsaved).await?;
        leases::update_queue(self.session, &projection.state, needs, submissions, freed, self.draft.now).await
    }

    /// Forgets all that has not been stored. `head` is where the log stands without it.
    pub(super) async fn start_again_from(&mut self, head: Head) -> Result<()> {
        *self.projection = Projection { head, state: self.session.load(|_| true).await?, ..Projection::default() };
        self.draft.recall = Recall::new(head.tally.latest_revocation);
        self.draft.entries.clear();
        Ok(())
    }
}

/// The part of a batch that needs no database.
pub struct Draft {
    recall: Recall,
    entries: Vec<Entry>,
    salts: Salts,
    /// Never earlier than the entry before, whatever the clocks of replicas say.
    pub now: Timestamp,
    /// Without it, events about erased people are not recognised.
    pub erasure_key: Option<Arc<dyn ErasureKey>>,
}

impl Draft {
    /// The error lists what has to be recalled first.
    fn decide(&mut self, projection: &mut Projection, input: &Input) -> Result<Answer, Vec<Key>> {
        let before = projection.head.position;
        let stand_in = match (input, &self.erasure_key) {
            (Input::Event(arrival), Some(key)) => projection.state.stand_in_for(arrival, &**key),
            _ => None,
        };
        let stand_in = stand_in.map(|arrival| Input::Event(Box::new(arrival)));
        let input = stand_in.as_ref().unwrap_or(input);
        let Decided { verdict, mut entries, facts, receipt, ended, report } =
            decide(&mut projection.state, &self.recall, before, self.now, input)?;
        #[cfg(test)]
        if let Input::Event(arrival) = input {
            assert!(arrival.receipt.id != PANICS_WHEN_DECIDED || arrival.reading.fault().is_some());
        }
        if let Some(receipt) = &receipt {
            self.recall.take_in(receipt, before + 1);
            projection.index_event(before + 1, receipt);
        }
        for entry in &mut entries {
            if entry.may_name_a_person() {
                entry.add_salt(&self.salts.take());
            }
            projection.chain(entry);
        }
        for (entry, fact) in entries.iter().rev().zip(facts.iter().rev()) {
            projection.index_fact(entry.position, fact);
        }
        let position = entries.first().map_or(0, |entry| entry.position);
        self.entries.append(&mut entries);
        Ok(Answer { verdict, position, facts, ended, report })
    }
}

/// Does `work` on this thread while another waits for the database.
fn alongside<T>(writing: impl Future<Output = Result<()>> + Send, work: impl FnOnce() -> T) -> Result<T> {
    let runtime = tokio::runtime::Handle::current();
    std::thread::scope(|scope| {
        let written = scope.spawn(|| runtime.block_on(writing));
        let done = work();
        written.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)).map(|()| done)
    })
}
