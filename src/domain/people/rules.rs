//! Storing what events say about a person.

use super::{PeopleFact, Profile, Standing, User, links, suspension};
use crate::domain::account::dashed;
use crate::domain::attribute::{self, Attribute, Described, Setting, Update};
use crate::domain::catalog::moves;
use crate::domain::decision::Decision;
use crate::domain::ids::{KeycloakUserId, Text, UserId, non_empty};
use crate::domain::input::events::entities::UserRef;
use crate::domain::input::lenient::{Name, text_of};
use crate::domain::reconcile::bars;
use crate::domain::refusal::Stop;
use crate::domain::revocation::{self, What, Who};
use crate::domain::{Refusal, State, hold};

/// Stores the attributes that are present, and draws the consequences.
pub fn note(decision: &mut Decision, user: &UserRef) {
    if decision.users.get(&user.id).is_some_and(|known| decision.is_outdated_by(&known.profile.provenance)) {
        return;
    }
    let [is_staff, is_support] = bars::flags_of(decision, user);
    let known = decision.users.get(&user.id);
    let old = known.map(|known| known.profile.clone());
    let mut update = Update::of(decision, Described::User(user.id.clone()), known.map(|known| &known.stated));
    let mut new = Profile { id: user.id.clone(), ..old.clone().unwrap_or_default() };

    let username = update.set(Attribute::Username, &mut new.username, non_empty(text_of(&user.username)));
    update.set(Attribute::Email, &mut new.email, user.email.stated());
    update.set(Attribute::FirstName, &mut new.first_name, user.first_name.stated());
    update.set(Attribute::LastName, &mut new.last_name, user.last_name.stated());
    update.set(Attribute::KeycloakId, &mut new.keycloak_id, user.keycloak_id.stated_as(keycloak_id));
    let keycloak_ids = user.keycloak_ids.stated_as(|ids| {
        ids.iter().filter_map(|(connection, id)| Some((connection.trim().into(), keycloak_id(id.as_ref()?)?))).collect()
    });
    update.set(Attribute::KeycloakIds, &mut new.keycloak_ids, keycloak_ids);

    // Format 1 kept no time for a deactivation, so any timed event may be older than one of its.
    let may_be_older = decision.order().time.is_some() && suspension::is_from_format_1(decision, &user.id);
    let flag = |stated: Option<bool>| stated.filter(|is_set| !(*is_set && may_be_older));
    let flags = [
        update.set_flag(Attribute::IsStaff, &mut new.is_staff, flag(is_staff), false),
        update.set_flag(Attribute::IsSupport, &mut new.is_support, flag(is_support), false),
    ];

    let has_changed = old.as_ref() != Some(&new);
    decision.attribute(&mut new.provenance, has_changed);
    if old.as_ref() != Some(&new) {
        decision.record(PeopleFact::UserNoted(new.clone()));
    }
    update.finish(decision);
    if old.as_ref().is_some_and(|old| (&old.keycloak_id, &old.keycloak_ids) != (&new.keycloak_id, &new.keycloak_ids)) {
        decision.record(PeopleFact::KeycloakIdChanged { user: user.id.clone() });
    }
    let was = |flag: fn(&Profile) -> bool| old.as_ref().is_some_and(flag);
    for (flag, was_set, is_set) in [
        (Attribute::IsStaff, was(|old| old.is_staff), new.is_staff),
        (Attribute::IsSupport, was(|old| old.is_support), new.is_support),
    ] {
        if was_set != is_set {
            decision.record(PeopleFact::FlagChanged {
                user: user.id.clone(),
                flag,
                is_set,
                by: decision.source().name,
            });
        }
    }

    if user.username.is_some() && matches!(username, Setting::Unchanged) {
        links::doubt_if_name_was_had_earlier(decision, &new);
    }
    links::follow_username(decision, &new, username, old.is_none());
    links::follow_profile(decision, &old.unwrap_or_default(), &new);
    if flags.iter().any(Setting::is_news) {
        revocation::enforce_for(decision, &Who::User(user.id.clone()), &What::Everything);
        moves::review_flags_of(decision, &user.id);
    }
}

/// As [`note`], where an event has a `username` beside the user. That counts only if none is known.
pub fn note_with_username(decision: &mut Decision, user: &UserRef, username: &str) {
    let has_none =
        user.username.is_none() && decision.users.get(&user.id).is_none_or(|known| known.profile.username.is_empty());
    if has_none && !username.is_empty() {
        note(decision, &UserRef { username: Some(Name(username.into())), ..user.clone() });
    } else {
        note(decision, user);
    }
}

/// Keycloak knows its UUIDs only with dashes, and in lower case.
fn keycloak_id(given: &Name) -> Option<KeycloakUserId> {
    non_empty(dashed(&given.0)).map(KeycloakUserId::from)
}

pub(super) fn standing(state: &State, user: &UserId) -> Standing {
    state.users.get(user).map(|user| user.standing).unwrap_or_default()
}

pub fn require_active(state: &State, user: &UserId) -> Result<(), Refusal> {
    let name = state.users.get(user).map_or(user.as_str(), User::label);
    require_standing("user", name, standing(state, user))
}

pub fn require_standing(field: &'static str, name: &str, standing: Standing) -> Result<(), Refusal> {
    match standing {
        Standing::Active => Ok(()),
        Standing::Deactivated => Err(Refusal::invalid(field, format!("{name:?} is deactivated: activate them first"))),
        Standing::Deleted => {
            Err(Refusal::invalid(field, format!("{name:?} is deleted: create or activate them first")))
        }
    }
}

pub fn create(decision: &mut Decision, user: &UserRef) -> Result<(), Stop> {
    hold::user_created_again(decision, &user.id);
    // A source that lists someone has them as active.
    if decision.listed_as_of().is_some() && standing(decision, &user.id) == Standing::Deactivated {
        suspension::resume(decision, &user.id)?;
    }
    if standing(decision, &user.id) == Standing::Deleted {
        suspension::resume(decision, &user.id)?;
        decision.record(PeopleFact::UserNoted(Profile { id: user.id.clone(), ..Profile::default() }));
        attribute::seal_all(decision, Described::User(user.id.clone()));
        decision.record_statements();
    }
    note(decision, user);
    Ok(())
}

pub fn update(decision: &mut Decision, user: &UserRef) -> Result<(), Refusal> {
    if standing(decision, &user.id) == Standing::Deleted {
        return require_active(decision, &user.id);
    }
    note(decision, user);
    Ok(())
}

/// The first sign-in ties a user to its subject, so that a name that changes hands takes no rights with it.
pub fn sign_in(decision: &mut Decision, user: &UserId, subject: &Text) {
    if decision.users.get(user).is_some_and(|user| user.login_subject.is_empty()) {
        decision.record(PeopleFact::UserSignedIn { user: user.clone(), subject: subject.clone() });
        revocation::enforce_for(decision, &Who::User(user.clone()), &What::Everything);
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use crate::domain::scenario::*;

    #[test]
    fn deactivation_takes_everything_and_activation_restores_nothing() {
        let mut world = given([member("mira", "glacier"), resource_user("mira", "ice"), offering_wide("mira")]);
        world.when(deactivated("mira")).then_holds("mira", []);
        world.when(resource_user("mira", "ice")).then_rejected("data.user: \"mira\" is deactivated");
        world
            .when(event("user.created", json!({"user": "mira"})))
            .when(resource_user("mira", "ice"))
            .then_rejected("deactivated");
        world.when(event("user.activated", json!({"user": "mira"}))).then_holds("mira", []);
        assert_eq!(world.state.roles_of(&id("mira")).count(), 0);
        world.when(resource_user("mira", "ice")).then_holds("mira", ["ice"]);
    }

    #[test]
    fn a_membership_known_by_username_belongs_to_the_user_of_that_name() {
        let by_name =
            || event("membership.requested", json!({"username": " Mira ", "resource": "ice", "role": "Member"}));
        given([by_name()])
            .when(deactivated("mira"))
            .then_holds("mira", [])
            .when(by_name())
            .then_rejected("deactivated");
    }

    #[test]
    fn learning_the_name_of_someone_deactivated_revokes_what_the_name_held() {
        given([
            event("membership.requested", json!({"username": "mira", "resource": "ice", "role": "Member"})),
            event("user.deactivated", json!({"user": "u1"})),
        ])
        .then_holds("mira", ["ice"])
        .when(event("user.updated", json!({"user": {"id": "u1", "username": "MIRA"}})))
        .then_holds("mira", []);
    }

    #[test]
    fn a_deleted_user_comes_back_without_staff_rights() {
        let mut world = given([
            event("user.created", json!({"user": {"id": "olga", "is_staff": true}})),
            event("user.deleted", json!({"user": "olga"})),
        ]);
        world.when(event("user.created", json!({"user": "olga"})));
        assert!(!world.user("olga").profile.is_staff);
    }
}
