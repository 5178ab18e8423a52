//! All that follows from a log: the state, the counts, and the rows that index its history.

use serde::{Deserialize, Serialize};

use super::digest::Hash;
use super::recall::Key;
use super::{Entry, Fact, Kind, Receipt, Stamp, Topic};
use crate::domain::State;
use crate::domain::ids::Position;
use crate::domain::operations::OperationsFact;
use crate::domain::time::Timestamp;

/// The last message taken from the stream. Its server time tells this stream from a replacement.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Cursor {
    pub sequence: u64,
    /// 0 before the first message, and where it is not known.
    pub nanos: i64,
    /// When the stream was made, which tells it from another once the message is gone. 0 where it is not known.
    #[serde(default)]
    pub stream_created: i64,
}

impl Cursor {
    fn sum(self) -> i64 {
        self.nanos.wrapping_add_unsigned(self.sequence).wrapping_add(self.stream_created)
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Tally {
    pub events: i64,
    pub rejected: i64,
    pub flagged: i64,
    pub latest_revocation: Timestamp,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Head {
    pub position: Position,
    pub time: Timestamp,
    pub hash: Hash,
    /// How often the read models have been rebuilt or restored. Its column is `generation`.
    pub rebuilds: i64,
    /// The last position that was loaded from an export, or 0.
    pub restored: Position,
    pub tally: Tally,
    pub cursor: Cursor,
    /// Kept beside the cursor, to show a change that Tenure did not make.
    pub cursor_sum: i64,
    /// The stream's last sequence, as the reader last saw it.
    pub stream_end: u64,
}

impl Head {
    pub fn move_cursor(&mut self, to: Cursor) {
        (self.cursor, self.cursor_sum) = (to, to.sum());
    }

    /// The cursor, unless it has been edited.
    pub fn sound_cursor(&self) -> Option<Cursor> {
        (self.cursor.sum() == self.cursor_sum).then_some(self.cursor)
    }
}

#[derive(Default)]
pub struct Projection {
    pub state: State,
    pub head: Head,
    /// The index rows since the last flush.
    pub trail: Vec<(Topic, Position)>,
    pub memories: Vec<(Key, i64)>,
}

impl Entry {
    pub fn stamp(&self) -> Stamp {
        Stamp { position: self.position, time: self.time }
    }

    /// `None` if this is an event or a command.
    pub fn fact(&self) -> serde_json::Result<Option<Fact>> {
        (self.kind == Kind::Fact).then(|| Fact::from_parts(&self.name, &self.data)).transpose()
    }
}

impl Projection {
    /// Hashes a new entry and makes it the head.
    pub fn chain(&mut self, entry: &mut Entry) {
        entry.hash = entry.hash_after(&self.head.hash);
        self.reach(entry);
    }

    /// Takes in an entry of an existing log.
    pub fn replay(&mut self, entry: &Entry) -> serde_json::Result<()> {
        if let Some(fact) = entry.fact()? {
            self.state.apply(&fact, entry.stamp());
            self.index_fact(entry.position, &fact);
        } else if entry.kind == Kind::Event {
            self.index_event(entry.position, &serde_json::from_str(&entry.data)?);
        }
        self.reach(entry);
        Ok(())
    }

    fn reach(&mut self, entry: &Entry) {
        (self.head.position, self.head.time, self.head.hash) = (entry.position, entry.time, entry.hash);
    }

    pub fn index_fact(&mut self, position: Position, fact: &Fact) {
        self.head.tally.rejected += i64::from(matches!(fact, Fact::Operations(OperationsFact::EventRejected { .. })));
        self.head.tally.flagged += i64::from(matches!(fact, Fact::Operations(OperationsFact::EventFlagged { .. })));
        self.trail.extend(fact.filing().topics().into_iter().map(|topic| (topic, position)));
    }

    pub fn index_event(&mut self, position: Position, receipt: &Receipt) {
        let tally = &mut self.head.tally;
        tally.events += 1;
        tally.latest_revocation = tally.latest_revocation.max(receipt.revoked_at().unwrap_or_default());
        self.memories.extend(receipt.memories(position));
    }

    /// Forgets what has changed, once that is stored.
    pub fn flush(&mut self) {
        self.state.flush();
        self.trail.clear();
        self.memories.clear();
    }
}
