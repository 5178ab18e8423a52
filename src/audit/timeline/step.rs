//! One line of a timeline.

use serde::Serialize;

use crate::domain::ids::{Position, Text};
use crate::domain::time::Timestamp;
use crate::wording::spoken;

/// What happened, as the word that is shown.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Verb {
    // Memberships
    #[default]
    Granted,
    Waiting,
    Active,
    Expires,
    Repairing,
    Doubted,
    Revoking,
    Revoked,
    Dismissed,
    // Groups
    Linked,
    Unlinked,
    Deleting,
    Released,
    Moved,
    // Accounts
    Creating,
    Tracked,
    Attached,
    Robot,
    #[serde(rename = "device granted")]
    DeviceGranted,
    #[serde(rename = "device denied")]
    DeviceDenied,
    Updated,
    Erred,
    Ok,
    Closing,
    Closed,
    // Credentials and bindings
    Issued,
    Renamed,
    Revealed,
    Exposed,
    Withdrawn,
    Bound,
    Unbound,
    // People
    Deactivated,
    Activated,
    Erased,
    /// The staff or support flag.
    Raised,
    Lowered,
    Role,
    #[serde(rename = "role ended")]
    RoleEnded,
    #[serde(rename = "not spared")]
    NotSpared,
    #[serde(rename = "logged out")]
    LoggedOut,
    // Several subjects
    Created,
    Deleted,
    Kept,
    Held,
    Rotated,
    Drifted,
    Failing,
    Mended,
    Rejected,
    Retried,
    Flagged,
}

#[derive(Clone, Debug, Default, Serialize)]
pub struct Step {
    pub position: Position,
    pub time: Timestamp,
    #[serde(rename = "step")]
    pub verb: Verb,
    pub who: Text,
    pub what: String,
    pub detail: String,
    /// The position of the event, command or decision that this follows from.
    pub cause: Option<Position>,
    pub actor: Text,
    /// For a confirmation, the time since the decision.
    pub delay_ms: Option<u128>,
    /// The kind of thing whose history it is part of.
    pub subject: &'static str,
    /// What the operator gave as their reason.
    pub reason: Text,
    /// Whether the detail has what Keycloak or the backend said, or may name other people, which is for staff alone.
    #[serde(skip)]
    pub is_internal: bool,
}

impl Step {
    pub(super) fn new(verb: Verb, who: &str, what: impl Into<String>, detail: impl Into<String>) -> Self {
        Self { verb, who: who.into(), what: what.into(), detail: detail.into(), ..Self::default() }
    }

    /// Marks the detail as for staff alone.
    pub(super) fn internal(self) -> Self {
        Self { is_internal: true, ..self }
    }

    /// Adds how long the confirmation took.
    pub(super) fn after(self, delay: std::time::Duration) -> Self {
        Self { detail: format!("{} after {}", self.detail, spoken(delay)), delay_ms: Some(delay.as_millis()), ..self }
    }
}
