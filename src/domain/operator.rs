//! What operators do by hand: granting, revoking, deactivating, repairing, and settling rejected events.
//!
//! Each is the rule that the matching event has. None is held by the guard.

mod request;
#[cfg(test)]
mod tests;

pub use self::request::{IF_NEW, Request, Selection};
use super::decision::Decision;
use super::ids::{MembershipId, Position};
use super::input::events::AboutPerson;
use super::input::events::entities::{Ref, UserRef};
use super::input::lenient::Name;
use super::log::Reason;
use super::membership::{MembershipFact, Stage, revocations};
use super::operations::{OperationsFact, Settlement};
use super::revocation::Who;
use super::{Refusal, group};

/// As an event would name them.
pub(super) fn about(person: &Who) -> AboutPerson {
    match person {
        Who::User(id) => {
            AboutPerson { user: Some(Ref(UserRef { id: id.clone(), ..UserRef::default() })), username: None }
        }
        Who::Username(username) => AboutPerson { user: None, username: Some(Name(username.clone())) },
    }
}

pub(super) fn revoke(decision: &mut Decision, memberships: &[MembershipId]) -> Result<(), Refusal> {
    if !memberships.iter().filter_map(|id| decision.memberships.get(id)).any(|held| held.stage.is_held()) {
        return Err(Refusal::conflict("", "that has been revoked already"));
    }
    revocations::revoke_for_good(decision, memberships, Reason::Requested);
    Ok(())
}

/// Adds someone to their group again, and makes the group again if that has gone.
pub(super) fn repair(decision: &mut Decision, membership: MembershipId) -> Result<(), Refusal> {
    let active = decision.memberships.get(&membership).filter(|held| held.stage == Stage::Active);
    let group = active.ok_or_else(|| Refusal::conflict("", "only an active membership can be repaired"))?.group;
    decision.record(MembershipFact::Repairing { membership });
    group::advance(decision, group);
    Ok(())
}

pub(super) fn settle(decision: &mut Decision, position: Position, how: Settlement) {
    decision.record(OperationsFact::EventSettled { position, how });
}
