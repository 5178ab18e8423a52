//! What a group needs from Keycloak.

use super::{Group, GroupStage};
use crate::domain::State;
use crate::domain::table::By;
use crate::domain::work::{Action, Need, keycloak_lane};

impl State {
    pub(in crate::domain) fn group_need(&self, group: &Group) -> Option<Need> {
        let action = match group.stage {
            GroupStage::Creating if self.at_path_of(group).any(|other| self.is_in_the_way(other, group)) => {
                Action::AwaitGroup
            }
            GroupStage::Creating => Action::CreateGroup,
            _ if self.is_ready_to_delete(group) => Action::DeleteGroup,
            _ => return None,
        };
        Some(Need::new(keycloak_lane(&group.connection), action, group.generation))
    }

    fn is_in_the_way(&self, other: &Group, group: &Group) -> bool {
        self.is_ready_to_delete(other) || other.is_being_deleted() && (other.doubtful || other.tag != group.tag)
    }

    fn is_ready_to_delete(&self, group: &Group) -> bool {
        group.stage == GroupStage::Collapsing
            || group.stage == GroupStage::Deleting && self.memberships.find(By::Leaving(group.id)).next().is_none()
    }
}
