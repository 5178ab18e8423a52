//! People: their attributes, their names, and their leaving.

use super::{PeopleFact, Profile, Standing, numbering, roles};
use crate::domain::account::dashed;
use crate::domain::binding::{self, BindingFact};
use crate::domain::decision::{Decision, covers};
use crate::domain::ids::{Caseless, KeycloakUserId, Text, UserId, non_empty, same_name};
use crate::domain::input::events::entities::UserRef;
use crate::domain::input::lenient::text_of;
use crate::domain::log::Reason;
use crate::domain::membership::{Membership, MembershipFact, Stage, revocations};
use crate::domain::operations::jobs;
use crate::domain::refusal::Stop;
use crate::domain::table::By;
use crate::domain::{Refusal, State};

/// Stores the attributes that are present, and draws the consequences.
pub fn note(decision: &mut Decision, user: &UserRef) {
    let known = decision.users.get(&user.id).map(|known| known.profile.clone());
    let mut new = Profile { id: user.id.clone(), ..known.clone().unwrap_or_default() };
    new.username = Some(text_of(&user.username)).filter(|name| !name.is_empty()).unwrap_or(new.username);
    user.email.store(&mut new.email);
    user.first_name.store(&mut new.first_name);
    user.last_name.store(&mut new.last_name);
    user.is_staff.store(&mut new.is_staff);
    user.is_support.store(&mut new.is_support);
    // Keycloak knows its UUIDs only with dashes, and in lower case.
    user.keycloak_id.store_with(&mut new.keycloak_id, |id| non_empty(dashed(&id.0)).map(KeycloakUserId::from));
    if known.as_ref() == Some(&new) {
        return;
    }
    let unreached =
        decision.users.get(&user.id).filter(|_| !new.username.is_empty()).map(|known| known.unreached.clone());
    decision.record(PeopleFact::UserNoted(new.clone()));
    let old = known.unwrap_or_default();
    if (&old.username, &old.keycloak_id, &old.email) != (&new.username, &new.keycloak_id, &new.email) {
        claim_memberships(decision, &new);
    }
    unreached.iter().flatten().for_each(|scope| roles::end_access(decision, &user.id, scope));
    roles::recheck_spared(decision, &user.id);
}

/// Ties memberships known only by this username to the user, and has pending ones tried again.
fn claim_memberships(decision: &mut Decision, profile: &Profile) {
    let own = decision
        .memberships
        .find(By::User(&profile.id))
        .filter(|held| held.stage != Stage::Active || held.username != profile.username);
    let by_name = decision.memberships.find(By::Username(Caseless(&profile.username)));
    for membership in own.chain(by_name).map(|membership| membership.id).collect::<Vec<_>>() {
        decision.record(MembershipFact::Claimed {
            membership,
            user: profile.id.clone(),
            username: profile.username.clone(),
        });
    }
    for binding in decision.bindings.keys(By::Username(Caseless(&profile.username))) {
        decision.record(BindingFact::Claimed { binding, user: profile.id.clone() });
    }
    numbering::claim(decision, profile);
    revoke_if_suspended(decision, &profile.id);
    let Some(stated_id) = &profile.keycloak_id else { return };
    let is_misplaced =
        |held: &&Membership| held.placements.iter().any(|place| !same_name(place.user_id.as_str(), stated_id.as_str()));
    for membership in
        decision.memberships.find(By::User(&profile.id)).filter(is_misplaced).map(|held| held.id).collect::<Vec<_>>()
    {
        crate::domain::membership::grants::grant_again(decision, membership);
    }
}

fn standing(state: &State, user: &UserId) -> Standing {
    state.users.get(user).map(|user| user.standing).unwrap_or_default()
}

pub fn require_active(state: &State, user: &UserId) -> Result<(), Refusal> {
    let name = || state.users.get(user).map_or(user.as_str(), |user| user.label());
    match standing(state, user) {
        Standing::Active => Ok(()),
        Standing::Deactivated => {
            Err(Refusal::invalid("user", format!("{:?} is deactivated, until user.activated", name())))
        }
        Standing::Deleted => {
            Err(Refusal::invalid("user", format!("{:?} is deleted, until user.created or user.activated", name())))
        }
    }
}

/// The user whom a bare username means, if any is known.
pub fn named(state: &State, username: &str) -> Result<Option<UserId>, Refusal> {
    let (present, deleted): (Vec<_>, Vec<_>) =
        state.users_named(username).partition(|user| user.standing != Standing::Deleted);
    match present[..] {
        [_, _, ..] => {
            Err(Refusal::invalid("username", format!("several users are called {username:?}: say which, with `user`")))
        }
        _ => Ok(present.first().or(deleted.first()).map(|user| user.profile.id.clone())),
    }
}

pub fn create(decision: &mut Decision, user: &UserRef) -> Result<(), Stop> {
    if standing(decision, &user.id) == Standing::Deleted {
        resume(decision, user)?;
        decision.record(PeopleFact::UserNoted(Profile { id: user.id.clone(), ..Profile::default() }));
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

pub fn activate(decision: &mut Decision, user: &UserRef) -> Result<(), Stop> {
    resume(decision, user)?;
    note(decision, user);
    Ok(())
}

fn resume(decision: &mut Decision, user: &UserRef) -> Result<(), Stop> {
    if standing(decision, &user.id) != Standing::Active {
        decision.refuse_if_stale(|| covers::person(decision, Some(&user.id), ""))?;
        decision.record(PeopleFact::UserResumed { user: user.id.clone() });
    }
    Ok(())
}

/// The first sign-in ties a user to its subject, so that a name that changes hands takes no rights with it.
pub fn sign_in(decision: &mut Decision, user: &UserId, subject: &Text) {
    if decision.users.get(user).is_some_and(|user| user.login_subject.is_empty()) {
        decision.record(PeopleFact::UserSignedIn { user: user.clone(), subject: subject.clone() });
    }
}

pub fn suspend(decision: &mut Decision, user: &UserRef, to: Standing) {
    note(decision, user);
    let covers = covers::person(decision, Some(&user.id), "");
    decision.cover(covers);
    let from = standing(decision, &user.id);
    if from != to && from != Standing::Deleted {
        decision.record(PeopleFact::UserSuspended { user: user.id.clone(), standing: to });
        jobs::log_out(decision, &user.id);
    }
    revoke_if_suspended(decision, &user.id);
}

fn revoke_if_suspended(decision: &mut Decision, user: &UserId) {
    let reason = match standing(decision, user) {
        Standing::Active => return,
        Standing::Deactivated => Reason::UserDeactivated,
        Standing::Deleted => Reason::UserDeleted,
    };
    let (memberships, bindings) = (decision.memberships.keys(By::User(user)), decision.bindings.keys(By::User(user)));
    revocations::revoke(decision, &memberships, reason);
    binding::remove(decision, &bindings, reason);
    if reason == Reason::UserDeleted {
        numbering::retire(decision, user);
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
        assert_eq!(world.user("mira").roles, []);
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
