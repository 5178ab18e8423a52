//! Who has reported a thing, and so who may end it by no longer listing it.
//!
//! A *source* is an event's `source`, or the name that a reconcile is given. A membership or a platform role
//! lasts while any of its sources wants it. Users, accounts and the catalog only remember who has named them.

mod facts;
mod items;

use serde::{Deserialize, Serialize};

pub use self::facts::*;
pub use self::items::*;
use super::ids::{Text, non_empty};
use super::log::{Stamp, stored};
use super::order::Order;
use super::time::Timestamp;

/// The source of an event that names none.
pub const NO_SOURCE: &str = "none";
/// The source of what operators and the API's callers do.
pub const API: &str = "api";
pub const WALDUR: &str = "waldur";

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Source {
    pub name: Text,
    /// When it last said so.
    pub at: Timestamp,
}

stored! {
    pub struct Provenance {
        sources: Vec<Text>,
        /// When its attributes or its existence last changed. An older listing leaves it alone.
        changed: Timestamp,
        deleted_by: Text,
    }
}

impl Source {
    pub fn name_of_event(source: &Text) -> Text {
        non_empty(source.clone()).unwrap_or(Text::new_static(NO_SOURCE))
    }

    /// As a fact that grants gives it. Format 1's have no name.
    pub(in crate::domain) fn of_grant(name: &Text, granted: &Order, logged: Stamp) -> Option<Self> {
        Some(Self { name: non_empty(name.clone())?, at: granted.time.unwrap_or(logged.time) })
    }

    /// Each name is there once, with its latest time.
    pub fn add_to(&self, sources: &mut Vec<Self>) {
        match sources.iter_mut().find(|known| known.name == self.name) {
            Some(known) => known.at = known.at.max(self.at),
            None => {
                sources.reserve_exact(1);
                sources.push(self.clone());
            }
        }
    }

    pub fn find<'a>(sources: &'a [Self], name: &str) -> Option<&'a Self> {
        sources.iter().find(|source| source.name == name)
    }

    pub fn names(sources: &[Self]) -> Vec<Text> {
        let mut names: Vec<Text> = sources.iter().map(|source| source.name.clone()).collect();
        names.sort();
        names
    }
}

impl Provenance {
    /// Format 1 recorded nobody.
    pub(in crate::domain) fn note_deletion(&mut self, by: Option<&Source>) {
        if let Some(Source { name, at }) = by {
            self.deleted_by = name.clone();
            self.changed = self.changed.max(*at);
        }
    }
}
