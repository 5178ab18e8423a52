//! Making one group or membership in Keycloak match the state.

use std::collections::HashSet;

use super::users::could_be_a_user_id;
use super::{Gone, Keycloak, KeycloakUser};
use crate::domain::group::{Group, HAS_SUBGROUP, Link, is_same_group_made_again, strangers_note};
use crate::domain::ids::{KeycloakUserId, MembershipId, Position, Text, same_name};
use crate::domain::input::{Outcome, RemoteGroup};
use crate::domain::membership::{Addition, Placement, Search};
use crate::domain::operations::Logout;
use crate::domain::work::Action;
use crate::domain::{RefusalKind, Verdict};
use crate::effects::{Failure, Fault, Services};
use crate::writer::{Handle, Lease, Submission};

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

/// `None` if the membership has changed meanwhile.
pub async fn add(
    keycloak: &Keycloak,
    writer: &Handle,
    lease: &Lease,
    addition: &Addition,
) -> Result<Option<Outcome>, Failure> {
    let (membership, generation) = (addition.membership, lease.need.generation.position);
    let absent =
        |error: Option<&str>| Ok(Some(Outcome::PersonAbsent { membership, generation, error: error.map(Text::from) }));
    if !addition.stated.as_ref().is_none_or(could_be_a_user_id) {
        return absent(Some("the user's keycloak_id cannot be a Keycloak user's: correct it with user.updated"));
    }
    // An awaited user may have only just appeared, so no earlier lookup is reused.
    let not_before: Position = if lease.need.action == Action::AwaitPerson { Position::MAX } else { generation };
    let Some(user) = keycloak.person_for_grant(addition, not_before, lease.planned_at).await? else {
        let gone = "the Keycloak user who had this is gone: revoke it, and grant it again if the name is still theirs";
        return absent(addition.confirmed.is_some().then_some(gone));
    };
    let wrong_person = Outcome::WrongPerson { membership, generation, user_id: user.id.clone() };
    if addition.is_placed_on_another && addition.stated.as_ref() == Some(&user.id) {
        return Ok(Some(wrong_person));
    }
    if let Some(reason) = keycloak.reason_against(addition, &user) {
        return absent(Some(reason));
    }
    let group_absent = || {
        Ok(Some(Outcome::GroupAbsent {
            membership,
            backend_id: addition.link.as_ref().map(|link| link.backend_id.clone()),
        }))
    };
    let Some(link) = addition.link.as_ref().filter(|link| link.realm == *keycloak.realm()) else {
        return group_absent();
    };

    let placement = Placement {
        connection: keycloak.name.clone(),
        realm: link.realm.clone(),
        group_id: link.backend_id.clone(),
        user_id: user.id,
    };
    let outcome = Outcome::Placing { membership, generation, placement: placement.clone() }.into();
    let permission = Submission::Permission { holder: lease.holder, outcome };
    match writer.submit_with_retries(permission).await?.pop().map(|answer| answer.verdict) {
        Some(Verdict::Obeyed) => {}
        Some(Verdict::Refused(refusal)) if refusal.kind == RefusalKind::Forbidden => return Ok(Some(wrong_person)),
        _ => return Ok(None),
    }
    match keycloak.add(&placement).await? {
        None => {
            Ok(Some(Outcome::Added { membership, generation, first_name: user.first_name, last_name: user.last_name }))
        }
        Some(Gone::Group) => group_absent(),
        Some(Gone::User) => {
            keycloak.forget_people();
            Ok(None)
        }
    }
}

/// Finds where a log that was lost may have placed a membership.
pub async fn locate(keycloak: &Keycloak, generation: Position, search: &Search) -> Result<Outcome, Failure> {
    let mut groups = lives_of(keycloak, &search.group).await?;
    groups.extend(find(keycloak, &search.group).await?.filter(|found| groups.iter().all(|life| life.id != found.id)));
    let people = if groups.is_empty() { Vec::new() } else { keycloak.people(&search.ids, &search.usernames).await? };

    let (mut placements, mut others) = (Vec::new(), Vec::new());
    for group in &groups {
        placements.extend(people.iter().map(|user| group.place(user.id.clone())));
        if !search.usernames.is_empty() && !people.iter().any(|user| search.ids.contains(&user.id)) {
            let members = keycloak.members(&group.realm, &group.id, |_| false).await?;
            others.extend(members.into_iter().flatten().map(|member| group.place(member.id)));
        }
    }
    Ok(Outcome::Located { membership: search.membership, generation, placements, others })
}

/// The groups beside this one's path that Tenure made for the same thing. Which name and tag each got
/// depends on how fast an earlier one was deleted, so a lost log may have chosen others.
async fn lives_of(keycloak: &Keycloak, group: &Group) -> Result<Vec<RemoteGroup>, Failure> {
    let Some(parent) = keycloak.group_at(&group.path.parents()).await? else { return Ok(Vec::new()) };
    let mut lives = keycloak.children(&parent.realm, Some(&parent.id), None).await?;
    lives.retain(|life| life.tag == group.tag || is_same_group_made_again(&life.tag, &group.tag));
    Ok(lives)
}

/// Without a link it goes by the tag, since a create may have gone through without its reply.
async fn find(keycloak: &Keycloak, group: &Group) -> Result<Option<RemoteGroup>, Failure> {
    let is_ours = |remote: &RemoteGroup| {
        remote.tag == group.tag || remote.tag.is_empty() && keycloak.config.adopt_existing_groups.0
    };
    match &group.link {
        Some(link) => keycloak.group(&link.realm, &link.backend_id).await,
        None => Ok(keycloak.group_at(&group.path).await?.filter(is_ours)),
    }
}

pub async fn remove(
    services: &Services,
    membership: MembershipId,
    generation: Position,
    placements: &[Placement],
) -> Result<Outcome, Failure> {
    let (mut gone, mut failure) = (!placements.is_empty(), None::<Failure>);
    let mut settle =
        services.keycloak.values().map(|keycloak| keycloak.config.settle_seconds.0).max().unwrap_or_default();
    // The newest place first, and one that fails does not keep the person in the others.
    for placement in placements.iter().rev() {
        let removal = async {
            let keycloak = services.keycloak(&placement.connection)?;
            settle = keycloak.config.settle_seconds.0;
            keycloak.remove(placement).await
        };
        match removal.await {
            Ok(found) => gone &= found.is_some(),
            Err(new) => failure = failure.filter(|earlier| earlier.may_land).or(Some(new)),
        }
    }
    failure.map_or(Ok(Outcome::Removed { membership, generation, removed: placements.to_vec(), gone, settle }), Err)
}

pub async fn log_out(keycloak: &Keycloak, logout: &Logout) -> Result<(), Failure> {
    let mut ids = logout.keycloak_ids.clone();
    if ids.is_empty() {
        let is_theirs =
            |user: &KeycloakUser| !keycloak.config.require_verified_email.0 || same_name(&user.email, &logout.email);
        ids.extend(keycloak.user_named(&logout.username).await?.filter(is_theirs).map(|user| user.id));
    }
    for id in ids {
        keycloak.log_out(&id).await?;
    }
    Ok(())
}
