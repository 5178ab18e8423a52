//! Which of two inputs came first: by the log, and by the clock of their source.

use serde::{Deserialize, Serialize};

use super::ids::{Position, Text};
use super::log::{is_default, stored};
use super::time::Timestamp;

/// How many earlier names or parents a record remembers.
const MOST_REMEMBERED: usize = 16;

stored! {
    /// Where an input stands among the others. The default is before them all.
    pub struct Order {
        position: Position,
        /// Empty without a `time`.
        source: Text,
        /// When its publisher says that it happened.
        time: Option<Timestamp>,
    }
}

impl Order {
    /// For a time that is known without its place in the log.
    pub fn stated(source: &Text, time: Timestamp) -> Self {
        Self { position: 0, source: source.clone(), time: Some(time) }
    }

    /// Whether one source gave both a time, and this is the earlier.
    pub fn is_stated_before(&self, other: &Self) -> bool {
        self.source == other.source && self.time.zip(other.time).is_some_and(|(own, others)| own < others)
    }

    /// Logged earlier, or stated earlier. Of two that came out of order, each is before the other.
    pub fn is_before(&self, other: &Self) -> bool {
        self.position < other.position || self.is_stated_before(other)
    }

    /// The later position of the two, with the later time. Times that cannot be compared give `other`'s.
    pub fn latest(&self, other: &Self) -> Self {
        let timed = if other.is_stated_before(self) { self } else { other };
        Self { position: self.position.max(other.position), ..timed.clone() }
    }

    /// The earlier position of the two, with the earlier time. Times that cannot be compared give this one's.
    pub fn earliest(&self, other: &Self) -> Self {
        let timed = if other.is_stated_before(self) { other } else { self };
        Self { position: self.position.min(other.position), ..timed.clone() }
    }
}

/// A name that a user had, or a parent that a resource or project had.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Former<T> {
    pub value: T,
    #[serde(default, skip_serializing_if = "is_default")]
    pub since: Order,
    pub until: Order,
}

impl<T: Clone + PartialEq> Former<T> {
    /// Whether the times that its source stated show that it held at `order`.
    pub fn held_at(&self, order: &Order) -> bool {
        order.is_stated_before(&self.until) && !order.is_stated_before(&self.since)
    }

    /// Adds it to a record's list. A value that was had twice counts for the whole time between.
    pub fn add_to(&self, list: &mut Vec<Self>) {
        let mut new = self.clone();
        for earlier in list.extract_if(.., |earlier| earlier.value == self.value) {
            new.since = earlier.since.earliest(&new.since);
            new.until = earlier.until.latest(&new.until);
        }
        list.push(new);
        list.drain(..list.len().saturating_sub(MOST_REMEMBERED));
    }
}
