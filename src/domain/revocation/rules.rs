//! Issuing a revocation, and enforcing those that stand.

use super::{Revocation, RevocationFact, What, Who};
use crate::domain::binding::{self, Subject};
use crate::domain::catalog::Scope;
use crate::domain::decision::{Decision, covers};
use crate::domain::ids::{BindingId, Caseless, MembershipId, RevocationId, UserId, non_empty};
use crate::domain::input::events::entities::UserRef;
use crate::domain::input::lenient::text_of;
use crate::domain::log::Reason;
use crate::domain::membership::revocations;
use crate::domain::order::Order;
use crate::domain::people::{self, HeldRole, Standing, roles};
use crate::domain::table::By;
use crate::domain::{Refusal, State};

/// The people whom a revocation means, once what it says of its user is stored. `username` is given
/// beside `user`, or in its place.
pub fn targets(decision: &mut Decision, user: Option<&UserRef>, username: &str) -> Result<Targets, Refusal> {
    let targets = match user {
        Some(user) => targets_by_id(decision, user, username),
        None if username.is_empty() => return Err(Refusal::invalid("user", "is missing, and so is data.username")),
        None => targets_by_name(decision, username),
    };
    for who in &targets.all {
        decision.concerns(who.as_str());
    }
    Ok(targets)
}

pub struct Targets {
    pub all: Vec<Who>,
    /// Whether it gave only a username, and no user has that.
    seeks_user: bool,
}

impl Targets {
    pub fn users(&self) -> impl Iterator<Item = &UserId> {
        self.all.iter().filter_map(|who| if let Who::User(user) = who { Some(user) } else { None })
    }

    /// Each person as [`covers::person`] spells them.
    pub fn covers(&self, state: &State) -> Vec<String> {
        let of = |who: &Who| match who {
            Who::User(user) => covers::person(state, Some(user), ""),
            Who::Username(username) => covers::person(state, None, username),
        };
        self.all.iter().flat_map(of).collect()
    }
}

fn targets_by_id(decision: &mut Decision, user: &UserRef, username: &str) -> Targets {
    let is_unknown = decision.users.get(&user.id).is_none_or(|known| !known.can_be_found());
    let is_anothers = |state: &State, name: &str| {
        state.users_named(name).any(|other| other.profile.id != user.id && other.standing != Standing::Deleted)
    };
    let given_name = non_empty(text_of(&user.username)).unwrap_or_else(|| username.into());
    let gives_anothers_name = is_unknown && !given_name.is_empty() && is_anothers(decision, &given_name);
    if gives_anothers_name {
        people::note(decision, &UserRef { username: None, ..user.clone() });
    } else {
        people::note_with_username(decision, user, username);
    }
    let mut all = vec![Who::User(user.id.clone())];

    // A revocation renames nobody, but what was granted to the name that it gives is this person's too.
    for name in [text_of(&user.username), username.into()].into_iter().filter_map(non_empty) {
        let bare = Who::Username(name);
        if holds_anything(decision, &bare) && !all.contains(&bare) {
            all.push(bare);
        }
    }

    let id = user.id.as_str();
    let is_still_bare = decision.users.get(&user.id).is_some_and(|known| !known.can_be_found());
    let is_a_username =
        is_anothers(decision, id) || is_still_bare && holds_anything(decision, &Who::Username(id.into()));
    if is_unknown && is_a_username {
        decision.doubt(format!(
            "data.user: {id:?} is no known user's id, but is a username: to mean that person, send it as data.username"
        ));
    } else if gives_anothers_name {
        decision.concerns(&given_name);
        decision.doubt(format!(
            "data.user: {id:?} is no known user's id, and {given_name:?} is another user's name: \
             to mean that person, send data.username alone"
        ));
    }
    Targets { all, seeks_user: false }
}

fn targets_by_name(decision: &mut Decision, username: &str) -> Targets {
    let bare = Who::Username(username.into());
    let users = decision.users_named_at(username, &decision.order());
    let seeks_user = users.is_empty()
        && decision.users_named(username).all(|user| user.standing == Standing::Deleted)
        && !decision.was_deleted_since(username, &decision.order());

    if users.is_empty() && !holds_anything(decision, &bare) {
        let renamed =
            decision.users.find(By::FormerName(Caseless(username))).find(|user| user.standing != Standing::Deleted);
        if let Some((id, name)) = renamed.map(|user| (user.profile.id.clone(), user.profile.username.clone())) {
            decision.concerns(id.as_str());
            decision.doubt(format!(
                "data.username: nobody is called {username:?} now, but {name:?} once was: \
                 to mean that person, send their id"
            ));
        }
    }
    Targets { all: users.into_iter().map(Who::User).chain([bare]).collect(), seeks_user }
}

fn holds_anything(state: &State, who: &Who) -> bool {
    state.memberships.find(who.lookup()).next().is_some() || state.bindings.find(who.lookup()).next().is_some()
}

/// Makes a revocation stand as of this input, and ends what it reaches.
pub fn issue(decision: &mut Decision, targets: &Targets, what: &What, reason: Reason) {
    let suspends = match reason {
        Reason::UserDeactivated if targets.seeks_user => Some(Standing::Deactivated),
        Reason::UserDeleted if targets.seeks_user => Some(Standing::Deleted),
        _ => None,
    };
    for who in &targets.all {
        let new = Revocation::new(who.clone(), what.clone(), reason, decision.order());
        note(decision, Revocation { seeks_user: targets.seeks_user, suspends, by: vec![decision.source()], ..new });
    }
    for who in &targets.all {
        enforce_for(decision, who, what);
    }
}

impl Revocation {
    /// Without an id, which [`note`] gives it.
    pub(in crate::domain) fn new(who: Who, what: What, reason: Reason, order: Order) -> Self {
        let id = RevocationId::default();
        Self {
            id,
            who,
            what,
            reason,
            order,
            first: None,
            seeks_user: false,
            suspends: None,
            by: Vec::new(),
            lapsed: false,
        }
    }
}

/// Records a revocation, in place of an earlier one of the same thing whose time can be compared with it.
pub fn note(decision: &mut Decision, new: Revocation) {
    let is_comparable = |old: &Order| old.source == new.order.source || old.time.is_none() || new.order.time.is_none();
    let mut same_target = decision.revocations.find(new.who.revocations_on(new.what.target()));
    let earlier = same_target.find(|old| old.what == new.what && is_comparable(&old.order)).cloned();
    drop(same_target);

    let merged = match earlier {
        Some(old) => {
            let order =
                if new.order.time.is_none() { new.order.latest(&old.order) } else { old.order.latest(&new.order) };
            let earliest = [old.first, old.order.time, new.first, new.order.time].into_iter().flatten().min();
            let mut by = old.by;
            new.by.iter().for_each(|source| source.add_to(&mut by));
            Revocation { id: old.id, first: earliest.filter(|time| Some(*time) != order.time), order, by, ..new }
        }
        None => Revocation { id: decision.next_id(), ..new },
    };
    decision.record(RevocationFact::Noted(Box::new(merged)));
}

/// Ends what standing revocations reach among a person's roles, memberships and bindings.
/// `what` narrows that to those on which it has a bearing.
pub fn enforce_for(decision: &mut Decision, who: &Who, what: &What) {
    decision.record_statements();
    if let Who::User(user) = who {
        enforce_on_roles(decision, user, what);
    }

    let memberships = match what {
        What::Everything => decision.memberships_of(who),
        What::Role { scope, .. } => decision.memberships_in(who, scope),
        What::Membership(access) => decision.memberships_at(who, access),
    };
    let memberships: Vec<_> = memberships.iter().map(|held| held.id).collect();
    enforce_on_memberships(decision, &memberships);

    let bindings = match (who, what) {
        (_, What::Membership(_)) => return,
        (Who::User(user), What::Role { scope: project @ Scope::Project(_), .. }) => By::HeldIn(user, project),
        _ => who.lookup(),
    };
    let bindings = decision.bindings.keys(bindings);
    enforce_on_bindings(decision, &bindings);
}

fn enforce_on_roles(decision: &mut Decision, user: &UserId, what: &What) {
    let mut ended: Vec<HeldRole> = match what {
        What::Everything => decision.roles_of(user).cloned().collect(),
        What::Role { scope, .. } => decision.roles_in(user, scope).cloned().collect(),
        What::Membership(_) => return,
    };
    let who = Who::User(user.clone());
    ended.retain(|held| decision.revocation_of_role(&who, held).is_some());
    for held in ended {
        roles::end(decision, user, held);
    }
}

pub fn enforce_on_memberships(decision: &mut Decision, memberships: &[MembershipId]) {
    if memberships.is_empty() || decision.revocations.count() == 0 {
        return;
    }
    decision.record_statements();
    let now = decision.order();

    let mut ended: Vec<(Reason, MembershipId)> = Vec::new();
    for membership in memberships.iter().filter_map(|id| decision.memberships.get(id)) {
        if let Some(revocation) = decision.revocation_of_membership(membership, &now) {
            ended.push((revocation.reason, membership.id));
        }
    }
    for same_reason in ended.chunk_by(|(one, _), (other, _)| one == other) {
        let ids: Vec<MembershipId> = same_reason.iter().map(|(_, id)| *id).collect();
        revocations::revoke(decision, &ids, same_reason[0].0);
    }
}

pub fn enforce_on_bindings(decision: &mut Decision, bindings: &[BindingId]) {
    let now = decision.order();
    for id in bindings {
        let Some(binding) = decision.bindings.get(id) else { continue };
        let who = match &binding.subject {
            Subject::User(user) => Who::User(user.clone()),
            Subject::Username(username) => Who::Username(username.clone()),
            Subject::Account(_) | Subject::AccountsOf(_) | Subject::AllAccounts => continue,
        };
        if let Some(reason) = decision.revocation_of_binding(&who, binding, &now).map(|revocation| revocation.reason) {
            binding::remove(decision, &[*id], reason);
        }
    }
}

/// Refuses a grant that is stated earlier than a revocation which would have ended it.
pub fn refuse_if_reached(now: &Order, revocation: Option<&Revocation>) -> Result<(), Refusal> {
    match (now.time, revocation.and_then(|revocation| revocation.order.time)) {
        (Some(time), Some(revoked)) => Err(Refusal::stale(time, &format!("revoked this at {revoked}"))),
        _ => Ok(()),
    }
}
