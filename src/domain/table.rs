//! A set of live records with its indexes, a list of what changed, and a way to undo.

mod by;
mod index;

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::hash::Hash;

use foldhash::fast::RandomState;
use serde::Serialize;
use serde::de::DeserializeOwned;

pub use self::by::{By, Level, Place};
use self::index::Index;
use super::ids::{OfferingId, OrganizationId, Position, ProjectId, RecordId, ResourceId, Serial, Text, UserId};
use super::log::json_of;
use super::time::Timestamp;

/// A record's key in its read model.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum RowKey {
    Position(Position),
    Id(Text),
}

impl std::fmt::Display for RowKey {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Position(position) => position.fmt(formatter),
            Self::Id(id) => id.fmt(formatter),
        }
    }
}

/// The default is the lowest key, which no record has.
pub trait Key: Clone + Ord + Hash + Default {
    fn row_key(&self) -> RowKey;
}

impl<Id: RecordId + Ord + Hash + Default> Key for Id {
    fn row_key(&self) -> RowKey {
        RowKey::Position((*self).into().position())
    }
}

macro_rules! text_keys {
    ($($type:ty),*) => {$(
        impl Key for $type {
            fn row_key(&self) -> RowKey {
                RowKey::Id(self.as_str().into())
            }
        }
    )*};
}

text_keys!(Text, UserId, OrganizationId, ProjectId, OfferingId, ResourceId);

pub trait Record: Clone + Serialize + DeserializeOwned {
    type Key: Key;
    /// The name of its read model.
    const TABLE: &'static str;

    fn key(&self) -> &Self::Key;

    fn found_by(&self) -> impl Iterator<Item = By<'_>> {
        std::iter::empty()
    }

    /// A record that is no longer live leaves memory and never changes again.
    fn is_live(&self) -> bool {
        true
    }

    /// When the passing of time alone changes it.
    fn deadline(&self) -> Option<Timestamp> {
        None
    }
}

/// A record as its read model holds it.
#[derive(Clone, Debug, PartialEq)]
pub struct Row {
    pub key: RowKey,
    pub live: bool,
    pub record: String,
}

impl Row {
    pub fn parse<R: Record>(&self) -> serde_json::Result<R> {
        serde_json::from_str(&self.record)
    }
    fn of<R: Record>(record: &R) -> Self {
        Self { key: record.key().row_key(), live: record.is_live(), record: json_of(record) }
    }
}

pub struct Table<R: Record> {
    live: HashMap<R::Key, Box<R>, RandomState>,
    /// The keys of those, which give every list its order.
    order: BTreeSet<R::Key>,
    /// Boxed, to keep the state small enough to be moved about.
    index: Box<Index<R::Key>>,
    deadlines: BTreeSet<(Timestamp, R::Key)>,
    /// What changed since the last flush, with the last form of records that are no longer live.
    changed: BTreeMap<R::Key, Option<Box<R>>>,
    /// What each change since the last checkpoint replaced.
    replaced: Vec<(R::Key, Option<Box<R>>)>,
}

impl<R: Record> Default for Table<R> {
    fn default() -> Self {
        Self {
            live: HashMap::default(),
            order: BTreeSet::new(),
            index: Box::default(),
            deadlines: BTreeSet::new(),
            changed: BTreeMap::new(),
            replaced: Vec::new(),
        }
    }
}

impl<R: Record> Table<R> {
    pub fn get(&self, key: &R::Key) -> Option<&R> {
        self.live.get(key).map(AsRef::as_ref)
    }

    pub fn count(&self) -> usize {
        self.live.len()
    }

    pub fn iter(&self) -> impl DoubleEndedIterator<Item = &R> {
        self.order.iter().filter_map(|key| self.get(key))
    }

    /// Quicker than [`Self::iter`], and in an order that nothing may depend on.
    pub fn unordered(&self) -> impl Iterator<Item = &R> {
        self.live.values().map(AsRef::as_ref)
    }

    /// The records that `by` leads to, in key order.
    pub fn find<'a, 'b>(&'a self, by: By<'b>) -> impl Iterator<Item = &'a R> + use<'a, 'b, R> {
        let records = self.index.keys(by).filter_map(|key| self.get(key));
        records.filter(move |record| record.found_by().any(|other| other == by))
    }

    /// How many [`Self::find`] would give, for a `by` that is counted.
    pub fn count_of(&self, by: By<'_>) -> usize {
        self.index.count(by)
    }

    /// Whether a record has left it since the last flush, for a `by` that is watched.
    pub fn has_lost(&self, by: By<'_>) -> bool {
        self.index.has_lost(by)
    }

    /// As [`Self::find`], for going on to change them.
    pub fn keys(&self, by: By<'_>) -> Vec<R::Key> {
        self.find(by).map(|record| record.key().clone()).collect()
    }

    pub fn overdue(&self, now: Timestamp) -> Vec<R::Key> {
        self.deadlines.iter().take_while(|(deadline, _)| *deadline <= now).map(|(_, key)| key.clone()).collect()
    }

    /// The records that changed since the last flush, live or not.
    pub fn changed(&self) -> impl Iterator<Item = &R> {
        self.changed.iter().filter_map(|(key, retired)| retired.as_deref().or_else(|| self.get(key)))
    }

    pub(super) fn put(&mut self, record: R) {
        let key = record.key().clone();
        let (live, retired) =
            if record.is_live() { (Some(Box::new(record)), None) } else { (None, Some(Box::new(record))) };
        let old = self.swap(&key, live);
        self.changed.insert(key.clone(), retired);
        self.replaced.push((key, old));
    }

    pub(super) fn update(&mut self, key: &R::Key, change: impl FnOnce(&mut R)) {
        if let Some(mut record) = self.get(key).cloned() {
            change(&mut record);
            self.put(record);
        }
    }

    fn swap(&mut self, key: &R::Key, new: Option<Box<R>>) -> Option<Box<R>> {
        let old = match new {
            Some(new) => self.live.insert(key.clone(), new),
            None => self.live.remove(key),
        };
        let (before, after) = (old.as_deref(), self.live.get(key).map(AsRef::as_ref));
        match (before, after) {
            (None, Some(_)) => _ = self.order.insert(key.clone()),
            (Some(_), None) => _ = self.order.remove(key),
            _ => {}
        }
        if !before.zip(after).is_some_and(|(before, after)| before.found_by().eq(after.found_by())) {
            before.into_iter().flat_map(R::found_by).for_each(|by| self.index.remove(by, key));
            after.into_iter().flat_map(R::found_by).for_each(|by| self.index.insert(by, key));
        }
        if let Some(deadline) = before.and_then(R::deadline) {
            self.deadlines.remove(&(deadline, key.clone()));
        }
        self.deadlines.extend(after.and_then(R::deadline).map(|deadline| (deadline, key.clone())));
        old
    }
}

impl<R: Record<Key: RecordId>> Table<R> {
    /// The record that the fact at `position` made.
    pub fn made_at(&self, position: Position) -> Option<&R> {
        let key = self.order.range(R::Key::from_serial(Serial::new(position, Timestamp::default()))..).next()?;
        if (*key).into().position() == position { self.get(key) } else { None }
    }
}

/// What the store and the writer need from a table, whatever it holds.
pub trait AnyTable {
    fn name(&self) -> &'static str;
    fn lowest_key(&self) -> RowKey;
    /// Takes in a stored row.
    fn load(&mut self, record: &str) -> serde_json::Result<()>;
    fn rows(&self) -> Box<dyn Iterator<Item = Row> + Send + '_>;
    /// The rows that changed since the last flush.
    fn changed_rows(&self) -> Vec<Row>;
    /// Those among them that are no longer live.
    fn retired_rows(&self) -> Vec<Row>;
    fn flush(&mut self);
    fn checkpoint(&mut self);
    /// Undoes everything since the last checkpoint.
    fn roll_back(&mut self);
    fn next_deadline(&self) -> Option<Timestamp>;
}

impl<R: Record<Key: Sync> + Sync> AnyTable for Table<R> {
    fn name(&self) -> &'static str {
        R::TABLE
    }

    fn lowest_key(&self) -> RowKey {
        R::Key::default().row_key()
    }

    fn load(&mut self, record: &str) -> serde_json::Result<()> {
        let record: Box<R> = serde_json::from_str(record)?;
        self.swap(&record.key().clone(), Some(record));
        Ok(())
    }

    fn rows(&self) -> Box<dyn Iterator<Item = Row> + Send + '_> {
        Box::new(self.iter().map(Row::of))
    }

    fn changed_rows(&self) -> Vec<Row> {
        self.changed().map(Row::of).collect()
    }

    fn retired_rows(&self) -> Vec<Row> {
        self.changed().filter(|record| !record.is_live()).map(Row::of).collect()
    }

    fn flush(&mut self) {
        self.changed.clear();
        self.index.flush();
    }

    fn checkpoint(&mut self) {
        self.replaced.clear();
    }

    fn roll_back(&mut self) {
        while let Some((key, old)) = self.replaced.pop() {
            self.swap(&key, old);
            self.changed.insert(key, None);
        }
    }

    fn next_deadline(&self) -> Option<Timestamp> {
        self.deadlines.first().map(|(deadline, _)| *deadline)
    }
}
