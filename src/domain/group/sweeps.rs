//! What a sweep concludes. It flags, clears flags, and with `repair` restores Tenure's own grants.

use std::collections::HashSet;

use super::{GroupFact, GroupStage};
use crate::domain::decision::Decision;
use crate::domain::group;
use crate::domain::ids::{GroupId, KeycloakGroupId, KeycloakUserId, MembershipId, Position, Text, non_empty};
use crate::domain::input::Member;
use crate::domain::membership::{MembershipFact, Placement, Stage};
use crate::domain::table::By;

pub const HAS_SUBGROUP: &str = "it has a subgroup";
const STRANGERS_NAMED: usize = 10;
const MISSING: &str = "no longer in the Keycloak group: repair it, or revoke it";

pub fn vanished(decision: &mut Decision, id: GroupId, backend_id: Option<&KeycloakGroupId>, repair: bool) {
    group::unlink_vanished(decision, id, backend_id);
    if decision.groups.get(&id).is_none_or(|group| group.stage != GroupStage::Unlinked) {
        return;
    }
    let active = decision.memberships.find(By::Holding(id)).filter(|member| member.stage == Stage::Active);
    for (membership, error) in active.map(|member| (member.id, member.error.clone())).collect::<Vec<_>>() {
        missing(decision, membership, error.as_deref(), repair);
    }
    group::advance(decision, id);
}

pub fn surveyed(
    decision: &mut Decision,
    id: GroupId,
    backend_id: &KeycloakGroupId,
    as_of: Position,
    members: &[Member],
    has_subgroups: bool,
    repair: bool,
) {
    let settled = |stage| matches!(stage, GroupStage::Ready | GroupStage::Kept);
    let Some(group) =
        decision.groups.get(&id).filter(|group| group.is_linked_to(backend_id) && settled(group.stage)).cloned()
    else {
        return;
    };
    let present: HashSet<&KeycloakUserId> = members.iter().map(|member| &member.id).collect();
    let is_present = |place: &Placement| place.group_id == *backend_id && present.contains(&place.user_id);

    // One that became active after the list was read may be absent from it, and is not missing.
    let comparable = decision
        .memberships
        .find(By::Holding(id))
        .filter(|held| held.stage == Stage::Active && held.generation.position <= as_of);
    let findings: Vec<_> =
        comparable.map(|held| (held.id, held.error.clone(), held.placements.last().is_some_and(is_present))).collect();
    for (membership, error, is_present) in findings {
        if !is_present {
            missing(decision, membership, error.as_deref(), repair);
        } else if error.is_some() {
            decision.record(MembershipFact::Failing { membership, error: None });
        }
    }

    let strangers: Vec<&str> = members
        .iter()
        .filter(|member| !member.placed && !decision.has_placed(backend_id, &member.id))
        .map(|member| member.username.as_str())
        .collect();
    let drift = if has_subgroups { Some(HAS_SUBGROUP.into()) } else { strangers_note(strangers) };
    if drift != group.drift {
        decision.record(GroupFact::Drifted { group: id, drift });
    }
}

fn missing(decision: &mut Decision, membership: MembershipId, error: Option<&str>, repair: bool) {
    if repair {
        decision.record(MembershipFact::Repairing { membership });
    } else if error != Some(MISSING) {
        decision.record(MembershipFact::Failing { membership, error: Some(MISSING.into()) });
    }
}

/// Says who is in a group without Tenure having put them there. `None` if nobody is.
pub fn strangers_note(mut usernames: Vec<&str>) -> Option<Text> {
    usernames.sort_unstable();
    let more = usernames.len().saturating_sub(STRANGERS_NAMED);
    usernames.truncate(STRANGERS_NAMED);
    let names = non_empty(usernames.join(", "))?;
    let rest = if more > 0 { format!(" and {more} more") } else { String::new() };
    Some(format!("it has members that Tenure did not add: {names}{rest}").into())
}
