//! Keeping what is made again under a deleted id from what the old one left, since it may be another tenant's.
//!
//! What still names the old one as its parent is cut loose. Accounts and groups outlive their parents as history,
//! and are told apart by being older than the remake.

use super::{CatalogFact, Moves, Offering, Project, Resource, Scope};
use crate::domain::State;
use crate::domain::decision::Decision;
use crate::domain::ids::{OfferingId, OrganizationId, Position, ProjectId, ResourceId};
use crate::domain::log::Stamp;
use crate::domain::table::By;

fn is_after(remade: Option<Stamp>, position: Position) -> bool {
    remade.is_some_and(|remade| remade.position > position)
}

impl State {
    /// The scope whose people see what was made in `scope` at a position: the system, if that was an earlier one.
    pub fn scope_as_of(&self, scope: &Scope, made: Position) -> Scope {
        let remade = match scope {
            Scope::System => None,
            Scope::Organization(id) => self.organizations.get(id).and_then(|organization| organization.remade),
            Scope::Project(id) => self.projects.get(id).and_then(|project| project.remade),
        };
        if is_after(remade, made) { Scope::System } else { scope.clone() }
    }

    /// The same, for the provider of what was made on an offering.
    pub fn provider_as_of(&self, id: &OfferingId, made: Position) -> Scope {
        self.offering_as_of(id, made).map_or(Scope::System, |_| self.provider(id))
    }

    /// The offering, unless what was made on it at a position is an earlier one's.
    pub fn offering_as_of(&self, id: &OfferingId, made: Position) -> Option<&Offering> {
        self.offerings.get(id).filter(|offering| !is_after(offering.remade, made))
    }

    /// The same, for a resource.
    pub fn resource_as_of(&self, id: &ResourceId, made: Position) -> Option<&Resource> {
        self.resources.get(id).filter(|resource| !is_after(resource.remade, made))
    }
}

fn without<Parent: Clone + PartialEq>(moves: &Moves<Parent>, parent: &Parent) -> Moves<Parent> {
    let mut moves = moves.clone();
    moves.former.retain(|former| former.value != *parent);
    moves
}

pub fn clear_organization(decision: &mut Decision, id: &OrganizationId) {
    let offerings = decision.offerings.find(By::Organization(id));
    let mut facts: Vec<_> = offerings.map(|old| Offering { organization: None, ..old.clone() }.noted()).collect();
    for old in decision.projects.find(By::Organization(id)) {
        facts.push(Project { organization: None, ..old.clone() }.noted());
    }
    for moved in decision.projects.find(By::Left(id.as_str())) {
        facts.push(CatalogFact::ProjectMoved { project: moved.id.clone(), moves: without(&moved.moves, id) });
    }
    facts.into_iter().for_each(|fact| decision.record(fact));
}

pub fn clear_project(decision: &mut Decision, id: &ProjectId) {
    let resources = decision.resources.find(By::Project(id));
    let mut facts: Vec<_> = resources.map(|old| Resource { project: None, ..old.clone() }.noted()).collect();
    for moved in decision.resources.find(By::Left(id.as_str())) {
        let (resource, moves) = (moved.id.clone(), without(&moved.moves, id));
        facts.push(CatalogFact::ResourceMoved { resource, left: None, moves });
    }
    facts.into_iter().for_each(|fact| decision.record(fact));
}

/// Resources outlive their offering. They stay with the new one only if its `provider` is the same.
pub fn clear_offering(decision: &mut Decision, id: &OfferingId, provider: Option<&OrganizationId>) {
    if decision.offerings.get(id).is_some_and(|old| old.organization.as_ref() == provider) {
        return;
    }
    let resources = decision.resources.find(By::Offering(id));
    let facts: Vec<_> = resources.map(|old| Resource { offering: None, ..old.clone() }.noted()).collect();
    facts.into_iter().for_each(|fact| decision.record(fact));
}
