//! Deactivating and deleting a person, and letting them back.

use super::{PeopleFact, Standing, numbering, roles, standing};
use crate::domain::account::robots;
use crate::domain::attribute::{self, Attribute, Described};
use crate::domain::catalog::CatalogFact;
use crate::domain::decision::{Decision, covers};
use crate::domain::ids::{Caseless, MembershipId, UserId};
use crate::domain::input::events::AboutPerson;
use crate::domain::input::events::entities::UserRef;
use crate::domain::input::lenient::{Flag, Patch, text_of};
use crate::domain::log::Reason;
use crate::domain::membership::{placements, revocations};
use crate::domain::operations::jobs;
use crate::domain::order::Order;
use crate::domain::reconcile::bars;
use crate::domain::refusal::Stop;
use crate::domain::revocation::{self, Revocation, RevocationFact, What, Who};
use crate::domain::table::{By, Place};
use crate::domain::{Refusal, State, binding, hold, people};

fn reason_for(standing: Standing) -> Option<Reason> {
    match standing {
        Standing::Active => None,
        Standing::Deactivated => Some(Reason::UserDeactivated),
        Standing::Deleted => Some(Reason::UserDeleted),
    }
}

pub fn request(decision: &mut Decision, data: &AboutPerson, to: Standing) -> Result<(), Refusal> {
    let targets = revocation::targets(decision, data.user.as_deref(), &text_of(&data.username))?;
    let covers = targets.covers(decision);
    decision.cover(covers);

    for user in targets.users() {
        if to == Standing::Deleted {
            doubt_if_renamed_since(decision, user);
        }
        suspend(decision, user, to);
    }
    if let Some(reason) = reason_for(to) {
        revocation::issue(decision, &targets, &What::Everything, reason);
    }
    for user in targets.users() {
        // Stated as of now, so that an older event cannot raise them again.
        let lowered = Patch::Set(Flag(false));
        people::note(
            decision,
            &UserRef { id: user.clone(), is_staff: lowered.clone(), is_support: lowered, ..UserRef::default() },
        );
    }
    Ok(())
}

/// In time order the rename would have been rejected, and the old name would take no grants.
fn doubt_if_renamed_since(decision: &mut Decision, user: &UserId) {
    let now = decision.order();
    let mut former_names = decision.users.get(user).into_iter().flat_map(|user| &user.former_names);
    if let Some(name) = former_names.find(|former| former.held_at(&now)).map(|former| former.value.clone()) {
        decision
            .doubt(format!("it came late, after the user had given up the name {name:?}: grants to that still count"));
    }
}

pub(super) fn suspend(decision: &mut Decision, user: &UserId, to: Standing) {
    // Once deleted they have no Keycloak id, by which some of these are theirs.
    let memberships: Vec<_> = decision.memberships_of(&Who::User(user.clone())).iter().map(|held| held.id).collect();

    let from = standing(decision, user);
    if from != to && from != Standing::Deleted {
        let profile = decision.users.get(user).map(|known| known.profile.clone()).unwrap_or_default();
        decision.record(PeopleFact::UserSuspended { user: user.clone(), standing: to });
        // This says who lowered them, so that no other source's listing raises them.
        for (flag, was_set) in [(Attribute::IsStaff, profile.is_staff), (Attribute::IsSupport, profile.is_support)] {
            if was_set {
                let by = decision.source().name;
                decision.record(PeopleFact::FlagChanged { user: user.clone(), flag, is_set: false, by });
            }
        }
        jobs::log_out(decision, user);
    }
    take_everything(decision, user, &memberships);

    if to == Standing::Deleted {
        placements::retry_refused(decision);
    }
}

/// A suspended person holds nothing, whenever it was granted.
pub(super) fn enforce(decision: &mut Decision, user: &UserId) {
    if standing(decision, user) != Standing::Active {
        let memberships: Vec<_> =
            decision.memberships_of(&Who::User(user.clone())).iter().map(|held| held.id).collect();
        take_everything(decision, user, &memberships);
    }
}

fn take_everything(decision: &mut Decision, user: &UserId, memberships: &[MembershipId]) {
    let Some(reason) = reason_for(standing(decision, user)) else { return };
    let bindings = decision.bindings.keys(By::User(user));
    revocations::revoke(decision, memberships, reason);
    binding::remove(decision, &bindings, reason);
    robots::remove_person(decision, user);
    if reason == Reason::UserDeleted {
        numbering::retire(decision, user);
    }
}

pub fn activate(decision: &mut Decision, data: &AboutPerson) -> Result<(), Stop> {
    let username = text_of(&data.username);
    let Some(user) = data.user.as_deref() else { return activate_name(decision, &username) };

    // Its username may turn out to be one that was deactivated, which clears the flags that it also gives.
    people::note_with_username(decision, user, &username);
    resume(decision, &user.id)?;
    people::note(decision, user);
    Ok(())
}

fn activate_name(decision: &mut Decision, username: &str) -> Result<(), Stop> {
    if username.is_empty() {
        return Err(Refusal::invalid("user", "is missing, and so is data.username").into());
    }
    decision.refuse_if_erased(username)?;
    refuse_if_given_up(decision, username)?;
    if let Some(user) = decision.user_called(username)?.map(|user| user.profile.id.clone()) {
        return resume(decision, &user);
    }

    let bare = Who::Username(username.into());
    let suspending =
        decision.revocations.find(bare.revocations_on(Place::EVERYWHERE)).filter(|found| found.suspends.is_some());
    for revocation in suspending.cloned().collect::<Vec<_>>() {
        let covers = covers::person(decision, None, username);
        decision.refuse_if_stale(|| covers.clone())?;
        decision.cover(covers);
        decision.record(RevocationFact::Noted(Box::new(Revocation { suspends: None, ..revocation })));
    }
    Ok(())
}

/// Refuses an event that names someone by username alone, if that name has been given up since its time.
pub fn refuse_if_given_up(decision: &Decision, username: &str) -> Result<(), Refusal> {
    let order = decision.order();
    match order.time {
        Some(time) if decision.was_given_up_after(username, &order) => {
            Err(Refusal::stale(time, &format!("has since renamed someone who was called {username:?}: send their id")))
        }
        _ => Ok(()),
    }
}

pub(super) fn resume(decision: &mut Decision, id: &UserId) -> Result<(), Stop> {
    decision.refuse_if_erased(id.as_str())?;
    hold::named_again(decision, &Described::User(id.clone()));
    let Some(user) = decision.users.get(id).cloned() else { return Ok(()) };
    let Some(reason) = reason_for(user.standing) else { return Ok(()) };
    bars::refuse_return(decision, &user)?;

    // What is dated before this would have been refused, had it come in time.
    let covers = covers::person(decision, Some(id), "");
    decision.refuse_if_stale(|| covers.clone())?;
    decision.cover(covers);
    let flags = [(Attribute::IsStaff, user.profile.is_staff), (Attribute::IsSupport, user.profile.is_support)];
    let lowered: Vec<Attribute> = flags.into_iter().filter(|(_, is_set)| !is_set).map(|(flag, _)| flag).collect();
    attribute::seal(decision, Described::User(id.clone()), &lowered);

    if is_from_format_1(decision, id) {
        let order = Order { position: decision.order().position, ..Order::default() };
        revocation::note(decision, Revocation::new(Who::User(id.clone()), What::Everything, reason, order));
    }
    // Whoever has the id now may be someone else.
    if user.standing == Standing::Deleted {
        decision.record(CatalogFact::IdReused { of: Described::User(id.clone()) });
        if !user.login_subject.is_empty() {
            decision.record(PeopleFact::UserUntied { user: id.clone() });
        }
        for connection in user.learned_ids.into_keys() {
            decision.record(PeopleFact::UserIdentified { user: id.clone(), connection, id: None });
        }
    }
    reinstate(decision, id);
    roles::take_up_deferred(decision, id);
    Ok(())
}

pub fn reinstate(decision: &mut Decision, id: &UserId) {
    let Some(mut profile) = decision.users.get(id).map(|user| user.profile.clone()) else { return };
    decision.attribute(&mut profile.provenance, true);
    decision.record(PeopleFact::UserNoted(profile));
    bars::lift(decision, &Who::User(id.clone()), Place::EVERYWHERE, |_, what| *what == What::Everything);
    decision.record(PeopleFact::UserResumed { user: id.clone(), position: decision.next_position() });
}

/// Whether the user is suspended, with no standing revocation to show for it.
pub(super) fn is_from_format_1(state: &State, user: &UserId) -> bool {
    standing(state, user) != Standing::Active
        && state.revocations.find(By::RevokedFromUser(user, Place::EVERYWHERE)).next().is_none()
}

impl State {
    /// How a username that no user has was deactivated or deleted, unless it has been activated since.
    pub fn suspension_of_name(&self, username: &str) -> Option<Standing> {
        self.revocations
            .find(By::RevokedFromName(Caseless(username), Place::EVERYWHERE))
            .find_map(|revocation| revocation.suspends)
    }
}
