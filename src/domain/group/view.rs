//! A group as lists show it.

use serde::Serialize;

use super::{Group, GroupStage};
use crate::domain::State;
use crate::domain::ids::{GroupId, KeycloakGroupId, OfferingId, ResourceId, Text};
use crate::domain::log::blank_as_none;
use crate::domain::work::keycloak_lane;

#[derive(Clone, Debug, Default, PartialEq, Serialize)]
pub struct GroupView {
    pub id: GroupId,
    pub name: Text,
    pub path: String,
    #[serde(with = "blank_as_none")]
    pub backend_id: Option<KeycloakGroupId>,
    pub owned: bool,
    pub state: &'static str,
    pub connection: Text,
    pub offering: OfferingId,
    pub resource: Option<ResourceId>,
    pub scope_id: Text,
    pub role: Text,
    pub error: Text,
}

impl State {
    /// What keeps a group from being as it should in Keycloak.
    pub fn group_error(&self, group: &Group) -> Option<Text> {
        let own = group.error.clone().or_else(|| group.drift.clone());
        let is_under_way = group.is_being_deleted() || group.stage == GroupStage::Creating;
        if own.is_none() && is_under_way {
            self.connection_error(&keycloak_lane(&group.connection)).cloned()
        } else {
            own
        }
    }

    pub fn group_view(&self, group: &Group) -> GroupView {
        GroupView {
            id: group.id,
            name: group.name().into(),
            path: group.path.to_string(),
            backend_id: group.backend_id().cloned(),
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
}
