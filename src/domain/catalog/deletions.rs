//! What goes with a deleted organization, project, resource or offering.

use super::{CatalogFact, Listed, Scope, moves};
use crate::domain::attribute::{self, Attribute, Described};
use crate::domain::decision::{Decision, covers};
use crate::domain::ids::{OfferingId, OrganizationId, ProjectId, ResourceId};
use crate::domain::log::Reason;
use crate::domain::people::roles;
use crate::domain::table::By;
use crate::domain::{account, binding, group};

pub fn request<L: Listed>(decision: &mut Decision, entity: &L) {
    decision.cover([covers::entity(L::KIND, entity.id())]);
    entity.note(decision);
    entity.delete(decision);
}

pub fn organization(decision: &mut Decision, id: &OrganizationId) {
    moves::doubt_if_left_since(decision, &Scope::Organization(id.clone()));
    if decision.organizations.get(id).is_none_or(|organization| organization.deleted) {
        return;
    }
    decision.record(CatalogFact::OrganizationRetired { organization: id.clone(), by: Some(decision.source()) });
    for id in decision.projects.keys(By::Organization(id)) {
        project(decision, &id, Reason::OrganizationDeleted);
    }
    empty_scope(decision, &Scope::Organization(id.clone()), Reason::OrganizationDeleted);
}

pub fn project(decision: &mut Decision, id: &ProjectId, reason: Reason) {
    moves::doubt_if_left_since(decision, &Scope::Project(id.clone()));
    if decision.projects.get(id).is_none_or(|project| project.deleted) {
        return;
    }
    decision.cover([covers::entity("project", id.as_str())]);
    decision.record(CatalogFact::ProjectRetired { project: id.clone(), by: Some(decision.source()) });
    for id in decision.resources.keys(By::Project(id)) {
        resource(decision, &id, reason);
    }
    empty_scope(decision, &Scope::Project(id.clone()), reason);
}

pub fn resource(decision: &mut Decision, id: &ResourceId, reason: Reason) {
    if decision.resources.get(id).is_none_or(|resource| resource.deleted) {
        return;
    }
    decision.record(CatalogFact::ResourceRetired { resource: id.clone(), by: Some(decision.source()) });
    for group in decision.groups.keys(By::Resource(id)) {
        group::detach(decision, group, reason);
    }
    close_robots(decision, id, reason);
}

pub fn offering(decision: &mut Decision, id: &OfferingId) {
    if decision.offerings.get(id).is_none_or(|offering| offering.deleted) {
        return;
    }
    decision.record(CatalogFact::OfferingRetired { offering: id.clone(), by: Some(decision.source()) });
    for group in decision.groups.keys(By::Offering(id)) {
        group::detach(decision, group, Reason::OfferingDeleted);
    }
    for resource in decision.resources.keys(By::Offering(id)) {
        close_robots(decision, &resource, Reason::OfferingDeleted);
    }
}

fn close_robots(decision: &mut Decision, resource: &ResourceId, reason: Reason) {
    for robot in decision.accounts.keys(By::Resource(resource)) {
        account::close(decision, robot, reason);
    }
}

fn empty_scope(decision: &mut Decision, scope: &Scope, reason: Reason) {
    let Some(within) = scope.lookup() else { return };
    for account in decision.accounts.keys(within) {
        account::close(decision, account, reason);
    }
    binding::leave_scope(decision, scope, reason);
    roles::end_all_in(decision, scope);

    let described = match scope {
        Scope::Organization(id) => Described::Organization(id.clone()),
        Scope::Project(id) => Described::Project(id.clone()),
        Scope::System => return,
    };
    attribute::seal(decision, described, &[Attribute::Existence]);
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use crate::domain::scenario::*;

    #[test]
    fn a_deleted_organization_takes_its_projects_memberships_and_accounts() {
        let mut world = given([resource_user("mira", "ice"), tracked_account("ci", "glacier")]);
        world.when(event("organization.deleted", json!({"organization": "polar"}))).then_holds("mira", []);
        assert_eq!(world.account("ci").state.as_str(), "closing");
        world.when(resource_user("ann", "ice")).then_rejected("is deleted");
    }

    #[test]
    fn a_project_made_again_inherits_nothing() {
        let mut world = given([member("mira", "glacier"), resource_user("mira", "ice"), project_deleted("glacier")]);
        world.when(member("mira", "glacier")).then_rejected("data.project: \"glacier\" is deleted");
        world.when(event("project.created", json!({"project": "glacier"}))).then_holds("mira", []);
        assert_eq!(world.state.roles_of(&id("mira")).count(), 0);
        assert_eq!(world.state.organization_of(&id("glacier")), None);
        world.when(resource_user("mira", "ice")).then_rejected("data.resource: \"ice\" is deleted");
    }

    #[test]
    fn deleting_what_is_unknown_succeeds_and_leaves_a_tombstone() {
        let mut world = given([project_deleted("nowhere")]);
        world
            .when(event("resource.created", json!({"resource": {"id": "new", "project": "nowhere"}})))
            .then_rejected("deleted");
    }

    #[test]
    fn a_resource_found_to_be_in_a_deleted_project_goes_then() {
        let grant = event(
            "resource_user.created",
            json!({"user": user("mira"), "role": "Member", "resource": {"id": "stray", "offering": "hpc"}}),
        );
        let mut world = given([grant, project_deleted("glacier")]);
        world.then_holds("mira", ["stray"]);
        assert!(world.views()[0].error.contains("project is unknown"));
        world
            .when(event("resource.updated", json!({"resource": {"id": "stray", "project": "glacier"}})))
            .then_holds("mira", []);
    }
}
