//! What operators watch: jobs, connections, gaps, and the settings that rules depend on.

use std::collections::BTreeMap;
use std::fmt;
use std::str::FromStr;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::domain::State;
use crate::domain::hold::EventLimit;
use crate::domain::ids::{GapId, OfferingId, Text};
use crate::domain::log::{blank_as_none, stored};
use crate::domain::table::Record;
use crate::domain::time::Timestamp;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
#[schemars(rename = "Job")]
#[expect(clippy::enum_variant_names, reason = "they are the names that operators type")]
pub enum Cleanup {
    SyncPendingMemberships,
    CleanupOrphanedGroups,
    CleanupOrphanedMemberships,
    VerifyServiceAccounts,
    ReconcileWaldur,
}

impl Cleanup {
    pub const ALL: [Self; 5] = [
        Self::SyncPendingMemberships,
        Self::CleanupOrphanedGroups,
        Self::CleanupOrphanedMemberships,
        Self::VerifyServiceAccounts,
        Self::ReconcileWaldur,
    ];

    pub fn as_str(self) -> &'static str {
        match self {
            Self::SyncPendingMemberships => "sync_pending_memberships",
            Self::CleanupOrphanedGroups => "cleanup_orphaned_groups",
            Self::CleanupOrphanedMemberships => "cleanup_orphaned_memberships",
            Self::VerifyServiceAccounts => "verify_service_accounts",
            Self::ReconcileWaldur => "reconcile_waldur",
        }
    }

    pub fn key(self) -> Text {
        Text::new_static(self.as_str())
    }
}

impl fmt::Display for Cleanup {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(self.as_str())
    }
}

impl FromStr for Cleanup {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let name = text.trim().to_ascii_lowercase().replace('-', "_");
        let unknown = || format!("{text:?} is not a job: the jobs are {}", Self::ALL.map(Self::as_str).join(", "));
        Self::ALL.into_iter().find(|job| job.as_str() == name).ok_or_else(unknown)
    }
}

/// What one run of a job checked and found.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Findings {
    pub checked: u64,
    pub found: u64,
    /// How many could not be read. Nothing is concluded about them.
    pub unread: u64,
    /// Why the first of those could not be read.
    #[serde(with = "blank_as_none")]
    pub error: Option<Text>,
}

stored! {
    pub struct CleanupRecord {
        name: Text,
        /// The latest firing of the schedule that has been dealt with.
        fired_at: Option<Timestamp>,
        finished_at: Option<Timestamp>,
        findings: Findings,
        /// When it last read all of the offering with this id, or of every offering if that is empty.
        covered: BTreeMap<Text, Timestamp>,
    }

    /// Whether a Keycloak connection, the backend or the mail server answers.
    pub struct Connection {
        lane: Text,
        error: Option<Text>,
        since: Timestamp,
    }

    /// A stretch of events that may never have been read.
    pub struct Gap {
        id: GapId,
        reason: Text,
        /// Revocations that the published facts show and the log lacks.
        revocations: Vec<Text>,
        /// The same, for grants.
        grants: Vec<Text>,
        /// What tells this gap from others, so that it is recorded once.
        mark: Text,
        /// Set if a log was lost. Its worker may have acted on events published up to this time.
        acted_until: Option<Timestamp>,
        acknowledged: bool,
    }

    /// The part of the config that rules depend on. It is kept in the log, so that every
    /// process decides alike, whichever config it was started with.
    pub struct Settings {
        mail: bool,
        /// The connections with `logout_on_deactivation`.
        logout: Vec<Text>,
        /// The platform roles that give these rights.
        admin_roles: Vec<Text>,
        edit_roles: Vec<Text>,
        view_roles: Vec<Text>,
        rotate_on_leave: bool,
        /// The guard on events, if it is on.
        event_limit: Option<EventLimit>,
        /// The connections to the realm that people sign in through.
        login: Vec<Text>,
        /// The cluster's own namespaces that a project may have all the same.
        allowed_namespaces: Vec<Text>,
    }
}

impl Record for CleanupRecord {
    type Key = Text;
    const TABLE: &'static str = "jobs";

    fn key(&self) -> &Text {
        &self.name
    }
}

impl Record for Connection {
    type Key = Text;
    const TABLE: &'static str = "connections";

    fn key(&self) -> &Text {
        &self.lane
    }
}

impl Record for Gap {
    type Key = GapId;
    const TABLE: &'static str = "gaps";

    fn key(&self) -> &GapId {
        &self.id
    }
}

impl Record for Settings {
    type Key = Text;
    const TABLE: &'static str = "settings";

    fn key(&self) -> &Text {
        static ONLY: Text = Text::new_static("settings");
        &ONLY
    }
}

impl State {
    pub fn settings(&self) -> &Settings {
        static NONE: Settings = Settings {
            mail: false,
            logout: Vec::new(),
            admin_roles: Vec::new(),
            edit_roles: Vec::new(),
            view_roles: Vec::new(),
            rotate_on_leave: false,
            event_limit: None,
            login: Vec::new(),
            allowed_namespaces: Vec::new(),
        };
        self.settings.iter().next().unwrap_or(&NONE)
    }

    /// When a job last read all that it has to of an offering.
    pub fn last_covered(&self, cleanup: Cleanup, offering: &OfferingId) -> Option<Timestamp> {
        let covered = &self.cleanups.get(&cleanup.key())?.covered;
        covered.get("").max(covered.get(offering.as_str())).copied()
    }

    /// Why a lane's service does not answer.
    pub fn connection_error(&self, lane: &Text) -> Option<&Text> {
        self.connections.get(lane)?.error.as_ref()
    }
}
