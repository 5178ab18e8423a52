//! What is stored about an erasure.

use serde::Serialize;

use crate::domain::ids::{Position, Text};
use crate::domain::log::{Stamp, stored};
use crate::domain::table::{By, Record};
use crate::domain::time::Timestamp;
use crate::domain::{Refusal, State};

stored! {
    pub struct Erasure {
        pseudonym: Text,
        by: Text,
        reason: Text,
        /// How many it changed.
        entries: usize,
        /// Those among them that were written before entries had salts, so that what they hid can be guessed.
        unsalted: usize,
        /// Of the key that `digests` were made with.
        key_fingerprint: Text,
        /// Of the person's id and usernames, and of each erased event that had an id.
        digests: Vec<Text>,
        /// Its fact leaves this out.
        at: Stamp,
    }
}

impl Record for Erasure {
    type Key = Text;
    const TABLE: &'static str = "erasures";

    fn key(&self) -> &Text {
        &self.pseudonym
    }

    fn found_by(&self) -> impl Iterator<Item = By<'_>> {
        self.digests.iter().map(|digest| By::Erased(digest))
    }
}

/// As audits show it.
#[derive(Clone, Debug, Serialize)]
pub struct ErasureView {
    pub position: Position,
    pub time: Timestamp,
    pub pseudonym: Text,
    pub by: Text,
    pub reason: Text,
    pub entries: usize,
    pub unsalted: usize,
}

impl State {
    /// Oldest first.
    pub fn erasure_views(&self) -> Vec<ErasureView> {
        let view = |Erasure { pseudonym, by, reason, entries, unsalted, at, .. }| ErasureView {
            position: at.position,
            time: at.time,
            pseudonym,
            by,
            reason,
            entries,
            unsalted,
        };
        let mut views: Vec<ErasureView> = self.erasures.iter().cloned().map(view).collect();
        views.sort_by_key(|view| view.position);
        views
    }

    /// A pseudonym is nobody, so it can never be active again.
    pub fn refuse_if_erased(&self, id_or_name: &str) -> Result<(), Refusal> {
        match self.erasures.get(&id_or_name.into()) {
            Some(_) => Err(Refusal::invalid("user", format!("{id_or_name:?} has been erased"))),
            None => Ok(()),
        }
    }
}
