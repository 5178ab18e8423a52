//! What each fact is filed under, so that a history can be found without scanning the log.

use super::digest;
use crate::domain::catalog::Scope;
use crate::domain::ids::{Caseless, Position, ProjectId, Serial, UserId, canonical};

/// A record's position, or a negative hash of an id or name. Two words may collide, so whoever
/// follows a trail checks what it leads to.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Topic(pub i64);

impl Topic {
    pub const REJECTED: Self = Self(0);
    /// Above any position, so that the store can work out [`Self::settlement`] by adding it.
    pub const SETTLEMENTS: i64 = 1 << 62;

    /// What the retry or dismissal of the event at this position is filed under.
    pub fn settlement(event: Position) -> Self {
        Self(Self::SETTLEMENTS + event)
    }

    pub fn word(word: &str) -> Self {
        Self(digest::word(&digest::of_fields([Caseless(&canonical(word)).lowered()]), 0) | i64::MIN)
    }

    /// The fact that made a record is at its position, and is not filed under it.
    pub fn record(record: impl Into<Serial>) -> Self {
        Self(record.into().position())
    }

    /// What a lane's outages are filed under.
    pub fn lane(lane: &str) -> Self {
        Self::word(&format!("lane {lane}"))
    }
}

/// What a word in a filing is. The trail does not store this, so things of different kinds may share a topic.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Word {
    UserId,
    /// Or an address.
    Username,
    /// As an event gave it: either of those.
    Person,
    OrganizationId,
    OrganizationName,
    ProjectId,
    ProjectName,
    OfferingId,
    ResourceId,
    ResourceName,
    Group,
    /// Its id, or any of its names.
    Account,
}

/// What one fact is filed under. The index is stored, so a released fact's filing never changes.
#[derive(Default)]
pub struct Filing<'a> {
    /// The record that the fact makes.
    pub made: Option<Serial>,
    /// The record that it changes, unless it makes it.
    pub changed: Option<Serial>,
    /// The ids and names by which someone would look for it, with its own subject's id first.
    pub words: Vec<(Word, &'a str)>,
    other_topic: Option<Topic>,
}

impl<'a> Filing<'a> {
    pub fn makes(record: impl Into<Serial>) -> Self {
        Self { made: Some(record.into()), ..Self::default() }
    }

    pub fn changes(record: impl Into<Serial>) -> Self {
        Self { changed: Some(record.into()), ..Self::default() }
    }

    pub fn word(mut self, kind: Word, word: &'a str) -> Self {
        if !word.is_empty() {
            self.words.push((kind, word));
        }
        self
    }

    pub fn user(self, user: &'a UserId) -> Self {
        self.word(Word::UserId, user.as_str())
    }

    pub fn project(self, project: Option<&'a ProjectId>) -> Self {
        self.word(Word::ProjectId, project.map_or("", ProjectId::as_str))
    }

    pub fn scope(self, scope: &'a Scope) -> Self {
        match scope {
            Scope::Project(project) => self.project(Some(project)),
            Scope::Organization(_) | Scope::System => self.word(Word::OrganizationId, scope.id()),
        }
    }

    pub fn topic(self, topic: Topic) -> Self {
        Self { other_topic: Some(topic), ..self }
    }

    /// The record that the fact makes or changes.
    pub fn record(&self) -> Option<Serial> {
        self.made.or(self.changed)
    }

    pub fn topics(&self) -> Vec<Topic> {
        let mut topics: Vec<Topic> = self.words.iter().map(|(_, word)| Topic::word(word)).collect();
        topics.extend(self.changed.map(Topic::record));
        topics.extend(self.other_topic);
        topics.sort_unstable();
        topics.dedup();
        topics
    }
}
