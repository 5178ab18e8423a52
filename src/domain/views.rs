//! The rows that lists show. Live lists and replays share these, so that they cannot differ.

use serde::Serialize;

use super::State;
use super::ids::{AccountId, OfferingId, ProjectId, ResourceId, Serial, Text, UserId};
use super::records::{Account, AccountState, Group, GroupStage, Membership, Stage};
use super::time::Timestamp;
use super::work::{BACKEND_LANE, keycloak_lane};

const NO_PROJECT: &str = "the resource's project is unknown, so no project event can revoke this";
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
    pub username: Text,
    pub scope_type: &'static str,
    pub scope: Text,
    pub state: &'static str,
    pub created: Timestamp,
    pub error: Text,
}

fn first_of<const N: usize>(errors: [&str; N]) -> Text {
    errors.into_iter().find(|error| !error.is_empty()).unwrap_or_default().into()
}

fn when(condition: bool, error: &str) -> &str {
    if condition { error } else { "" }
}

impl State {
    pub fn membership_view(&self, membership: &Membership, group: &Group) -> MembershipView {
        let stage = membership.stage;
        let under_way = matches!(stage, Stage::Adding | Stage::Revoking);
        let outage = if under_way { self.connection_error(&keycloak_lane(&group.connection)) } else { "" };
        let beyond_reach = stage.is_held() && group.access.resource.is_some() && group.project.is_none();
        let held_up = stage == Stage::Adding || stage == Stage::Revoking && group.stage == GroupStage::Collapsing;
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
            error: first_of([&membership.error, when(held_up, &group.error), outage, when(beyond_reach, NO_PROJECT)]),
        }
    }

    /// Every membership that is not revoked.
    pub fn membership_views(&self) -> impl Iterator<Item = MembershipView> {
        let current = self.memberships.iter().filter(|membership| !membership.stage.is_revoked());
        current.filter_map(|membership| Some(self.membership_view(membership, self.groups.get(&membership.group)?)))
    }

    pub fn group_view(&self, group: &Group) -> GroupView {
        let under_way = group.is_doomed() || group.stage == GroupStage::Creating;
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
            error: first_of([
                &group.error,
                &group.drift,
                when(under_way, self.connection_error(&keycloak_lane(&group.connection))),
            ]),
        }
    }

    pub fn group_views(&self) -> impl Iterator<Item = GroupView> {
        self.groups.iter().map(|group| self.group_view(group))
    }

    pub fn account_view(&self, account: &Account) -> AccountView {
        let under_way = matches!(account.state, AccountState::Creating | AccountState::Closing);
        AccountView {
            id: account.id.clone(),
            name: account.label().into(),
            username: account.username.clone(),
            scope_type: account.scope.kind(),
            scope: account.scope.id().into(),
            state: account.state.as_str(),
            created: account.serial.time(),
            error: first_of([&account.error, when(under_way, self.connection_error(&BACKEND_LANE.into()))]),
        }
    }

    pub fn account_views(&self, closed_too: bool) -> impl Iterator<Item = AccountView> {
        self.accounts
            .iter()
            .filter(move |account| closed_too || account.state != AccountState::Closed)
            .map(|account| self.account_view(account))
    }
}

/// Says who is in a group without Tenure having put them there. Empty if nobody is.
pub fn strangers_note(mut usernames: Vec<&str>) -> Text {
    usernames.sort_unstable();
    let more = usernames.len().saturating_sub(STRANGERS_NAMED);
    usernames.truncate(STRANGERS_NAMED);
    match (usernames.join(", "), more) {
        (names, _) if names.is_empty() => Text::default(),
        (names, 0) => format!("it has members that Tenure did not add: {names}").into(),
        (names, more) => format!("it has members that Tenure did not add: {names} and {more} more").into(),
    }
}
