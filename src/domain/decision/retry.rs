//! Deciding a rejected event again, for an operator. It is no repeat, and the guard does not hold it.
//!
//! It comes late, and may have no time to show that. So its position stands in: what it takes, it takes now,
//! but it gives nothing that a later entry has ended, and overwrites nothing that one has changed.

use super::event::located;
use super::{Decision, dispatch};
use crate::domain::Refusal;
use crate::domain::attribute::Described;
use crate::domain::ids::{Position, Text};
use crate::domain::input::events::{Arrival, Event};
use crate::domain::log::Fact;
use crate::domain::membership::MembershipFact;
use crate::domain::order::Order;
use crate::domain::people::{HeldRole, PeopleFact};
use crate::domain::refusal::Stop;
use crate::domain::revocation::{Granted, Revocation, Who};
use crate::domain::source::Item;
use crate::domain::table::Place;

fn rejected_again(reason: &str) -> Stop {
    Refusal::conflict("", format!("it is rejected again: {reason}")).into()
}

fn overtaken(by: &str) -> Stop {
    Refusal::conflict("", format!("it is out of date: {by}. Grant by hand what should still be, and dismiss it")).into()
}

impl Decision<'_> {
    pub(super) fn retry(&mut self, position: Position, arrival: &Arrival) -> Result<(), Stop> {
        let event =
            arrival.reading.event().ok_or_else(|| rejected_again(arrival.reading.fault().unwrap_or_default()))?;
        if !event.is_revocation() {
            self.allow_for_later_changes(event, position, arrival)?;
        }
        match dispatch::event(self, event) {
            Err(Stop::Refused(refusal)) => return Err(rejected_again(&located(&refusal))),
            other => other?,
        }
        let then = Order { position, ..Order::default() };
        if let Some(later) = self.facts.iter().find_map(|(fact, _)| self.revocation_since(fact, &then)) {
            return Err(overtaken(&format!("the entry at position {} has revoked that", later.order.position)));
        }
        self.record_statements();
        self.report.left_out.extend(std::mem::take(&mut self.doubts).into_iter().map(Text::from));
        Ok(())
    }

    fn allow_for_later_changes(&mut self, event: &Event, position: Position, arrival: &Arrival) -> Result<(), Stop> {
        for item in self.items_in(event) {
            let Item::Entity(entity) = item else { continue };
            let has_changed = self.provenance_of(&entity).is_some_and(|known| known.changed > arrival.received);
            self.only_takes |= has_changed;
            let Described::User(id) = entity else { continue };

            let who = Who::User(id);
            let mut suspensions =
                self.revocations.find(who.revocations_on(Place::EVERYWHERE)).map(|found| found.order.position);
            if let Some(later) = suspensions.find(|other| *other > position) {
                return Err(overtaken(&format!("the entry at position {later} has deactivated or deleted its person")));
            }
            drop(suspensions);
            if has_changed {
                self.leave_out("its person has changed since, so it only fills in or lowers their attributes".into());
            }
        }
        Ok(())
    }

    /// The revocation that would have ended what this fact grants, had that been granted `then`.
    fn revocation_since(&self, fact: &Fact, then: &Order) -> Option<&Revocation> {
        match fact {
            Fact::Membership(MembershipFact::Granted(grant)) => {
                let membership = self.memberships.get(&grant.membership)?;
                let granted = Granted { first: then, latest: then, ..self.granted(membership)? };
                self.owners_of(membership).iter().find_map(|who| self.revocation_of(who, &granted, &self.order()))
            }
            Fact::People(PeopleFact::RoleNoted { user, scope, role, .. }) => {
                let held = HeldRole { granted: then.clone(), ..self.held_role(user, scope, role)?.clone() };
                self.revocation_of_role(&Who::User(user.clone()), &held)
            }
            _ => None,
        }
    }
}
