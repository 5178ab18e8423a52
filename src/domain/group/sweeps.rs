//! What a sweep concludes. It flags, clears flags, and with `repair` restores Tenure's own grants.

use std::collections::{HashMap, HashSet};

use super::{GroupFact, GroupStage};
use crate::domain::decision::Decision;
use crate::domain::group;
use crate::domain::ids::{GroupId, KeycloakGroupId, KeycloakUserId, MembershipId, Position, Text, non_empty};
use crate::domain::input::Member;
use crate::domain::membership::{Membership, MembershipFact, Placement, Stage, Storage};
use crate::domain::table::By;

pub const HAS_SUBGROUP: &str = "it has a subgroup";
const HAS_STRANGERS: &str = "it has members that Tenure did not add: ";
const AND: &str = "; ";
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

/// Without `members`, only its subgroups were looked at.
pub fn surveyed(
    decision: &mut Decision,
    id: GroupId,
    backend_id: &KeycloakGroupId,
    as_of: Position,
    members: Option<&[Member]>,
    has_subgroups: bool,
    repair: bool,
) {
    let settled = |stage| matches!(stage, GroupStage::Ready | GroupStage::Kept);
    let Some(group) =
        decision.groups.get(&id).filter(|group| group.is_linked_to(backend_id) && settled(group.stage)).cloned()
    else {
        return;
    };

    let mut federated_stranger = group.federated_stranger.clone();
    let strangers = if let Some(members) = members {
        compare_members(decision, id, backend_id, as_of, members, repair);
        learn_storage(decision, id, members);
        let strangers = members.iter().filter(|member| !member.placed && !decision.has_placed(backend_id, &member.id));
        let federated = strangers.clone().filter(|member| member.storage != Storage::Local);
        federated_stranger = federated.map(|member| member.id.clone()).min();
        strangers_note(strangers.map(|member| member.username.as_str()).collect())
    } else {
        let earlier = group.drift.as_deref().unwrap_or_default();
        non_empty(earlier.trim_start_matches(HAS_SUBGROUP).trim_start_matches(AND))
    };
    // A subgroup's members have this group's roles.
    let notes: Vec<&str> = has_subgroups.then_some(HAS_SUBGROUP).into_iter().chain(strangers.as_deref()).collect();
    let drift = non_empty(notes.join(AND));
    if (&drift, &federated_stranger) != (&group.drift, &group.federated_stranger) {
        decision.record(GroupFact::Drifted { group: id, drift, federated_stranger });
    }
}

fn compare_members(
    decision: &mut Decision,
    id: GroupId,
    backend_id: &KeycloakGroupId,
    as_of: Position,
    members: &[Member],
    repair: bool,
) {
    let present: HashSet<&KeycloakUserId> = members.iter().map(|member| &member.id).collect();
    let is_present = |place: &Placement| place.group_id == *backend_id && present.contains(&place.user_id);

    // One that became active after the list was read may be absent from it, and is not missing.
    let comparable = decision.memberships.find(By::Holding(id)).filter(|held| {
        let has_lost_its_user = held.stage == Stage::Waiting && held.confirmed;
        (held.stage == Stage::Active || has_lost_its_user && repair) && held.generation.position <= as_of
    });
    let is_in_place = |held: &Membership| held.stage == Stage::Active && held.placements.last().is_some_and(is_present);
    let findings: Vec<_> = comparable.map(|held| (held.id, held.error.clone(), is_in_place(held))).collect();

    for (membership, error, is_in_place) in findings {
        if !is_in_place {
            missing(decision, membership, error.as_deref(), repair);
        } else if error.is_some() {
            decision.record(MembershipFact::Failing { membership, error: None });
        }
    }
}

fn learn_storage(decision: &mut Decision, id: GroupId, members: &[Member]) {
    let storages: HashMap<_, _> = members.iter().map(|member| (&member.id, &member.storage)).collect();
    let mut sightings = Vec::new();
    for held in decision.memberships.find(By::Holding(id)).filter(|held| held.seen.storage == Storage::Unknown) {
        if let [place] = &held.placements[..]
            && let Some(storage) = storages.get(&place.user_id).filter(|storage| ***storage != Storage::Unknown)
        {
            sightings.push(MembershipFact::Sighted { membership: held.id, storage: (*storage).clone() });
        }
    }
    sightings.into_iter().for_each(|fact| decision.record(fact));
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
    Some(format!("{HAS_STRANGERS}{names}{rest}").into())
}

/// The usernames in a note that has a [`strangers_note`]. The log keeps them in no other form.
pub fn strangers_in(note: &str) -> impl Iterator<Item = &str> {
    let names = note.split_once(HAS_STRANGERS).map_or("", |(_, names)| names);
    names.split(" and ").next().unwrap_or_default().split(", ").filter(|name| !name.is_empty())
}
