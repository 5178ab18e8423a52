//! Whom an erasure is for, and when it is refused.

use super::owners::Owners;
use crate::domain::erasure::{ErasureKey, Known};
use crate::domain::ids::{Serial, Text, UserId};
use crate::domain::membership::Stage;
use crate::domain::people::Standing;
use crate::domain::revocation::Who;
use crate::domain::{Refusal, State};

pub enum Found {
    Person(Who),
    /// They have this pseudonym already.
    Erased(Text),
}

/// Other commands pass over a deleted namesake. This one cannot be undone, so it takes no name that two have had.
pub fn find(state: &State, given: &str, key: &dyn ErasureKey) -> Result<Found, Refusal> {
    let id = UserId::new(given.strip_prefix("id:").unwrap_or(given));
    let by_name = state.erasure_of(Known::Username(given), key);
    let earlier = state.erasure_of(Known::Id(&id), key).or(by_name);
    let person = match (state.person_called(given), earlier) {
        (Ok(person), Some(erasure)) if erasure.pseudonym == person.as_str() => None,
        (Err(_), Some(_)) => None,
        (found, _) => Some(found?),
    };
    let Some(person) = person else {
        return Ok(Found::Erased(earlier.map(|it| it.pseudonym.clone()).unwrap_or_default()));
    };

    let Who::User(found) = &person else { return Ok(Found::Person(person)) };
    let namesakes = state.users_called(given).into_iter().filter(|user| user.can_be_found());
    let mut candidates: Vec<String> = namesakes.map(|user| format!("id:{}", user.profile.id)).collect();
    candidates.extend(by_name.map(|erasure| erasure.pseudonym.to_string()));
    if *found != id && candidates.len() > 1 {
        return Err(Refusal::conflict(
            "",
            format!("{given:?} could be any of {}: give one of those", candidates.join(", ")),
        ));
    }
    Ok(Found::Person(person))
}

pub fn require_suspended(state: &State, person: &Who) -> Result<(), Refusal> {
    if state.person_view(person).state != Standing::Active {
        return Ok(());
    }
    let name = state.name_of_person(person);
    Err(Refusal::conflict("", format!("{name} is active: deactivate them first, and wait until that is confirmed")))
}

pub fn require_unused(state: &State, pseudonym: &str) -> Result<(), Refusal> {
    if state.person_called(pseudonym).is_err() && state.users_called(pseudonym).is_empty() {
        return Ok(());
    }
    Err(Refusal::conflict(
        "",
        format!("someone is called {pseudonym}, as they would be: try again once the log has grown"),
    ))
}

/// A call that is still to be made needs the values that would be erased.
pub fn require_ended(state: &State, owners: &Owners) -> Result<(), Refusal> {
    let is_theirs = |record: Serial| owners.has_record(record);
    let memberships = state.memberships.iter().filter(|held| is_theirs(held.id.into())).map(|held| match held.stage {
        Stage::Settling(_) | Stage::Dismissed(_) => {
            format!("the membership {} is settling, as after an unanswered call", held.id)
        }
        Stage::Watched => format!("an add may still land for the membership {}: dismiss it if none can", held.id),
        Stage::Revoking | Stage::Revoked => format!("the revocation of the membership {} is not confirmed", held.id),
        Stage::Adding | Stage::Waiting | Stage::Active => format!("they still have the membership {}", held.id),
    });
    let bindings = state.bindings.iter().filter(|it| is_theirs(it.id.into()));
    let bindings = bindings.map(|binding| format!("they still have the binding {}", binding.id));
    let jobs = state.jobs.iter().filter(|job| is_theirs(job.id.into()));
    let jobs = jobs.map(|job| format!("a {} of theirs is queued", job.kind.lane_and_action().1.as_str()));
    match memberships.chain(bindings).chain(jobs).next() {
        None => Ok(()),
        Some(reason) => Err(Refusal::conflict("", format!("they cannot be erased yet, since {reason}"))),
    }
}
