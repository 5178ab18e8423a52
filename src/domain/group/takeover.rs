//! What operators do to groups by hand, above all to take over ones that exist already.

use super::{Group, GroupFact, GroupStage, Owner, Ownership, naming};
use crate::domain::decision::Decision;
use crate::domain::ids::{GroupId, KeycloakGroupId, ResourceId, Text};
use crate::domain::input::{Level, Member, RemoteGroup};
use crate::domain::log::Reason;
use crate::domain::membership::grants::{self, Person};
use crate::domain::membership::{Grant, MembershipFact, Placement, Sighting, Stage, levels, revocations};
use crate::domain::people::Standing;
use crate::domain::table::By;
use crate::domain::{Refusal, State, group};

fn known(state: &State, id: GroupId) -> Result<Group, Refusal> {
    state.groups.get(&id).cloned().ok_or_else(|| Refusal::unknown("group", id))
}

fn changeable(state: &State, id: GroupId) -> Result<Group, Refusal> {
    Some(known(state, id)?)
        .filter(|group| !group.is_being_deleted() && !group.detached)
        .ok_or_else(|| Refusal::conflict("", "the group is being deleted"))
}

pub fn import(decision: &mut Decision, level: &Level, remote: &RemoteGroup) -> Result<(), Refusal> {
    let access = levels::access(decision, level)?;
    let group = match group::serving(decision, &access) {
        Some(group) if group.link.is_some() => {
            return Err(Refusal::conflict("role", format!("{} already has the group {}", group.label(), group.path)));
        }
        Some(group) => changeable(decision, group.id)?,
        None => {
            let group = Group { path: remote.path.clone(), ..naming::new_group(decision, decision.next_id(), &access) };
            decision.record(GroupFact::Named(Box::new(group.clone())));
            group::follow_role_name(decision, &access);
            group
        }
    };
    link(decision, &group, remote, "remote_group_id")
}

pub fn relink(
    decision: &mut Decision,
    id: GroupId,
    remote: &RemoteGroup,
    resource: &Option<ResourceId>,
    scope_id: &Option<Text>,
) -> Result<(), Refusal> {
    let mut group = changeable(decision, id)?;
    let old = group.access.clone();
    let (resource, scope_id) =
        (resource.clone().or(old.resource.clone()), scope_id.clone().unwrap_or(old.scope_id.clone()));
    if (&resource, &scope_id) != (&old.resource, &old.scope_id) {
        // Its members were granted one thing, and a revocation of that thing must still find them.
        if decision.members_of(id).next().is_some() {
            return Err(Refusal::conflict("resource", "a group with members cannot come to stand for something else"));
        }
        group.access = levels::access(
            decision,
            &Level { offering: Some(old.offering), resource, role: old.role.name, role_id: old.role.id, scope_id },
        )?;
        if let Some(other) = group::serving(decision, &group.access) {
            return Err(Refusal::conflict(
                "resource",
                format!("{} already has the group {}", other.label(), other.path),
            ));
        }
        group.tag = naming::new_group(decision, id, &group.access).tag;
        decision.record(GroupFact::Renamed { group: id, names: remote.path.clone(), tag: group.tag.clone() });
    }
    link(decision, &group, remote, "backend_id")?;
    group.access.resource.iter().for_each(|resource| group::follow_resource(decision, resource));
    Ok(())
}

fn link(decision: &mut Decision, group: &Group, remote: &RemoteGroup, field: &'static str) -> Result<(), Refusal> {
    match group::other_group_linked_to(decision, group, remote) {
        Some(other) if other.access.offering != group.access.offering => {
            return Err(Refusal::invalid(field, "that Keycloak group belongs to another offering"));
        }
        Some(other) => {
            return Err(Refusal::conflict(field, format!("that Keycloak group already stands for {}", other.label())));
        }
        None => {}
    }
    let offering = decision.offerings.get(&group.access.offering).cloned().unwrap_or_default();
    if Ownership::of(decision, &offering, &remote.connection).owner_of(remote) == Owner::Foreign {
        return Err(Refusal::invalid(field, "that Keycloak group belongs to another offering"));
    }
    group::link(decision, group, remote, remote.tag == group.tag);
    Ok(())
}

pub fn unlink(decision: &mut Decision, id: GroupId) -> Result<(), Refusal> {
    if known(decision, id)?.error.is_some() && group::release_if_emptied(decision, id) {
        return Ok(());
    }
    if changeable(decision, id)?.link.is_some() {
        decision.record(GroupFact::Unlinked { group: id, error: None });
        group::advance(decision, id);
    }
    Ok(())
}

pub fn delete(decision: &mut Decision, id: GroupId) -> Result<(), Refusal> {
    known(decision, id)?;
    let members = decision.memberships.keys(By::Holding(id));
    revocations::note_for_good(decision, &members, Reason::GroupDeleted);
    group::revoke_all(decision, id, Reason::GroupDeleted);
    Ok(())
}

/// Takes the group's members in as active memberships. It removes nobody, and leaves out people
/// who are deactivated or are on their way out.
pub fn pull(
    decision: &mut Decision,
    id: GroupId,
    backend_id: &KeycloakGroupId,
    members: &[Member],
) -> Result<(), Refusal> {
    let group = changeable(decision, id)?;
    let linked = group
        .link
        .clone()
        .filter(|link| link.backend_id == *backend_id && matches!(group.stage, GroupStage::Ready | GroupStage::Kept));
    let link = linked.ok_or_else(|| Refusal::conflict("", "the group is not linked to a Keycloak group"))?;
    let (mut untaken, mut reopen) = (Vec::new(), group.stage == GroupStage::Kept);
    for member in members.iter().filter(|member| !member.placed) {
        if decision.has_placed(backend_id, &member.id) {
            continue;
        }
        let Some(person) = identify(decision, member, &group.connection) else {
            untaken.push(member.username.as_str());
            continue;
        };
        if std::mem::take(&mut reopen) {
            let remote = RemoteGroup {
                connection: group.connection.clone(),
                realm: link.realm.clone(),
                id: link.backend_id.clone(),
                path: group.path.clone(),
                ..RemoteGroup::default()
            };
            group::link(decision, &group, &remote, link.owned);
        }
        let membership = match grants::holding(decision, &person, &group.access) {
            Some(held)
                if held.group != id
                    || held.stage == Stage::Active
                        && held.placements.iter().any(|place| place.group_id == *backend_id) =>
            {
                continue;
            }
            Some(held) => held.id,
            None => grants::grant(
                decision,
                id,
                person,
                Grant { email: member.email.clone(), silent: true, ..Grant::default() },
            ),
        };
        let placement = Placement {
            connection: group.connection.clone(),
            realm: link.realm.clone(),
            group_id: link.backend_id.clone(),
            user_id: member.id.clone(),
        };
        let seen = Sighting { storage: member.storage.clone(), username: member.username.clone() };
        decision.record(MembershipFact::Placed { membership, placement, seen });
        if let Some(about) = decision.memberships.get(&membership).map(|placed| revocations::about(decision, placed)) {
            decision.record(MembershipFact::Activated {
                about,
                first_name: member.first_name.clone(),
                last_name: member.last_name.clone(),
            });
        }
    }
    let drift = group::strangers_note(untaken);
    if decision.groups.get(&id).is_some_and(|group| group.stage == GroupStage::Ready && group.drift != drift) {
        decision.record(GroupFact::Drifted { group: id, drift, federated_stranger: group.federated_stranger });
    }
    Ok(())
}

/// Who a Keycloak user is to Tenure, unless they may not have a membership.
fn identify(state: &State, member: &Member, connection: &Text) -> Option<Person> {
    let known = state.users_known_as(&member.id);
    if known.iter().any(|user| user.standing != Standing::Active) {
        return None;
    }
    if let Some(user) = known.first() {
        return grants::person(state, Some(&user.profile.id), "").ok();
    }

    // The user of that name may be known to be another Keycloak user.
    let person = grants::person(state, None, &member.username).ok()?;
    let user = person.user.as_ref().and_then(|user| state.users.get(user));
    let identity = user.map(|user| state.keycloak_identity(user, connection));
    identity.is_none_or(|identity| identity.by_name && identity.learned.is_none()).then_some(person)
}
