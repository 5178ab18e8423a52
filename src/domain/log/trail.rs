//! What each fact is filed under, so that a history can be found without scanning the log.

use super::{Fact, digest};
use crate::domain::binding::{Binding, Subject};
use crate::domain::catalog::Scope;
use crate::domain::credential::Credential;
use crate::domain::ids::{Caseless, ProjectId, Serial, UserId, canonical};
use crate::domain::operations::Chore;

/// A record's position, or a negative hash of an id or name. Two words may collide, so whoever
/// follows a trail checks what it leads to.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Topic(pub i64);

impl Topic {
    pub const REJECTED: Self = Self(0);

    pub fn word(word: &str) -> Self {
        Self(digest::word(&digest::of_fields([Caseless(&canonical(word)).folded()]), 0) | i64::MIN)
    }

    /// The fact that made a record is at its position, and is not filed under it.
    pub fn record(serial: Serial) -> Self {
        Self(serial.position())
    }

    /// What a lane's outages are filed under.
    pub fn lane(lane: &str) -> Self {
        Self::word(&format!("lane {lane}"))
    }
}

impl Fact {
    /// The record that this fact makes.
    pub fn made(&self) -> Option<Serial> {
        match self {
            Self::GroupNamed(group) => Some(group.id),
            Self::MembershipGranted(grant) => Some(grant.membership),
            Self::AccountOpened(account) => Some(account.serial),
            Self::CredentialIssued(credential) => Some(credential.id),
            Self::BindingAdded { binding, .. } => Some(binding.id),
            Self::ErrandQueued { errand, .. } => Some(*errand),
            _ => None,
        }
    }

    /// The record that this fact changes, unless it makes it.
    pub fn record(&self) -> Option<Serial> {
        use Fact::*;
        match self {
            GroupCreated { about, .. } | GroupDeleting { about, .. } => Some(about.group),
            GroupNeeded { group, .. }
            | GroupUnlinked { group, .. }
            | GroupMoved { group, .. }
            | GroupDetached { group }
            | GroupDraining { group, .. }
            | GroupRenamed { group, .. }
            | GroupKept { group, .. }
            | GroupRemoved { group, .. }
            | GroupFailing { group, .. }
            | GroupDrifted { group, .. } => Some(*group),
            MembershipActivated { about, .. } | MembershipRevoking { about, .. } | MembershipRemoved { about, .. } => {
                Some(about.membership)
            }
            MembershipClaimed { membership, .. }
            | MembershipRescheduled { membership, .. }
            | MembershipWaiting { membership, .. }
            | MembershipRepairing { membership }
            | MembershipFailing { membership, .. }
            | MembershipOvertaken { membership }
            | MembershipDoubted { membership, .. }
            | MembershipSettled { membership, .. } => Some(*membership),
            AccountClosing { about, .. } | AccountClosed { about, .. } => Some(about.account),
            AccountUpdated { account, .. }
            | AccountProvisioned { account, .. }
            | AccountKeyRotated { account, .. }
            | AccountErred { account, .. }
            | AccountRecovered { account }
            | AccountFailing { account, .. } => Some(*account),
            AccountRevised { account, .. }
            | RobotMoved { account, .. }
            | DeviceGranted { account, .. }
            | DeviceDenied { account } => Some(*account),
            CredentialRotated { credential, .. }
            | CredentialRenamed { credential, .. }
            | CredentialRevoked { credential, .. } => Some(*credential),
            BindingClaimed { binding, .. } | BindingRemoved { binding, .. } => Some(*binding),
            ErrandFailing { errand, .. } | ErrandDone { errand, .. } => Some(*errand),
            _ => None,
        }
    }

    /// The ids and names by which someone would look for this fact.
    pub fn words(&self) -> Vec<&str> {
        use Fact::*;
        let mut words: Vec<&str> = match self {
            UserNoted(profile) => vec![profile.id.as_str(), &profile.username, &profile.email],
            UserSuspended { user, .. } | UserResumed { user } => vec![user.as_str()],
            RoleNoted { user, scope, .. } | RoleEnded { user, scope, .. } => vec![user.as_str(), scope.id()],
            AccessKept { user, project, .. } | AccessReleased { user, project } => {
                vec![user.as_str(), project.as_str()]
            }
            OrganizationNoted(it) => vec![it.id.as_str(), &it.name, &it.slug],
            ProjectNoted(it) => vec![it.id.as_str(), &it.name, &it.slug],
            ResourceNoted(it) => vec![it.id.as_str(), &it.name, &it.slug],
            OrganizationRetired { organization } => vec![organization.as_str()],
            ProjectRetired { project } => vec![project.as_str()],
            ResourceRetired { resource } => vec![resource.as_str()],
            GroupNamed(group) => vec![
                group.name(),
                group.project.as_ref().map_or("", |id| id.as_str()),
                group.access.resource.as_ref().map_or("", |id| id.as_str()),
            ],
            GroupCreated { about, .. } => vec![about.name.as_str()],
            GroupMoved { project, .. } => project.iter().map(|id| id.as_str()).collect(),
            MembershipGranted(grant) => vec![grant.user.as_ref().map_or(grant.username.as_str(), |user| user.as_str())],
            MembershipClaimed { user, .. } => vec![user.as_str()],
            AccountOpened(account) => {
                vec![
                    account.id.as_str(),
                    &account.name,
                    &account.display_name,
                    &account.username,
                    Scope::id(&account.scope),
                ]
            }
            AccountProvisioned { username, .. } => vec![username.as_str()],
            AccountRevised { name, display_name, .. } => vec![name.as_str(), display_name],
            BindingAdded { binding, name } => {
                vec![if let Subject::User(user) = &binding.subject { user.as_str() } else { name }, binding.scope.id()]
            }
            BindingClaimed { user, .. } => vec![user.as_str()],
            ErrandQueued { .. } => self.user().map(UserId::as_str).into_iter().collect(),
            _ => Vec::new(),
        };
        words.retain(|word| !word.is_empty());
        words
    }

    /// Of its words, the one that is a user's id.
    pub fn user(&self) -> Option<&UserId> {
        use Fact::*;
        match self {
            UserNoted(profile) => Some(&profile.id),
            UserSuspended { user, .. }
            | UserResumed { user }
            | RoleNoted { user, .. }
            | RoleEnded { user, .. }
            | AccessKept { user, .. }
            | AccessReleased { user, .. }
            | MembershipClaimed { user, .. }
            | BindingClaimed { user, .. }
            | BindingAdded { binding: Binding { subject: Subject::User(user), .. }, .. } => Some(user),
            MembershipGranted(grant) => grant.user.as_ref(),
            ErrandQueued { chore, .. } => {
                if let Chore::Logout(logout) = &**chore {
                    Some(&logout.user)
                } else {
                    None
                }
            }
            _ => None,
        }
    }

    /// Of its words, the one that is a project's id.
    pub fn project(&self) -> Option<&ProjectId> {
        use Fact::*;
        let scope = match self {
            ProjectNoted(project) => return Some(&project.id),
            ProjectRetired { project } | AccessKept { project, .. } | AccessReleased { project, .. } => {
                return Some(project);
            }
            GroupNamed(group) => return group.project.as_ref(),
            GroupMoved { project, .. } => return project.as_ref(),
            RoleNoted { scope, .. } | RoleEnded { scope, .. } => scope,
            AccountOpened(account) => &account.scope,
            BindingAdded { binding, .. } => &binding.scope,
            _ => return None,
        };
        if let Scope::Project(project) = scope { Some(project) } else { None }
    }

    pub fn topics(&self) -> Vec<Topic> {
        let mut topics: Vec<Topic> =
            self.words().into_iter().map(Topic::word).chain(self.record().map(Topic::record)).collect();
        match self {
            Self::MembershipGranted(grant) => topics.push(Topic::record(grant.group)),
            Self::CredentialIssued(Credential { account, .. })
            | Self::BindingAdded { binding: Binding { subject: Subject::Account(account), .. }, .. } => {
                topics.push(Topic::record(*account));
            }
            Self::EventRejected { .. } | Self::EventFlagged { .. } => topics.push(Topic::REJECTED),
            Self::ConnectionFailing { lane, .. } | Self::ConnectionAnswering { lane } => topics.push(Topic::lane(lane)),
            _ => {}
        }
        topics.sort_unstable();
        topics.dedup();
        topics
    }
}
