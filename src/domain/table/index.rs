//! Which keys each [`By`] leads to.

use std::collections::hash_map::Entry;
use std::collections::{BTreeSet, HashMap, HashSet};
use std::hash::BuildHasher;

use foldhash::quality::RandomState;

use super::{By, Key};

/// It keeps hashes, to stay small. No order depends on them, and whoever takes its keys checks their records.
#[derive(Default)]
pub(super) struct Index<K> {
    hasher: RandomState,
    entries: BTreeSet<(u64, K)>,
    counts: HashMap<u64, usize, RandomState>,
    /// Those that have lost a key since the last flush.
    left: HashSet<u64, RandomState>,
}

impl<K: Key> Index<K> {
    pub fn keys<'a>(&'a self, by: By<'_>) -> impl Iterator<Item = &'a K> + use<'a, K> {
        let hash = self.hasher.hash_one(by);
        self.entries.range((hash, K::default())..).take_while(move |(found, _)| *found == hash).map(|(_, key)| key)
    }

    pub fn count(&self, by: By<'_>) -> usize {
        assert!(by.is_counted(), "no count is kept of {by:?}");
        self.counts.get(&self.hasher.hash_one(by)).copied().unwrap_or_default()
    }

    pub fn has_lost(&self, by: By<'_>) -> bool {
        assert!(by.is_watched(), "no watch is kept on {by:?}");
        self.left.contains(&self.hasher.hash_one(by))
    }

    pub fn insert(&mut self, by: By<'_>, key: &K) {
        let hash = self.hasher.hash_one(by);
        if self.entries.insert((hash, key.clone())) && by.is_counted() {
            *self.counts.entry(hash).or_default() += 1;
        }
    }

    pub fn remove(&mut self, by: By<'_>, key: &K) {
        let hash = self.hasher.hash_one(by);
        if !self.entries.remove(&(hash, key.clone())) {
            return;
        }
        if by.is_counted()
            && let Entry::Occupied(mut count) = self.counts.entry(hash)
        {
            *count.get_mut() -= 1;
            if *count.get() == 0 {
                count.remove();
            }
        }
        if by.is_watched() {
            self.left.insert(hash);
        }
    }

    pub fn flush(&mut self) {
        self.left.clear();
    }
}
