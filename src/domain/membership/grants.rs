//! Granting a membership.

use super::{Grant, Membership, MembershipFact, levels, revocations};
use crate::domain::attribute::{Attribute, Statements};
use crate::domain::catalog::moves;
use crate::domain::decision::{Decision, covers};
use crate::domain::group::{self, Access};
use crate::domain::ids::{Caseless, GroupId, KeycloakUserId, MembershipId, Text, UserId};
use crate::domain::input::Level;
use crate::domain::input::events::MembershipRequest;
use crate::domain::input::lenient::{Given, text_of};
use crate::domain::log::Reason;
use crate::domain::order::Order;
use crate::domain::people::{self, suspension};
use crate::domain::reconcile::bars;
use crate::domain::refusal::Stop;
use crate::domain::revocation::{self, Granted, Who};
use crate::domain::source::Source;
use crate::domain::table::By;
use crate::domain::time::Timestamp;
use crate::domain::{Refusal, State, hold, operator};

/// Whom a membership is for.
pub struct Person {
    pub user: Option<UserId>,
    pub username: Text,
    /// Whether they were named by username alone.
    pub by_username: bool,
}

impl Person {
    pub fn who(&self) -> Who {
        self.user.clone().map_or_else(|| Who::Username(self.username.clone()), Who::User)
    }
}

pub fn request(decision: &mut Decision, request: &MembershipRequest) -> Result<(), Stop> {
    let username = text_of(&request.username);
    match &request.user {
        Some(user) => {
            decision.concerns(user.id.as_str());
            people::note_with_username(decision, user, &username);
        }
        None if username.is_empty() => {
            return Err(Refusal::invalid("user", "is missing, and so is data.username").into());
        }
        None => {
            decision.concerns(&username);
            suspension::refuse_if_given_up(decision, &username)?;
        }
    }
    let level = levels::note_level(decision, request)?;
    let person = person(decision, request.user.as_ref().map(|user| &user.id), &username)?;
    let access = levels::access(decision, &level)?;
    group::learn_role(decision, &access);
    check_order(decision, &person, &access)?;

    let now = decision.order();
    let expiry = request.expires_at.stated_as(|Given(time)| Some(*time));
    if let Some(held) = holding(decision, &person, &access).cloned() {
        regrant(decision, &held, expiry);
        return Ok(());
    }
    // A lost log may have added them while it was still good, and then they have to be taken out.
    let first_read = decision.read_again_from.unwrap_or(decision.now).min(decision.now);
    if let Some(time) = expiry.flatten().filter(|time| *time <= first_read) {
        return Err(Refusal::invalid("expires_at", format!("{time} has already passed")).into());
    }

    bars::refuse_membership(decision, &person.who(), &access)?;
    let group = group::for_access(decision, &access);
    let terms = Grant {
        silent: decision.is_silent(),
        email: text_of(&request.email),
        expires_at: expiry.flatten(),
        expiry_stated: expiry.and(now.time),
        ..Grant::default()
    };
    let membership = grant(decision, group, person, terms);
    if expiry.flatten().is_some_and(|time| time <= decision.now) {
        revocations::expire(decision, membership);
    }
    // A late grant may have been meant for where the resource was before a move.
    if now.time.is_some() {
        moves::review_flags(decision, &[membership]);
    }
    Ok(())
}

/// Refuses a grant that is older than a revocation of it, and flags one that only a later event has made possible.
fn check_order(decision: &mut Decision, person: &Person, access: &Access) -> Result<(), Stop> {
    let now = decision.order();
    if now.time.is_none() {
        return Ok(());
    }
    decision.record_statements();
    decision.refuse_if_stale(|| covers::of_grant(decision, person.user.as_ref(), &person.username, access))?;
    let granted = Granted { access, first: &now, latest: &now };
    revocation::refuse_if_reached(&now, decision.revocation_of(&person.who(), &granted, &now))?;

    // In time order it may have renewed a membership from before a move, which a revocation in the old scope ended.
    let renewed = Granted { first: &Order::default(), ..granted };
    if decision.revocation_of(&person.who(), &renewed, &now).is_some() {
        decision.doubt("it came late, after its person lost a role in a scope that its resource had left".to_owned());
    }

    let is_later =
        |stated: Option<&Statements>, attribute| stated.is_some_and(|stated| stated.changed_after(attribute, &now));
    let user = person.user.as_ref().and_then(|user| decision.users.get(user)).map(|user| &user.stated);
    let offering = decision.offerings.get(&access.offering).map(|offering| &offering.stated);
    let resource = access.resource.as_ref().and_then(|id| decision.resources.get(id)).map(|resource| &resource.stated);
    let had_no_name =
        user.is_some_and(|stated| stated.times(&now.source, Attribute::Username).differed == Timestamp::default());

    let reasons = [
        (!person.by_username && had_no_name && is_later(user, Attribute::Username), "its user's username"),
        (is_later(offering, Attribute::Enabled), "its offering's keycloak_enabled"),
        (is_later(offering, Attribute::Roles), "its offering's roles"),
        (is_later(resource, Attribute::Offering), "its resource's offering"),
        (is_later(resource, Attribute::Scopes), "its resource's scopes"),
    ];
    if let Some((_, what)) = reasons.into_iter().find(|(applies, _)| *applies) {
        decision.doubt(format!("it came late, and was judged by {what} as set after its time"));
    }
    Ok(())
}

/// `expiry` is what the grant states, if it states anything: a time, or that there is none.
fn regrant(decision: &mut Decision, held: &Membership, expiry: Option<Option<Timestamp>>) {
    let now = decision.order();
    let is_overruled = now.is_stated_before(&Order { time: held.expiry_stated, ..held.granted.clone() });
    let expiry = if is_overruled { None } else { expiry };

    let source = decision.source().name;
    let expiry = match decision.listed_as_of() {
        Some(as_of) => {
            // A listing does not overrule a later grant, or take away the end that another source may have set.
            let is_not_its_say = |other: &Source| other.at > as_of || other.name != source && expiry == Some(None);
            let expiry = expiry.filter(|time| *time != held.expires_at && !held.sources.iter().any(is_not_its_say));
            if expiry.is_none() && Source::find(&held.sources, &source).is_some() {
                return;
            }
            expiry
        }
        None => expiry,
    };

    let states_expiry = expiry.is_some();
    decision.record(MembershipFact::Regranted { membership: held.id, granted: now, states_expiry, source });
    if let Some(expires_at) = expiry.filter(|expires_at| *expires_at != held.expires_at) {
        decision.record(MembershipFact::Rescheduled { membership: held.id, expires_at });
    }
    // An earlier first grant may put it in scopes that its resource has left.
    revocation::enforce_on_memberships(decision, &[held.id]);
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
    let (person, access) = (person(decision, user, username)?, levels::access(decision, level)?);
    if holding(decision, &person, &access).is_some() {
        return Err(Refusal::conflict("username", "this membership already exists"));
    }
    let group = group::for_access(decision, &access);
    grant(decision, group, person, Grant { email: email.clone(), expires_at, ..Grant::default() });
    Ok(())
}

/// A grant by an operator. Of a membership that is held already, it adds their word and any new end,
/// and repairs it if it has drifted.
pub fn by_hand(decision: &mut Decision, who: &Who, level: &Level, until: Option<Timestamp>) -> Result<(), Refusal> {
    let (user, username) = match who {
        Who::User(id) => (Some(id), Text::default()),
        Who::Username(username) => (None, username.clone()),
    };
    if let Some(time) = until.filter(|time| *time <= decision.now) {
        return Err(Refusal::invalid("until", format!("{time} has already passed")));
    }
    let (person, access) = (person(decision, user, &username)?, levels::access(decision, level)?);
    match holding(decision, &person, &access).cloned() {
        Some(held) => {
            regrant(decision, &held, until.map(Some));
            hold::granted_again(decision, held.id);
            if held.known_drift().is_some() {
                operator::repair(decision, held.id)?;
            }
        }
        None => create(decision, level, user, &username, &Text::default(), until)?,
    }
    Ok(())
}

pub fn grant(
    decision: &mut Decision,
    group: GroupId,
    Person { user, username, by_username }: Person,
    terms: Grant,
) -> MembershipId {
    let who = user.clone().map_or_else(|| Who::Username(username.clone()), Who::User);
    if let Some(access) = decision.groups.get(&group).map(|group| group.access.clone()) {
        bars::lift(decision, &who, access.place(), |state, what| state.revokes_access(what, &access));
    }

    let membership = decision.next_id();
    decision.record(MembershipFact::Granted(Grant {
        membership,
        group,
        user,
        username,
        by_username,
        granted: if terms.granted.position == 0 { decision.order() } else { terms.granted },
        source: if terms.sources.is_empty() { decision.source().name } else { Text::default() },
        traceparent: decision.traceparent(),
        ..terms
    }));
    if decision.read_again_from.is_some() {
        decision.record(MembershipFact::Unsure { membership });
    }
    membership
}

/// Takes a membership from the Keycloak users that it has been placed on, and grants it afresh.
pub fn grant_again(decision: &mut Decision, id: MembershipId) {
    let Some(membership) = decision.memberships.get(&id).cloned() else { return };
    let group = membership.group;
    copy_to(decision, membership, group, None);
    revocations::revoke(decision, &[id], Reason::Misplaced);
    group::advance(decision, group);
}

/// Moves a group's members to the group that its access now leads to.
pub fn regroup(decision: &mut Decision, old: GroupId) {
    let Some(access) = decision.groups.get(&old).map(|group| group.access.clone()) else { return };
    let members: Vec<Membership> = decision.memberships.find(By::Holding(old)).cloned().collect();
    group::detach(decision, old, Reason::Regrouped);
    for membership in members {
        let group = group::for_access(decision, &access);
        // By now the username may be someone else's.
        let connection = decision.groups.get(&group).map(|group| &group.connection);
        let placement = membership.placements.last().filter(|place| Some(&place.connection) == connection);
        let confirmed = placement.filter(|_| membership.confirmed).map(|place| place.user_id.clone());
        let carried_from = confirmed.or(membership.carried_from.clone());
        copy_to(decision, membership, group, carried_from);
    }
}

/// The copy stands where the original does in the order of events, and is no news to its person.
fn copy_to(decision: &mut Decision, original: Membership, group: GroupId, carried_from: Option<KeycloakUserId>) {
    let Membership {
        user,
        username,
        by_username,
        email,
        expires_at,
        expiry_stated,
        granted,
        first_granted,
        left_behind,
        sources,
        ..
    } = original;
    let terms = Grant {
        email,
        expires_at,
        expiry_stated,
        granted,
        first_granted,
        left_behind,
        carried_from,
        sources,
        silent: true,
        ..Grant::default()
    };
    grant(decision, group, Person { user, username, by_username }, terms);
}

/// Finds whom a grant means, and refuses someone who may not have one.
pub fn person(state: &State, user: Option<&UserId>, username: &str) -> Result<Person, Refusal> {
    let by_username = user.is_none();
    let known = match user {
        Some(user) => state.users.get(user),
        None => state.user_called(username)?,
    };
    let Some(known) = known else {
        people::require_standing("username", username, state.suspension_of_name(username).unwrap_or_default())?;
        return Ok(Person { user: None, username: username.into(), by_username });
    };
    people::require_active(state, &known.profile.id)?;
    if !known.can_be_found() {
        let id = known.profile.id.as_str();
        return Err(Refusal::invalid(
            "user",
            format!(
                "has no username, and none is known for {id:?}: add data.user.username, or send user.created first"
            ),
        ));
    }
    Ok(Person { user: Some(known.profile.id.clone()), username: known.profile.username.clone(), by_username })
}

/// The membership by which a person already has this access.
pub fn holding<'a>(state: &'a State, person: &'a Person, access: &Access) -> Option<&'a Membership> {
    let within = |group| match &person.user {
        Some(user) => By::UserIn(group, user),
        None => By::UsernameIn(group, Caseless(&person.username)),
    };
    let groups = state.groups_for(access).into_iter();
    groups.flat_map(|group| state.memberships.find(within(group.id))).min_by_key(|held| held.id)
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
