//! What Tenure decided or learned. Facts are stored for good: a name or field, once released,
//! keeps its meaning, and a new field needs a default.

use std::fmt;

use serde::{Deserialize, Serialize};

use super::{is_default, stored};
use crate::domain::account::{Account, AccountKind, Attempt, DeviceGrant, RobotStage};
use crate::domain::binding::{Binding, Right};
use crate::domain::catalog::{Offering, Organization, Project, Resource, Scope};
use crate::domain::credential::{Credential, Keyring};
use crate::domain::group::{Access, Group, GroupPath};
use crate::domain::ids::{
    AccountId, OfferingId, OrganizationId, Position, ProjectId, ResourceId, Serial, Text, UserId,
};
use crate::domain::membership::{Doubt, Membership, Placement};
use crate::domain::operations::{Chore, Findings, Gap, Job, Settings};
use crate::domain::people::{Profile, Standing, UnixNumber};
use crate::domain::time::Timestamp;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Fact {
    #[serde(rename = "event.rejected")]
    EventRejected {
        event: Text,
        id: Text,
        source: Text,
        reason: Text,
        /// It was a revocation whose ids could be read, which is carried out all the same.
        #[serde(default, skip_serializing_if = "std::ops::Not::not")]
        obeyed: bool,
    },
    /// The event was obeyed, though something about it is wrong.
    #[serde(rename = "event.flagged")]
    EventFlagged { event: Text, id: Text, source: Text, reason: Text },

    #[serde(rename = "user.noted")]
    UserNoted(Profile),
    /// Also ends the person's roles.
    #[serde(rename = "user.suspended")]
    UserSuspended { user: UserId, standing: Standing },
    #[serde(rename = "user.resumed")]
    UserResumed { user: UserId },
    #[serde(rename = "user.signed_in")]
    UserSignedIn { user: UserId, subject: Text },
    #[serde(rename = "role.noted")]
    RoleNoted { user: UserId, scope: Scope, role: Text },
    #[serde(rename = "role.ended")]
    RoleEnded { user: UserId, scope: Scope, role: Text },
    #[serde(rename = "access.kept")]
    AccessKept { user: UserId, project: ProjectId, because: Text },
    /// The revocation is applied again once the user's username is known.
    #[serde(rename = "access.unreached")]
    AccessUnreached { user: UserId, scope: Scope },
    #[serde(rename = "access.released")]
    AccessReleased { user: UserId, project: ProjectId },

    #[serde(rename = "organization.noted")]
    OrganizationNoted(Organization),
    #[serde(rename = "project.noted")]
    ProjectNoted(Project),
    #[serde(rename = "offering.noted")]
    OfferingNoted(Box<Offering>),
    #[serde(rename = "resource.noted")]
    ResourceNoted(Resource),
    #[serde(rename = "organization.retired")]
    OrganizationRetired { organization: OrganizationId },
    #[serde(rename = "project.retired")]
    ProjectRetired { project: ProjectId },
    #[serde(rename = "offering.retired")]
    OfferingRetired { offering: OfferingId },
    #[serde(rename = "resource.retired")]
    ResourceRetired { resource: ResourceId },

    #[serde(rename = "group.named")]
    GroupNamed(Box<Group>),
    /// It exists in Keycloak, whether Tenure made it, found it or was told of it.
    #[serde(rename = "group.created")]
    GroupCreated {
        #[serde(flatten)]
        about: Box<AboutGroup>,
        names: GroupPath,
        realm: Text,
        owned: bool,
    },
    #[serde(rename = "group.needed")]
    GroupNeeded { group: Serial, connection: Text },
    #[serde(rename = "group.unlinked")]
    GroupUnlinked { group: Serial, error: Text },
    #[serde(rename = "group.moved")]
    GroupMoved { group: Serial, project: Option<ProjectId> },
    #[serde(rename = "group.detached")]
    GroupDetached { group: Serial },
    #[serde(rename = "group.deleting")]
    GroupDeleting {
        #[serde(flatten)]
        about: Box<AboutGroup>,
        whole: bool,
    },
    /// It could not go whole, so its members are removed one by one.
    #[serde(rename = "group.draining")]
    GroupDraining { group: Serial, doubtful: bool },
    /// Before it exists in Keycloak, or when an operator makes it stand for something else.
    #[serde(rename = "group.renamed")]
    GroupRenamed { group: Serial, names: GroupPath, tag: Text },
    #[serde(rename = "group.kept")]
    GroupKept { group: Serial, reason: Text },
    /// Tenure is done with it. `deleted` says whether it also went from Keycloak.
    #[serde(rename = "group.removed")]
    GroupRemoved { group: Serial, deleted: bool },
    #[serde(rename = "group.failing")]
    GroupFailing { group: Serial, error: Text },
    /// An empty `drift` clears the flag.
    #[serde(rename = "group.drifted")]
    GroupDrifted { group: Serial, drift: Text },

    #[serde(rename = "membership.granted")]
    MembershipGranted(Grant),
    /// It belongs to this user, under this name.
    #[serde(rename = "membership.claimed")]
    MembershipClaimed { membership: Serial, user: UserId, username: Text },
    #[serde(rename = "membership.rescheduled")]
    MembershipRescheduled { membership: Serial, expires_at: Option<Timestamp> },
    #[serde(rename = "membership.waiting")]
    MembershipWaiting { membership: Serial, error: Text },
    #[serde(rename = "membership.placed")]
    MembershipPlaced { membership: Serial, placement: Placement },
    #[serde(rename = "membership.activated")]
    MembershipActivated {
        #[serde(flatten)]
        about: Box<AboutMembership>,
        first_name: Text,
        last_name: Text,
    },
    /// It is to be added again.
    #[serde(rename = "membership.repairing")]
    MembershipRepairing { membership: Serial },
    /// An empty `error` clears the flag.
    #[serde(rename = "membership.failing")]
    MembershipFailing { membership: Serial, error: Text },
    #[serde(rename = "membership.unsure")]
    MembershipUnsure { membership: Serial },
    #[serde(rename = "membership.doubted")]
    MembershipDoubted { membership: Serial, doubt: Doubt },
    /// An add landed after the revocation, so the removal is made again.
    #[serde(rename = "membership.overtaken")]
    MembershipOvertaken { membership: Serial },
    #[serde(rename = "membership.revoking")]
    MembershipRevoking {
        #[serde(flatten)]
        about: Box<AboutMembership>,
        reason: Reason,
        #[serde(default, skip_serializing_if = "is_default")]
        traceparent: Text,
    },
    #[serde(rename = "membership.removed")]
    MembershipRemoved {
        #[serde(flatten)]
        about: Box<AboutMembership>,
        how: Removal,
        settles_at: Option<Timestamp>,
    },
    #[serde(rename = "membership.settled")]
    MembershipSettled { membership: Serial, watched: bool },

    #[serde(rename = "account.opened")]
    AccountOpened(Box<Account>),
    /// An account that was never known has been deleted.
    #[serde(rename = "account.retired")]
    AccountRetired { account: Serial, id: AccountId },
    #[serde(rename = "account.updated")]
    AccountUpdated { account: Serial, email: Text, description: Text },
    #[serde(rename = "account.revised")]
    AccountRevised { account: Serial, name: Text, display_name: Text, kind: AccountKind, max_resources: Option<u32> },
    #[serde(rename = "robot.moved")]
    RobotMoved { account: Serial, stage: RobotStage, error: Text },
    #[serde(rename = "device.granted")]
    DeviceGranted { account: Serial, grant: DeviceGrant },
    #[serde(rename = "device.denied")]
    DeviceDenied { account: Serial },
    /// The grant was used, withdrawn or left to expire.
    #[serde(rename = "device.grant_ended")]
    DeviceGrantEnded { account: Serial },
    #[serde(rename = "account.attempted")]
    AccountAttempted { account: Serial, attempt: Attempt },
    /// The backend has it under this username.
    #[serde(rename = "account.provisioned")]
    AccountProvisioned { account: Serial, username: Text, key_expires_at: Option<Timestamp> },
    #[serde(rename = "account.key_rotated")]
    AccountKeyRotated { account: Serial, key_expires_at: Option<Timestamp> },
    #[serde(rename = "account.erred")]
    AccountErred { account: Serial, error: Text },
    #[serde(rename = "account.recovered")]
    AccountRecovered { account: Serial },
    #[serde(rename = "account.failing")]
    AccountFailing { account: Serial, error: Text },
    #[serde(rename = "account.closing")]
    AccountClosing {
        #[serde(flatten)]
        about: Box<AboutAccount>,
        reason: Reason,
        #[serde(default, skip_serializing_if = "is_default")]
        traceparent: Text,
    },
    #[serde(rename = "account.closed")]
    AccountClosed {
        #[serde(flatten)]
        about: Box<AboutAccount>,
        how: Closure,
    },

    #[serde(rename = "credential.issued")]
    CredentialIssued(Credential),
    #[serde(rename = "credential.rotated")]
    CredentialRotated { credential: Serial, generation: u64, expires_at: Option<Timestamp> },
    #[serde(rename = "credential.renamed")]
    CredentialRenamed { credential: Serial, name: Text },
    #[serde(rename = "credential.revoked")]
    CredentialRevoked { credential: Serial, name: Text, account: AccountId, reason: Reason },
    /// `name` is the subject as callers write it.
    #[serde(rename = "binding.added")]
    BindingAdded { binding: Binding, name: Text },
    /// It was for a username, which is now known to be this user's.
    #[serde(rename = "binding.claimed")]
    BindingClaimed { binding: Serial, user: UserId },
    #[serde(rename = "binding.removed")]
    BindingRemoved { binding: Serial, name: Text, right: Right, scope: Scope, reason: Reason },
    #[serde(rename = "number.assigned")]
    NumberAssigned(UnixNumber),
    #[serde(rename = "keys.noted")]
    KeysNoted(Keyring),

    #[serde(rename = "errand.queued")]
    ErrandQueued { errand: Serial, chore: Box<Chore> },
    #[serde(rename = "errand.failing")]
    ErrandFailing { errand: Serial, error: Text },
    /// With an `error`, it was given up. Only mail ever is.
    #[serde(rename = "errand.done")]
    ErrandDone { errand: Serial, error: Text },
    #[serde(rename = "job.fired")]
    JobFired { job: Job, at: Timestamp },
    #[serde(rename = "job.finished")]
    JobFinished { job: Job, findings: Findings },
    #[serde(rename = "connection.failing")]
    ConnectionFailing { lane: Text, error: Text },
    #[serde(rename = "connection.answering")]
    ConnectionAnswering { lane: Text },
    #[serde(rename = "gap.found")]
    GapFound(Gap),
    #[serde(rename = "gap.acknowledged")]
    GapAcknowledged { gap: Serial },
    #[serde(rename = "settings.noted")]
    SettingsNoted(Settings),
    /// The chain's hash as of the entry before, for keeping outside the database.
    #[serde(rename = "log.head")]
    LogHead { position: Position, hash: Text },
}

/// The facts that go out on NATS for other systems.
pub const PUBLISHED: &[&str] = &[
    "group.created",
    "group.deleting",
    "membership.activated",
    "membership.revoking",
    "membership.removed",
    "account.opened",
    "account.closing",
    "account.closed",
    "credential.rotated",
    "credential.revoked",
    "binding.removed",
    "user.suspended",
    "event.rejected",
    "gap.found",
    "log.head",
];

impl Fact {
    /// Its type and its data, as the log stores them.
    pub fn to_parts(&self) -> (Text, String) {
        let mut json = serde_json::to_string(self).expect("facts have string keys");
        let end = json.find("\":").expect("a fact is an object with one key");
        let name = Text::new(&json[2..end]);
        json.pop();
        json.drain(..end + 2);
        (name, json)
    }

    pub fn from_parts(name: &str, data: &str) -> serde_json::Result<Self> {
        serde_json::from_str(&["{\"", name, "\":", data, "}"].concat())
    }
}

stored! {
    pub struct Grant {
        membership: Serial,
        group: Serial,
        user: Option<UserId>,
        username: Text,
        email: Text,
        expires_at: Option<Timestamp>,
        /// It is no news to its person, so no mail goes out.
        silent: bool,
        traceparent: Text,
    }
}

/// Enough about a group for a subscriber who reads nothing else.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct AboutGroup {
    pub group: Serial,
    pub name: Text,
    pub path: Text,
    pub backend_id: Text,
    pub connection: Text,
    pub offering: OfferingId,
    pub resource: Option<ResourceId>,
    pub scope_id: Text,
    pub role: Text,
    pub scope_type: Text,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct AboutMembership {
    pub membership: Serial,
    pub username: Text,
    pub user: Option<UserId>,
    pub offering: OfferingId,
    pub resource: Option<ResourceId>,
    pub scope_id: Text,
    pub role: Text,
    /// The group's path.
    pub group: Text,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct AboutAccount {
    pub account: Serial,
    pub id: AccountId,
    pub name: Text,
    pub username: Text,
    pub scope: Scope,
}

impl AboutGroup {
    pub fn of(group: &Group) -> Box<Self> {
        let Access { offering, role, resource, scope_id } = group.access.clone();
        Box::new(Self {
            group: group.id,
            name: group.name().into(),
            path: group.path.to_string().into(),
            backend_id: group.backend_id().into(),
            connection: group.connection.clone(),
            offering,
            resource,
            scope_id,
            role: role.name,
            scope_type: role.scope_type,
        })
    }
}

impl AboutMembership {
    pub fn of(membership: &Membership, group: &Group) -> Box<Self> {
        let Access { offering, role, resource, scope_id } = group.access.clone();
        Box::new(Self {
            membership: membership.id,
            username: membership.username.clone(),
            user: membership.user.clone(),
            offering,
            resource,
            scope_id,
            role: role.name,
            group: group.path.to_string().into(),
        })
    }
}

impl AboutAccount {
    pub fn of(account: &Account) -> Box<Self> {
        Box::new(Self {
            account: account.serial,
            id: account.id.clone(),
            name: account.label().into(),
            username: account.username.clone(),
            scope: account.scope.clone(),
        })
    }
}

/// Why access ends.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Reason {
    Requested,
    Expired,
    RoleRevoked,
    UserDeactivated,
    UserDeleted,
    ResourceDeleted,
    ProjectDeleted,
    OrganizationDeleted,
    OfferingDeleted,
    GroupDeleted,
    /// It turned out to be another Keycloak user's, and has been granted again to the right one.
    Misplaced,
    /// A refresh token was used after its successor, so two parties may hold the family.
    TokenReused,
}

impl fmt::Display for Reason {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(match self {
            Self::Requested => "revoked",
            Self::Expired => "expired",
            Self::RoleRevoked => "role revoked",
            Self::UserDeactivated => "user deactivated",
            Self::UserDeleted => "user deleted",
            Self::ResourceDeleted => "resource deleted",
            Self::ProjectDeleted => "project deleted",
            Self::OrganizationDeleted => "organization deleted",
            Self::OfferingDeleted => "offering deleted",
            Self::GroupDeleted => "group deleted",
            Self::Misplaced => "it was another Keycloak user's",
            Self::TokenReused => "a spent refresh token was used",
        })
    }
}

/// How a revocation came to be complete.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Removal {
    Confirmed,
    /// Keycloak no longer has the user or the group.
    Gone,
    NeverAdded,
    /// The person stays in the Keycloak group for another membership.
    Shared,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Closure {
    Confirmed,
    /// It never existed outside Tenure.
    Local,
    /// An operator said that there is nothing left to close.
    Dismissed,
}
