//! What each record needs from the outside world. The work queue is this, kept in SQL with
//! attempts and leases, and a task is planned from the state only when a worker takes it.

mod tasks;

use std::collections::{BTreeMap, BTreeSet};

pub use self::tasks::*;
use super::State;
use super::account::account_need;
use super::ids::{Position, Text};
use super::log::Stamp;
use super::membership::Stage;
use super::operations::job_need;
use super::time::Timestamp;

/// Lanes are what fail and are bounded separately: each Keycloak connection, and these.
pub const BACKEND_LANE: &str = "backend";
pub const MAIL_LANE: &str = "mail";
pub const CLEANUP_LANE: &str = "jobs";
/// The stream reader and the fact publisher have no queued work, and are shown among the connections.
pub const EVENTS_LANE: &str = "nats.events";
pub const FACTS_LANE: &str = "nats.facts";
pub const KEYCLOAK_LANES: &str = "keycloak.";

pub fn keycloak_lane(connection: &str) -> Text {
    smol_str::format_smolstr!("{KEYCLOAK_LANES}{connection}")
}

/// What a row of the queue is for. In snake case, a variant's name is how it is stored and shown.
#[derive(Clone, Copy, Debug, PartialEq, Eq, strum::IntoStaticStr, strum::VariantArray)]
#[strum(serialize_all = "snake_case")]
pub enum Action {
    CreateGroup,
    DeleteGroup,
    Add,
    Remove,
    /// The second removal, after an add that went unanswered.
    RemoveAgain,
    /// Finding where to remove from, for a membership that is unsure.
    Locate,
    CreateAccount,
    CloseAccount,
    Mail,
    Logout,
    Sweep,
    /// Adding or creating, once other work on the group is done.
    AwaitGroup,
    /// Removing, unless the group goes whole.
    AwaitDeletion,
    /// Adding, when woken because the person may have arrived.
    AwaitPerson,
    /// Removing again, when woken by a sweep.
    Watch,
}

impl Action {
    pub fn as_str(self) -> &'static str {
        self.into()
    }

    fn purpose(self) -> Purpose {
        match self {
            Self::Remove | Self::Locate | Self::AwaitDeletion | Self::CloseAccount | Self::Logout => {
                Purpose::Revocation
            }
            Self::RemoveAgain | Self::Watch | Self::DeleteGroup => Purpose::AfterRevocation,
            Self::CreateGroup
            | Self::Add
            | Self::CreateAccount
            | Self::Mail
            | Self::Sweep
            | Self::AwaitGroup
            | Self::AwaitPerson => Purpose::Other,
        }
    }

    /// Whether it stands for a revocation that is not confirmed yet.
    pub fn is_revocation(self) -> bool {
        self.purpose() == Purpose::Revocation
    }

    /// Whether it takes access away, and so goes before everything else in its lane.
    pub fn is_urgent(self) -> bool {
        self.purpose() != Purpose::Other
    }

    /// Whether it waits for a person or a sweep. Until it is woken, it does not count as queued.
    pub fn waits_to_be_woken(self) -> bool {
        matches!(self, Self::AwaitPerson | Self::Watch)
    }
}

#[derive(PartialEq)]
enum Purpose {
    Revocation,
    /// Making sure of a revocation that has been confirmed, or clearing up after it.
    AfterRevocation,
    Other,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Need {
    pub lane: Text,
    pub action: Action,
    pub generation: Stamp,
    /// When it may start, which is also its order. `None` while it waits for something else.
    pub due: Option<Timestamp>,
}

impl Need {
    pub(super) fn new(lane: Text, action: Action, generation: Stamp) -> Self {
        let due = match action {
            Action::AwaitGroup | Action::AwaitDeletion | Action::AwaitPerson | Action::Watch => None,
            // Grants wait for these, so they go first.
            Action::CreateGroup => Some(Timestamp::default()),
            _ => Some(generation.time),
        };
        Self { lane, action, generation, due }
    }
}

impl State {
    /// What the record that was made at `key` needs.
    pub fn need(&self, key: Position) -> Option<Need> {
        (self.memberships.made_at(key).and_then(|membership| self.membership_need(membership)))
            .or_else(|| self.group_need(self.groups.made_at(key)?))
            .or_else(|| account_need(self.accounts.made_at(key)?))
            .or_else(|| job_need(self.jobs.made_at(key)?))
    }

    /// The keys of all records that could need something.
    pub fn work_keys(&self) -> Vec<Position> {
        let unsettled = self.memberships.iter().filter(|membership| membership.stage != Stage::Active);
        let mut keys: Vec<Position> = unsettled.map(|membership| membership.id.position()).collect();
        keys.extend(self.groups.iter().map(|group| group.id.position()));
        keys.extend(self.accounts.iter().map(|account| account.serial.position()));
        keys.extend(self.jobs.iter().map(|job| job.id.position()));
        keys
    }

    /// The needs that may have changed since the last flush, by key.
    pub fn changed_needs(&self) -> BTreeMap<Position, Option<Need>> {
        let mut needs = BTreeMap::new();
        let mut groups = BTreeMap::new();
        for membership in self.memberships.changed() {
            needs.insert(membership.id.position(), self.membership_need(membership));
            // A group that is being deleted waits for its last member.
            groups.extend(
                self.groups
                    .get(&membership.group)
                    .filter(|group| group.is_being_deleted())
                    .map(|group| (group.id, group)),
            );
        }
        let mut paths = BTreeSet::new();
        for group in self.groups.changed() {
            groups.insert(group.id, group);
            // Those that are to be created at its path wait while it is being deleted.
            let may_hold_up = group.is_being_deleted() || self.groups.has_lost(group.going());
            if may_hold_up && paths.insert((&group.connection, &group.path.0)) {
                groups.extend(self.groups.find(group.coming()).map(|other| (other.id, other)));
            }
            for member in
                self.members_of(group.id).filter(|member| matches!(member.stage, Stage::Adding | Stage::Revoking))
            {
                needs.entry(member.id.position()).or_insert_with(|| self.membership_need(member));
            }
        }
        needs.extend(groups.values().map(|group| (group.id.position(), self.group_need(group))));
        needs.extend(self.accounts.changed().map(|account| (account.serial.position(), account_need(account))));
        needs.extend(self.jobs.changed().map(|job| (job.id.position(), job_need(job))));
        needs
    }
}
