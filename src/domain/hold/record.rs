//! A hold, what waits in it, and what the guard on events remembers.

use serde::{Deserialize, Serialize};

use crate::domain::attribute::Described;
use crate::domain::ids::{HeldRemovalId, HoldId, MembershipId, Text};
use crate::domain::log::{Reason, is_default, stored};
use crate::domain::order::Order;
use crate::domain::revocation::{What, Who};
use crate::domain::source::{Item, Source};
use crate::domain::table::{By, Record};
use crate::domain::time::Timestamp;

stored! {
    pub struct Hold {
        id: HoldId,
        source: Text,
        reason: Text,
        /// Whether it holds explicit revocations, and not absences.
        is_on_events: bool,
        closed: bool,
    }

    /// The people whom a source's latest revocations took from, or would have.
    pub struct GuardWindow {
        source: Text,
        /// The newest are last.
        recent: Vec<(Text, Timestamp)>,
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct EventLimit {
    pub people: u32,
    pub seconds: u64,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Removal {
    /// `spares_own` says that a role's end leaves the memberships that the same source still lists.
    Absence {
        item: Item,
        spares_own: bool,
    },
    Deletion(Described),
    Revocation {
        who: Who,
        what: What,
        reason: Reason,
    },
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct HeldRemoval {
    pub id: HeldRemovalId,
    pub hold: HoldId,
    pub removal: Removal,
    pub by: Source,
    /// Where it would have stood. What is granted later is not its to take.
    pub order: Order,
    /// Whom it takes from, unless it ends a whole scope, resource or account.
    pub who: Option<Who>,
    /// The memberships that it would have ended then, for audits.
    pub memberships: Vec<MembershipId>,
    #[serde(default, skip_serializing_if = "is_default")]
    pub released: bool,
}

impl Removal {
    pub fn entity(&self) -> Option<&Described> {
        match self {
            Self::Absence { item: Item::Entity(entity), .. } | Self::Deletion(entity) => Some(entity),
            Self::Absence { .. } | Self::Revocation { .. } => None,
        }
    }

    pub(super) fn lookup(&self) -> Option<By<'_>> {
        match self {
            Self::Revocation { who, .. } => Some(By::Held(who.as_str())),
            _ => self.entity().map(lookup_of),
        }
    }
}

pub(super) fn lookup_of(entity: &Described) -> By<'_> {
    match entity {
        Described::User(id) => By::Held(id.as_str()),
        Described::Organization(id) => By::Held(id.as_str()),
        Described::Project(id) => By::Held(id.as_str()),
        Described::Offering(id) => By::Held(id.as_str()),
        Described::Resource(id) => By::Held(id.as_str()),
        Described::Account(serial) => By::Holder(*serial),
    }
}

impl Record for Hold {
    type Key = HoldId;
    const TABLE: &'static str = "holds";

    fn key(&self) -> &HoldId {
        &self.id
    }

    fn is_live(&self) -> bool {
        !self.closed
    }
}

impl Record for HeldRemoval {
    type Key = HeldRemovalId;
    const TABLE: &'static str = "held_removals";

    fn key(&self) -> &HeldRemovalId {
        &self.id
    }

    fn found_by(&self) -> impl Iterator<Item = By<'_>> {
        std::iter::once(By::Hold(self.hold)).chain(self.removal.lookup())
    }

    fn is_live(&self) -> bool {
        !self.released
    }
}

impl Record for GuardWindow {
    type Key = Text;
    const TABLE: &'static str = "guard_windows";

    fn key(&self) -> &Text {
        &self.source
    }
}
