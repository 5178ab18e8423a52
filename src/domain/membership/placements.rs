//! What follows from the attempts to add a person to a group.

use super::{Doubt, Membership, MembershipFact, Placement, SecondRemoval, Sighting, Stage, grants, revocations};
use crate::domain::Refusal;
use crate::domain::decision::Decision;
use crate::domain::group::GroupStage;
use crate::domain::ids::{KeycloakGroupId, KeycloakUserId, MembershipId, Position, Text, UserId};
use crate::domain::input::Call;
use crate::domain::log::Reason;
use crate::domain::operations::{OperationsFact, jobs};
use crate::domain::people::{self, Standing};
use crate::domain::revocation::Who;
use crate::domain::table::By;

/// The membership, if it is pending and unchanged since the work was planned.
fn still_pending(decision: &mut Decision, id: MembershipId, generation: Position) -> Option<Membership> {
    decision.because_of(id.position());
    decision
        .memberships
        .get(&id)
        .filter(|found| {
            found.generation.position == generation && matches!(found.stage, Stage::Adding | Stage::Waiting)
        })
        .cloned()
}

pub fn place(
    decision: &mut Decision,
    id: MembershipId,
    generation: Position,
    placement: &Placement,
    seen: &Sighting,
) -> Result<(), Refusal> {
    let superseded = || Refusal::conflict("", "the membership or its group has changed");
    let membership = still_pending(decision, id, generation).ok_or_else(superseded)?;
    decision
        .groups
        .get(&membership.group)
        .filter(|group| group.stage == GroupStage::Ready && group.is_linked_to(&placement.group_id))
        .ok_or_else(superseded)?;
    if obstacle(decision, &membership, &placement.user_id).is_some() {
        return Err(Refusal::forbidden("that Keycloak user may not have this membership"));
    }
    if !membership.adding || membership.placements.last() != Some(placement) {
        decision.record(MembershipFact::Placed { membership: id, placement: placement.clone(), seen: seen.clone() });
    }
    Ok(())
}

/// The Keycloak user whom it was confirmed for is gone, and one of that name is already in the group.
pub fn retie(decision: &mut Decision, id: MembershipId, generation: Position, placement: &Placement, seen: &Sighting) {
    let Some(membership) = still_pending(decision, id, generation) else { return };
    if obstacle(decision, &membership, &placement.user_id).is_some() {
        return wrong_person(decision, id, generation, &placement.user_id);
    }
    decision.record(MembershipFact::Retied { membership: id, placement: placement.clone(), seen: seen.clone() });
    if let Some(user) = &membership.user {
        people::learn_keycloak_id(decision, user, placement);
    }
}

/// Why a Keycloak user whom a worker has found is not to be added.
enum Obstacle {
    /// The name has led to someone who is known to be this other user.
    IsAnothers(Text),
    /// The membership turns out to be this user's too, and for them it has ended.
    HasEnded(UserId, Reason),
}

fn obstacle(decision: &Decision, membership: &Membership, id: &KeycloakUserId) -> Option<Obstacle> {
    if let Some(own) = &membership.user
        && !decision.addition(membership)?.known_ids.contains(id)
    {
        // An add that is under way has yet to teach whose the id is.
        let mut placed =
            decision.memberships.find(By::KeycloakUser(id)).filter(|other| other.stage.is_held() && other.adding);
        let being_added =
            || placed.find_map(|other| decision.users.get(other.user.as_ref().filter(|user| *user != own)?));
        if let Some(other) = decision.other_user_known_as(id, own).or_else(being_added) {
            return Some(Obstacle::IsAnothers(other.profile.id.as_str().into()));
        }
    }
    if !membership.is_by_username() {
        return None;
    }

    let granted = decision.granted(membership)?;
    decision.users_known_as(id).into_iter().find_map(|user| {
        let id = user.profile.id.clone();
        let reason = match user.standing {
            Standing::Active => decision.revocation_of(&Who::User(id.clone()), &granted, &decision.order())?.reason,
            Standing::Deactivated | Standing::Deleted => Reason::UserDeactivated,
        };
        Some(Obstacle::HasEnded(id, reason))
    })
}

/// The worker has found a Keycloak user, and was refused permission or saw that the membership is placed on another.
pub fn wrong_person(decision: &mut Decision, id: MembershipId, generation: Position, user_id: &KeycloakUserId) {
    let Some(membership) = still_pending(decision, id, generation) else { return };
    if decision
        .addition(&membership)
        .is_some_and(|addition| addition.is_placed_on_another && addition.stated.as_ref() == Some(user_id))
    {
        return grants::grant_again(decision, id);
    }

    let name = membership.person();
    let (reason, other) = match obstacle(decision, &membership, user_id) {
        None => return,
        Some(Obstacle::IsAnothers(other)) => {
            let reason: Text = format!(
                "the Keycloak user {name:?} is known to be the user {other:?}: \
                 give this user's keycloak_id, or delete that one"
            )
            .into();
            if membership.error.as_ref() == Some(&reason) {
                return;
            }
            decision.record(MembershipFact::Waiting { membership: id, error: Some(reason.clone()) });
            (reason, other)
        }
        Some(Obstacle::HasEnded(other, reason)) => {
            revocations::revoke(decision, &[id], reason);
            let reason = format!(
                "the Keycloak user {name:?} is the user \"{other}\", for whom this has ended, so it was not added"
            );
            (reason.into(), other.as_str().into())
        }
    };
    let about = vec![membership.who().as_str().into(), other];
    decision.record(OperationsFact::EventFlagged {
        event: "membership.granted".into(),
        id: Text::default(),
        source: membership.granted.source,
        reason,
        about,
    });
}

/// Has the memberships that wait with a reason tried again, since a Keycloak user is no longer someone's.
pub fn retry_refused(decision: &mut Decision) {
    for membership in decision.memberships.keys(By::Refused) {
        decision.record(MembershipFact::Repairing { membership });
    }
}

pub fn added(decision: &mut Decision, id: MembershipId, generation: Position, first_name: &Text, last_name: &Text) {
    if let Some(membership) = still_pending(decision, id, generation) {
        let about = revocations::about(decision, &membership);
        decision.record(MembershipFact::Activated {
            about,
            first_name: first_name.clone(),
            last_name: last_name.clone(),
        });
        jobs::announce(decision, &membership, true);
        // The name changed hands between two attempts, and the earlier add may have landed.
        if membership
            .placements
            .windows(2)
            .any(|pair| pair[0].realm == pair[1].realm && pair[0].user_id != pair[1].user_id)
        {
            grants::grant_again(decision, id);
        } else if let Some((user, placement)) = membership.user.as_ref().zip(membership.placements.last())
            && !membership.confirmed
        {
            // One that was confirmed before may have been a bare username's, and so an earlier holder's of the name.
            people::learn_keycloak_id(decision, user, placement);
        }
    } else if decision
        .memberships
        .get(&id)
        .is_some_and(|found| !found.stage.is_held() && found.doubt == Doubt::Abandoned)
    {
        // A worker that was given up for dead has come back, perhaps after the removal.
        decision.record(MembershipFact::Overtaken { membership: id });
    }
}

pub fn person_absent(decision: &mut Decision, id: MembershipId, generation: Position, error: Option<Text>) {
    let Some(membership) = still_pending(decision, id, generation) else { return };
    if membership.stage != Stage::Waiting || membership.error != error {
        decision.record(MembershipFact::Waiting { membership: id, error });
        jobs::announce(decision, &membership, false);
    }
}

pub fn group_absent(decision: &mut Decision, id: MembershipId, backend_id: Option<&KeycloakGroupId>) {
    decision.because_of(id.position());
    let Some(membership) = decision.memberships.get(&id).filter(|found| found.stage.is_held()).cloned() else { return };
    if membership.stage == Stage::Waiting {
        decision.record(MembershipFact::Repairing { membership: id });
    }
    crate::domain::group::sweeps::vanished(decision, membership.group, backend_id, false);
}

pub fn failed(decision: &mut Decision, key: Position, generation: Position, error: &Text, may_land: Option<Call>) {
    let Some(membership) = decision.memberships.made_at(key).cloned() else { return };
    decision.because_of(generation);
    if membership.generation.position == generation && membership.error.as_ref() != Some(error) {
        decision.record(MembershipFact::Failing { membership: membership.id, error: Some(error.clone()) });
    }
    if let Some(call) = may_land {
        doubt(decision, &membership, if call == Call::Add { Doubt::Add } else { Doubt::Removal });
    }
}

pub fn abandoned(decision: &mut Decision, key: Position) {
    let Some(membership) = decision.memberships.made_at(key).cloned() else { return };
    decision.because_of(membership.generation.position);
    doubt(decision, &membership, if membership.adding { Doubt::Abandoned } else { Doubt::Removal });
}

fn doubt(decision: &mut Decision, membership: &Membership, doubt: Doubt) {
    if doubt > membership.doubt && !membership.placements.is_empty() {
        decision.record(MembershipFact::Doubted { membership: membership.id, doubt });
    }
    if doubt == Doubt::Removal && membership.stage.has_ended() && membership.second_removal != SecondRemoval::Unanswered
    {
        decision.record(MembershipFact::RemovalUnanswered { membership: membership.id });
    }
}
