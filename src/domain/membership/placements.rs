//! What follows from the attempts to add a person to a group.

use super::{Doubt, Membership, MembershipFact, Placement, Stage, revocations};
use crate::domain::Refusal;
use crate::domain::decision::Decision;
use crate::domain::group::GroupStage;
use crate::domain::ids::{KeycloakGroupId, MembershipId, Position, Text};
use crate::domain::input::Call;
use crate::domain::operations::jobs;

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
) -> Result<(), Refusal> {
    let superseded = || Refusal::conflict("", "the membership or its group has changed");
    let membership = still_pending(decision, id, generation).ok_or_else(superseded)?;
    decision
        .groups
        .get(&membership.group)
        .filter(|group| group.stage == GroupStage::Ready && group.is_linked_to(&placement.group_id))
        .ok_or_else(superseded)?;
    if !membership.adding || membership.placements.last() != Some(placement) {
        decision.record(MembershipFact::Placed { membership: id, placement: placement.clone() });
    }
    Ok(())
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
            crate::domain::membership::grants::grant_again(decision, id);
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
}
