//! Platform roles, and the access that ends with the last one.

use std::collections::BTreeSet;

use super::{HeldRole, PeopleFact, Standing};
use crate::domain::attribute::Attribute;
use crate::domain::binding::Subject;
use crate::domain::catalog::{self, OfferingRole, Scope, moves};
use crate::domain::decision::{Decision, covers};
use crate::domain::ids::{ProjectId, RoleId, Text, UserId};
use crate::domain::input::events::entities::RoleRef;
use crate::domain::input::events::{PlatformRole, RoleRevocation};
use crate::domain::input::lenient::text_of;
use crate::domain::log::Reason;
use crate::domain::order::Order;
use crate::domain::reconcile::bars;
use crate::domain::refusal::Stop;
use crate::domain::revocation::{self, What, Who};
use crate::domain::source::Source;
use crate::domain::source::WALDUR;
use crate::domain::table::{By, Place};
use crate::domain::{Refusal, State, people};

pub fn role_of(given: &RoleRef) -> OfferingRole {
    OfferingRole { id: given.id.clone(), name: given.name.clone(), ..OfferingRole::default() }
}

pub fn grant(decision: &mut Decision, data: &PlatformRole) -> Result<(), Stop> {
    let role = role_of(data.role.as_ref().ok_or_else(|| Refusal::invalid("role", "is missing"))?);
    let user = &data.user.id;
    decision.concerns(user.as_str());
    people::note(decision, &data.user);
    let scope = catalog::note_scope(decision, &data.project, &data.organization)?;
    let is_deferred = is_deferred(decision, user, &scope);
    if !is_deferred {
        people::require_active(decision, user)?;
        catalog::require_live_scope(decision, &scope)?;
    }

    decision.refuse_if_stale(|| {
        let person = covers::person(decision, Some(user), "");
        let roles =
            [Some(role.name.as_str()), None].map(|role| covers::held(&person, &covers::platform_role(&scope, role)));
        [roles.concat(), covers::scopes(decision, &scope), person].concat()
    })?;
    let now = decision.order();
    let source = Source { at: now.time.unwrap_or(decision.now), ..decision.source() };
    let (id, since, sources) = (role.id.clone(), now.time, vec![source.clone()]);
    let new = HeldRole { scope, role: role.name.clone(), id, since, granted: now.clone(), sources };
    revocation::refuse_if_reached(&now, decision.revocation_of_role(&Who::User(user.clone()), &new))?;
    if is_deferred {
        decision.record(PeopleFact::RoleDeferred { user: user.clone(), held: new });
        return Ok(());
    }

    match decision.role_meant(user, &new) {
        Some((_, old)) => {
            let held = regranted(old, new);
            let is_the_same = (&held.role, &held.id, held.sources.len()) == (&old.role, &old.id, old.sources.len());
            if decision.listed_as_of().is_some() && is_the_same {
                return Ok(());
            }
            decision.record(PeopleFact::RoleRegranted { user: user.clone(), held });
        }
        None => {
            bars::refuse_role(decision, user, &new)?;
            let scope = new.scope.clone();
            begin(decision, user, new, source.name);
            moves::review_flags_in(decision, user, &scope);
        }
    }
    Ok(())
}

pub fn begin(decision: &mut Decision, user: &UserId, held: HeldRole, source: Text) {
    bars::lift(decision, &Who::User(user.clone()), Place::whole(held.scope.id()), |_, what| what.covers_role(&held));
    let HeldRole { scope, role, id, granted, .. } = held;
    decision.record(PeopleFact::RoleNoted { user: user.clone(), scope, role, id, granted, source });
}

/// Waldur announces the roles of a returning person, or of a recovered project, just before the return itself.
fn is_deferred(decision: &Decision, user: &UserId, scope: &Scope) -> bool {
    let is_deleted = matches!(scope, Scope::Project(id) if decision.projects.get(id).is_some_and(|it| it.deleted));
    let standing = people::standing(decision, user);
    let is_from_its_feed = decision.source().name == WALDUR && decision.listed_as_of().is_none();
    is_from_its_feed && (standing == Standing::Deactivated || standing == Standing::Active && is_deleted)
}

pub fn take_up_deferred(decision: &mut Decision, id: &UserId) {
    let is_waldurs_word = decision.source().name == WALDUR;
    let Some(user) = decision.users.get(id).filter(|user| is_waldurs_word && user.standing == Standing::Active) else {
        return;
    };
    for held in user.deferred.clone() {
        if decision.is_live(&held.scope)
            && decision.held_role(id, &held.scope, &held.role).is_none()
            && decision.revocation_of_role(&Who::User(id.clone()), &held).is_none()
        {
            begin(decision, id, held, WALDUR.into());
        }
    }
}

/// A role that is known by its id takes the newer of its names, since the name says which right it gives.
fn regranted(old: &HeldRole, new: HeldRole) -> HeldRole {
    let gives_name = new.id.as_ref().is_some_and(|id| *id != RoleId::new(&new.role));
    let mut sources = old.sources.clone();
    new.sources.iter().for_each(|source| source.add_to(&mut sources));
    let is_renamed = gives_name && !new.granted.is_stated_before(&old.granted);
    HeldRole {
        role: if is_renamed { new.role } else { old.role.clone() },
        id: new.id.or(old.id.clone()),
        since: if old.granted.source == new.granted.source && new.since.is_some() {
            old.since.min(new.since)
        } else {
            None
        },
        granted: old.granted.latest(&new.granted),
        scope: new.scope,
        sources,
    }
}

pub fn revoke(decision: &mut Decision, data: &RoleRevocation) -> Result<(), Refusal> {
    let targets = revocation::targets(decision, data.user.as_deref(), &text_of(&data.username))?;
    let scope = catalog::note_scope(decision, &data.project, &data.organization)?;
    let role = data.role.as_ref().map(role_of);

    let person = targets.covers(decision);
    decision.cover(covers::held(&person, &covers::platform_role(&scope, role.as_ref().map(|role| role.name.as_str()))));
    decision.cover(covers::held(&person, &covers::entity(scope.kind(), scope.id())));

    for user in targets.users() {
        if let Some(role) = &role {
            doubt_if_missed(decision, user, &scope, role);
        }
    }
    revocation::issue(decision, &targets, &What::Role { scope: scope.clone(), role }, Reason::RoleRevoked);
    for user in targets.users() {
        tell_what_is_kept(decision, user, &scope);
    }
    Ok(())
}

/// A revocation that ends no role, while another spares the person, may have meant that one under a new name.
fn doubt_if_missed(decision: &mut Decision, user: &UserId, scope: &Scope, role: &OfferingRole) {
    let there: Vec<&HeldRole> = decision.roles_in(user, scope).collect();
    if let Some(other) = there.first()
        && !there.iter().any(|held| held.is(role))
    {
        let name = decision.subject_name(&Subject::User(user.clone()));
        decision.doubt(format!(
            "data.role: {name:?} had no role {:?} there, and keeps {:?}: if that was meant, revoke it by that name",
            role.name, other.role
        ));
    }
}

fn tell_what_is_kept(decision: &mut Decision, user: &UserId, scope: &Scope) {
    let mut projects = BTreeSet::new();
    for membership in decision.memberships_in(&Who::User(user.clone()), scope) {
        projects.extend(decision.groups.get(&membership.group).and_then(|group| group.project.clone()));
    }
    let bindings = if matches!(scope, Scope::Project(_)) { By::HeldIn(user, scope) } else { By::User(user) };
    for binding in decision.bindings.find(bindings) {
        if let Scope::Project(project) = &binding.scope
            && decision.scopes_from(&binding.scope).contains(scope)
        {
            projects.insert(project.clone());
        }
    }

    for project in projects {
        if let Some(because) = decision.admission(user, &project, &decision.order()) {
            decision.record(PeopleFact::AccessKept { user: user.clone(), project, because, stands: true });
        }
    }
}

pub fn end(decision: &mut Decision, user: &UserId, HeldRole { scope, role, id, .. }: HeldRole) {
    decision.record(PeopleFact::RoleEnded { user: user.clone(), scope, role, id });
}

/// Ends everyone's roles in a scope that is deleted.
pub fn end_all_in(decision: &mut Decision, scope: &Scope) {
    let roles = decision.roles_held_in(scope).into_iter();
    for (user, held) in roles.map(|(user, held)| (user.clone(), held.clone())).collect::<Vec<_>>() {
        end(decision, &user, held);
    }
}

impl State {
    /// What admits a person to a project, if anything does.
    /// What the source of `as_of` says began only later does not count.
    pub(in crate::domain) fn admission(&self, user: &UserId, project: &ProjectId, as_of: &Order) -> Option<Text> {
        let user = self.users.get(user)?;
        let project = self.projects.get(project).filter(|project| !project.deleted)?;

        if user.profile.is_staff && !user.stated.changed_after(Attribute::IsStaff, as_of) {
            return Some("being staff".into());
        }
        if user.profile.is_support && !user.stated.changed_after(Attribute::IsSupport, as_of) {
            return Some("being support".into());
        }

        let mut scopes = vec![Scope::Project(project.id.clone())];
        if !project.stated.changed_after(Attribute::Organization, as_of) {
            scopes.extend(project.organization.clone().map(Scope::Organization));
        }
        let began_later = |held: &HeldRole| as_of.is_stated_before(&Order { time: held.since, ..held.granted.clone() });
        let roles = scopes.iter().flat_map(|scope| self.roles_in(&user.profile.id, scope));
        let held = roles.filter(|held| !began_later(held)).min_by_key(|held| held.granted.position)?;
        Some(format!("the role {} in the {} {}", held.role, held.scope.kind(), self.scope_name(&held.scope)).into())
    }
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
