//! Whose word the input is, and as of when.

use super::Decision;
use crate::domain::ids::Text;
use crate::domain::source::{API, Provenance, Source};
use crate::domain::time::Timestamp;

impl Decision<'_> {
    /// Its time is the latest at which the input can have been true, so that no listing from before undoes it.
    pub fn source(&self) -> Source {
        if let Some(source) = &self.acting_for {
            return source.clone();
        }
        let Some(receipt) = self.receipt else { return Source { name: Text::new_static(API), at: self.now } };
        let at = self.listed_as_of().unwrap_or(self.now.max(receipt.time.unwrap_or_default()));
        Source { name: Source::name_of_event(&receipt.source), at }
    }

    /// For an event that is part of a reconcile: when its source held what it says.
    pub fn listed_as_of(&self) -> Option<Timestamp> {
        self.receipt.filter(|receipt| receipt.listed)?.time
    }

    /// Whether the input is from a listing that is older than the thing's last change.
    pub fn is_outdated_by(&self, provenance: &Provenance) -> bool {
        self.listed_as_of().is_some_and(|as_of| provenance.changed > as_of)
    }

    /// Notes that the input has named a thing, and perhaps changed it. A revocation reports nothing.
    pub fn attribute(&self, provenance: &mut Provenance, has_changed: bool) {
        let Source { name, at } = self.source();
        if has_changed {
            provenance.changed = provenance.changed.max(at);
        }
        if !self.only_takes && self.receipt.is_some() && !provenance.sources.contains(&name) {
            provenance.sources.push(name);
        }
    }

    pub fn is_silent(&self) -> bool {
        self.receipt.is_some_and(|receipt| receipt.silent)
    }

    pub fn leave_out(&mut self, what_and_why: String) {
        self.report.left_out.push(what_and_why.into());
    }
}
