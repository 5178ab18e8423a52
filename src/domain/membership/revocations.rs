//! Revoking a membership, from the decision to the last look after it.

use std::time::Duration;

use super::{
    AboutMembership, Doubt, Membership, MembershipFact, Placement, Removal, SecondRemoval, Stage, Traces, levels,
    misses, search,
};
use crate::domain::catalog::OfferingRole;
use crate::domain::decision::{Decision, covers};
use crate::domain::group::{self, Access};
use crate::domain::ids::{MembershipId, Position, Text};
use crate::domain::input::Level;
use crate::domain::input::events::MembershipRequest;
use crate::domain::input::lenient::{Given, Patch, text_of};
use crate::domain::log::Reason;
use crate::domain::order::Order;
use crate::domain::revocation::{self, Revocation, What, Who};
use crate::domain::time::Timestamp;
use crate::domain::{Refusal, State};

pub fn request(decision: &mut Decision, request: &MembershipRequest) -> Result<(), Refusal> {
    let targets = revocation::targets(decision, request.user.as_deref(), &text_of(&request.username))?;
    let level = levels::note_level(decision, request)?;
    let access = access_at(decision, level);

    let listed = decision
        .offerings
        .get(&access.offering)
        .and_then(|offering| offering.role(&access.role.name, access.role.id.as_ref()));
    let cover = covers::membership(
        &access.offering,
        access.resource.as_ref(),
        &access.scope_id,
        listed.unwrap_or(&access.role),
    );
    let covers = covers::held(&targets.covers(decision), &cover);
    decision.cover(covers);

    group::learn_role(decision, &access);
    misses::doubt_if_missed(decision, &targets, &access);
    revocation::issue(decision, &targets, &What::Membership(Box::new(access)), Reason::Requested);
    Ok(())
}

/// As a revocation names it. Nothing is checked, since it need not exist.
pub fn access_at(state: &State, level: Level) -> Access {
    let of_resource = level.resource.as_ref().and_then(|resource| state.resources.get(resource)?.offering.clone());
    let offering = of_resource.or(level.offering).unwrap_or_default();
    // The revocation stands, and by the time that it is asked again the name may be another role's.
    let listed_id = || state.offerings.get(&offering)?.role(&level.role, None)?.id.clone();
    let id = level.role_id.clone().or_else(listed_id);
    Access {
        offering,
        role: OfferingRole { id, name: level.role, ..OfferingRole::default() },
        resource: level.resource,
        scope_id: level.scope_id,
    }
}

/// For a grant that is refused because its expiry has passed.
/// Had an earlier grant come before it, it would have ended that.
pub fn note_passed_expiry(decision: &mut Decision, request: &MembershipRequest) {
    if !matches!(request.expires_at, Patch::Set(Given(time)) if time <= decision.now) {
        return;
    }
    let username = text_of(&request.username);
    let user =
        request.user.as_ref().map(|user| &user.id).or_else(|| Some(&decision.user_called(&username).ok()??.profile.id));
    let who = user.cloned().map_or(Who::Username(username), Who::User);

    if let Ok(level) = levels::note_level(decision, request) {
        let (access, order) = (access_at(decision, level), decision.order());
        note_expiry(decision, who, access, order);
    }
}

/// Keeps a grant that is dated before `order`, and comes late, from bringing back what has expired.
fn note_expiry(decision: &mut Decision, who: Who, access: Access, order: Order) {
    let seeks_user = matches!(who, Who::Username(_));
    let new = Revocation::new(who, What::Membership(Box::new(access)), Reason::Expired, Order { position: 0, ..order });
    revocation::note(decision, Revocation { seeks_user, ..new });
}

pub fn about(state: &State, membership: &Membership) -> Box<AboutMembership> {
    AboutMembership::of(membership, state.groups.get(&membership.group).expect("a group outlives its members"))
}

/// As [`revoke`], where no event has named them. Each revocation stands, so that no other source's listing undoes it.
pub fn revoke_for_good(decision: &mut Decision, memberships: &[MembershipId], reason: Reason) {
    note_for_good(decision, memberships, reason);
    revoke(decision, memberships, reason);
}

pub fn note_for_good(decision: &mut Decision, memberships: &[MembershipId], reason: Reason) {
    for id in memberships {
        let Some(membership) = decision.memberships.get(id).filter(|found| found.stage.is_held()) else { continue };
        let Some(group) = decision.groups.get(&membership.group) else { continue };
        let what = What::Membership(Box::new(group.access.clone()));
        let new = Revocation::new(membership.who(), what, reason, decision.order());
        let seeks_user = membership.user.is_none();
        revocation::note(decision, Revocation { seeks_user, by: vec![decision.source()], ..new });
    }
}

/// Revokes memberships, and begins to delete the groups that this empties.
pub fn revoke(decision: &mut Decision, memberships: &[MembershipId], reason: Reason) {
    let mut touched = Vec::new();
    for id in memberships {
        let Some(membership) = decision.memberships.get(id).filter(|membership| membership.stage.is_held()) else {
            continue;
        };
        let (about, never_added) =
            (about(decision, membership), membership.placements.is_empty() && !membership.unsure);
        touched.push(membership.group);
        decision.record(MembershipFact::Revoking { about: about.clone(), reason, traceparent: decision.traceparent() });
        // No add is made before its placement is in the log, so there is nothing to take back.
        if never_added {
            decision.record(MembershipFact::Removed { about, how: Removal::NeverAdded, settles_at: None });
        }
    }
    touched.sort();
    touched.dedup();
    for group in touched {
        group::delete_if_emptied(decision, group);
    }
}

pub fn removed(
    decision: &mut Decision,
    id: MembershipId,
    generation: Position,
    removed: &[Placement],
    gone: bool,
    traces: &Traces,
    settle: Duration,
) {
    decision.because_of(generation);
    // A newer grant may have placed the same person there while the call was on its way.
    add_holders_again(decision, removed);
    let Some(membership) =
        decision.memberships.get(&id).filter(|membership| membership.generation.position == generation).cloned()
    else {
        return;
    };
    let all_gone = gone && removed.len() == membership.placements.len();
    match membership.stage {
        Stage::Revoking if search::take_up(decision, &membership, traces) => {}
        Stage::Revoking => {
            let how = if removed.is_empty() {
                Removal::Shared
            } else if gone {
                Removal::Gone
            } else {
                Removal::Confirmed
            };
            // The lost log's last calls may still be on their way.
            let is_just_restored =
                decision.gaps.iter().any(|gap| gap.acted_until.is_some() && decision.now < gap.id.time() + settle);
            if is_just_restored && membership.doubt < Doubt::Add {
                decision.record(MembershipFact::Doubted { membership: id, doubt: Doubt::Add });
            }
            let is_in_doubt = is_just_restored || membership.doubt != Doubt::None;
            let settles_at = (is_in_doubt && !all_gone).then(|| decision.now + settle);
            confirm(decision, &membership, how, settles_at);
            group::advance(decision, membership.group);
        }
        Stage::Settling(_) | Stage::Watched if membership.second_removal == SecondRemoval::Unanswered && !all_gone => {
            decision.record(MembershipFact::Settling { membership: id, until: decision.now + settle })
        }
        Stage::Settling(_) => settle_now(decision, &membership, membership.doubt == Doubt::Abandoned && !all_gone),
        Stage::Watched if all_gone || membership.error.is_some() => {
            decision.record(MembershipFact::Settled { membership: id, watched: !all_gone })
        }
        _ => {}
    }
}

pub fn confirm(decision: &mut Decision, membership: &Membership, how: Removal, settles_at: Option<Timestamp>) {
    decision.because_of(membership.generation.position);
    decision.record(MembershipFact::Removed { about: about(decision, membership), how, settles_at });
}

/// Ends a revocation that cannot be confirmed, or the second look after one that was.
pub fn dismiss(decision: &mut Decision, id: MembershipId, reason: &Text, settle: Duration) -> Result<(), Refusal> {
    if reason.is_empty() {
        return Err(Refusal::invalid("reason", "is empty: auditors will read it"));
    }
    let membership = decision.memberships.get(&id).filter(|found| !matches!(found.stage, Stage::Dismissed(_))).cloned();
    let membership = membership.ok_or_else(|| Refusal::unknown("unfinished revocation of the membership", id))?;
    // A removal may be on its way even now.
    let until = decision.now + settle;

    if membership.stage.is_held() {
        return Err(Refusal::conflict("", format!("the membership {id} has not been revoked")));
    } else if membership.stage == Stage::Revoking {
        let about = about(decision, &membership);
        decision.record(MembershipFact::Dismissed { about, reason: reason.clone(), settles_at: until });
        group::release_if_emptied(decision, membership.group);
    } else {
        decision.record(MembershipFact::Doubted { membership: id, doubt: Doubt::Removal });
        decision.record(MembershipFact::Settling { membership: id, until });
    }
    Ok(())
}

fn settle_now(decision: &mut Decision, membership: &Membership, watched: bool) {
    decision.record(MembershipFact::Settled { membership: membership.id, watched });
    add_holders_again(decision, &membership.placements);
}

fn add_holders_again(decision: &mut Decision, placements: &[Placement]) {
    let holders = placements.iter().flat_map(|placement| decision.holders(placement));
    for membership in holders.map(|holder| holder.id).collect::<Vec<_>>() {
        decision.record(MembershipFact::Repairing { membership });
    }
}

/// Revokes what has expired, and ends the wait after removals that went unanswered.
pub fn overdue(decision: &mut Decision) {
    for id in decision.memberships.overdue(decision.now) {
        let Some(membership) = decision.memberships.get(&id).cloned() else { continue };
        if membership.stage.is_held() {
            decision.because_of(id.position());
            expire(decision, id);
        } else {
            decision.because_of(membership.generation.position);
            settle_now(decision, &membership, membership.doubt == Doubt::Abandoned);
        }
    }
}

pub(super) fn expire(decision: &mut Decision, id: MembershipId) {
    if let Some(membership) = decision.memberships.get(&id).filter(|membership| membership.granted.time.is_some())
        && let Some(group) = decision.groups.get(&membership.group)
    {
        let (who, access, granted) = (membership.who(), group.access.clone(), membership.granted.clone());
        note_expiry(decision, who, access, granted);
    }
    revoke(decision, &[id], Reason::Expired);
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use crate::domain::scenario::*;

    #[test]
    fn a_revocation_is_obeyed_whatever_is_wrong_with_its_attributes() {
        let user = json!({"id": "mira", "email": ["not", "text"], "is_staff": "perhaps", "username": "x".repeat(300)});
        let resource = json!({
            "id": "ice",
            "project": {"id": null},
            "offering": {"id": "hpc", "keycloak_group_name_template": "$x", "roles": [{}]},
        });
        given([resource_user("mira", "ice")])
            .when(event("resource_user.deleted", json!({"user": user, "resource": resource, "role": "member"})))
            .then_recorded("event.flagged")
            .then_holds("mira", []);
    }

    #[test]
    fn an_unreadable_resource_does_not_revoke_the_offering_wide_membership() {
        given([offering_wide("mira")])
            .when(event(
                "membership.revoked",
                json!({"user": "mira", "offering": "hpc", "resource": [], "role": "Viewer"}),
            ))
            .then_rejected("data.resource")
            .then_holds("mira", ["hpc"]);
    }

    #[test]
    fn a_disabled_offering_refuses_grants_and_obeys_revocations() {
        given([
            resource_user("mira", "ice"),
            event("offering.updated", json!({"offering": {"id": "hpc", "keycloak_enabled": "False"}})),
        ])
        .when(resource_user("ann", "ice"))
        .then_rejected("keycloak_enabled")
        .when(resource_user_deleted("mira", "ice"))
        .then_holds("mira", []);
    }

    #[test]
    fn a_renamed_role_is_revoked_by_its_new_name() {
        let roles = |name: &str| {
            event("offering.updated", json!({"offering": {"id": "hpc", "roles": [{"id": 1, "name": name}]}}))
        };
        given([roles("Member"), resource_user("mira", "ice"), roles("Regular")])
            .when(event("resource_user.deleted", json!({"user": "mira", "resource": "ice", "role": "regular"})))
            .then_holds("mira", []);
    }

    #[test]
    fn a_role_and_a_scope_are_the_same_however_they_are_written() {
        let request = |name, role, scope: &str| {
            event(name, json!({"username": "mira", "resource": "ice", "role": role, "scope_id": scope}))
        };
        for role in [json!({"id": 7}), json!({"id": "7", "name": "Participant"}), json!("member")] {
            given([request(
                "membership.requested",
                json!({"id": 7, "name": "Member"}),
                "4326F5FA-12CA-85C9-21C7-D3278CFD68D5",
            )])
            .when(request("membership.revoked", role, "4326f5fa12ca85c921c7d3278cfd68d5"))
            .then_holds("mira", []);
        }
    }

    #[test]
    fn a_membership_ends_when_it_expires() {
        let mut world = given([event(
            "membership.requested",
            json!({"username": "mira", "resource": "ice", "role": "Member", "expires_at": "2026-07-01"}),
        )]);
        world.at("2026-06-30 23:59:59").then_holds("mira", ["ice"]);
        world.at("2026-07-01").then_holds("mira", []);
    }
}
