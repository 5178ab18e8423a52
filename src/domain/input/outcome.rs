//! What workers report. An outcome is not logged: the facts that follow from it are.
//!
//! A `generation` is the position of the fact that the work was planned for. If the record has moved on
//! since, the outcome still tells what happened outside, but it completes nothing.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use serde::Serialize;

use crate::domain::group::GroupPath;
use crate::domain::ids::{
    AccountSerial, GroupId, JobId, KeycloakGroupId, KeycloakUserId, MembershipId, Position, Realm, Text, UserId,
};
use crate::domain::membership::{Placement, Sighting, Storage, Traces};
use crate::domain::operations::{Findings, LostLog};
use crate::domain::source::{Item, Source};
use crate::domain::time::Timestamp;

#[derive(Clone, Debug)]
pub enum Outcome {
    /// Asks permission to add. It is refused if the membership no longer wants this.
    Placing {
        membership: MembershipId,
        generation: Position,
        placement: Placement,
        seen: Sighting,
    },
    /// The user whom it was confirmed for is gone, and one of that name is in the group.
    Replaced {
        membership: MembershipId,
        generation: Position,
        placement: Placement,
        seen: Sighting,
    },
    Added {
        membership: MembershipId,
        generation: Position,
        first_name: Text,
        last_name: Text,
    },
    /// Without an `error`, the person simply is not in Keycloak.
    PersonAbsent {
        membership: MembershipId,
        generation: Position,
        error: Option<Text>,
    },
    /// The Keycloak user who was found is not to be added as things stand.
    WrongPerson {
        membership: MembershipId,
        generation: Position,
        user_id: KeycloakUserId,
    },
    /// Keycloak no longer has the user whom an add was confirmed for.
    KeycloakUserGone {
        user: UserId,
        connection: Text,
        id: KeycloakUserId,
    },
    /// The person is there, but the group that had this id is not.
    GroupAbsent {
        membership: MembershipId,
        backend_id: Option<KeycloakGroupId>,
    },
    /// `removed` are the places that calls were made for, and `gone` says that none exists.
    Removed {
        membership: MembershipId,
        generation: Position,
        removed: Vec<Placement>,
        gone: bool,
        traces: Traces,
        settle: Duration,
    },
    /// Where a lost log may have placed a membership that is unsure.
    Located {
        membership: MembershipId,
        generation: Position,
        traces: Traces,
    },

    GroupFound {
        group: GroupId,
        generation: Position,
        remote: RemoteGroup,
        owned: bool,
    },
    /// Its path has a group with another owner tag, or a directory would take it for another group of its name.
    PathTaken {
        group: GroupId,
        generation: Position,
    },
    GroupDeleted {
        group: GroupId,
        generation: Position,
    },
    GroupSpared {
        group: GroupId,
        generation: Position,
        reason: Text,
        /// Whether nothing is amiss, and it only has role mappings or attributes to keep.
        is_configured: bool,
    },
    /// A sweep found that Keycloak no longer has it.
    GroupVanished {
        group: GroupId,
        backend_id: Option<KeycloakGroupId>,
        repair: bool,
    },
    /// A group, and all of its members if they were asked for, read after the log had reached `as_of`.
    Surveyed {
        group: GroupId,
        backend_id: KeycloakGroupId,
        as_of: Position,
        members: Option<Vec<Member>>,
        has_subgroups: bool,
        repair: bool,
    },

    /// Asks permission to create an account. It is given once, unless that call provably did nothing.
    Attempting {
        account: AccountSerial,
        timeout: Duration,
    },
    AccountCreated {
        account: AccountSerial,
        username: Text,
        key_expires_at: Option<Timestamp>,
    },
    AccountNotCreated {
        account: AccountSerial,
        error: Text,
        verdict: NotCreated,
    },
    AccountClosed {
        account: AccountSerial,
    },
    /// Without a `problem`, the backend has the account, open.
    AccountChecked {
        account: AccountSerial,
        generation: Position,
        problem: Option<Text>,
    },

    /// With an `error`, the job is given up.
    JobDone {
        job: JobId,
        error: Option<Text>,
    },
    Swept {
        job: JobId,
        findings: Findings,
    },

    /// The work on the record made at `key` failed. `may_land` says that a change went unanswered.
    Failed {
        key: Position,
        generation: Position,
        error: Text,
        may_land: Option<Call>,
        refused: bool,
    },
    /// The worker that held the work on the record made at `key` is gone.
    Abandoned {
        key: Position,
    },

    /// Without an `error`, the lane's service answers.
    Probed {
        lane: Text,
        error: Option<Text>,
    },
    Gap {
        reason: Text,
        mark: Text,
        /// Set if a log was lost, and not a stretch of events.
        lost: Option<LostLog>,
    },
    /// The sources that the log's events show for what format 1 stored.
    SourcesFound(Arc<BTreeMap<Item, Vec<Source>>>),
    /// How a pull from Waldur by hand went.
    Pulled(Findings),
    Checkpoint {
        position: Position,
        hash: Text,
        note: Option<Text>,
    },
}

impl Outcome {
    /// Events that may be missing. A gap with a `mark` that has been recorded before is passed over.
    pub fn gap(reason: &str, mark: &str) -> Self {
        Self::Gap { reason: reason.into(), mark: mark.into(), lost: None }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Call {
    Add,
    Other,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum NotCreated {
    /// The call did not reach the backend, and may be made again.
    TryAgain,
    Refused,
    /// As refused, for a caller who is told so at once: nothing is left to settle.
    Withdrawn,
    Unknown,
}

/// A group as Keycloak has it.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
#[cfg_attr(test, derive(serde::Deserialize))]
pub struct RemoteGroup {
    pub connection: Text,
    pub realm: Realm,
    pub id: KeycloakGroupId,
    pub path: GroupPath,
    /// Tenure's owner tag, if it has one.
    pub tag: Text,
    pub subgroups: u64,
    #[serde(skip)]
    pub parent: Option<KeycloakGroupId>,
    /// Whether roles are mapped to it. Only a group that was read from a list is sure to show them.
    #[serde(skip)]
    pub has_roles: bool,
    /// Whether it has attributes other than the owner tag.
    #[serde(skip)]
    pub has_attributes: bool,
}

impl RemoteGroup {
    pub fn place(&self, user_id: KeycloakUserId) -> Placement {
        Placement { connection: self.connection.clone(), realm: self.realm.clone(), group_id: self.id.clone(), user_id }
    }
}

/// A member of a group, as Keycloak has them.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Member {
    pub id: KeycloakUserId,
    pub username: Text,
    pub email: Text,
    pub first_name: Text,
    pub last_name: Text,
    pub storage: Storage,
    /// Whether Tenure had placed them there before the list was read. If they have been revoked
    /// since, they are no stranger.
    pub placed: bool,
}
