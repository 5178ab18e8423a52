//! Finding scopes, and what lies above them.

use std::collections::BTreeSet;

use super::{Offering, Scope};
use crate::domain::State;
use crate::domain::ids::{OrganizationId, ProjectId, Text};

impl State {
    /// Whether a scope is known, and neither it nor one above it is deleted.
    pub fn is_live(&self, scope: &Scope) -> bool {
        self.scopes_from(scope).iter().all(|scope| match scope {
            Scope::System => true,
            Scope::Organization(id) => self.organizations.get(id).is_some_and(|organization| !organization.deleted),
            Scope::Project(id) => self.projects.get(id).is_some_and(|project| !project.deleted),
        })
    }

    pub fn organization_of(&self, project: &ProjectId) -> Option<&OrganizationId> {
        self.projects.get(project)?.organization.as_ref()
    }

    /// `scope` and each scope above it, nearest first.
    pub fn scopes_from(&self, scope: &Scope) -> Vec<Scope> {
        let mut scopes = vec![scope.clone()];
        if let Scope::Project(project) = scope {
            scopes.extend(self.organization_of(project).cloned().map(Scope::Organization));
        }
        if *scope != Scope::System {
            scopes.push(Scope::System);
        }
        scopes
    }

    /// The name of a scope for people: its own, or else its id.
    pub fn scope_name<'a>(&'a self, scope: &'a Scope) -> &'a str {
        let name = match scope {
            Scope::System => None,
            Scope::Organization(id) => self.organizations.get(id).map(|organization| &organization.name),
            Scope::Project(id) => self.projects.get(id).map(|project| &project.name),
        };
        name.filter(|name| !name.is_empty()).map_or(scope.id(), |name| name)
    }

    /// For people: `project Glacier`.
    pub fn scope_label(&self, scope: &Scope) -> String {
        format!("{} {}", scope.kind(), self.scope_name(scope)).trim_end().to_owned()
    }

    /// For people: `member in project Glacier`.
    pub fn role_in(&self, role: &str, scope: &Scope) -> String {
        format!("{role} in {}", self.scope_label(scope))
    }

    /// The Keycloak connections that live offerings name.
    pub fn connections_in_use(&self) -> BTreeSet<Text> {
        let in_use = self.offerings.iter().filter(|offering| !offering.deleted && !offering.keycloak_disabled);
        in_use.map(Offering::connection).collect()
    }
}
