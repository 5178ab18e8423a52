//! The facts about groups: what each does to the record, and what it is filed under.

#![deny(clippy::wildcard_enum_match_arm, clippy::match_wildcard_for_single_variants)]

use serde::{Deserialize, Serialize};

use super::{Access, Group, GroupPath, GroupStage, Link};
use crate::domain::ids::{
    GroupId, KeycloakGroupId, KeycloakUserId, OfferingId, ProjectId, Realm, ResourceId, RoleId, Text, non_empty,
};
use crate::domain::log::{Fact, Filing, Stamp, Word, blank_as_none, is_default};
use crate::domain::table::Table;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum GroupFact {
    #[serde(rename = "group.named")]
    Named(Box<Group>),
    /// It exists in Keycloak, whether Tenure made it, found it or was told of it.
    #[serde(rename = "group.created")]
    Created {
        #[serde(flatten)]
        about: Box<AboutGroup>,
        names: GroupPath,
        realm: Realm,
        owned: bool,
    },
    #[serde(rename = "group.needed")]
    Needed { group: GroupId, connection: Text },
    #[serde(rename = "group.unlinked")]
    Unlinked {
        group: GroupId,
        #[serde(with = "blank_as_none")]
        error: Option<Text>,
    },
    #[serde(rename = "group.moved")]
    Moved { group: GroupId, project: Option<ProjectId> },
    /// Its role was known only by name.
    #[serde(rename = "group.role_identified")]
    RoleIdentified { group: GroupId, role_id: RoleId },
    #[serde(rename = "group.detached")]
    Detached { group: GroupId },
    #[serde(rename = "group.deleting")]
    Deleting {
        #[serde(flatten)]
        about: Box<AboutGroup>,
        whole: bool,
    },
    /// It could not go whole, so its members are removed one by one.
    #[serde(rename = "group.draining")]
    Draining { group: GroupId, doubtful: bool },
    /// Before it exists in Keycloak, or when an operator makes it stand for something else.
    #[serde(rename = "group.renamed")]
    Renamed { group: GroupId, names: GroupPath, tag: Text },
    /// `is_configured` says that nothing is amiss: it has role mappings or attributes to keep.
    #[serde(rename = "group.kept")]
    Kept {
        group: GroupId,
        reason: Text,
        #[serde(default, skip_serializing_if = "is_default")]
        is_configured: bool,
    },
    /// Tenure is done with it. `deleted` says whether it also went from Keycloak.
    #[serde(rename = "group.removed")]
    Removed { group: GroupId, deleted: bool },
    #[serde(rename = "group.failing")]
    Failing { group: GroupId, error: Text },
    /// Without a `drift`, Keycloak agrees again.
    #[serde(rename = "group.drifted")]
    Drifted {
        group: GroupId,
        #[serde(with = "blank_as_none")]
        drift: Option<Text>,
        #[serde(default, skip_serializing_if = "is_default")]
        federated_stranger: Option<KeycloakUserId>,
    },
}

impl GroupFact {
    pub(in crate::domain) fn apply(&self, groups: &mut Table<Group>, at: Stamp) {
        if let Self::Named(group) = self {
            groups.put(Group { generation: at, ..(**group).clone() });
        } else {
            groups.update(&self.group(), |group| self.change(group, at));
        }
    }

    pub fn group(&self) -> GroupId {
        match self {
            Self::Named(group) => group.id,
            Self::Created { about, .. } | Self::Deleting { about, .. } => about.group,
            Self::Needed { group, .. }
            | Self::Unlinked { group, .. }
            | Self::Moved { group, .. }
            | Self::RoleIdentified { group, .. }
            | Self::Detached { group }
            | Self::Draining { group, .. }
            | Self::Renamed { group, .. }
            | Self::Kept { group, .. }
            | Self::Removed { group, .. }
            | Self::Failing { group, .. }
            | Self::Drifted { group, .. } => *group,
        }
    }

    /// The group that an import or a link has tied to Keycloak, if this is that fact.
    pub fn linked_by(fact: &Fact) -> Option<GroupId> {
        if let Fact::Group(Self::Created { about, .. }) = fact { Some(about.group) } else { None }
    }

    fn change(&self, group: &mut Group, at: Stamp) {
        match self {
            Self::Named(_) => {}
            Self::Created { about, names, realm, owned } => {
                group.enter(GroupStage::Ready, at);
                group.path = names.clone();
                group.connection = about.connection.clone();
                group.access.resource = about.resource.clone();
                group.access.scope_id = about.scope_id.clone();
                group.link = Some(Link {
                    realm: realm.clone(),
                    backend_id: about.backend_id.clone().unwrap_or_default(),
                    owned: *owned,
                });
            }
            Self::Needed { connection, .. } => {
                group.enter(GroupStage::Creating, at);
                group.connection = connection.clone();
            }
            Self::Unlinked { error, .. } => {
                group.enter(GroupStage::Unlinked, at);
                group.link = None;
                group.error = error.clone();
            }
            Self::Moved { project, .. } => group.project = project.clone(),
            Self::RoleIdentified { role_id, .. } => group.access.role.id = Some(role_id.clone()),
            Self::Detached { .. } => group.detached = true,
            Self::Deleting { whole: true, .. } => group.enter(GroupStage::Collapsing, at),
            Self::Deleting { whole: false, .. } => group.enter(GroupStage::Deleting, at),
            Self::Draining { doubtful, .. } => {
                group.enter(GroupStage::Deleting, at);
                group.doubtful = *doubtful;
            }
            Self::Renamed { names, tag, .. } => {
                group.path = names.clone();
                group.tag = tag.clone();
                group.generation = at;
            }
            Self::Kept { reason, is_configured, .. } => {
                group.enter(GroupStage::Kept, at);
                group.drift = if *is_configured { None } else { non_empty(reason.clone()) };
            }
            Self::Removed { .. } => group.enter(GroupStage::Gone, at),
            Self::Failing { error, .. } => group.error = non_empty(error.clone()),
            Self::Drifted { drift, federated_stranger, .. } => {
                group.drift = drift.clone();
                group.federated_stranger = federated_stranger.clone();
            }
        }
    }

    pub(in crate::domain) fn filing(&self) -> Filing<'_> {
        match self {
            Self::Named(group) => {
                let resource = group.access.resource.as_ref().map_or("", ResourceId::as_str);
                Filing::makes(group.id)
                    .word(Word::Group, group.name())
                    .project(group.project.as_ref())
                    .word(Word::ResourceId, resource)
            }
            Self::Created { about, .. } => Filing::changes(about.group).word(Word::Group, &about.name),
            Self::Moved { group, project } => Filing::changes(*group).project(project.as_ref()),
            Self::Needed { .. }
            | Self::Unlinked { .. }
            | Self::RoleIdentified { .. }
            | Self::Detached { .. }
            | Self::Deleting { .. }
            | Self::Draining { .. }
            | Self::Renamed { .. }
            | Self::Kept { .. }
            | Self::Removed { .. }
            | Self::Failing { .. }
            | Self::Drifted { .. } => Filing::changes(self.group()),
        }
    }
}

impl Group {
    fn enter(&mut self, stage: GroupStage, at: Stamp) {
        self.stage = stage;
        self.generation = at;
        self.doubtful = false;
        self.error = None;
        self.drift = None;
    }
}

/// Enough about a group for a subscriber who reads nothing else.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct AboutGroup {
    pub group: GroupId,
    pub name: Text,
    pub path: Text,
    #[serde(with = "blank_as_none")]
    pub backend_id: Option<KeycloakGroupId>,
    pub connection: Text,
    pub offering: OfferingId,
    pub resource: Option<ResourceId>,
    pub scope_id: Text,
    pub role: Text,
    pub scope_type: Text,
}

impl AboutGroup {
    pub fn of(group: &Group) -> Box<Self> {
        let Access { offering, role, resource, scope_id } = group.access.clone();
        Box::new(Self {
            group: group.id,
            name: group.name().into(),
            path: group.path.to_string().into(),
            backend_id: group.backend_id().cloned(),
            connection: group.connection.clone(),
            offering,
            resource,
            scope_id,
            role: role.name,
            scope_type: role.scope_type,
        })
    }
}
