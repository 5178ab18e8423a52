//! Adding a member.

use crate::domain::group::{GroupPath, Link, Naming};
use crate::domain::ids::{Position, Text, same_name};
use crate::domain::input::{Outcome, RemoteGroup};
use crate::domain::membership::{Addition, Placement, Sighting, Storage};
use crate::domain::work::Action;
use crate::domain::{RefusalKind, Verdict};
use crate::effects::Failure;
use crate::effects::keycloak::users::could_be_a_user_id;
use crate::effects::keycloak::{Gone, Keycloak, KeycloakUser};
use crate::writer::{Handle, Lease, Submission};

const USER_IS_GONE: &str =
    "the Keycloak user who had this is gone: revoke it, and grant it again if the name is still theirs";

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
    keycloak.learn_former_names(writer).await?;
    let in_renamed_realm = addition.confirmed_elsewhere.as_ref().filter(|place| keycloak.is_own(&place.realm));
    let tied = in_renamed_realm.map(|place| addition.confirmed_for(&place.user_id));
    let addition = tied.as_ref().unwrap_or(addition);
    let link = match &addition.link {
        Some(link) if keycloak.follow_rename(&link.realm, &link.backend_id, None).await? => Some(link),
        _ => None,
    };

    // An awaited user may have only just appeared, so no earlier lookup is reused.
    let not_before: Position = if lease.need.action == Action::AwaitPerson { Position::MAX } else { generation };
    let Some(user) = keycloak.person_for_grant(addition, not_before, lease.planned_at).await? else {
        return match successor(keycloak, addition, link).await? {
            Some((placement, seen)) => Ok(Some(Outcome::Replaced { membership, generation, placement, seen })),
            None => absent(addition.confirmed.is_some().then_some(USER_IS_GONE)),
        };
    };
    let wrong_person = Outcome::WrongPerson { membership, generation, user_id: user.id.clone() };
    if addition.is_placed_on_another && addition.stated.as_ref() == Some(&user.id) {
        return Ok(Some(wrong_person));
    }
    if let Some(reason) = keycloak.reason_against(addition, &user) {
        return absent(Some(reason));
    }
    let backend_id = addition.link.as_ref().map(|link| link.backend_id.clone());
    let group_absent = Outcome::GroupAbsent { membership, backend_id };
    let Some(link) = link else { return Ok(Some(group_absent)) };

    let (placement, seen) = place(keycloak, addition, link, &user);
    let mut may_be_merged = false;
    if seen.storage != Storage::Local
        && let Some(naming) = writer.read(move |state| state.naming_of(membership)).await?
    {
        if let Some(other) = namesake_to_avoid(keycloak, link, &naming).await? {
            return absent(Some(&could_be_merged(&naming.path, &other.path)));
        }
        may_be_merged = naming.has_namesake;
    }
    let earlier = if may_be_merged { keycloak.groups_of(&link.realm, &user.id).await? } else { Vec::new() };
    let outcome = Outcome::Placing { membership, generation, placement: placement.clone(), seen }.into();
    let permission = Submission::Permission { holder: lease.holder, outcome };
    match writer.submit_with_retries(permission).await?.pop().map(|answer| answer.verdict) {
        Some(Verdict::Obeyed) => {}
        Some(Verdict::Refused(refusal)) if refusal.kind == RefusalKind::Forbidden => return Ok(Some(wrong_person)),
        _ => return Ok(None),
    }

    match keycloak.add(&placement).await? {
        None if may_be_merged && let Some(reason) = take_back_if_merged(keycloak, &placement, &earlier).await? => {
            absent(Some(&reason))
        }
        None => {
            Ok(Some(Outcome::Added { membership, generation, first_name: user.first_name, last_name: user.last_name }))
        }
        Some(Gone::Group) => Ok(Some(group_absent)),
        Some(Gone::User) => {
            keycloak.forget_people();
            Ok(None)
        }
    }
}

fn place(keycloak: &Keycloak, addition: &Addition, link: &Link, user: &KeycloakUser) -> (Placement, Sighting) {
    let placement = Placement {
        connection: keycloak.name.clone(),
        realm: link.realm.clone(),
        group_id: link.backend_id.clone(),
        user_id: user.id.clone(),
    };
    let username = if same_name(&user.username, &addition.username) { Text::default() } else { user.username.clone() };
    (placement, Sighting { storage: user.storage(), username })
}

/// Whoever has the name of a confirmed member who is gone, if they are in the group already. An import does that.
async fn successor(
    keycloak: &Keycloak,
    addition: &Addition,
    link: Option<&Link>,
) -> Result<Option<(Placement, Sighting)>, Failure> {
    let Some(link) = link.filter(|_| addition.confirmed.is_some()) else { return Ok(None) };
    for user in keycloak.people(&[], &[addition.seen_as.clone(), addition.username.clone()]).await? {
        if keycloak.groups_of(&link.realm, &user.id).await?.iter().any(|group| group.id == link.backend_id) {
            return Ok(Some(place(keycloak, addition, link, &user)));
        }
    }
    Ok(None)
}

/// Another group with this one's last name, unless federated members show that this one is in use regardless.
async fn namesake_to_avoid(keycloak: &Keycloak, link: &Link, naming: &Naming) -> Result<Option<RemoteGroup>, Failure> {
    if naming.has_federated_members || !keycloak.config.distinct_group_names.0 {
        return Ok(None);
    }
    // It may have been renamed by hand since Tenure named it.
    let Some(own) = keycloak.group(&link.realm, &link.backend_id).await? else { return Ok(None) };
    Ok(keycloak.groups_named(own.path.name()).await?.into_iter().find(|other| other.id != own.id))
}

/// An LDAP group mapper may have put the user in another group of the same last name. If so, this takes
/// them out of that again, unless it is among their `earlier` groups, and says why they cannot be added.
async fn take_back_if_merged(
    keycloak: &Keycloak,
    placement: &Placement,
    earlier: &[RemoteGroup],
) -> Result<Option<String>, Failure> {
    let groups = keycloak.groups_of(&placement.realm, &placement.user_id).await?;
    if groups.iter().any(|group| group.id == placement.group_id) {
        return Ok(None);
    }
    let Some(own) = keycloak.group(&placement.realm, &placement.group_id).await? else { return Ok(None) };
    let Some(other) = groups.iter().find(|group| same_name(group.path.name(), own.path.name())) else {
        return Ok(None);
    };

    if earlier.iter().all(|group| group.id != other.id) {
        keycloak.remove(&other.place(placement.user_id.clone())).await?;
    }
    Ok(Some(could_be_merged(&own.path, &other.path)))
}

fn could_be_merged(own: &GroupPath, other: &GroupPath) -> String {
    format!(
        "an LDAP group mapper takes {own} and {other} for one group, since they have the same last name: \
         rename one in Keycloak, or set distinct_group_names = false if the realm has no such mapper. \
         Then run `tenure cleanup sync_pending_memberships`"
    )
}
