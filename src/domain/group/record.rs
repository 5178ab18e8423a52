//! One role at one level of an offering, and the Keycloak group that stands for it.

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::domain::catalog::OfferingRole;
use crate::domain::ids::{
    AnySpelling, Caseless, GroupId, KeycloakGroupId, KeycloakUserId, OfferingId, ProjectId, Realm, ResourceId, Text,
    canonical,
};
use crate::domain::log::{Stamp, stored};
use crate::domain::table::{By, Level, Place, Record};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum GroupStage {
    /// To be created in Keycloak, or found there.
    #[default]
    Creating,
    Ready,
    /// It vanished or was unlinked. The next grant or repair creates it again.
    Unlinked,
    /// All of its many members are leaving, so it is tried as a whole first.
    Collapsing,
    /// To be deleted once its last member is out.
    Deleting,
    /// It was to be deleted, but holds someone else's members, subgroups, role mappings or attributes.
    Kept,
    Gone,
}

/// A Keycloak group's names from the top down. None holds a `/`, unless it was imported so.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct GroupPath(pub Vec<Text>);

impl GroupPath {
    /// The last one.
    pub fn name(&self) -> &str {
        self.0.last().map_or("", Text::as_str)
    }

    pub fn parents(&self) -> Self {
        Self(self.0[..self.0.len().saturating_sub(1)].to_vec())
    }
}

impl fmt::Display for GroupPath {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.iter().try_for_each(|name| write!(formatter, "/{name}"))
    }
}

stored! {
    /// What a group stands for.
    pub struct Access {
        offering: OfferingId,
        role: OfferingRole,
        resource: Option<ResourceId>,
        scope_id: Text,
    }

    /// Where a group is in Keycloak.
    pub struct Link {
        realm: Realm,
        backend_id: KeycloakGroupId,
        /// Whether Tenure created it, and so may delete it.
        owned: bool,
    }

    pub struct Group {
        id: GroupId,
        access: Access,
        project: Option<ProjectId>,
        /// The resource's name, or else the offering's, when the group was first needed.
        title: Text,
        connection: Text,
        path: GroupPath,
        /// Marks the Keycloak group as Tenure's. Groups that may share one have the same tag.
        tag: Text,
        link: Option<Link>,
        stage: GroupStage,
        /// Its resource or offering is deleted. It keeps its name taken and serves no new grant.
        detached: bool,
        /// A deletion went unanswered, so it takes no new member until that is settled.
        doubtful: bool,
        /// Why work on it is stuck.
        error: Option<Text>,
        /// What the last sweep found that Tenure did not put there.
        drift: Option<Text>,
        /// One of those, whom an outage of their directory would hide.
        federated_stranger: Option<KeycloakUserId>,
        /// The latest fact that changed its stage or its path. Work is planned for one generation.
        #[serde(rename = "wish")]
        generation: Stamp,
    }
}

impl Access {
    pub fn is(&self, other: &Self) -> bool {
        self.offering == other.offering
            && self.resource == other.resource
            && canonical(&self.scope_id) == canonical(&other.scope_id)
            && self.role.is(&other.role)
    }

    /// The resource's id, or the offering's for what is offering-wide.
    pub fn level_id(&self) -> &str {
        self.resource.as_ref().map_or(self.offering.as_str(), ResourceId::as_str)
    }

    pub fn place(&self) -> Place<'_> {
        Place { id: self.level_id(), scope_id: AnySpelling(&self.scope_id) }
    }

    /// The indexes that have its groups. They have others too, so compare with [`Self::is`].
    pub(super) fn by_role(&self) -> impl Iterator<Item = By<'_>> {
        let spellings = self.role.id.iter().map(|id| id.as_str()).chain([self.role.name.as_str()]);
        spellings.map(|role| By::RoleAt(self.place(), AnySpelling(role)))
    }

    /// The index of those that know this role at this level by its name alone, if this does.
    pub fn by_name_alone(&self) -> Option<By<'_>> {
        self.role.id.is_none().then(|| By::RoleWithoutId(self.level_id(), AnySpelling(&self.role.name)))
    }

    /// Its resource, or its offering for what is offering-wide.
    pub fn lookup(&self) -> By<'_> {
        self.resource.as_ref().map_or(By::Offering(&self.offering), By::Resource)
    }
}

impl Group {
    pub fn name(&self) -> &str {
        self.path.name()
    }

    /// Its id in Keycloak, if it is linked.
    pub fn backend_id(&self) -> Option<&KeycloakGroupId> {
        self.link.as_ref().map(|link| &link.backend_id)
    }

    pub fn is_linked_to(&self, id: &KeycloakGroupId) -> bool {
        self.backend_id() == Some(id)
    }

    /// Whether this is its id, path, name or id in Keycloak.
    pub fn is_called(&self, given: &str) -> bool {
        given.parse() == Ok(self.id)
            || self.path.to_string() == given
            || self.name() == given
            || self.is_linked_to(&given.into())
    }

    pub fn is_at(&self, connection: &str, path: &GroupPath) -> bool {
        self.connection == connection && self.path == *path
    }

    /// The groups at its path.
    pub fn by_path(&self) -> By<'_> {
        By::GroupPath(&self.connection, &self.path.0)
    }

    /// Those that are being created there.
    pub fn coming(&self) -> By<'_> {
        By::Coming(&self.connection, &self.path.0)
    }

    /// Those that are being deleted there.
    pub fn going(&self) -> By<'_> {
        By::Going(&self.connection, &self.path.0)
    }

    pub fn is_being_deleted(&self) -> bool {
        matches!(self.stage, GroupStage::Collapsing | GroupStage::Deleting)
    }

    /// For people: `Member on cluster-a`.
    pub fn label(&self) -> String {
        match self.access.scope_id.as_str() {
            "" => format!("{} on {}", self.access.role.name, self.title),
            scope => format!("{} on {} ({scope})", self.access.role.name, self.title),
        }
    }
}

impl Record for Group {
    type Key = GroupId;
    const TABLE: &'static str = "role_groups";

    fn key(&self) -> &GroupId {
        &self.id
    }

    fn found_by(&self) -> impl Iterator<Item = By<'_>> {
        let Access { offering, resource, role, .. } = &self.access;
        let role_name = AnySpelling(&role.name);
        let always = [
            By::Offering(offering),
            By::Place(self.access.place()),
            By::GroupName(Caseless(self.name())),
            self.by_path(),
            By::GroupTag(&self.tag),
        ];
        let at_times = [
            resource.as_ref().map(By::Resource),
            (self.stage == GroupStage::Creating).then(|| self.coming()),
            self.is_being_deleted().then(|| self.going()),
            self.access.by_name_alone(),
        ];
        let levels = resource.iter().map(Level::Resource).chain([Level::Offering(offering)]);
        let known = levels.filter_map(move |level| {
            Some([By::RoleWithId(level, role_name), By::RoleKnownAs(level, role_name, role.id.as_ref()?)])
        });
        let linked = self.backend_id().into_iter();
        let linked = linked.flat_map(|id| [By::KeycloakGroup(id), By::LinkedAs(id, &self.tag), By::LinkedIn(offering)]);
        let of_role = self.access.by_role().chain(known.flatten());
        always.into_iter().chain(at_times.into_iter().flatten()).chain(of_role).chain(linked)
    }

    fn is_live(&self) -> bool {
        self.stage != GroupStage::Gone
    }
}
