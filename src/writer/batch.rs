//! Deciding the inputs of one commit.

use anyhow::Result;

use super::{Advance, Answer};
use crate::domain::entry::Entry;
use crate::domain::projection::Projection;
use crate::domain::recall::{Key, Recall};
use crate::domain::time::Timestamp;
use crate::domain::{Decided, Input, decide};
use crate::store::Session;

/// It reads the session and never writes to it, so a dry run is a batch that is dropped.
pub struct Batch<'a> {
    pub(super) session: &'a mut Session,
    pub projection: &'a mut Projection,
    recall: Recall,
    entries: Vec<Entry>,
    /// Never earlier than the entry before, whatever the clocks of replicas say.
    pub now: Timestamp,
}

impl<'a> Batch<'a> {
    pub fn new(session: &'a mut Session, projection: &'a mut Projection, clock: Timestamp) -> Self {
        let (recall, now) = (Recall::new(projection.head.tally.latest_revocation), clock.max(projection.head.time));
        Self { session, projection, recall, entries: Vec::new(), now }
    }

    /// Fetches the identities of many events in one query, where deciding would need one each.
    pub async fn prefetch(&mut self, inputs: impl Iterator<Item = &Input>) -> Result<()> {
        let keys: Vec<Key> = inputs
            .filter_map(|input| if let Input::Event(arrival) = input { arrival.receipt.identity() } else { None })
            .collect();
        self.session.recall(&mut self.recall, &keys).await
    }

    pub async fn decide(&mut self, input: &Input) -> Result<Answer> {
        let before = self.projection.head.position;
        let Decided { verdict, mut entries, facts, receipt } = loop {
            match decide(&mut self.projection.state, &self.recall, before, self.now, input) {
                Ok(decided) => break decided,
                Err(keys) => self.session.recall(&mut self.recall, &keys).await?,
            }
        };
        if let Some(receipt) = &receipt {
            self.recall.take_in(receipt);
            self.projection.index_event(receipt);
        }
        entries.iter_mut().for_each(|entry| self.projection.chain(entry));
        for (entry, fact) in entries.iter().rev().zip(facts.iter().rev()) {
            self.projection.index_fact(entry.position, fact);
        }
        let position = entries.first().map_or(0, |entry| entry.position);
        self.entries.append(&mut entries);
        Ok(Answer { verdict, position, facts })
    }

    /// Moves the cursor, unless it is not where the reader left it. This is what keeps two
    /// readers, or one that was paused, from appending a message twice.
    pub(super) fn advance(&mut self, advance: &Advance) -> bool {
        let head = &mut self.projection.head;
        let follows = head.cursor == advance.from;
        if follows {
            (head.cursor, head.stream_end) = (advance.to, advance.stream_end);
        }
        follows
    }

    /// Hands over what a dry run will never store.
    pub fn discard(&mut self) -> Vec<Entry> {
        self.projection.flush();
        std::mem::take(&mut self.entries)
    }

    pub(super) fn into_entries(self) -> Vec<Entry> {
        self.entries
    }
}
