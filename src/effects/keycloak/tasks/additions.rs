//! Adding a member.

use crate::domain::ids::{Position, Text};
use crate::domain::input::Outcome;
use crate::domain::membership::{Addition, Placement};
use crate::domain::work::Action;
use crate::domain::{RefusalKind, Verdict};
use crate::effects::Failure;
use crate::effects::keycloak::users::could_be_a_user_id;
use crate::effects::keycloak::{Gone, Keycloak};
use crate::writer::{Handle, Lease, Submission};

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
