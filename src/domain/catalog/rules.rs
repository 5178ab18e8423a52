//! Storing what events say about organizations, projects, offerings and resources.

use super::{AvailableScope, CatalogFact, Resource, Scope};
use crate::domain::attribute::{self, Described};
use crate::domain::decision::{Decision, covers};
use crate::domain::ids::ResourceId;
use crate::domain::input::Level;
use crate::domain::input::events::entities::{OrganizationRef, ProjectRef, Ref};
use crate::domain::reconcile::bars;
use crate::domain::refusal::Stop;
use crate::domain::{Refusal, State, hold};

#[derive(Clone, Copy, PartialEq)]
pub enum Change {
    Created,
    Updated,
}

/// An organization, project, offering or resource, as an event refers to it.
pub trait Listed {
    const KIND: &'static str;

    fn id(&self) -> &str;
    fn described(&self) -> Described;
    /// `None` if it has never been mentioned.
    fn is_deleted(&self, state: &State) -> Option<bool>;
    /// Stores the attributes that are present, its parents' too. A tombstone is left as it is.
    fn note(&self, decision: &mut Decision);
    /// Cuts loose what still names its tombstone as a parent.
    fn clear(&self, _decision: &mut Decision) {}
    /// Replaces its tombstone with a record that has only the id.
    fn blank(&self) -> CatalogFact;
    /// For one that has been made again, once its attributes are stored.
    fn begin_anew(&self, _decision: &mut Decision) {}
    fn delete(&self, decision: &mut Decision);
}

pub fn store<L: Listed>(decision: &mut Decision, entity: &L, change: Change) -> Result<(), Stop> {
    let was_deleted = entity.is_deleted(decision);
    if change == Change::Created {
        hold::named_again(decision, &entity.described());
    }
    if was_deleted == Some(true) {
        if change == Change::Updated {
            return Err(deleted(L::KIND, entity.id()).into());
        }
        decision.refuse_if_stale(|| vec![covers::entity(L::KIND, entity.id())])?;
        bars::refuse_if_deleted_by_another(decision, L::KIND, entity.id(), &entity.described())?;
        entity.clear(decision);
        decision.record(entity.blank());
        decision.record(CatalogFact::IdReused { of: entity.described() });
        // What is dated before this was about the one that was deleted.
        decision.cover([covers::entity(L::KIND, entity.id())]);
        attribute::seal_all(decision, entity.described());
        decision.record_statements();
    }
    entity.note(decision);
    if was_deleted == Some(true) {
        entity.begin_anew(decision);
    }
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
            let beside = if decision.organization_of(&project.id).is_none() { organization.clone() } else { None };
            let organization = project.organization.clone().or(beside);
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
        decision.record(Resource { scopes: scopes.to_vec(), ..resource.clone() }.noted());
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
