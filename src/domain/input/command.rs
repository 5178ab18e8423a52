//! What operators, API callers and the schedule ask for. A command that changes anything is
//! logged as it stands here, so none has a field for a secret.

use std::sync::Arc;
use std::time::Duration;

use serde::Serialize;

use super::events::Arrival;
use super::{Member, RemoteGroup};
use crate::domain::account::{Device, DeviceGrant, Robot, RobotStage};
use crate::domain::binding::Right;
use crate::domain::catalog::{AvailableScope, Scope};
use crate::domain::credential::Keyring;
use crate::domain::ids::{
    AccountId, AccountSerial, BindingId, CredentialId, GroupId, HoldId, KeycloakGroupId, MembershipId, OfferingId,
    Position, ProjectId, ResourceId, RoleId, Text, UserId,
};
use crate::domain::operations::{Cleanup, LogOrigin, Settings, Sweep};
use crate::domain::reconcile::Run;
use crate::domain::revocation::Who;
use crate::domain::time::Timestamp;
use crate::domain::undo::Undo;

#[derive(Clone, Debug, Serialize)]
#[cfg_attr(test, derive(serde::Deserialize))]
#[serde(rename_all = "snake_case")]
pub enum Command {
    Configure(Settings),
    /// `at` is the latest time that the job's schedule has passed.
    #[serde(rename = "fire_job")]
    FireCleanup {
        #[serde(rename = "job")]
        cleanup: Cleanup,
        at: Timestamp,
    },
    #[serde(rename = "run_job")]
    RunCleanup(Sweep),
    AcknowledgeGap {
        position: Position,
    },

    /// Ends, or holds, what a source no longer lists.
    Reconcile(Run),
    ApproveHold {
        hold: HoldId,
    },
    DismissHold {
        hold: HoldId,
    },
    Undo(Undo),

    /// `reason` is the operator's own, for auditors, here and below. It may be empty.
    Grant {
        person: Who,
        level: Level,
        until: Option<Timestamp>,
        reason: Text,
    },
    Revoke {
        memberships: Vec<MembershipId>,
        reason: Text,
    },
    Repair {
        membership: MembershipId,
        reason: Text,
    },
    Deactivate {
        person: Who,
        reason: Text,
    },
    Activate {
        person: Who,
        reason: Text,
    },
    /// Decides the event at `position` again, with its own source and time.
    RetryRejected {
        position: Position,
        reason: Text,
        #[serde(skip)]
        event: Option<Arc<Arrival>>,
    },
    DismissRejected {
        positions: Vec<Position>,
        reason: Text,
    },

    ImportGroup {
        level: Level,
        remote: RemoteGroup,
    },
    /// A `resource` or `scope_id` also changes what the group stands for.
    LinkGroup {
        group: GroupId,
        remote: RemoteGroup,
        resource: Option<ResourceId>,
        scope_id: Option<Text>,
    },
    UnlinkGroup {
        group: GroupId,
    },
    PullMembers {
        group: GroupId,
        backend_id: KeycloakGroupId,
        #[serde(skip)]
        members: Vec<Member>,
    },
    DeleteGroup {
        group: GroupId,
    },

    SignIn {
        user: UserId,
        subject: Text,
    },
    SignOut {
        session: Text,
        expires_at: Timestamp,
    },
    CreateMembership {
        level: Level,
        user: Option<UserId>,
        username: Text,
        email: Text,
        expires_at: Option<Timestamp>,
    },
    RevokeMembership {
        membership: MembershipId,
    },
    SetScopes {
        resource: ResourceId,
        scopes: Vec<AvailableScope>,
    },

    /// Also records the attempt, since the caller's own replica makes the call next.
    CreateBackendAccount {
        scope: Scope,
        name: Text,
        email: Text,
        description: Text,
        requester: Option<UserId>,
        #[serde(skip)]
        timeout: Duration,
    },
    /// Recorded after the backend has accepted the change.
    UpdateAccount {
        account: AccountSerial,
        email: Text,
        description: Text,
    },
    /// Recorded after the backend has given the new key.
    RotateKey {
        account: AccountSerial,
        key_expires_at: Option<Timestamp>,
    },
    CloseAccount {
        account: AccountSerial,
    },
    /// Without `account`, a new one.
    SaveRobot {
        account: Option<AccountSerial>,
        username: Text,
        description: Text,
        robot: Robot,
    },
    MoveRobot {
        account: AccountSerial,
        stage: RobotStage,
        error: Text,
    },
    AssignNumbers {
        #[serde(skip)]
        holders: Vec<Text>,
    },

    CreateLocalAccount {
        project: ProjectId,
        terms: Terms,
    },
    RegisterDevice {
        scope: Scope,
        terms: Terms,
        device: Device,
    },
    /// `device` is given for a device account, and its grant is ignored.
    ReviseAccount {
        account: AccountSerial,
        terms: Terms,
        device: Option<Device>,
    },
    /// `by` is the user who is shown the token, here and below.
    CreateToken {
        account: AccountSerial,
        name: Text,
        #[serde(default, skip_serializing_if = "Option::is_none")]
        by: Option<UserId>,
    },
    ChangeToken {
        credential: CredentialId,
        name: Option<Text>,
        regenerate: bool,
        #[serde(default, skip_serializing_if = "Option::is_none")]
        by: Option<UserId>,
    },
    ReadSecrets {
        credentials: Vec<CredentialId>,
        by: Option<UserId>,
    },
    RevokeCredential {
        credential: CredentialId,
    },
    Bind {
        project: ProjectId,
        subject: Text,
        right: Right,
    },
    Unbind {
        binding: BindingId,
    },
    GrantDevice {
        account: AccountSerial,
        grant: DeviceGrant,
    },
    DenyDevice {
        account: AccountSerial,
    },
    ActivateDevice {
        account: AccountSerial,
        request: Text,
    },
    Refresh {
        credential: CredentialId,
        generation: u64,
        #[serde(skip)]
        grace: Duration,
    },
    RevokeDevice {
        account: AccountSerial,
    },
    NoteKeys {
        #[serde(skip)]
        seen: Keyring,
        keyring: Keyring,
    },

    /// Says under which username the backend has an account whose creation went unanswered.
    StartOrigin {
        /// The one that it is to follow.
        after: Option<Text>,
        origin: LogOrigin,
    },
    AttachAccount {
        account: AccountId,
        username: Text,
    },
    /// Says that the backend has nothing left to close.
    DismissAccount {
        account: AccountId,
    },
    /// Ends revocations that can never be confirmed.
    DismissMemberships {
        memberships: Vec<MembershipId>,
        reason: Text,
        #[serde(skip)]
        settle: Duration,
    },
}

/// What an account that holds its own credentials is called and may do.
#[derive(Clone, Debug, Default, Serialize)]
#[cfg_attr(test, derive(serde::Deserialize))]
pub struct Terms {
    pub name: Text,
    pub right: Option<Right>,
    pub max_resources: Option<u32>,
}

/// A role at one of the three levels, as a caller names it.
#[derive(Clone, Debug, Default, Serialize)]
#[cfg_attr(test, derive(serde::Deserialize))]
pub struct Level {
    pub offering: Option<OfferingId>,
    pub resource: Option<ResourceId>,
    /// Its name, or its id.
    pub role: Text,
    pub role_id: Option<RoleId>,
    pub scope_id: Text,
}

impl Command {
    /// Its name and its data, as the log stores them.
    pub fn to_parts(&self) -> (Text, String) {
        let json = serde_json::to_value(self).expect("commands have string keys");
        let (name, data) = json.as_object().into_iter().flatten().next().expect("a command is an object with one key");
        (name.into(), data.to_string())
    }
}
