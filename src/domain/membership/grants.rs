//! Granting a membership.

use super::{Grant, Membership, MembershipFact};
use crate::domain::catalog::{self, Listed, Offering, OfferingRole, Resource};
use crate::domain::decision::{Decision, covers};
use crate::domain::group::{self, Access};
use crate::domain::ids::{Caseless, GroupId, MembershipId, Text, UserId, canonical};
use crate::domain::input::Level;
use crate::domain::input::events::MembershipRequest;
use crate::domain::input::events::entities::ResourceRef;
use crate::domain::input::lenient::{Given, Patch, text_of};
use crate::domain::log::Reason;
use crate::domain::refusal::Stop;
use crate::domain::table::By;
use crate::domain::time::Timestamp;
use crate::domain::{Refusal, State, people};

/// Whom a membership is for.
pub struct Person {
    pub user: Option<UserId>,
    pub username: Text,
}

pub fn request(decision: &mut Decision, request: &MembershipRequest) -> Result<(), Stop> {
    let level = note(decision, request)?;
    let person = person(decision, request.user.as_ref().map(|user| &user.id), &text_of(&request.username))?;
    let access = access(decision, &level)?;
    decision.refuse_if_stale(|| covers::of_grant(decision, person.user.as_ref(), &person.username, &access))?;

    let held = holding(decision, &person, &access).map(|held| (held.id, held.expires_at));
    let mut expires_at = held.and_then(|(_, expires_at)| expires_at);
    request.expires_at.store_with(&mut expires_at, |Given(time)| Some(*time));
    match (held, &request.expires_at) {
        (Some((_, before)), _) if before == expires_at => {}
        (Some((membership, _)), _) => decision.record(MembershipFact::Rescheduled { membership, expires_at }),
        (None, Patch::Set(Given(time))) if *time <= decision.now => {
            return Err(Refusal::invalid("expires_at", format!("{time} has already passed")).into());
        }
        (None, _) => {
            let group = group::for_access(decision, &access);
            grant(decision, group, person, Grant { email: text_of(&request.email), expires_at, ..Grant::default() });
        }
    }
    Ok(())
}

/// A grant by a caller, who is told of a duplicate and cannot introduce a user.
pub fn create(
    decision: &mut Decision,
    level: &Level,
    user: Option<&UserId>,
    username: &Text,
    email: &Text,
    expires_at: Option<Timestamp>,
) -> Result<(), Refusal> {
    if let Some(time) = expires_at.filter(|time| *time <= decision.now) {
        return Err(Refusal::invalid("expires_at", format!("{time} has already passed")));
    }
    match user.map(|id| decision.users.get(id).ok_or(id)) {
        Some(Err(id)) => return Err(Refusal::invalid("user", format!("\"{id}\" is not known"))),
        Some(Ok(known)) if !username.is_empty() && Caseless(username) != Caseless(known.label()) => {
            return Err(Refusal::invalid("username", format!("{username:?} is not that user's username")));
        }
        None if username.is_empty() => return Err(Refusal::invalid("username", "is missing")),
        _ => {}
    }
    let (person, access) = (person(decision, user, username)?, access(decision, level)?);
    if holding(decision, &person, &access).is_some() {
        return Err(Refusal::conflict("username", "this membership already exists"));
    }
    let group = group::for_access(decision, &access);
    grant(decision, group, person, Grant { email: email.clone(), expires_at, ..Grant::default() });
    Ok(())
}

pub fn grant(decision: &mut Decision, group: GroupId, Person { user, username }: Person, terms: Grant) -> MembershipId {
    let membership = decision.next_id();
    decision.record(MembershipFact::Granted(Grant {
        membership,
        group,
        user,
        username,
        traceparent: decision.traceparent(),
        ..terms
    }));
    if decision.may_be_done_already {
        decision.record(MembershipFact::Unsure { membership });
    }
    membership
}

/// Takes a membership from the Keycloak users that it has been placed on, and grants it afresh.
pub fn grant_again(decision: &mut Decision, id: MembershipId) {
    let Some(Membership { group, user, username, email, expires_at, .. }) = decision.memberships.get(&id).cloned()
    else {
        return;
    };
    grant(decision, group, Person { user, username }, Grant { email, expires_at, silent: true, ..Grant::default() });
    crate::domain::membership::revocations::revoke(decision, &[id], Reason::Misplaced);
    group::advance(decision, group);
}

/// Stores what a grant or revocation says about the things that it names.
pub fn note(decision: &mut Decision, request: &MembershipRequest) -> Result<Level, Refusal> {
    if request.user.is_none() && text_of(&request.username).is_empty() {
        return Err(Refusal::invalid("user", "is missing, and so is data.username"));
    }
    if request.offering.is_none() && request.resource.is_none() {
        return Err(Refusal::invalid("offering", "is missing, and so is data.resource"));
    }
    if let Some(user) = &request.user {
        let mut user = user.0.clone();
        if user.username.is_none() && decision.users.get(&user.id).is_none_or(|known| known.profile.username.is_empty())
        {
            user.username = request.username.clone();
        }
        people::note(decision, &user);
    }
    request.offering.iter().for_each(|offering| offering.note(decision));
    if let Some(resource) = &request.resource {
        resource.note(decision);
        if decision.resources.get(&resource.id).is_some_and(|known| known.offering.is_none()) {
            ResourceRef { id: resource.id.clone(), offering: request.offering.clone(), ..ResourceRef::default() }
                .note(decision);
        }
    }
    Ok(Level {
        offering: request.offering.as_ref().map(|offering| offering.id.clone()),
        resource: request.resource.as_ref().map(|resource| resource.id.clone()),
        role: request.role.name.clone(),
        role_id: request.role.id.clone(),
        scope_id: text_of(&request.scope_id),
    })
}

/// Finds whom a grant means, and refuses someone who may not have one.
pub fn person(state: &State, user: Option<&UserId>, username: &str) -> Result<Person, Refusal> {
    let user = match user {
        Some(user) => Some(user.clone()),
        None => people::named(state, username)?,
    };
    let Some(known) = user.as_ref().and_then(|user| state.users.get(user)) else {
        return Ok(Person { user: None, username: username.into() });
    };
    people::require_active(state, &known.profile.id)?;
    if known.profile.username.is_empty() && known.profile.keycloak_id.is_none() {
        let id = known.profile.id.as_str();
        return Err(Refusal::invalid(
            "user",
            format!(
                "has no username, and none is known for {id:?}: add data.user.username, or send user.created first"
            ),
        ));
    }
    Ok(Person { user, username: known.profile.username.clone() })
}

/// The offering of a level that exists and takes grants.
pub fn offering_at<'a>(state: &'a State, level: &Level) -> Result<&'a Offering, Refusal> {
    let resource = level
        .resource
        .as_ref()
        .map(|id| state.resources.get(id).ok_or_else(|| Refusal::invalid("resource", format!("\"{id}\" is not known"))))
        .transpose()?;
    if let Some(resource) = resource.filter(|resource| resource.deleted) {
        return Err(catalog::deleted("resource", resource.id.as_str()));
    }
    let offering = match (resource.and_then(|resource| resource.offering.as_ref()), &level.offering) {
        (Some(own), Some(given)) if own != given => {
            return Err(Refusal::invalid("resource", format!("belongs to the offering \"{own}\", not to \"{given}\"")));
        }
        (Some(id), _) | (None, Some(id)) => {
            state.offerings.get(id).ok_or_else(|| Refusal::invalid("offering", format!("\"{id}\" is not known")))?
        }
        (None, None) => {
            return Err(Refusal::invalid(
                "resource",
                "has no offering, and none is known for it: add data.resource.offering, or send resource.created first",
            ));
        }
    };
    if offering.deleted {
        return Err(catalog::deleted("offering", offering.id.as_str()));
    }
    if offering.keycloak_disabled {
        return Err(Refusal::invalid("offering", format!("\"{}\" has keycloak_enabled = false", offering.id)));
    }
    Ok(offering)
}

/// Checks a level, its role and its scope.
pub fn access(state: &State, level: &Level) -> Result<Access, Refusal> {
    let offering = offering_at(state, level)?;
    let role = listed_role(offering, level)?;
    check_scope(level.resource.as_ref().and_then(|id| state.resources.get(id)), &role, &level.scope_id)?;
    Ok(Access {
        offering: offering.id.clone(),
        role,
        resource: level.resource.clone(),
        scope_id: level.scope_id.clone(),
    })
}

fn listed_role(offering: &Offering, level: &Level) -> Result<OfferingRole, Refusal> {
    let given = &level.role;
    match offering.role(given, level.role_id.as_ref()) {
        Some(role) => Ok(role.clone()),
        None if given.is_empty() => Err(Refusal::invalid("role", "is missing")),
        None if offering.roles.is_empty() => {
            Ok(OfferingRole { id: level.role_id.clone(), name: given.clone(), ..OfferingRole::default() })
        }
        None => {
            let names: Vec<&str> = offering.roles.iter().map(|role| role.name.as_str()).collect();
            Err(Refusal::invalid(
                "role",
                format!("{given:?} is not a role of the offering \"{}\", which has {}", offering.id, names.join(", ")),
            ))
        }
    }
}

fn check_scope(resource: Option<&Resource>, role: &OfferingRole, scope_id: &str) -> Result<(), Refusal> {
    let Some(resource) = resource else {
        return match (scope_id, role.scope_type.as_str()) {
            ("", "") => Ok(()),
            ("", kind) => Err(Refusal::invalid(
                "resource",
                format!("is missing, and the role {:?} applies to a {kind}", role.name),
            )),
            _ => Err(Refusal::invalid(
                "scope_id",
                format!("{scope_id:?} is part of a resource, and no resource is given"),
            )),
        };
    };
    if scope_id.is_empty() || resource.scopes.is_empty() {
        return Ok(());
    }
    match resource.scopes.iter().find(|scope| canonical(&scope.scope_id) == canonical(scope_id)) {
        None => Err(Refusal::invalid(
            "scope_id",
            format!("{scope_id:?} is not among the available scopes of the resource \"{}\"", resource.id),
        )),
        Some(scope)
            if !scope.scope_type.is_empty()
                && !role.scope_type.is_empty()
                && Caseless(&scope.scope_type) != Caseless(&role.scope_type) =>
        {
            Err(Refusal::invalid(
                "scope_id",
                format!(
                    "{scope_id:?} is a {}, and the role {:?} applies to a {}",
                    scope.scope_type, role.name, role.scope_type
                ),
            ))
        }
        Some(_) => Ok(()),
    }
}

/// The membership by which a person already has this access.
pub fn holding<'a>(state: &'a State, person: &'a Person, access: &Access) -> Option<&'a Membership> {
    let by = person.user.as_ref().map_or(By::Username(Caseless(&person.username)), By::User);
    let groups: Vec<GroupId> =
        state.groups.find(access.lookup()).filter(|group| group.access.is(access)).map(|group| group.id).collect();
    state.memberships.find(by).find(|held| groups.contains(&held.group))
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use crate::domain::scenario::*;

    #[test]
    fn a_repeat_changes_nothing_and_a_reused_identity_only_revokes() {
        let mut world = given([resource_user("mira", "ice").id("e-1"), resource_user_deleted("mira", "ice")]);
        world.when(resource_user("mira", "ice").id("e-1")).then_repeat().then_holds("mira", []);
        world.when(resource_user("mira", "moss").id("e-1")).then_rejected("id: \"e-1\" was used before");
        world
            .when(resource_user("mira", "moss"))
            .when(deactivated("mira").id("e-1"))
            .then_recorded("event.flagged")
            .then_holds("mira", []);
        world.when(deactivated("mira").id("e-1")).then_repeat();
    }

    #[test]
    fn granting_twice_in_any_case_is_one_membership() {
        given([
            resource_user("mira", "ice"),
            event("membership.requested", json!({"username": "MIRA", "resource": "ice", "role": " member"})),
        ])
        .then_holds("mira", ["ice"]);
    }

    #[test]
    fn a_grant_older_than_a_revocation_that_covers_it_is_stale() {
        for revocation in [resource_user_deleted("mira", "ice"), role_revoked("mira", "glacier")] {
            let mut world = given([revocation.at("2026-01-01 12:00")]);
            world.when(resource_user("mira", "ice").at("2026-01-01 11:00")).then_rejected("time: stale");
            world.when(resource_user("mira", "moss").at("2026-01-01 11:00")).then_holds("mira", ["moss"]);
            world
                .when(resource_user("mira", "ice").at("2026-01-01 11:00").source("other"))
                .then_holds("mira", ["moss", "ice"]);
        }
    }

    #[test]
    fn a_late_activation_is_stale_and_a_late_revocation_applies() {
        given([resource_user("mira", "ice").at("2026-01-02"), deactivated("mira").at("2026-01-01 12:00")])
            .then_holds("mira", [])
            .when(event("user.activated", json!({"user": "mira"})).at("2026-01-01 11:00"))
            .then_rejected("stale");
    }

    #[test]
    fn a_rejected_event_stores_none_of_its_attributes() {
        let mut world = given([]);
        world
            .when(event("resource_user.created", json!({"user": user("mira"), "resource": "new", "role": "Member"})))
            .then_rejected("data.resource: has no offering");
        assert!(world.state.users.get(&id("mira")).is_none() && world.state.resources.get(&id("new")).is_none());
    }

    #[test]
    fn each_fault_names_its_field() {
        let roles =
            json!([{"id": 7, "name": "Owner", "scope_type": "cluster"}, {"name": "Member", "scope_type": "project"}]);
        let mut world = given([
            event("offering.updated", json!({"offering": {"id": "hpc", "roles": roles}})),
            event(
                "resource.updated",
                json!({
                    "resource": {
                        "id": "ice",
                        "keycloak_available_scopes": [{"scope_id": "p-1", "scope_type": "project"}],
                    },
                }),
            ),
        ]);
        for (data, reason) in [
            (
                json!({"user": "u17", "resource": "ice", "role": 7}),
                "data.user: has no username, and none is known for \"u17\"",
            ),
            (json!({"username": "a", "resource": "ice"}), "data.role is missing"),
            (json!({"username": "a", "resource": "ice", "role": "Boss"}), "data.role: \"Boss\" is not a role"),
            (json!({"username": "a", "offering": "hpc", "role": "Owner"}), "data.resource: is missing"),
            (
                json!({"username": "a", "resource": "ice", "role": "Member", "scope_id": "p-2"}),
                "data.scope_id: \"p-2\" is not among",
            ),
            (
                json!({"username": "a", "resource": "ice", "role": "Owner", "scope_id": "p-1"}),
                "data.scope_id: \"p-1\" is a project",
            ),
            (json!({"username": "a".repeat(256), "resource": "ice", "role": 7}), "data.username: longer than 255"),
            (
                json!({"username": "a", "resource": "ice", "role": 7, "expires_at": "2020-01-01"}),
                "data.expires_at: 2020",
            ),
            (
                json!({"username": "a", "role": 7, "offering": {"id": "hpc", "keycloak_group_name_template": "$x"}}),
                "data.offering.keycloak_group_name_template",
            ),
        ] {
            world.when(event("membership.requested", data)).then_rejected(reason);
        }
    }
}
