//! Creating and deleting groups.

use std::collections::{HashMap, HashSet};

use crate::domain::group::{
    Creation, Deletion, Group, GroupPath, HAS_SUBGROUP, Link, is_same_group_made_again, strangers_note,
};
use crate::domain::ids::{KeycloakUserId, Text, same_name};
use crate::domain::input::{Member, Outcome, RemoteGroup};
use crate::domain::membership::{Storage, Witnesses};
use crate::effects::keycloak::Keycloak;
use crate::effects::keycloak::groups::PARENT_TAG;
use crate::effects::{Failure, Fault};

pub async fn create_group(keycloak: &Keycloak, creation: &Creation) -> Result<Outcome, Failure> {
    let group = &creation.group;
    let (id, generation) = (group.id, group.generation.position);
    let found = |remote, owned| Ok(Outcome::GroupFound { group: id, generation, remote, owned });
    if let Some(link) = &group.link
        && keycloak.follow_rename(&link.realm, &link.backend_id, None).await?
        && let Some(remote) = keycloak.group(&link.realm, &link.backend_id).await?
    {
        return found(RemoteGroup { path: group.path.clone(), ..remote }, link.owned);
    }
    if creation.unsure
        && let Some(remote) = lives_of(keycloak, group).await?.into_iter().find(|life| life.tag == group.tag)
    {
        return found(remote, true);
    }
    if would_be_merged(keycloak, creation).await? {
        return Ok(Outcome::PathTaken { group: id, generation });
    }

    let vet = |parent: &RemoteGroup| vet_parent(keycloak, creation, parent);
    let mut remote = keycloak.find_or_create(&group.path, &group.tag, vet).await?;
    if is_same_group_made_again(&remote.tag, &group.tag) && clear_leftover(keycloak, group, &remote).await? {
        remote = keycloak.find_or_create(&group.path, &group.tag, vet).await?;
    }
    if is_usable(keycloak, group, &remote) {
        let owned = remote.tag == group.tag;
        return found(RemoteGroup { path: group.path.clone(), ..remote }, owned);
    }
    if !remote.tag.is_empty() {
        return Ok(Outcome::PathTaken { group: id, generation });
    }

    let how = format!("import it with `tenure groups link {id} {}`, or set adopt_existing_groups", remote.id);
    let error = format!("the Keycloak group {} exists, and Tenure did not create it for this: {how}", group.path);
    Err(Failure::new(Fault::Refused, error))
}

/// Whether the group is yet to be made, in a realm with a directory, while another has its last name.
/// An LDAP group mapper knows a group by that name alone.
async fn would_be_merged(keycloak: &Keycloak, creation: &Creation) -> Result<bool, Failure> {
    if !keycloak.config.distinct_group_names.0 {
        return Ok(false);
    }
    let path = &creation.group.path;
    let namesakes = keycloak.groups_named(path.name()).await?;
    let exists = namesakes.iter().any(|other| other.path == *path);
    let is_named_as_a_parent = path.parents().0.iter().any(|parent| same_name(parent, path.name()));

    let clashes = !exists && (creation.has_namesake || is_named_as_a_parent || !namesakes.is_empty());
    Ok(clashes && (creation.has_directory || keycloak.has_federated_users().await?))
}

/// Members inherit the roles of every group above theirs.
fn vet_parent(keycloak: &Keycloak, creation: &Creation, parent: &RemoteGroup) -> Result<(), Failure> {
    let is_allowed = |path: &GroupPath| keycloak.config.allows_parent(path);
    let stands_for_a_role =
        creation.role_above.as_ref() == Some(&parent.path) || !["", PARENT_TAG].contains(&parent.tag.as_str());
    let fault = match (stands_for_a_role, parent.has_roles) {
        _ if creation.is_established || is_allowed(&parent.path) || is_allowed(&creation.group.path.parents()) => {
            return Ok(());
        }
        (false, false) => return Ok(()),
        (true, _) => "is another role's group",
        (false, true) => "has roles, which members below it inherit",
    };

    let (path, connection) = (&parent.path, &keycloak.name);
    let error = format!(
        "no group is made below {path}, since it {fault}: change the offering's slug or keycloak_base_group, \
         or list that path in allowed_parents of [keycloak.{connection}]"
    );
    Err(Failure::new(Fault::Refused, error))
}

/// A create that went unanswered can land after its group was given up, and so take the name that
/// the next group needs. Says whether it was empty and is now gone.
async fn clear_leftover(keycloak: &Keycloak, group: &Group, remote: &RemoteGroup) -> Result<bool, Failure> {
    let link = Link { realm: remote.realm.clone(), backend_id: remote.id.clone(), owned: true };
    let group = Group { tag: remote.tag.clone(), link: Some(link), ..group.clone() };
    let leftover = Deletion { group, leavers: HashMap::new(), witnesses: Witnesses::default(), may_be_joined: false };
    Ok(matches!(delete_group(keycloak, &leftover).await?, Outcome::GroupDeleted { .. }))
}

/// Deletes a group only if it has Tenure's tag and, read just before, nothing of anyone else's.
pub async fn delete_group(keycloak: &Keycloak, deletion: &Deletion) -> Result<Outcome, Failure> {
    let Deletion { group, leavers, witnesses, may_be_joined } = deletion;
    let (id, generation) = (group.id, group.generation.position);
    let deleted = Ok(Outcome::GroupDeleted { group: id, generation });
    let spared = |reason: &str, is_configured| {
        Ok(Outcome::GroupSpared { group: id, generation, reason: reason.into(), is_configured })
    };

    // If that add landed just before the deletion, the directory would keep the member, under a new group id.
    if *may_be_joined {
        return Err(Failure::new(Fault::Refused, "an add that Keycloak did not answer may still land in it"));
    }
    let remote = find(keycloak, group).await?;
    if !leavers.is_empty() && remote.as_ref().is_none_or(|remote| !group.is_linked_to(&remote.id)) {
        return spared("its members may live on in a group with a new id", false);
    }
    let Some(remote) = remote else { return deleted };
    if remote.tag != group.tag {
        return spared("it does not have Tenure's owner tag", false);
    }
    let Some(listed) = keycloak.as_listed(&remote).await? else {
        keycloak.require_full_view().await?;
        return Err(Failure::new(Fault::Outage, "the group changed in Keycloak while it was being read"));
    };
    if listed.subgroups > 0 {
        return spared(HAS_SUBGROUP, false);
    }

    let placed: HashSet<_> = leavers.keys().cloned().collect();
    let members = keycloak.all_members(&remote.realm, &remote.id, &placed, witnesses).await?.unwrap_or_default();
    if let Some(reason) = reason_in_members(&members, leavers) {
        return spared(&reason, false);
    }
    if listed.has_roles || listed.has_attributes {
        return spared("it has role mappings or attributes that Tenure did not set", true);
    }
    keycloak.delete_group(&remote.realm, &remote.id).await?;
    deleted
}

fn reason_in_members(members: &[Member], leavers: &HashMap<KeycloakUserId, Storage>) -> Option<Text> {
    let strangers = members.iter().filter(|member| !member.placed).map(|member| member.username.as_str());
    // A directory keeps its members when the group goes, and Keycloak makes the group again from them.
    let local: HashSet<_> =
        members.iter().filter(|member| member.storage == Storage::Local).map(|member| &member.id).collect();
    let are_all_local = local.len() == members.len()
        && leavers.iter().all(|(id, storage)| *storage == Storage::Local || local.contains(id));
    strangers_note(strangers.collect()).or((!are_all_local).then(|| "some of its members may be federated".into()))
}

/// The groups beside this one's path that Tenure made for the same thing. Which name and tag each got
/// depends on how fast an earlier one was deleted, so a lost log may have chosen others.
pub(super) async fn lives_of(keycloak: &Keycloak, group: &Group) -> Result<Vec<RemoteGroup>, Failure> {
    let Some(parent) = keycloak.group_at(&group.path.parents()).await? else { return Ok(Vec::new()) };
    let mut lives = keycloak.children(&parent.realm, Some(&parent.id), None).await?;
    lives.retain(|life| life.tag == group.tag || is_same_group_made_again(&life.tag, &group.tag));
    Ok(lives)
}

/// By its link, or else by its tag: a create may have gone through without its reply, and an import gives a new id.
pub(super) async fn find(keycloak: &Keycloak, group: &Group) -> Result<Option<RemoteGroup>, Failure> {
    if let Some(link) = &group.link {
        let linked = keycloak.group(&link.realm, &link.backend_id).await?;
        if linked.is_some() || !keycloak.is_own(&link.realm) {
            return Ok(linked);
        }
    }
    Ok(keycloak.group_at(&group.path).await?.filter(|remote| is_usable(keycloak, group, remote)))
}

/// Whether a Keycloak group that is found at a group's path stands for it.
pub(super) fn is_usable(keycloak: &Keycloak, group: &Group, remote: &RemoteGroup) -> bool {
    remote.tag == group.tag || remote.tag.is_empty() && keycloak.config.adopt_existing_groups.0
}
