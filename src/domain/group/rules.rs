//! A group's life: named for its first membership, and deleted after its last if that is safe.

use super::{AboutGroup, Access, Group, GroupFact, GroupStage, follow_role_name, naming};
use crate::domain::State;
use crate::domain::decision::Decision;
use crate::domain::ids::{GroupId, KeycloakGroupId, OfferingId, Position, ResourceId, Text};
use crate::domain::input::RemoteGroup;
use crate::domain::log::Reason;
use crate::domain::membership::{Removal, Stage, revocations};
use crate::domain::table::By;

/// Deleting a group whole takes three calls, so it pays from about this many members.
const WHOLE_FROM_MEMBERS: usize = 8;

/// The group that new grants of `access` go to.
pub fn serving<'a>(state: &'a State, access: &'a Access) -> Option<&'a Group> {
    let connection = state.offerings.get(&access.offering)?.connection();
    state.groups_for(access).into_iter().find(|group| !group.detached && group.connection == connection)
}

/// The group for a grant that is about to be made, on its way to existing in Keycloak.
pub fn for_access(decision: &mut Decision, access: &Access) -> GroupId {
    let Some(group) = serving(decision, access) else {
        let group = naming::new_group(decision, decision.next_id(), access);
        let id = group.id;
        decision.record(GroupFact::Named(Box::new(group)));
        follow_role_name(decision, access);
        return id;
    };
    let id = group.id;
    // A deletion that may already be under way is finished first, and the group is made again.
    let can_cancel_deletion = group.stage == GroupStage::Deleting && !group.doubtful && has_leavers(decision, id);
    if can_cancel_deletion || matches!(group.stage, GroupStage::Unlinked | GroupStage::Kept) {
        need(decision, id);
    }
    id
}

pub fn need(decision: &mut Decision, id: GroupId) {
    if let Some(connection) = decision.groups.get(&id).map(|group| group.connection.clone()) {
        decision.record(GroupFact::Needed { group: id, connection });
    }
}

fn has_holders(state: &State, id: GroupId) -> bool {
    state.memberships.find(By::Holding(id)).next().is_some()
}

fn has_leavers(state: &State, id: GroupId) -> bool {
    state.memberships.find(By::Leaving(id)).next().is_some()
}

/// Groups that were never created go to the connection that their offering names now.
pub fn follow_connection(decision: &mut Decision, offering: &OfferingId, connection: &Text) {
    let stranded = decision
        .groups
        .find(By::Offering(offering))
        .filter(|group| group.stage == GroupStage::Creating && group.link.is_none() && group.connection != *connection);
    let unplaced = stranded
        .filter(|group| decision.members_of(group.id).all(|member| member.placements.is_empty() && !member.unsure));
    for group in unplaced.map(|group| group.id).collect::<Vec<_>>() {
        decision.record(GroupFact::Needed { group, connection: connection.clone() });
    }
}

pub fn follow_resource(decision: &mut Decision, resource: &ResourceId) {
    let project = decision.resources.get(resource).and_then(|resource| resource.project.clone());
    let moved =
        decision.groups.find(By::Resource(resource)).filter(|group| !group.detached && group.project != project);
    for group in moved.map(|group| group.id).collect::<Vec<_>>() {
        decision.record(GroupFact::Moved { group, project: project.clone() });
    }
}

/// Ends a group whatever it holds, because what it stood for is gone.
pub fn detach(decision: &mut Decision, id: GroupId, reason: Reason) {
    if decision.groups.get(&id).is_none_or(|group| group.detached) {
        return;
    }
    decision.record(GroupFact::Detached { group: id });
    revoke_all(decision, id, reason);
}

pub fn revoke_all(decision: &mut Decision, id: GroupId, reason: Reason) {
    let members = decision.memberships.keys(By::Holding(id));
    revocations::revoke(decision, &members, reason);
    begin_deletion(decision, id);
}

/// An imported group outlasts its members, so that the next grant finds it again.
pub fn delete_if_emptied(decision: &mut Decision, id: GroupId) {
    let imported = decision
        .groups
        .get(&id)
        .is_some_and(|group| !group.detached && group.link.as_ref().is_some_and(|link| !link.owned));
    if !imported && !has_holders(decision, id) {
        begin_deletion(decision, id);
    }
}

fn begin_deletion(decision: &mut Decision, id: GroupId) {
    let Some(group) = decision.groups.get(&id).filter(|group| !group.is_being_deleted()) else { return };
    let leavers: Vec<_> = decision.memberships.find(By::Leaving(id)).collect();
    let all_here =
        leavers.iter().flat_map(|leaver| &leaver.placements).all(|placement| group.is_linked_to(&placement.group_id));
    let owned = group.link.as_ref().is_some_and(|link| link.owned);
    let whole = owned
        && leavers.len() >= WHOLE_FROM_MEMBERS
        && all_here
        && !leavers.iter().any(|leaver| leaver.unsure || leaver.is_federated())
        && decision.siblings(group).next().is_none();
    let nothing_to_delete = group.stage == GroupStage::Unlinked && leavers.is_empty();
    decision.record(GroupFact::Deleting { about: AboutGroup::of(group), whole });
    if nothing_to_delete {
        decision.record(GroupFact::Removed { group: id, deleted: false });
    }
    advance(decision, id);
}

/// Takes the step that a group's members now call for, where that needs no call to Keycloak.
pub fn advance(decision: &mut Decision, id: GroupId) {
    let Some(group) = decision.groups.get(&id) else { return };
    let not_ours_to_delete =
        || group.link.as_ref().is_some_and(|link| !link.owned) || decision.siblings(group).next().is_some();
    match group.stage {
        GroupStage::Unlinked
            if decision.memberships.find(By::Holding(id)).any(|member| member.stage == Stage::Adding) =>
        {
            need(decision, id)
        }
        GroupStage::Deleting if decision.members_of(id).next().is_none() && !group.doubtful && not_ours_to_delete() => {
            decision.record(GroupFact::Removed { group: id, deleted: false })
        }
        _ => {}
    }
}

/// Gives up deleting a group that has no members left, since Keycloak may never answer for it.
/// Says whether it did.
pub fn release_if_emptied(decision: &mut Decision, id: GroupId) -> bool {
    let is_due =
        decision.groups.get(&id).is_some_and(Group::is_being_deleted) && decision.members_of(id).next().is_none();
    if is_due {
        decision.record(GroupFact::Removed { group: id, deleted: false });
    }
    is_due
}

pub fn unlink_vanished(decision: &mut Decision, id: GroupId, backend_id: Option<&KeycloakGroupId>) {
    match decision.groups.get(&id).filter(|group| group.backend_id() == backend_id).map(|group| group.stage) {
        Some(GroupStage::Ready) => decision.record(GroupFact::Unlinked {
            group: id,
            error: Some("it is no longer in Keycloak: repair it, or link it to another group".into()),
        }),
        Some(GroupStage::Kept) => decision.record(GroupFact::Removed { group: id, deleted: false }),
        _ => {}
    }
}

fn unchanged(decision: &mut Decision, id: GroupId, generation: Position) -> Option<Group> {
    decision.because_of(generation);
    decision.groups.get(&id).filter(|group| group.generation.position == generation).cloned()
}

pub fn found(decision: &mut Decision, id: GroupId, generation: Position, remote: &RemoteGroup, owned: bool) {
    let Some(group) = unchanged(decision, id, generation) else { return };
    if let Some(other) = other_group_linked_to(decision, &group, remote) {
        let error = format!("the Keycloak group {} already stands for {}", remote.path, other.label()).into();
        return fail(decision, &group, error);
    }
    link(decision, &group, remote, owned);
}

/// Another group that is linked to `remote` and may not share it with `group`.
pub fn other_group_linked_to<'a>(state: &'a State, group: &Group, remote: &'a RemoteGroup) -> Option<&'a Group> {
    let linked = By::KeycloakGroup(&remote.id);
    if state.groups.count_of(linked) == state.groups.count_of(By::LinkedAs(&remote.id, &group.tag)) {
        return None;
    }
    state.groups.find(linked).find(|other| other.id != group.id && other.tag != group.tag)
}

pub fn link(decision: &mut Decision, group: &Group, remote: &RemoteGroup, owned: bool) {
    let mut about =
        AboutGroup::of(&Group { path: remote.path.clone(), connection: remote.connection.clone(), ..group.clone() });
    about.backend_id = Some(remote.id.clone());
    decision.record(GroupFact::Created { about, names: remote.path.clone(), realm: remote.realm.clone(), owned });
}

pub fn deleted(decision: &mut Decision, id: GroupId, generation: Position) {
    if unchanged(decision, id, generation).is_none() {
        return;
    }
    for leaver in decision.memberships.find(By::Leaving(id)).cloned().collect::<Vec<_>>() {
        revocations::confirm(decision, &leaver, Removal::Confirmed, None);
    }
    decision.because_of(generation);
    if has_holders(decision, id) {
        decision.record(GroupFact::Unlinked { group: id, error: None });
        need(decision, id);
    } else {
        decision.record(GroupFact::Removed { group: id, deleted: true });
    }
}

pub fn spared(decision: &mut Decision, id: GroupId, generation: Position, reason: &Text, is_configured: bool) {
    if unchanged(decision, id, generation).is_some() && !cancel_or_drain(decision, id) {
        decision.record(GroupFact::Kept { group: id, reason: reason.clone(), is_configured });
        move_successors(decision, id);
    }
}

/// Renames the groups that wait for this one's path, since it will not become free.
fn move_successors(decision: &mut Decision, id: GroupId) {
    let successors =
        decision.groups.get(&id).into_iter().flat_map(|group| {
            decision.at_path_of(group).filter(|other| other.tag != group.tag && other.link.is_none())
        });
    for successor in successors.map(|group| group.id).collect::<Vec<_>>() {
        let is_still_there = |group: &&Group| decision.at_path_of(group).any(|other| other.id == id);
        if let Some(successor) = decision.groups.get(&successor).filter(is_still_there).cloned() {
            give_another_name(decision, &successor);
        }
    }
}

pub fn path_taken(decision: &mut Decision, id: GroupId, generation: Position) {
    if let Some(group) = unchanged(decision, id, generation) {
        give_another_name(decision, &group);
    }
}

/// The siblings that are being created go with it.
fn give_another_name(decision: &mut Decision, group: &Group) {
    let names = naming::free_path(decision, &group.connection, group.path.parents(), group.name(), &group.tag);

    let siblings = decision.siblings(group).filter(|sibling| sibling.stage == GroupStage::Creating);
    for id in siblings.chain([group]).map(|group| group.id).collect::<Vec<_>>() {
        decision.record(GroupFact::Renamed { group: id, names: names.clone(), tag: group.tag.clone() });
    }
}

/// For a deletion that cannot happen now: keeps the group for new members, or else has those who are
/// leaving removed one by one. Returns false if it has no members of either kind.
fn cancel_or_drain(decision: &mut Decision, id: GroupId) -> bool {
    if has_holders(decision, id) {
        need(decision, id);
    } else if has_leavers(decision, id) {
        decision.record(GroupFact::Draining { group: id, doubtful: false });
    } else {
        return false;
    }
    true
}

pub fn failed(
    decision: &mut Decision,
    key: Position,
    generation: Position,
    error: &Text,
    refused: bool,
    may_land: bool,
) {
    let Some(group) =
        decision.groups.made_at(key).map(|group| group.id).and_then(|id| unchanged(decision, id, generation))
    else {
        return;
    };
    // If deleting the group whole fails, its members are removed one by one rather than wait for a retry.
    // New grants do wait while that deletion may still land.
    match group.stage {
        GroupStage::Collapsing if may_land => decision.record(GroupFact::Draining { group: group.id, doubtful: true }),
        GroupStage::Collapsing if cancel_or_drain(decision, group.id) => {}
        GroupStage::Deleting if refused && cancel_or_drain(decision, group.id) => {}
        GroupStage::Deleting if refused && decision.siblings(&group).next().is_some() => {
            decision.record(GroupFact::Removed { group: group.id, deleted: false })
        }
        _ => fail(decision, &group, error.clone()),
    }
    if refused && group.is_being_deleted() {
        move_successors(decision, group.id);
    }
}

fn fail(decision: &mut Decision, group: &Group, error: Text) {
    if group.error.as_ref() != Some(&error) {
        decision.record(GroupFact::Failing { group: group.id, error });
    }
}
