//! A set of live records with its indexes, a list of what changed, and a way to undo.

use std::collections::{BTreeMap, BTreeSet};
use std::hash::{DefaultHasher, Hash, Hasher};

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::ids::{
    AccountId, AccountSerial, Caseless, GroupId, HoldId, KeycloakGroupId, KeycloakUserId, OfferingId, OrganizationId,
    Position, ProjectId, RecordId, ResourceId, Serial, Text, UserId,
};
use super::time::Timestamp;

/// What records can be found by. Each record says which of these lead to it.
#[derive(Clone, Copy, Debug, PartialEq, Hash)]
pub enum By<'a> {
    User(&'a UserId),
    Username(Caseless<'a>),
    Organization(&'a OrganizationId),
    Project(&'a ProjectId),
    Offering(&'a OfferingId),
    Resource(&'a ResourceId),
    Account(&'a AccountId),
    /// Memberships that are pending or active in a group.
    Holding(GroupId),
    /// Memberships that are being removed from a group.
    Leaving(GroupId),
    /// Memberships that wait for a person to appear in Keycloak.
    Waiting,
    /// Revoked memberships whose add may still land at any time.
    Watched,
    /// Memberships of federated users on this connection.
    Federated(&'a str),
    /// Revoked memberships of users who may be federated, whose unanswered add to this group has yet to settle.
    MayJoin(&'a KeycloakGroupId),
    KeycloakUser(&'a KeycloakUserId),
    KeycloakGroup(&'a KeycloakGroupId),
    GroupName(Caseless<'a>),
    GroupTag(&'a str),
    /// The user whom the login issuer calls this.
    LoginSubject(&'a str),
    /// Namespaces that have a holder.
    Claimed,
    /// Accounts by either of their names within a scope.
    NameIn(&'a str, Caseless<'a>),
    /// The credentials and bindings of an account.
    Holder(AccountSerial),
    /// Credentials that a person has seen.
    Revealed,
    /// Bindings whose subject is a group of accounts.
    AccountGroup,
    NumberOf(&'a str),
    /// Users who once had this name.
    FormerName(Caseless<'a>),
    /// Resources and projects that have moved out of the project or organization with this id.
    Left(&'a str),
    /// A user's standing revocations on the scope, resource or offering with this id, or on everything if it is empty.
    RevokedFromUser(&'a UserId, &'a str),
    /// The same, for a bare username.
    RevokedFromName(Caseless<'a>, &'a str),
    /// Memberships that wait for a reason other than their person's absence.
    Refused,
    /// The removals that wait in a hold.
    Hold(HoldId),
    /// The same, by the id or username of whom or what they are about.
    Held(&'a str),
    /// Users with a role that waits for them, or for the scope with this id, to come back.
    Deferred(&'a str),
    /// The resource with a scope that its platform knows by this id.
    ScopeId(&'a str),
    /// The erasure that keeps this keyed digest.
    Erased(&'a str),
    /// Users and memberships that format 1 stored, and that `revocation::upgrade` has yet to see to.
    Format1,
}

impl By<'_> {
    fn bucket(self) -> u64 {
        let mut hasher = DefaultHasher::new();
        self.hash(&mut hasher);
        hasher.finish()
    }
}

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
pub trait Key: Clone + Ord + Default {
    fn row_key(&self) -> RowKey;
}

impl<Id: RecordId + Ord + Default> Key for Id {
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
        let json = serde_json::to_string(record).expect("records have string keys");
        Self { key: record.key().row_key(), live: record.is_live(), record: json }
    }
}

pub struct Table<R: Record> {
    live: BTreeMap<R::Key, Box<R>>,
    /// Hashes keep this small. A collision costs a comparison, never a wrong answer.
    index: BTreeSet<(u64, R::Key)>,
    deadlines: BTreeSet<(Timestamp, R::Key)>,
    /// What changed since the last flush, with the last form of records that are no longer live.
    changed: BTreeMap<R::Key, Option<Box<R>>>,
    /// What each change since the last checkpoint replaced.
    replaced: Vec<(R::Key, Option<Box<R>>)>,
}

impl<R: Record> Default for Table<R> {
    fn default() -> Self {
        Self {
            live: BTreeMap::new(),
            index: BTreeSet::new(),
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
        self.live.values().map(AsRef::as_ref)
    }

    /// The records that `by` leads to, in key order.
    pub fn find<'a>(&'a self, by: By<'a>) -> impl Iterator<Item = &'a R> + use<'a, R> {
        let bucket = by.bucket();
        self.index
            .range((bucket, R::Key::default())..)
            .take_while(move |(found, _)| *found == bucket)
            .filter_map(|(_, key)| self.get(key))
            .filter(move |record| record.found_by().any(|other| other == by))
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
        let old = self.live.get(key).map(AsRef::as_ref);
        let same_index = old.zip(new.as_deref()).is_some_and(|(old, new)| old.found_by().eq(new.found_by()));
        for by in old.filter(|_| !same_index).into_iter().flat_map(R::found_by) {
            self.index.remove(&(by.bucket(), key.clone()));
        }
        if let Some(deadline) = old.and_then(R::deadline) {
            self.deadlines.remove(&(deadline, key.clone()));
        }
        let Some(new) = new else { return self.live.remove(key) };
        if !same_index {
            self.index.extend(new.found_by().map(|by| (by.bucket(), key.clone())));
        }
        self.deadlines.extend(new.deadline().map(|deadline| (deadline, key.clone())));
        self.live.insert(key.clone(), new)
    }
}

impl<R: Record<Key: RecordId>> Table<R> {
    /// The record that the fact at `position` made.
    pub fn made_at(&self, position: Position) -> Option<&R> {
        let (key, record) =
            self.live.range(R::Key::from_serial(Serial::new(position, Timestamp::default()))..).next()?;
        ((*key).into().position() == position).then_some(record)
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
        Box::new(self.live.values().map(|record| Row::of(record.as_ref())))
    }

    fn changed_rows(&self) -> Vec<Row> {
        self.changed().map(Row::of).collect()
    }

    fn retired_rows(&self) -> Vec<Row> {
        self.changed().filter(|record| !record.is_live()).map(Row::of).collect()
    }

    fn flush(&mut self) {
        self.changed.clear();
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
