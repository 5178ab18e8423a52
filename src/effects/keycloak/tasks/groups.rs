//! Creating and deleting groups.

use std::collections::HashSet;

use crate::domain::group::{Group, HAS_SUBGROUP, Link, is_same_group_made_again, strangers_note};
use crate::domain::ids::{KeycloakUserId, Text};
use crate::domain::input::{Outcome, RemoteGroup};
use crate::effects::keycloak::Keycloak;
use crate::effects::{Failure, Fault};

pub async fn create_group(keycloak: &Keycloak, group: &Group, unsure: bool) -> Result<Outcome, Failure> {
    let found =
        |remote, owned| Outcome::GroupFound { group: group.id, generation: group.generation.position, remote, owned };
    if let Some(link) = group.link.as_ref().filter(|link| link.realm == *keycloak.realm())
        && let Some(remote) = keycloak.group(&link.realm, &link.backend_id).await?
    {
        return Ok(found(RemoteGroup { path: group.path.clone(), ..remote }, link.owned));
    }
    if unsure && let Some(remote) = lives_of(keycloak, group).await?.into_iter().find(|life| life.tag == group.tag) {
        return Ok(found(remote, true));
    }
    let mut remote = keycloak.find_or_create(&group.path, &group.tag).await?;
    if is_same_group_made_again(&remote.tag, &group.tag) && clear_leftover(keycloak, group, &remote).await? {
        remote = keycloak.find_or_create(&group.path, &group.tag).await?;
    }
    remote.path = group.path.clone();
    let owned = remote.tag == group.tag;
    if owned || remote.tag.is_empty() && keycloak.config.adopt_existing_groups.0 {
        return Ok(found(remote, owned));
    }
    if !remote.tag.is_empty() {
        return Ok(Outcome::PathTaken { group: group.id, generation: group.generation.position });
    }
    let how = format!("import it with `tenure groups link {} {}`, or set adopt_existing_groups", group.id, remote.id);
    Err(Failure::new(
        Fault::Refused,
        format!("the Keycloak group {} exists, and Tenure did not create it for this: {how}", group.path),
    ))
}

/// A create that went unanswered can land after its group was given up, and so take the name that
/// the next group needs. Says whether it was empty and is now gone.
async fn clear_leftover(keycloak: &Keycloak, group: &Group, remote: &RemoteGroup) -> Result<bool, Failure> {
    let link = Link { realm: remote.realm.clone(), backend_id: remote.id.clone(), owned: true };
    let leftover = Group { tag: remote.tag.clone(), link: Some(link), ..group.clone() };
    Ok(matches!(delete_group(keycloak, &leftover, &[]).await?, Outcome::GroupDeleted { .. }))
}

/// Deletes a group only if it has Tenure's tag and, read just before, holds nobody but `leavers` and no subgroup.
pub async fn delete_group(keycloak: &Keycloak, group: &Group, leavers: &[KeycloakUserId]) -> Result<Outcome, Failure> {
    let (id, generation) = (group.id, group.generation.position);
    let spared = |reason: Text| Ok(Outcome::GroupSpared { group: id, generation, reason });
    if let Some(remote) = find(keycloak, group).await? {
        if remote.tag != group.tag {
            return spared("it does not have Tenure's owner tag".into());
        }
        if remote.subgroups > 0 || !keycloak.children(&remote.realm, Some(&remote.id), None).await?.is_empty() {
            return spared(HAS_SUBGROUP.into());
        }
        let leavers: HashSet<&KeycloakUserId> = leavers.iter().collect();
        let members = keycloak.members(&remote.realm, &remote.id, |id| leavers.contains(id)).await?.unwrap_or_default();
        let strangers = strangers_note(
            members.iter().filter(|member| !member.placed).map(|member| member.username.as_str()).collect(),
        );
        if let Some(strangers) = strangers {
            return spared(strangers);
        }
        keycloak.delete_group(&remote.realm, &remote.id).await?;
    }
    Ok(Outcome::GroupDeleted { group: id, generation })
}

/// The groups beside this one's path that Tenure made for the same thing. Which name and tag each got
/// depends on how fast an earlier one was deleted, so a lost log may have chosen others.
pub(super) async fn lives_of(keycloak: &Keycloak, group: &Group) -> Result<Vec<RemoteGroup>, Failure> {
    let Some(parent) = keycloak.group_at(&group.path.parents()).await? else { return Ok(Vec::new()) };
    let mut lives = keycloak.children(&parent.realm, Some(&parent.id), None).await?;
    lives.retain(|life| life.tag == group.tag || is_same_group_made_again(&life.tag, &group.tag));
    Ok(lives)
}

/// Without a link it goes by the tag, since a create may have gone through without its reply.
pub(super) async fn find(keycloak: &Keycloak, group: &Group) -> Result<Option<RemoteGroup>, Failure> {
    let is_ours = |remote: &RemoteGroup| {
        remote.tag == group.tag || remote.tag.is_empty() && keycloak.config.adopt_existing_groups.0
    };
    match &group.link {
        Some(link) => keycloak.group(&link.realm, &link.backend_id).await,
        None => Ok(keycloak.group_at(&group.path).await?.filter(is_ours)),
    }
}
