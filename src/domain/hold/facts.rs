//! The facts about holds: what each does to the records, and what it is filed under.

#![deny(clippy::wildcard_enum_match_arm, clippy::match_wildcard_for_single_variants)]

use serde::{Deserialize, Serialize};

use super::{GuardWindow, HeldRemoval, Hold};
use crate::domain::State;
use crate::domain::attribute::Described;
use crate::domain::ids::{HeldRemovalId, HoldId, Text};
use crate::domain::log::{Filing, Stamp, Topic, Word};
use crate::domain::revocation::Who;
use crate::domain::table::By;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum HoldFact {
    #[serde(rename = "hold.opened")]
    Opened(Hold),
    #[serde(rename = "hold.added")]
    Added(Box<HeldRemoval>),
    /// What it would have ended has been granted or listed again, or has ended otherwise.
    #[serde(rename = "hold.released")]
    Released { removal: HeldRemovalId },
    #[serde(rename = "hold.closed")]
    Closed { hold: HoldId, source: Text, how: Resolution },
    /// The guard on events has counted these people. It keeps at most the newest `kept`.
    #[serde(rename = "guard.counted")]
    Counted { source: Text, people: Vec<Text>, kept: usize },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, strum::IntoStaticStr)]
#[serde(rename_all = "snake_case")]
#[strum(serialize_all = "snake_case")]
pub enum Resolution {
    Approved,
    Dismissed,
    /// A later reconcile has put a larger one in its place.
    Superseded,
    /// Nothing was left in it.
    Lapsed,
}

impl HoldFact {
    pub(in crate::domain) fn apply(&self, state: &mut State, at: Stamp) {
        match self {
            Self::Opened(hold) => state.holds.put(hold.clone()),
            Self::Added(held) => state.held_removals.put((**held).clone()),
            Self::Released { removal } => state.held_removals.update(removal, |held| held.released = true),
            Self::Closed { hold, .. } => {
                state.holds.update(hold, |hold| hold.closed = true);
                for removal in state.held_removals.keys(By::Hold(*hold)) {
                    state.held_removals.update(&removal, |held| held.released = true);
                }
            }
            Self::Counted { source, people, kept } => {
                let mut recent = state.guard_windows.get(source).map(|known| known.recent.clone()).unwrap_or_default();
                recent.retain(|(person, _)| !people.contains(person));
                recent.extend(people.iter().map(|person| (person.clone(), at.time)));
                recent.drain(..recent.len().saturating_sub(*kept));
                state.guard_windows.put(GuardWindow { source: source.clone(), recent });
            }
        }
    }

    pub(in crate::domain) fn filing(&self) -> Filing<'_> {
        match self {
            Self::Opened(hold) => Filing::makes(hold.id),
            Self::Added(held) => {
                let filing = Filing::makes(held.id);
                match (&held.who, held.removal.entity()) {
                    (Some(Who::User(user)), _) | (None, Some(Described::User(user))) => filing.user(user),
                    (Some(Who::Username(username)), _) => filing.word(Word::Username, username),
                    (None, Some(Described::Project(id))) => filing.project(Some(id)),
                    (None, Some(Described::Organization(id))) => filing.word(Word::OrganizationId, id.as_str()),
                    (None, Some(Described::Offering(id))) => filing.word(Word::OfferingId, id.as_str()),
                    (None, Some(Described::Resource(id))) => filing.word(Word::ResourceId, id.as_str()),
                    (None, Some(Described::Account(serial))) => filing.topic(Topic::record(*serial)),
                    (None, None) => filing,
                }
            }
            Self::Released { removal } => Filing::changes(*removal),
            Self::Closed { hold, .. } => Filing::changes(*hold),
            Self::Counted { .. } => Filing::default(),
        }
    }
}
