//! What a review reports.

use serde::Serialize;

use crate::audit::doubts::Place;
use crate::audit::rejections::RejectedRevocation;
use crate::domain::erasure::ErasureView;
use crate::domain::finding::Filter;
use crate::domain::group::DriftView;
use crate::domain::ids::{HoldId, Position, Serial, Text};
use crate::domain::time::Timestamp;

#[derive(Clone, Copy, Debug, Default)]
pub struct Period {
    pub from: Option<Timestamp>,
    pub to: Option<Timestamp>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum IntervalKind {
    #[default]
    Membership,
    Account,
    Binding,
    Credential,
    Staff,
    Support,
    /// A platform role.
    Role,
}

/// One stretch of access.
#[derive(Clone, Debug, Default, Serialize)]
pub struct Interval {
    pub kind: IntervalKind,
    pub id: Serial,
    /// The person's username, or the account's name.
    pub person: Text,
    /// Or the organization, for what is held there.
    pub project: Text,
    pub role: Text,
    pub resource: Text,
    pub group: String,
    pub granted_at: Timestamp,
    pub granted_by: Text,
    /// When it could first be used.
    pub from: Option<Timestamp>,
    /// When the revoking event says that it happened.
    pub stated_at: Option<Timestamp>,
    pub revoked_at: Option<Timestamp>,
    pub revoked_by: Text,
    pub reason: String,
    /// When its end was confirmed. `None` while it lasts.
    pub until: Option<Timestamp>,
    pub seconds_to_revoke: Option<f64>,
    /// How long it lasted, or has lasted by the end of the period.
    pub age_days: f64,
    /// When an operator gave up confirming its end. It then has no `until`.
    pub dismissed_at: Option<Timestamp>,
    pub dismissed_by: Text,
    pub dismissal_reason: Text,
    /// The open hold that its end waits in.
    pub hold: Option<HoldId>,
    /// What the operator gave as their reason, if one granted or revoked it.
    pub granted_because: Text,
    pub revoked_because: Text,
    /// The projects that it was in before `project`, within the period.
    pub former_projects: Vec<Text>,
    /// A rejected revocation that may have been meant for it.
    pub doubt: String,
    #[serde(skip)]
    pub place: Place,
}

#[derive(Clone, Debug, Default, Serialize)]
pub struct TimeToRevoke {
    pub confirmed: u64,
    pub median_seconds: Option<f64>,
    pub worst_seconds: Option<f64>,
    pub still_open: u64,
    pub oldest_open_since: Option<Timestamp>,
    pub dismissed: u64,
}

#[derive(Clone, Debug, Default, Serialize)]
pub struct Summary {
    pub from: Timestamp,
    pub to: Timestamp,
    pub position: Position,
    pub hash: String,
    pub intervals: u64,
    pub time_to_revoke: TimeToRevoke,
    pub filter: Option<Filter>,
    /// How many of the intervals have passed the filter.
    pub listed: u64,
    /// If none has: why not.
    pub unmatched: Option<String>,
    /// Those that were not retried or dismissed before the period.
    pub rejected_revocations: Vec<RejectedRevocation>,
    pub drift: Vec<Drift>,
    /// All that the log has, since each reaches back into every period.
    pub erasures: Vec<ErasureView>,
}

#[derive(Clone, Debug, Default, Serialize)]
pub struct Drift {
    #[serde(flatten)]
    pub view: DriftView,
    /// When a sweep found it.
    pub since: Timestamp,
    pub until: Option<Timestamp>,
    #[serde(skip)]
    pub place: Place,
}
