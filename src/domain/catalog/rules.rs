//! Storing what events say about organizations, projects, offerings and resources.

use super::{AvailableScope, CatalogFact, Offering, OfferingRole, Organization, Project, Resource, Scope, deletions};
use crate::domain::decision::{Decision, covers};
use crate::domain::ids::ResourceId;
use crate::domain::input::Level;
use crate::domain::input::events::entities::{OfferingRef, OrganizationRef, ProjectRef, Ref, ResourceRef};
use crate::domain::input::lenient::{Given, text_of};
use crate::domain::log::Reason;
use crate::domain::people::roles;
use crate::domain::refusal::Stop;
use crate::domain::table::By;
use crate::domain::{Refusal, State, group};

#[derive(Clone, Copy, PartialEq)]
pub enum Change {
    Created,
    Updated,
}

/// An organization, project, offering or resource, as an event refers to it.
pub trait Listed {
    const KIND: &'static str;

    fn id(&self) -> &str;
    /// `None` if it has never been mentioned.
    fn is_deleted(&self, state: &State) -> Option<bool>;
    /// Stores the attributes that are present, its parents' too. A tombstone is left as it is.
    fn note(&self, decision: &mut Decision);
    /// Replaces its tombstone with a record that has only the id.
    fn blank(&self) -> CatalogFact;
    fn delete(&self, decision: &mut Decision);
}

pub fn store<L: Listed>(decision: &mut Decision, entity: &L, change: Change) -> Result<(), Stop> {
    let was_deleted = entity.is_deleted(decision);
    if was_deleted == Some(true) {
        if change == Change::Updated {
            return Err(deleted(L::KIND, entity.id()).into());
        }
        decision.refuse_if_stale(|| vec![covers::entity(L::KIND, entity.id())])?;
        decision.record(entity.blank());
    }
    entity.note(decision);
    // A new one under something deleted is refused. One that existed and has moved there stays deleted.
    if was_deleted != Some(false) && entity.is_deleted(decision) == Some(true) {
        return Err(
            Refusal::invalid(L::KIND, format!("the project or organization of {:?} is deleted", entity.id())).into()
        );
    }
    Ok(())
}

pub fn deleted(kind: &'static str, id: &str) -> Refusal {
    Refusal::invalid(kind, format!("{id:?} is deleted, and only {kind}.created brings it back"))
}

/// Notes the scope that an event names. Given both, the organization is the project's.
pub fn note_scope(
    decision: &mut Decision,
    project: &Option<Ref<ProjectRef>>,
    organization: &Option<Ref<OrganizationRef>>,
) -> Result<Scope, Refusal> {
    match (project, organization) {
        (Some(project), _) => {
            let organization = project
                .organization
                .clone()
                .or_else(|| organization.clone().filter(|_| decision.organization_of(&project.id).is_none()));
            ProjectRef { organization, ..project.0.clone() }.note(decision);
            Ok(Scope::Project(project.id.clone()))
        }
        (None, Some(organization)) => {
            organization.note(decision);
            Ok(Scope::Organization(organization.id.clone()))
        }
        (None, None) => Err(Refusal::invalid("project", "is missing, and so is data.organization")),
    }
}

pub fn set_scopes(decision: &mut Decision, id: &ResourceId, scopes: &[AvailableScope]) -> Result<(), Refusal> {
    crate::domain::membership::offering_at(decision, &Level { resource: Some(id.clone()), ..Level::default() })?;
    if scopes.iter().any(|scope| scope.scope_id.is_empty()) {
        return Err(Refusal::invalid("keycloak_available_scopes", "each scope needs a scope_id"));
    }
    if let Some(resource) = decision.resources.get(id).filter(|resource| resource.scopes != scopes) {
        decision.record(CatalogFact::ResourceNoted(Resource { scopes: scopes.to_vec(), ..resource.clone() }));
    }
    Ok(())
}

pub fn require_live_scope(state: &State, scope: &Scope) -> Result<(), Refusal> {
    let is_deleted = match scope {
        Scope::System => Some(false),
        Scope::Organization(id) => state.organizations.get(id).map(|organization| organization.deleted),
        Scope::Project(id) => state.projects.get(id).map(|project| project.deleted),
    };
    match is_deleted {
        Some(false) => Ok(()),
        Some(true) => Err(deleted(scope.kind(), scope.id())),
        None => Err(Refusal::invalid(scope.kind(), format!("{:?} is not known", scope.id()))),
    }
}

impl Listed for OrganizationRef {
    const KIND: &'static str = "organization";

    fn id(&self) -> &str {
        self.id.as_str()
    }

    fn is_deleted(&self, state: &State) -> Option<bool> {
        state.organizations.get(&self.id).map(|known| known.deleted)
    }

    fn note(&self, decision: &mut Decision) {
        let known = decision.organizations.get(&self.id);
        let mut new = Organization { id: self.id.clone(), ..known.cloned().unwrap_or_default() };
        self.name.store(&mut new.name);
        self.slug.store(&mut new.slug);
        self.abbreviation.store(&mut new.abbreviation);
        self.max_service_accounts.store(&mut new.max_service_accounts);
        if !new.deleted && known != Some(&new) {
            decision.record(CatalogFact::OrganizationNoted(new));
        }
    }

    fn blank(&self) -> CatalogFact {
        CatalogFact::OrganizationNoted(Organization { id: self.id.clone(), ..Organization::default() })
    }

    fn delete(&self, decision: &mut Decision) {
        deletions::organization(decision, &self.id);
    }
}

impl Listed for ProjectRef {
    const KIND: &'static str = "project";

    fn id(&self) -> &str {
        self.id.as_str()
    }

    fn is_deleted(&self, state: &State) -> Option<bool> {
        state.projects.get(&self.id).map(|known| known.deleted)
    }

    fn note(&self, decision: &mut Decision) {
        self.organization.iter().for_each(|organization| organization.note(decision));
        let known = decision.projects.get(&self.id);
        let mut new = Project { id: self.id.clone(), ..known.cloned().unwrap_or_default() };
        self.name.store(&mut new.name);
        self.slug.store(&mut new.slug);
        self.max_service_accounts.store(&mut new.max_service_accounts);
        new.organization = self.organization.as_ref().map(|organization| organization.id.clone()).or(new.organization);
        if new.deleted || known == Some(&new) {
            return;
        }
        decision.record(CatalogFact::ProjectNoted(new));
        if self.organization.as_ref().and_then(|organization| organization.is_deleted(decision)) == Some(true) {
            return deletions::project(decision, &self.id, Reason::OrganizationDeleted);
        }
        for user in decision.users.keys(By::Project(&self.id)) {
            roles::recheck_spared(decision, &user);
        }
    }

    fn blank(&self) -> CatalogFact {
        CatalogFact::ProjectNoted(Project { id: self.id.clone(), ..Project::default() })
    }

    fn delete(&self, decision: &mut Decision) {
        deletions::project(decision, &self.id, Reason::ProjectDeleted);
    }
}

impl Listed for OfferingRef {
    const KIND: &'static str = "offering";

    fn id(&self) -> &str {
        self.id.as_str()
    }

    fn is_deleted(&self, state: &State) -> Option<bool> {
        state.offerings.get(&self.id).map(|known| known.deleted)
    }

    fn note(&self, decision: &mut Decision) {
        self.organization.iter().for_each(|organization| organization.note(decision));
        let known = decision.offerings.get(&self.id);
        let mut new = Offering { id: self.id.clone(), ..known.cloned().unwrap_or_default() };
        self.name.store(&mut new.name);
        self.slug.store(&mut new.slug);
        self.roles.store_with(&mut new.roles, |roles| {
            roles
                .iter()
                .map(|role| OfferingRole {
                    id: role.id.clone().map(|Given(id)| id),
                    name: role.name.0.clone(),
                    scope_type: text_of(&role.scope_type),
                })
                .collect()
        });
        self.keycloak_enabled.store_with(&mut new.keycloak_disabled, |enabled| !enabled.0);
        self.keycloak_connection.store(&mut new.keycloak_connection);
        self.keycloak_base_group.store(&mut new.keycloak_base_group);
        self.keycloak_group_name_template
            .store_with(&mut new.keycloak_group_name_template, |Given(template)| template.clone());
        self.keycloak_username_label.store(&mut new.keycloak_username_label);
        self.keycloak_sync_frequency.store(&mut new.keycloak_sync_frequency);
        new.organization = self.organization.as_ref().map(|organization| organization.id.clone()).or(new.organization);
        if !new.deleted && known != Some(&new) {
            let connection = new.connection();
            decision.record(CatalogFact::OfferingNoted(Box::new(new)));
            group::follow_connection(decision, &self.id, &connection);
        }
    }

    fn blank(&self) -> CatalogFact {
        CatalogFact::OfferingNoted(Box::new(Offering { id: self.id.clone(), ..Offering::default() }))
    }

    fn delete(&self, decision: &mut Decision) {
        deletions::offering(decision, &self.id);
    }
}

impl Listed for ResourceRef {
    const KIND: &'static str = "resource";

    fn id(&self) -> &str {
        self.id.as_str()
    }

    fn is_deleted(&self, state: &State) -> Option<bool> {
        state.resources.get(&self.id).map(|known| known.deleted)
    }

    fn note(&self, decision: &mut Decision) {
        self.project.iter().for_each(|project| project.note(decision));
        self.offering.iter().for_each(|offering| offering.note(decision));
        let known = decision.resources.get(&self.id);
        let mut new = Resource { id: self.id.clone(), ..known.cloned().unwrap_or_default() };
        self.name.store(&mut new.name);
        self.slug.store(&mut new.slug);
        self.owner.store_with(&mut new.owner, |owner| {
            Some(decision.account_called(owner.id.as_str()).map_or(&owner.id, |account| &account.id).clone())
        });
        self.keycloak_available_scopes
            .store_with(&mut new.scopes, |scopes| scopes.iter().map(|entry| entry.scope()).collect());
        new.project = self.project.as_ref().map(|project| project.id.clone()).or(new.project);
        new.offering = self.offering.as_ref().map(|offering| offering.id.clone()).or(new.offering);
        if new.deleted || known == Some(&new) {
            return;
        }
        decision.record(CatalogFact::ResourceNoted(new));
        group::follow_resource(decision, &self.id);
        if self.project.as_ref().and_then(|project| project.is_deleted(decision)) == Some(true) {
            deletions::resource(decision, &self.id, Reason::ProjectDeleted);
        }
    }

    fn blank(&self) -> CatalogFact {
        CatalogFact::ResourceNoted(Resource { id: self.id.clone(), ..Resource::default() })
    }

    fn delete(&self, decision: &mut Decision) {
        deletions::resource(decision, &self.id, Reason::ResourceDeleted);
    }
}
