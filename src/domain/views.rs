//! The rows that lists show. Live lists and replays share these, so that they cannot differ.

use serde::Serialize;

use super::State;
use super::account::{Account, AccountKind, AccountState};
use super::binding::{Binding, Subject};
use super::credential::Credential;
use super::group::{Group, GroupStage};
use super::ids::{AccountId, OfferingId, ProjectId, ResourceId, Serial, Text, UserId, non_empty};
use super::membership::{Membership, Stage};
use super::time::Timestamp;
use super::work::{BACKEND_LANE, keycloak_lane};

const NO_PROJECT: &str = "the resource's project is unknown, so no project event can revoke this";
pub const HAS_SUBGROUP: &str = "it has a subgroup";
const STRANGERS_NAMED: usize = 10;

#[derive(Clone, Debug, Default, PartialEq, Serialize)]
pub struct MembershipView {
    pub id: Serial,
    pub username: Text,
    pub user: Option<UserId>,
    pub offering: OfferingId,
    pub project: Option<ProjectId>,
    pub resource: Option<ResourceId>,
    pub scope_id: Text,
    pub role: Text,
    pub group: String,
    pub state: &'static str,
    /// Whether it is pending because the person is not in Keycloak.
    pub waiting: bool,
    pub first_name: Text,
    pub last_name: Text,
    pub expires_at: Option<Timestamp>,
    pub error: Text,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize)]
pub struct GroupView {
    pub id: Serial,
    pub name: Text,
    pub path: String,
    pub backend_id: Text,
    pub owned: bool,
    pub state: &'static str,
    pub connection: Text,
    pub offering: OfferingId,
    pub resource: Option<ResourceId>,
    pub scope_id: Text,
    pub role: Text,
    pub error: Text,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize)]
pub struct AccountView {
    pub id: AccountId,
    pub name: Text,
    pub kind: &'static str,
    pub username: Text,
    pub resource: Option<ResourceId>,
    pub scope_type: &'static str,
    pub scope: Text,
    pub state: &'static str,
    pub created: Timestamp,
    pub error: Text,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize)]
pub struct CredentialView {
    pub id: Serial,
    pub kind: &'static str,
    pub name: Text,
    pub account: AccountId,
    pub account_name: Text,
    pub scope_type: &'static str,
    pub scope: Text,
    pub generation: u64,
    pub created: Timestamp,
    pub expires_at: Option<Timestamp>,
    pub state: &'static str,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, schemars::JsonSchema)]
pub struct BindingView {
    #[schemars(with = "String")]
    pub id: Serial,
    pub subject: Text,
    /// `user`, `account` or `group`.
    pub subject_type: &'static str,
    pub role: &'static str,
    pub scope_type: &'static str,
    pub scope: Text,
    pub created: Timestamp,
    pub state: &'static str,
}

impl State {
    /// What keeps a membership from being as it should in Keycloak.
    pub fn membership_error(&self, membership: &Membership, group: &Group) -> Option<Text> {
        let (waits_for_group, is_under_way) = match membership.stage {
            Stage::Adding => (true, true),
            Stage::Revoking => (group.stage == GroupStage::Collapsing, true),
            _ => (false, false),
        };
        if membership.error.is_some() {
            membership.error.clone()
        } else if waits_for_group && group.error.is_some() {
            group.error.clone()
        } else if is_under_way {
            self.connection_error(&keycloak_lane(&group.connection)).cloned()
        } else {
            None
        }
    }

    /// What keeps a group from being as it should in Keycloak.
    pub fn group_error(&self, group: &Group) -> Option<Text> {
        let own = group.error.clone().or_else(|| group.drift.clone());
        let is_under_way = group.is_doomed() || group.stage == GroupStage::Creating;
        if own.is_none() && is_under_way {
            self.connection_error(&keycloak_lane(&group.connection)).cloned()
        } else {
            own
        }
    }

    /// What keeps an account from being as it should.
    pub fn account_error(&self, account: &Account) -> Option<Text> {
        let is_under_way = account.kind == AccountKind::Backend
            && matches!(account.state, AccountState::Creating | AccountState::Closing);
        if account.error.is_none() && is_under_way {
            return self.connection_error(&BACKEND_LANE.into()).cloned();
        }
        account.error.clone()
    }

    pub fn membership_view(&self, membership: &Membership, group: &Group) -> MembershipView {
        let stage = membership.stage;
        let beyond_reach = stage.is_held() && group.access.resource.is_some() && group.project.is_none();
        let warning = beyond_reach.then_some(Text::new_static(NO_PROJECT));
        MembershipView {
            id: membership.id,
            username: membership.username.clone(),
            user: membership.user.clone(),
            offering: group.access.offering.clone(),
            project: group.project.clone(),
            resource: group.access.resource.clone(),
            scope_id: group.access.scope_id.clone(),
            role: group.access.role.name.clone(),
            group: group.path.to_string(),
            state: stage.state(),
            waiting: stage == Stage::Waiting,
            first_name: membership.first_name.clone(),
            last_name: membership.last_name.clone(),
            expires_at: membership.expires_at,
            error: self.membership_error(membership, group).or(warning).unwrap_or_default(),
        }
    }

    /// Every membership that is not revoked.
    pub fn membership_views(&self) -> impl Iterator<Item = MembershipView> {
        let current = self.memberships.iter().filter(|membership| !membership.stage.is_revoked());
        current.filter_map(|membership| Some(self.membership_view(membership, self.groups.get(&membership.group)?)))
    }

    pub fn group_view(&self, group: &Group) -> GroupView {
        GroupView {
            id: group.id,
            name: group.name().into(),
            path: group.path.to_string(),
            backend_id: group.backend_id().into(),
            owned: group.link.as_ref().is_some_and(|link| link.owned),
            state: match group.stage {
                GroupStage::Creating => "creating",
                GroupStage::Ready => "ready",
                GroupStage::Unlinked => "unlinked",
                GroupStage::Collapsing | GroupStage::Deleting => "deleting",
                GroupStage::Kept => "kept",
                GroupStage::Gone => "gone",
            },
            connection: group.connection.clone(),
            offering: group.access.offering.clone(),
            resource: group.access.resource.clone(),
            scope_id: group.access.scope_id.clone(),
            role: group.access.role.name.clone(),
            error: self.group_error(group).unwrap_or_default(),
        }
    }

    pub fn group_views(&self) -> impl Iterator<Item = GroupView> {
        self.groups.iter().map(|group| self.group_view(group))
    }

    pub fn account_view(&self, account: &Account) -> AccountView {
        AccountView {
            id: account.id.clone(),
            name: account.label().into(),
            kind: account.kind.as_str(),
            username: if account.kind == AccountKind::Backend {
                account.username.clone()
            } else {
                self.system_name(account)
            },
            resource: account.robot().map(|robot| robot.resource.clone()),
            scope_type: account.scope.kind(),
            scope: account.scope.id().into(),
            state: account.state.as_str(),
            created: account.serial.time(),
            error: self.account_error(account).unwrap_or_default(),
        }
    }

    fn credential_of_account(account: &Account) -> CredentialView {
        CredentialView {
            account: account.id.clone(),
            account_name: account.label().into(),
            scope_type: account.scope.kind(),
            scope: account.scope.id().into(),
            state: "live",
            ..CredentialView::default()
        }
    }

    pub fn credential_view(&self, credential: &Credential) -> Option<CredentialView> {
        Some(CredentialView {
            id: credential.id,
            kind: credential.kind.as_str(),
            name: credential.name.clone(),
            generation: credential.generation,
            created: credential.id.time(),
            expires_at: credential.expires_at,
            state: if credential.revoked { "revoked" } else { "live" },
            ..Self::credential_of_account(self.accounts.get(&credential.account)?)
        })
    }

    /// Every live credential. Of a backend's key, only its expiry is known.
    pub fn credential_views(&self) -> impl Iterator<Item = CredentialView> {
        let with_key = self
            .accounts
            .iter()
            .filter(|account| !account.username.is_empty() && account.state != AccountState::Closed);
        let keys = with_key.map(|account| {
            let (id, name, expires_at) = (account.serial, account.username.clone(), account.key_expires_at);
            CredentialView {
                id,
                kind: "backend_key",
                name,
                generation: 1,
                created: id.time(),
                expires_at,
                ..Self::credential_of_account(account)
            }
        });
        self.credentials.iter().filter_map(|credential| self.credential_view(credential)).chain(keys)
    }

    pub fn binding_view(&self, binding: &Binding) -> BindingView {
        BindingView {
            id: binding.id,
            subject: self.subject_name(&binding.subject),
            subject_type: match binding.subject {
                Subject::User(_) | Subject::Username(_) => "user",
                Subject::Account(_) => "account",
                Subject::AccountsOf(_) | Subject::AllAccounts => "group",
            },
            role: binding.right.as_str(),
            scope_type: binding.scope.kind(),
            scope: binding.scope.id().into(),
            created: binding.id.time(),
            state: if binding.removed { "removed" } else { "live" },
        }
    }

    pub fn binding_views(&self) -> impl Iterator<Item = BindingView> {
        self.bindings.iter().map(|binding| self.binding_view(binding))
    }

    pub fn account_views(&self, closed_too: bool) -> impl Iterator<Item = AccountView> {
        self.accounts
            .iter()
            .filter(move |account| {
                account.kind != AccountKind::Tombstone && (closed_too || account.state != AccountState::Closed)
            })
            .map(|account| self.account_view(account))
    }
}

/// Says who is in a group without Tenure having put them there. Nothing, if nobody is.
pub fn strangers_note(mut usernames: Vec<&str>) -> Option<Text> {
    usernames.sort_unstable();
    let more = usernames.len().saturating_sub(STRANGERS_NAMED);
    usernames.truncate(STRANGERS_NAMED);
    let names = non_empty(usernames.join(", "))?;
    let rest = if more > 0 { format!(" and {more} more") } else { String::new() };
    Some(format!("it has members that Tenure did not add: {names}{rest}").into())
}
