//! Platform roles, and the access that ends with the last one.

use super::{HeldRole, PeopleFact};
use crate::domain::catalog::{self, Scope};
use crate::domain::decision::{Decision, covers};
use crate::domain::ids::{BindingId, MembershipId, ProjectId, Text, UserId, same_name};
use crate::domain::input::events::PlatformRole;
use crate::domain::log::Reason;
use crate::domain::membership::revocations;
use crate::domain::refusal::Stop;
use crate::domain::table::By;
use crate::domain::{Refusal, State, people};

pub fn grant(decision: &mut Decision, data: &PlatformRole) -> Result<(), Stop> {
    let role = data.role.as_ref().ok_or_else(|| Refusal::invalid("role", "is missing"))?.name.clone();
    let user = &data.user.id;
    people::note(decision, &data.user);
    let scope = catalog::note_scope(decision, &data.project, &data.organization)?;
    people::require_active(decision, user)?;
    catalog::require_live_scope(decision, &scope)?;
    decision.refuse_if_stale(|| {
        let person = covers::person(decision, Some(user), "");
        let roles = [Some(role.as_str()), None].map(|role| covers::held(&person, &covers::platform_role(&scope, role)));
        [roles.concat(), covers::scopes(decision, &scope), person].concat()
    })?;
    if matching(decision, user, &scope, Some(&role)).is_empty() {
        decision.record(PeopleFact::RoleNoted { user: user.clone(), scope, role });
    }
    Ok(())
}

pub fn revoke(decision: &mut Decision, data: &PlatformRole) -> Result<(), Refusal> {
    let (user, role) = (&data.user.id, data.role.as_ref().map(|role| role.name.as_str()));
    people::note(decision, &data.user);
    let scope = catalog::note_scope(decision, &data.project, &data.organization)?;
    let person = covers::person(decision, Some(user), "");
    decision.cover(covers::held(&person, &covers::platform_role(&scope, role)));
    decision.cover(covers::held(&person, &covers::entity(scope.kind(), scope.id())));
    end(decision, user, &scope, role);
    if decision
        .users
        .get(user)
        .is_some_and(|known| known.profile.username.is_empty() && !known.unreached.contains(&scope))
    {
        decision.record(PeopleFact::AccessUnreached { user: user.clone(), scope: scope.clone() });
    }
    end_access(decision, user, &scope);
    Ok(())
}

/// Takes what a person holds in a scope's projects, except where something still admits them.
pub fn end_access(decision: &mut Decision, user: &UserId, scope: &Scope) {
    let mut projects: Vec<ProjectId> = holdings(decision, user).map(|(project, _)| project.clone()).collect();
    projects.extend(bound(decision, user).map(|(project, _)| project.clone()));
    projects.sort();
    projects.dedup();
    projects.retain(|project| decision.scopes_from(&Scope::Project(project.clone())).contains(scope));
    for project in projects {
        match admission(decision, user, &project) {
            Some(because) => decision.record(PeopleFact::AccessKept { user: user.clone(), project, because }),
            None => revoke_project_access(decision, user, &project),
        }
    }
    recheck_spared(decision, user);
}

fn matching(state: &State, user: &UserId, scope: &Scope, role: Option<&str>) -> Vec<HeldRole> {
    let roles = state.users.get(user).into_iter().flat_map(|user| &user.roles);
    roles.filter(|held| held.scope == *scope && role.is_none_or(|role| same_name(role, &held.role))).cloned().collect()
}

/// Ends one of a person's roles in `scope`, or all of them.
pub fn end(decision: &mut Decision, user: &UserId, scope: &Scope, role: Option<&str>) {
    for HeldRole { scope, role } in matching(decision, user, scope, role) {
        decision.record(PeopleFact::RoleEnded { user: user.clone(), scope, role });
    }
}

/// What admits a person to a project, if anything does.
pub fn admission(state: &State, user: &UserId, project: &ProjectId) -> Option<Text> {
    let user = state.users.get(user)?;
    if state.projects.get(project)?.deleted {
        return None;
    }
    if user.profile.is_staff || user.profile.is_support {
        return Some(if user.profile.is_staff { "being staff" } else { "being support" }.into());
    }
    let scopes = state.scopes_from(&Scope::Project(project.clone()));
    let held = user.roles.iter().find(|held| scopes.contains(&held.scope))?;
    Some(format!("the role {} in the {} {}", held.role, held.scope.kind(), state.scope_name(&held.scope)).into())
}

/// Takes the access that was spared for a reason that no longer holds.
pub fn recheck_spared(decision: &mut Decision, user: &UserId) {
    let spared = decision.users.get(user).map(|user| user.spared.clone()).unwrap_or_default();
    for project in spared {
        if admission(decision, user, &project).is_none() {
            decision.record(PeopleFact::AccessReleased { user: user.clone(), project: project.clone() });
            revoke_project_access(decision, user, &project);
        }
    }
}

/// A person's memberships on resources, each with its project.
fn holdings<'a>(state: &'a State, user: &'a UserId) -> impl Iterator<Item = (&'a ProjectId, MembershipId)> {
    state
        .memberships
        .find(By::User(user))
        .filter_map(|held| Some((state.groups.get(&held.group)?.project.as_ref()?, held.id)))
}

fn bound<'a>(state: &'a State, user: &'a UserId) -> impl Iterator<Item = (&'a ProjectId, BindingId)> {
    state.bindings.find(By::User(user)).filter_map(|binding| {
        if let Scope::Project(project) = &binding.scope { Some((project, binding.id)) } else { None }
    })
}

fn revoke_project_access(decision: &mut Decision, user: &UserId, project: &ProjectId) {
    let memberships: Vec<_> =
        holdings(decision, user).filter(|(within, _)| *within == project).map(|(_, id)| id).collect();
    let bindings: Vec<_> = bound(decision, user).filter(|(within, _)| *within == project).map(|(_, id)| id).collect();
    revocations::revoke(decision, &memberships, Reason::RoleRevoked);
    crate::domain::binding::remove(decision, &bindings, Reason::RoleRevoked);
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use crate::domain::scenario::*;

    #[test]
    fn a_revoked_role_takes_that_projects_memberships_alone() {
        given([
            member("mira", "glacier"),
            resource_user("mira", "ice"),
            resource_user("mira", "moss"),
            offering_wide("mira"),
        ])
        .when(role_revoked("mira", "glacier"))
        .then_holds("mira", ["moss", "hpc"]);
    }

    #[test]
    fn an_organization_role_spares_access_until_it_goes_too() {
        given([owner("olga"), member("olga", "glacier"), resource_user("olga", "ice")])
            .when(role_revoked("olga", "glacier"))
            .then_holds("olga", ["ice"])
            .when(event("role.revoked", json!({"user": "olga", "organization": "polar", "role": "OWNER"})))
            .then_holds("olga", []);
    }

    #[test]
    fn a_revocation_reaches_what_a_username_held_once_that_name_is_known() {
        given([
            event("membership.requested", json!({"username": "mira", "resource": "ice", "role": "Member"})),
            role_revoked("u1", "glacier"),
        ])
        .when(event("user.updated", json!({"user": {"id": "u1", "username": "mira"}})))
        .then_holds("mira", []);
    }

    #[test]
    fn staff_are_spared_until_they_stop_being_staff() {
        let staff = |is_staff: bool| event("user.updated", json!({"user": {"id": "olga", "is_staff": is_staff}}));
        given([staff(true), resource_user("olga", "ice"), role_revoked("olga", "glacier")])
            .then_holds("olga", ["ice"])
            .when(staff(false))
            .then_holds("olga", []);
    }

    #[test]
    fn moving_the_project_away_from_the_sparing_organization_ends_access() {
        given([owner("olga"), resource_user("olga", "ice"), role_revoked("olga", "glacier")])
            .when(event("project.updated", json!({"project": {"id": "glacier", "organization": "elsewhere"}})))
            .then_holds("olga", []);
    }

    #[test]
    fn another_role_in_the_project_spares_unless_all_are_revoked() {
        let admin = event("role.granted", json!({"user": "mira", "project": "glacier", "role": "admin"}));
        given([member("mira", "glacier"), admin, resource_user("mira", "ice"), role_revoked("mira", "glacier")])
            .then_holds("mira", ["ice"])
            .when(event("role.revoked", json!({"user": "mira", "project": "glacier"})))
            .then_holds("mira", []);
    }
}
