//! The platform's organizations, projects, offerings and resources. A deleted one stays as a
//! tombstone, so that later grants on it are refused. `remade` is when its id was last used again.

use std::fmt;

use serde::{Deserialize, Serialize};

use super::template::Template;
use crate::domain::attribute::Statements;
use crate::domain::ids::{AccountId, OfferingId, OrganizationId, ProjectId, ResourceId, RoleId, Text, same_name};
use crate::domain::log::{Stamp, is_default, stored};
use crate::domain::order::{Former, Order};
use crate::domain::source::Provenance;
use crate::domain::table::{By, Record};

#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Scope {
    #[default]
    System,
    Organization(OrganizationId),
    Project(ProjectId),
}

impl Scope {
    pub fn kind(&self) -> &'static str {
        match self {
            Self::System => "system",
            Self::Organization(_) => "organization",
            Self::Project(_) => "project",
        }
    }

    pub fn id(&self) -> &str {
        match self {
            Self::System => "",
            Self::Organization(id) => id.as_str(),
            Self::Project(id) => id.as_str(),
        }
    }

    pub fn lookup(&self) -> Option<By<'_>> {
        match self {
            Self::System => None,
            Self::Organization(id) => Some(By::Organization(id)),
            Self::Project(id) => Some(By::Project(id)),
        }
    }
}

impl fmt::Display for Scope {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{}:{}", self.kind(), self.id())
    }
}

stored! {
    pub struct Organization {
        id: OrganizationId,
        name: Text,
        slug: Text,
        abbreviation: Text,
        max_service_accounts: Option<u32>,
        deleted: bool,
        provenance: Provenance,
        remade: Option<Stamp>,
        stated: Statements,
    }

    pub struct Project {
        id: ProjectId,
        name: Text,
        slug: Text,
        organization: Option<OrganizationId>,
        max_service_accounts: Option<u32>,
        /// What stands for it in `system:serviceaccount:<namespace>:<name>`. Empty until it is first needed.
        namespace: Text,
        deleted: bool,
        /// Where it has been. Its facts leave this out, as they do `stated`.
        moves: Moves<OrganizationId>,
        provenance: Provenance,
        remade: Option<Stamp>,
        stated: Statements,
    }

    /// A name that could be a namespace.
    pub struct Slug {
        slug: Text,
        /// The first two that had it as their slug.
        projects: Vec<ProjectId>,
        /// Who has claimed it.
        holder: Option<Scope>,
        /// Whether its holder has been deleted since.
        is_spent: bool,
    }

    pub struct Offering {
        id: OfferingId,
        name: Text,
        slug: Text,
        organization: Option<OrganizationId>,
        roles: Vec<OfferingRole>,
        keycloak_disabled: bool,
        keycloak_connection: Text,
        keycloak_base_group: Text,
        keycloak_group_name_template: Template,
        keycloak_username_label: Text,
        keycloak_sync_frequency: Option<u32>,
        deleted: bool,
        provenance: Provenance,
        remade: Option<Stamp>,
        stated: Statements,
    }

    pub struct OfferingRole {
        id: Option<RoleId>,
        name: Text,
        scope_type: Text,
    }

    pub struct Resource {
        id: ResourceId,
        name: Text,
        slug: Text,
        project: Option<ProjectId>,
        offering: Option<OfferingId>,
        owner: Option<AccountId>,
        scopes: Vec<AvailableScope>,
        deleted: bool,
        /// Where it has been. Its facts leave this out, as they do `stated`.
        moves: Moves<ProjectId>,
        provenance: Provenance,
        remade: Option<Stamp>,
        stated: Statements,
    }

    pub struct AvailableScope {
        scope_id: Text,
        scope_type: Text,
        label: Text,
        /// The platform's own id for it, if that is another.
        id: Text,
    }
}

/// The parents that a resource or a project has had.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Moves<Parent> {
    /// When it came to its present parent. The default, if that is the first that it is known to have had.
    #[serde(default, skip_serializing_if = "is_default")]
    pub since: Order,
    pub former: Vec<Former<Parent>>,
}

impl<Parent> Default for Moves<Parent> {
    fn default() -> Self {
        Self { since: Order::default(), former: Vec::new() }
    }
}

impl Organization {
    /// Whether this is its id, slug or name.
    pub fn is_called(&self, given: &str) -> bool {
        self.id == OrganizationId::new(given) || same_name(&self.slug, given) || same_name(&self.name, given)
    }
}

impl Offering {
    pub fn connection(&self) -> Text {
        if self.keycloak_connection.is_empty() { Text::new_static("default") } else { self.keycloak_connection.clone() }
    }

    /// The listed role with `id`, or else the one that `given` is the id or name of.
    pub fn role(&self, given: &str, id: Option<&RoleId>) -> Option<&OfferingRole> {
        let id = Some(id.cloned().unwrap_or_else(|| RoleId::new(given)));
        self.roles
            .iter()
            .find(|role| role.id == id)
            .or_else(|| self.roles.iter().find(|role| same_name(&role.name, given)))
    }
}

impl OfferingRole {
    /// Ids decide where both have one, so that a renamed role is still itself.
    pub fn is(&self, other: &Self) -> bool {
        match (&self.id, &other.id) {
            (Some(id), Some(other)) => id == other,
            _ => same_name(&self.name, &other.name),
        }
    }
}

impl Record for Organization {
    type Key = OrganizationId;
    const TABLE: &'static str = "organizations";

    fn key(&self) -> &OrganizationId {
        &self.id
    }
}

impl Record for Project {
    type Key = ProjectId;
    const TABLE: &'static str = "projects";

    fn key(&self) -> &ProjectId {
        &self.id
    }

    fn found_by(&self) -> impl Iterator<Item = By<'_>> {
        self.organization
            .iter()
            .map(By::Organization)
            .chain(self.moves.former.iter().map(|former| By::Left(former.value.as_str())))
    }
}

impl Record for Slug {
    type Key = Text;
    const TABLE: &'static str = "slugs";

    fn key(&self) -> &Text {
        &self.slug
    }

    fn found_by(&self) -> impl Iterator<Item = By<'_>> {
        self.holder.iter().flat_map(|holder| holder.lookup().into_iter().chain([By::Claimed]))
    }
}

impl Record for Offering {
    type Key = OfferingId;
    const TABLE: &'static str = "offerings";

    fn key(&self) -> &OfferingId {
        &self.id
    }

    fn found_by(&self) -> impl Iterator<Item = By<'_>> {
        self.organization.iter().map(By::Organization)
    }
}

impl Record for Resource {
    type Key = ResourceId;
    const TABLE: &'static str = "resources";

    fn key(&self) -> &ResourceId {
        &self.id
    }

    fn found_by(&self) -> impl Iterator<Item = By<'_>> {
        [
            self.project.as_ref().map(By::Project),
            self.offering.as_ref().map(By::Offering),
            self.owner.as_ref().map(By::Account),
        ]
        .into_iter()
        .flatten()
        .chain(self.scopes.iter().filter(|scope| !scope.id.is_empty()).map(|scope| By::ScopeId(&scope.id)))
        .chain(self.moves.former.iter().map(|former| By::Left(former.value.as_str())))
    }
}
