//! What a group needs from Keycloak, and what a worker is told about it.

use std::collections::HashMap;

use super::{Group, GroupPath, GroupStage};
use crate::domain::State;
use crate::domain::ids::{Caseless, KeycloakUserId};
use crate::domain::membership::{Storage, Witnesses};
use crate::domain::table::By;
use crate::domain::work::{Action, Need, keycloak_lane};

#[derive(Clone, Debug)]
pub struct Creation {
    pub group: Group,
    /// Whether a lost log may have created it already, perhaps under another name.
    pub unsure: bool,
    /// Whether its offering already has groups under the same parents.
    pub is_established: bool,
    /// A group above it that stands for a role.
    pub role_above: Option<GroupPath>,
    /// Whether an older or existing group of Tenure's has the same last name.
    pub has_namesake: bool,
    /// Whether the connection has federated members.
    pub has_directory: bool,
}

#[derive(Clone, Debug)]
pub struct Deletion {
    pub group: Group,
    /// The Keycloak users who may go with it.
    pub leavers: HashMap<KeycloakUserId, Storage>,
    pub witnesses: Witnesses,
    /// Whether a federated user may still be added by a call that got no answer.
    pub may_be_joined: bool,
}

impl State {
    pub(in crate::domain) fn creation(&self, group: &Group) -> Creation {
        let parents = group.path.parents();
        let is_beside = |other: &Group| other.connection == group.connection && other.path.parents() == parents;
        let mut above = parents.0.iter().flat_map(|name| self.groups.find(By::GroupName(Caseless(name))));
        let role_above =
            above.find(|other| other.connection == group.connection && parents.0.starts_with(&other.path.0));

        Creation {
            group: group.clone(),
            unsure: self.members_of(group.id).any(|member| member.unsure),
            is_established: self.groups.find(By::LinkedIn(&group.access.offering)).any(is_beside),
            role_above: role_above.map(|other| other.path.clone()),
            has_namesake: self.namesakes(group).any(|other| other.link.is_some() || other.id < group.id),
            has_directory: self.memberships.find(By::Federated(&group.connection)).next().is_some(),
        }
    }

    pub(in crate::domain) fn deletion(&self, group: &Group) -> Deletion {
        let leavers = self.memberships.find(By::Leaving(group.id)).flat_map(|leaver| {
            leaver.placements.iter().map(|place| (place.user_id.clone(), leaver.seen.storage.clone()))
        });
        Deletion {
            group: group.clone(),
            leavers: leavers.collect(),
            witnesses: self.witnesses(&group.connection, Some(group.id)),
            may_be_joined: group.backend_id().is_some_and(|id| self.memberships.find(By::MayJoin(id)).next().is_some()),
        }
    }

    /// Whether it can be created only once a group for something else has gone from its path.
    pub(in crate::domain) fn waits_for_a_deletion(&self, group: &Group) -> bool {
        group.stage == GroupStage::Creating && self.groups.find(group.going()).any(|other| other.tag != group.tag)
    }

    pub(in crate::domain) fn group_need(&self, group: &Group) -> Option<Need> {
        let action = match group.stage {
            GroupStage::Creating if self.groups.find(group.going()).any(|other| self.is_in_the_way(other, group)) => {
                Action::AwaitGroup
            }
            GroupStage::Creating => Action::CreateGroup,
            _ if self.is_ready_to_delete(group) => Action::DeleteGroup,
            _ => return None,
        };
        Some(Need::new(keycloak_lane(&group.connection), action, group.generation))
    }

    fn is_in_the_way(&self, going: &Group, group: &Group) -> bool {
        self.is_ready_to_delete(going) || going.doubtful || going.tag != group.tag
    }

    fn is_ready_to_delete(&self, group: &Group) -> bool {
        group.stage == GroupStage::Collapsing
            || group.stage == GroupStage::Deleting && self.memberships.find(By::Leaving(group.id)).next().is_none()
    }
}
