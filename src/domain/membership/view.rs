//! A membership as lists show it. Live lists and replays share this, so they cannot differ.

use serde::Serialize;

use super::{Membership, MembershipState, Stage};
use crate::domain::State;
use crate::domain::group::{Group, GroupStage};
use crate::domain::ids::{MembershipId, OfferingId, ProjectId, ResourceId, Text, UserId};
use crate::domain::source::Source;
use crate::domain::time::Timestamp;
use crate::domain::work::keycloak_lane;

pub const LEFT_BEHIND: &str = "it has moved, and its person has no role where it is now: give them one, or revoke it";
const AWAITS_DELETION: &str = "an earlier group at its path is yet to be emptied and deleted";
const NO_PROJECT: &str = "the resource's project is unknown, so no project event can revoke this";

#[derive(Clone, Debug, Default, PartialEq, Serialize)]
pub struct MembershipView {
    pub id: MembershipId,
    pub username: Text,
    pub user: Option<UserId>,
    pub offering: OfferingId,
    pub project: Option<ProjectId>,
    pub resource: Option<ResourceId>,
    pub scope_id: Text,
    pub role: Text,
    pub group: String,
    pub state: MembershipState,
    /// Whether it is pending because the person is not in Keycloak.
    pub waiting: bool,
    pub first_name: Text,
    pub last_name: Text,
    pub expires_at: Option<Timestamp>,
    pub error: Text,
    pub sources: Vec<Text>,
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
            let is_held_up = membership.stage == Stage::Adding && self.waits_for_a_deletion(group);
            let error = self.connection_error(&keycloak_lane(&group.connection)).cloned();
            error.or(is_held_up.then_some(Text::new_static(AWAITS_DELETION)))
        } else {
            None
        }
    }

    pub fn membership_view(&self, membership: &Membership, group: &Group) -> MembershipView {
        let stage = membership.stage;
        let beyond_reach = stage.is_held() && group.access.resource.is_some() && group.project.is_none();
        let warning = if beyond_reach {
            Some(Text::new_static(NO_PROJECT))
        } else if stage.is_held() && membership.left_behind {
            Some(Text::new_static(LEFT_BEHIND))
        } else {
            None
        };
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
            sources: Source::names(&membership.sources),
            waiting: stage == Stage::Waiting,
            first_name: membership.first_name.clone(),
            last_name: membership.last_name.clone(),
            expires_at: membership.expires_at,
            error: self.membership_error(membership, group).or(warning).unwrap_or_default(),
        }
    }

    /// Every membership that is not revoked.
    pub fn membership_views(&self) -> impl Iterator<Item = MembershipView> {
        let current = self.memberships.iter().filter(|membership| !membership.stage.has_ended());
        current.filter_map(|membership| Some(self.membership_view(membership, self.groups.get(&membership.group)?)))
    }
}
