//! What follows from learning a user's username or Keycloak id.

use super::{PeopleFact, Profile, Standing, numbering, suspension};
use crate::domain::attribute::{Attribute, Setting};
use crate::domain::binding::BindingFact;
use crate::domain::catalog::moves;
use crate::domain::decision::Decision;
use crate::domain::ids::{Caseless, KeycloakUserId, Text, UserId, same_name};
use crate::domain::log::Reason;
use crate::domain::membership::{MembershipFact, Placement, Stage, grants, placements};
use crate::domain::order::{Former, Order};
use crate::domain::revocation::{self, Revocation, RevocationFact, What, Who};
use crate::domain::table::By;

/// `is_new` says that no event had named the user before.
pub fn follow_username(decision: &mut Decision, profile: &Profile, setting: Setting<Text>, is_new: bool) {
    let now = decision.order();
    let user = &profile.id;
    match setting {
        Setting::Unchanged => {}
        Setting::Replaced { old, .. } if same_name(&old, &profile.username) => {}
        Setting::Replaced { old, since } => {
            doubt_events_by_name(decision, user, &[&old, &profile.username]);
            let is_first_name = old.is_empty();
            if !is_first_name {
                let since = since.map(|since| Order::stated(&now.source, since)).unwrap_or_default();
                decision.record(PeopleFact::UserRenamed {
                    user: user.clone(),
                    former: Former { value: old, since, until: now.clone() },
                });
            }

            // A name that was revoked before anyone was known to have it is taken to have been theirs,
            // unless the times say that they had another then.
            let was_theirs = |found: &Revocation| {
                now.is_stated_before(&found.order)
                    || found.seeks_user && (is_first_name || !found.order.is_stated_before(&now))
            };
            let stays_suspended = |found: &Revocation| {
                now.is_stated_before(&found.order) || !(is_new && found.reason == Reason::UserDeleted)
            };
            take_over_revocations(decision, user, &profile.username, was_theirs, stays_suspended);
        }
        Setting::Backdated => {
            doubt_events_by_name(decision, user, &[&profile.username]);
            take_over_revocations(
                decision,
                user,
                &profile.username,
                |found| now.is_stated_before(&found.order),
                |_| true,
            );
        }
        Setting::Overruled { value, until } => {
            doubt_events_by_name(decision, user, &[&value, &profile.username]);
            if decision
                .memberships
                .find(By::Username(Caseless(&value)))
                .any(|held| held.first_granted().is_stated_before(&until))
            {
                decision.concerns(&value);
                doubt_grants_to(decision, &value);
            }
            let former = Former { value, since: now, until };
            decision.record(PeopleFact::UserRenamed { user: user.clone(), former: former.clone() });
            take_over_revocations(decision, user, &former.value, |found| former.held_at(&found.order), |_| true);
        }
    }
}

/// A late event may give a user's present name for a time before they last took it.
pub fn doubt_if_name_was_had_earlier(decision: &mut Decision, profile: &Profile) {
    let now = decision.order();
    if decision.users.get(&profile.id).is_some_and(|user| user.stated.changed_after(Attribute::Username, &now)) {
        doubt_events_by_name(decision, &profile.id, &[&profile.username]);
    }
}

/// Gives a user the revocations that named them by username alone.
fn take_over_revocations(
    decision: &mut Decision,
    user: &UserId,
    username: &str,
    was_theirs: impl Fn(&Revocation) -> bool,
    stays_suspended: impl Fn(&Revocation) -> bool,
) {
    let by_name: Vec<Revocation> = decision.revocations.find(By::Username(Caseless(username))).cloned().collect();
    let who = Who::User(user.clone());

    for found in by_name.into_iter().filter(was_theirs) {
        if found.seeks_user {
            decision.record(RevocationFact::Noted(Box::new(Revocation {
                seeks_user: false,
                suspends: None,
                ..found.clone()
            })));
        }
        let theirs = Revocation::new(who.clone(), found.what.clone(), found.reason, found.order.clone());
        revocation::note(decision, Revocation { first: found.first, by: found.by.clone(), ..theirs });

        let standing = match found.reason {
            _ if found.seeks_user => found.suspends,
            Reason::UserDeactivated => Some(Standing::Deactivated),
            Reason::UserDeleted => Some(Standing::Deleted),
            _ => None,
        };
        if let Some(standing) = standing
            && stays_suspended(&found)
        {
            decision.concerns(user.as_str());
            decision.doubt(format!(
                "the username {username:?} was deactivated or deleted, and so now is the user \"{user}\": \
                 if that is someone else, send user.activated"
            ));
            suspension::suspend(decision, user, standing);
        }
        revocation::enforce_for(decision, &who, &found.what);
    }
}

/// A late word on who had a name can show that an event by that name went to the wrong user. That event
/// does not say who was meant, so an operator must.
fn doubt_events_by_name(decision: &mut Decision, user: &UserId, names: &[&Text]) {
    let now = decision.order();
    if now.time.is_none() {
        return;
    }

    let former_names = decision.users.get(user).map(|user| user.former_names.clone()).unwrap_or_default();
    let mut names: Vec<&Text> = former_names.iter().map(|former| &former.value).chain(names.iter().copied()).collect();
    names.sort();
    names.dedup();

    let lookups = names.iter().flat_map(|name| [By::Username(Caseless(name)), By::FormerName(Caseless(name))]);
    let mut doubted = Vec::new();
    for other in lookups.flat_map(|by| decision.users.find(by)) {
        let took_name_later = other.profile.id != *user && other.stated.changed_after(Attribute::Username, &now);
        let mut by_name = decision.memberships.find(By::User(&other.profile.id)).filter(|held| held.by_username);
        if by_name.any(|held| took_name_later || now.is_stated_before(&held.granted)) {
            doubted.push((other.profile.id.clone(), other.label().to_owned()));
        }
    }
    for name in names.iter().filter(|name| !name.is_empty()) {
        let mut revoked = decision.revocations.find(By::Username(Caseless(name)));
        let is_doubted = revoked.any(|found| !found.seeks_user && now.is_stated_before(&found.order));
        drop(revoked);
        if is_doubted {
            decision.concerns(user.as_str());
            decision.doubt(format!(
                "data.user.username came late, so a revocation by the username {name:?} \
                 may have reached the wrong person"
            ));
        }
    }
    for (id, name) in doubted {
        decision.concerns(id.as_str());
        doubt_grants_to(decision, &name);
    }
}

fn doubt_grants_to(decision: &mut Decision, name: &str) {
    decision.doubt(format!(
        "data.user.username came late, so what {name:?} was granted by username may have been meant for someone else"
    ));
}

/// Ties what was granted to a bare username to its user, and has Keycloak looked at again where it matters.
pub fn follow_profile(decision: &mut Decision, old: &Profile, new: &Profile) {
    let ids_changed = (&old.keycloak_id, &old.keycloak_ids) != (&new.keycloak_id, &new.keycloak_ids);
    if !ids_changed && (&old.username, &old.email) == (&new.username, &new.email) {
        return;
    }

    let has_new_links = claim(decision, new) || ids_changed;
    if ids_changed {
        forget_overridden_ids(decision, old, new);
    }
    suspension::enforce(decision, &new.id);
    if has_new_links {
        revocation::enforce_for(decision, &Who::User(new.id.clone()), &What::Everything);
        correct_placements(decision, new);
        moves::review_flags_of(decision, &new.id);
    }
}

/// Also has the user's pending memberships tried again. Says whether a bare username had anything.
fn claim(decision: &mut Decision, profile: &Profile) -> bool {
    let own = decision.memberships.find(By::User(&profile.id));
    let own = own.filter(|held| held.stage != Stage::Active || held.username != profile.username).map(|held| held.id);
    let bare = decision.memberships.keys(By::Username(Caseless(&profile.username)));
    let bindings = decision.bindings.keys(By::Username(Caseless(&profile.username)));
    let had_any = !bare.is_empty() || !bindings.is_empty();

    for membership in own.chain(bare).collect::<Vec<_>>() {
        decision.record(MembershipFact::Claimed {
            membership,
            user: profile.id.clone(),
            username: profile.username.clone(),
        });
    }
    for binding in bindings {
        decision.record(BindingFact::Claimed { binding, user: profile.id.clone() });
    }
    numbering::claim(decision, profile);
    had_any
}

fn forget_overridden_ids(decision: &mut Decision, old: &Profile, profile: &Profile) {
    let user = decision.users.get(&profile.id);
    if user.is_some_and(|user| !user.login_subject.is_empty() && decision.tie_of(user).is_none()) {
        decision.record(PeopleFact::UserUntied { user: profile.id.clone() });
    }

    let learned = decision.users.get(&profile.id).map(|user| user.learned_ids.clone()).unwrap_or_default();
    for (connection, id) in learned {
        let given = |profile: &Profile| profile.keycloak_ids.get(&connection).or(profile.keycloak_id.as_ref()).cloned();
        // An id that an add only repeated goes when it is no longer given.
        if given(profile).map_or_else(|| given(old).as_ref() == Some(&id), |given| given != id) {
            forget_keycloak_id(decision, &profile.id, &connection, &id);
        }
    }
}

/// Takes memberships from Keycloak users whom a given id shows to be someone else.
fn correct_placements(decision: &mut Decision, profile: &Profile) {
    for membership in decision.memberships.find(By::User(&profile.id)).cloned().collect::<Vec<_>>() {
        let differs = |given: Option<&KeycloakUserId>, placement: &Placement| {
            given.is_some_and(|given| *given != placement.user_id)
        };
        let for_connection = |placement: &Placement| profile.keycloak_ids.get(&placement.connection);

        if membership.placements.iter().any(|placement| differs(for_connection(placement), placement)) {
            grants::grant_again(decision, membership.id);
        } else if membership.stage == Stage::Active
            && membership
                .placements
                .iter()
                .any(|placement| differs(for_connection(placement).or(profile.keycloak_id.as_ref()), placement))
        {
            // `keycloak_id` may be another realm's. The worker finds out whether this one has it.
            decision.record(MembershipFact::Repairing { membership: membership.id });
        }
    }
}

pub fn learn_keycloak_id(decision: &mut Decision, user: &UserId, placement: &Placement) {
    let Placement { connection, user_id, .. } = placement.clone();
    if decision.users.get(user).is_some_and(|known| known.learned_ids.get(&connection) != Some(&user_id)) {
        decision.record(PeopleFact::UserIdentified { user: user.clone(), connection, id: Some(user_id) });
        revocation::enforce_for(decision, &Who::User(user.clone()), &What::Everything);
    }
}

pub fn forget_keycloak_id(decision: &mut Decision, user: &UserId, connection: &Text, id: &KeycloakUserId) {
    if decision.users.get(user).is_some_and(|known| known.learned_ids.get(connection) == Some(id)) {
        decision.record(PeopleFact::UserIdentified { user: user.clone(), connection: connection.clone(), id: None });
        placements::retry_refused(decision);
    }
}
