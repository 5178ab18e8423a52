//! What a listing may not bring back: another's revocation, deactivation, deletion or lowered flag, and
//! anything that ended after the listing was made. None of this applies to an ordinary event.

use crate::domain::attribute::{Attribute, Described};
use crate::domain::catalog::Scope;
use crate::domain::decision::Decision;
use crate::domain::group::Access;
use crate::domain::ids::UserId;
use crate::domain::input::events::Event;
use crate::domain::input::events::entities::UserRef;
use crate::domain::input::lenient::text_of;
use crate::domain::order::Order;
use crate::domain::people::{HeldRole, Standing, User};
use crate::domain::revocation::{Revocation, RevocationFact, What, Who};
use crate::domain::source::{API, Source};
use crate::domain::table::Place;
use crate::domain::{Refusal, State};

const UNTIL_GRANTED: &str = "so it stays out until an event or a command grants it again";

/// Whether a listed event is to be decided at all. A source lists as ended much that Tenure never had.
pub fn is_news(decision: &Decision, event: &Event) -> Result<bool, Refusal> {
    let is_current = |entity| decision.provenance_of(&entity).is_some_and(|known| !decision.is_outdated_by(known));
    Ok(match event {
        Event::UserDeactivated(data) => data.user.as_ref().is_some_and(|user| match decision.users.get(&user.id) {
            Some(known) => known.standing == Standing::Active && is_current(Described::User(user.id.clone())),
            None => !decision.memberships_of(&Who::Username(text_of(&user.username))).is_empty(),
        }),
        Event::ProjectDeleted(data) => is_current(Described::Project(data.project.id.clone())),
        Event::ResourceDeleted(data) => is_current(Described::Resource(data.resource.id.clone())),
        Event::ServiceAccountDeleted(data) => {
            decision.account(&data.account.id).is_some_and(|known| is_current(Described::Account(known.serial)))
        }
        Event::ServiceAccountCreated(data) => match decision.account(&data.account.id) {
            Some(known) if !known.state.is_open() => {
                return Err(Refusal::conflict("account", format!("\"{}\" has been closed", known.id)));
            }
            _ => true,
        },
        _ => true,
    })
}

/// `by` are those who ended `what`.
fn refuse<'a>(decision: &Decision, by: impl Iterator<Item = &'a Source>, what: &str) -> Result<(), Refusal> {
    let own = decision.source();
    for Source { name, at } in by {
        if *name != own.name {
            let name = if name == API { "an operator or a caller of the API" } else { name };
            return Err(Refusal::conflict("", format!("{name} has revoked {what}, {UNTIL_GRANTED}")));
        }
        if *at > own.at {
            return Err(Refusal::stale(own.at, &format!("revoked this at {at}")));
        }
    }
    Ok(())
}

fn by_whom(state: &State, who: &Who, target: Place, covers: impl Fn(&What) -> bool) -> Vec<Source> {
    let revocations = state.revocations.find(who.revocations_on(target));
    revocations.filter(|found| covers(&found.what)).flat_map(|found| found.by.clone()).collect()
}

/// A person who has been deactivated and let back since the listing was made has lost what it says.
fn refuse_if_suspended_since(decision: &Decision, who: &Who) -> Result<(), Refusal> {
    let Who::User(id) = who else { return Ok(()) };
    let as_of = decision.source().at;
    let has_returned_since = decision.users.get(id).is_some_and(|user| {
        let mut suspensions = decision.revocations.find(who.revocations_on(Place::EVERYWHERE));
        user.resumed > 0 && user.profile.provenance.changed > as_of && suspensions.next().is_some()
    });
    if has_returned_since { Err(Refusal::stale(as_of, "has let this person back since")) } else { Ok(()) }
}

pub fn refuse_membership(decision: &Decision, who: &Who, access: &Access) -> Result<(), Refusal> {
    if decision.listed_as_of().is_none() {
        return Ok(());
    }
    refuse_if_suspended_since(decision, who)?;
    let what = format!("{} of {} on {}", access.role.name, decision.name_of_person(who), access.level_id());
    let by = by_whom(decision, who, access.place(), |what| decision.revokes_access(what, access));
    refuse(decision, by.iter(), &what)?;

    let Some(project) = access.resource.as_ref().and_then(|id| decision.resources.get(id)?.project.as_ref()) else {
        return Ok(());
    };
    if matches!(who, Who::User(user) if decision.admission(user, project, &Order::default()).is_some()) {
        return Ok(());
    }
    for scope in decision.scopes_from(&Scope::Project(project.clone())) {
        let by = by_whom(
            decision,
            who,
            Place::whole(scope.id()),
            |what| matches!(what, What::Role { scope: of, .. } if *of == scope),
        );
        refuse(decision, by.iter(), &format!("the role in {scope} that {what} rested on"))?;
    }
    Ok(())
}

pub fn refuse_role(decision: &Decision, user: &UserId, held: &HeldRole) -> Result<(), Refusal> {
    if decision.listed_as_of().is_none() {
        return Ok(());
    }
    let who = Who::User(user.clone());
    refuse_if_suspended_since(decision, &who)?;
    let by = by_whom(decision, &who, Place::whole(held.scope.id()), |what| what.covers_role(held));
    let what = format!("the role {} of {} in {}", held.role, decision.name_of_person(&who), held.scope);
    refuse(decision, by.iter(), &what)
}

pub fn refuse_return(decision: &Decision, user: &User) -> Result<(), Refusal> {
    if decision.listed_as_of().is_none() {
        return Ok(());
    }
    let by =
        by_whom(decision, &Who::User(user.profile.id.clone()), Place::EVERYWHERE, |what| *what == What::Everything);
    // Format 1 did not record who.
    if by.is_empty() {
        return Err(Refusal::conflict("", format!("{} is deactivated or deleted", user.label())));
    }
    refuse(decision, by.iter(), &format!("all of {}", user.label()))
}

pub fn refuse_if_deleted_by_another(
    decision: &Decision,
    kind: &str,
    id: &str,
    entity: &Described,
) -> Result<(), Refusal> {
    let Some(known) = decision.provenance_of(entity).filter(|_| decision.listed_as_of().is_some()) else {
        return Ok(());
    };
    let name = if known.deleted_by.is_empty() { "an earlier event".into() } else { known.deleted_by.clone() };
    refuse(decision, [Source { name, at: known.changed }].iter(), &format!("the {kind} {id}"))
}

/// `is_staff` and `is_support` as the input states them, less what it may not raise.
pub fn flags_of(decision: &mut Decision, user: &UserRef) -> [Option<bool>; 2] {
    let stated =
        [(Attribute::IsStaff, "is_staff", &user.is_staff), (Attribute::IsSupport, "is_support", &user.is_support)];
    stated.map(|(flag, name, stated)| {
        let stated: Option<bool> = stated.stated();
        if stated != Some(true) || decision.listed_as_of().is_none() {
            return stated;
        }
        let Some(known) = decision.users.get(&user.id) else { return stated };
        let own = decision.source().name;
        let Some((_, by)) = known.lowered_by.iter().find(|(lowered, by)| *lowered == flag && *by != own) else {
            return stated;
        };
        decision.leave_out(format!("{by} has lowered {name} of {}, {UNTIL_GRANTED}", known.label()));
        None
    })
}

/// What has been granted again is no longer barred by the revocations before.
pub fn lift(decision: &mut Decision, who: &Who, target: Place, covers: impl Fn(&State, &What) -> bool) {
    let barring = decision.revocations.find(who.revocations_on(target));
    let barring = barring.filter(|found| !found.by.is_empty() && covers(decision, &found.what));
    for revocation in barring.cloned().collect::<Vec<_>>() {
        decision.record(RevocationFact::Noted(Box::new(Revocation { by: Vec::new(), ..revocation })));
    }
}
