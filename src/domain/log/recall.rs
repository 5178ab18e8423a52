//! What rules look up about past events: which identities have been seen, and when revocations happened.
//!
//! These grow with history, so they stay in SQL. A rule that needs a key which has not been fetched
//! stops with that key, and the writer fetches it and decides the input again.

use std::collections::HashMap;

use super::{Receipt, digest};
use crate::domain::ids::Position;
use crate::domain::time::Timestamp;

/// 128 bits of a hash.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Key {
    pub high: i64,
    pub low: i64,
}

impl Key {
    /// Its values are the digests of the contents seen under this identity, or the positions of erased ones.
    pub fn identity(source: &str, id: &str) -> Self {
        Self::of(["identity", source, id])
    }

    /// Its values are the times at which `source` revoked what `cover` describes.
    pub fn revocation(source: &str, cover: &str) -> Self {
        Self::of(["revocation", source, cover])
    }

    fn of(fields: [&str; 3]) -> Self {
        let hash = digest::of_fields(fields);
        Self { high: digest::word(&hash, 0), low: digest::word(&hash, 1) }
    }
}

/// What is known for the length of one batch.
#[derive(Default)]
pub struct Recall {
    values: HashMap<Key, Known>,
    /// No revocation is later than this, so a grant that is no older needs no look-up.
    pub latest_revocation: Timestamp,
}

#[derive(Default)]
struct Known {
    fetched: bool,
    values: Vec<i64>,
}

impl Recall {
    pub fn new(latest_revocation: Timestamp) -> Self {
        Self { values: HashMap::new(), latest_revocation }
    }

    /// Takes in what the database holds for `keys`.
    pub fn fetched(&mut self, keys: &[Key], found: impl IntoIterator<Item = (Key, i64)>) {
        self.values.reserve(keys.len());
        for key in keys {
            self.values.entry(*key).or_default().fetched = true;
        }
        for (key, value) in found {
            self.remember(key, value);
        }
    }

    /// Takes in an event of this batch, for the sake of the next ones.
    pub fn take_in(&mut self, receipt: &Receipt, position: Position) {
        self.latest_revocation = self.latest_revocation.max(receipt.revoked_at().unwrap_or_default());
        receipt.memories(position).for_each(|(key, value)| self.remember(key, value));
    }

    fn remember(&mut self, key: Key, value: i64) {
        self.values.entry(key).or_default().values.push(value);
    }

    /// The values under `key`, or nothing if they have yet to be fetched.
    pub fn get(&self, key: Key) -> Option<&[i64]> {
        self.values.get(&key).filter(|known| known.fetched).map(|known| known.values.as_slice())
    }
}
