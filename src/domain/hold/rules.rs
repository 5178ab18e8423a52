//! Opening, narrowing and closing holds.

use std::collections::BTreeSet;

use super::{HeldRemoval, Hold, HoldFact, Removal, Resolution, carry_out, lookup_of};
use crate::domain::attribute::Described;
use crate::domain::decision::Decision;
use crate::domain::ids::{HoldId, MembershipId, Text, UserId};
use crate::domain::log::Reason;
use crate::domain::revocation::What;
use crate::domain::source::Item;
use crate::domain::table::By;
use crate::domain::{Refusal, State};

impl State {
    pub(super) fn open_hold(&self, source: &str, is_on_events: bool) -> Option<HoldId> {
        self.holds.iter().find(|hold| hold.source == source && hold.is_on_events == is_on_events).map(|hold| hold.id)
    }
}

pub(super) fn open(decision: &mut Decision, reason: Text, is_on_events: bool) -> HoldId {
    let (id, source) = (decision.next_id(), decision.source().name);
    decision.record(HoldFact::Opened(Hold { id, source, reason, is_on_events, closed: false }));
    id
}

pub(super) fn add(decision: &mut Decision, hold: HoldId, removal: Removal) {
    let (by, order, who) = (decision.source(), decision.order(), decision.person_behind(&removal));
    let memberships = decision.at_stake(&removal, &by.name, &order);
    let held = HeldRemoval { id: decision.next_id(), hold, removal, by, order, who, memberships, released: false };
    decision.record(HoldFact::Added(Box::new(held)));
}

fn close(decision: &mut Decision, hold: HoldId, how: Resolution) {
    if let Some(source) = decision.holds.get(&hold).map(|hold| hold.source.clone()) {
        decision.record(HoldFact::Closed { hold, source, how });
    }
}

fn close_if_empty(decision: &mut Decision, hold: HoldId) {
    if decision.held_removals.find(By::Hold(hold)).next().is_none() {
        close(decision, hold, Resolution::Lapsed);
    }
}

fn item_of(removal: &Removal) -> Option<&Item> {
    if let Removal::Absence { item, .. } = removal { Some(item) } else { None }
}

/// Brings a source's hold in step with a reconcile that `listed` some things, and has to hold `removals`.
pub fn hold_absences(decision: &mut Decision, listed: &BTreeSet<Item>, mut removals: Vec<Removal>, reason: Text) {
    let earlier = decision.open_hold(&decision.source().name, false);
    let waiting = earlier.into_iter().flat_map(|hold| decision.held_removals.find(By::Hold(hold)));
    let (waiting, outdated): (Vec<HeldRemoval>, Vec<HeldRemoval>) = waiting.cloned().partition(|held| {
        decision.still_applies(held) && item_of(&held.removal).is_some_and(|item| !listed.contains(item))
    });
    let count = removals.len() as u64;

    let known: BTreeSet<&Item> = waiting.iter().filter_map(|held| item_of(&held.removal)).collect();
    let hold = if removals.iter().filter_map(item_of).all(|item| known.contains(item)) {
        outdated.iter().for_each(|held| decision.record(HoldFact::Released { removal: held.id }));
        earlier.inspect(|hold| close_if_empty(decision, *hold))
    } else {
        earlier.inspect(|hold| close(decision, *hold, Resolution::Superseded));
        // What this run did not cover goes on waiting.
        removals.extend(waiting.into_iter().map(|held| held.removal));
        removals.sort_by(|one, other| item_of(one).cmp(&item_of(other)));
        removals.dedup_by(|one, other| item_of(one) == item_of(other));

        let hold = open(decision, reason, false);
        removals.into_iter().for_each(|removal| add(decision, hold, removal));
        Some(hold)
    };
    decision.report.held = hold.filter(|_| count > 0).map(|hold| (hold, count));
}

/// An event has said that something exists, or is active, so its held end is out of date.
pub fn named_again(decision: &mut Decision, entity: &Described) {
    release_about(decision, entity, |_| true);
}

/// An approval would spare it anyway. This says so now.
pub fn granted_again(decision: &mut Decision, membership: MembershipId) {
    let about_it = decision.held_removals.iter().filter(|held| match &held.removal {
        Removal::Absence { item, .. } => *item == Item::Membership(membership),
        Removal::Revocation { what: What::Membership(_), .. } => held.memberships == [membership],
        Removal::Revocation { .. } | Removal::Deletion(_) => false,
    });
    for (removal, hold) in about_it.map(|held| (held.id, held.hold)).collect::<Vec<_>>() {
        decision.record(HoldFact::Released { removal });
        close_if_empty(decision, hold);
    }
}

/// Had a held deactivation been obeyed, `user.created` would not have let the person back.
pub fn user_created_again(decision: &mut Decision, user: &UserId) {
    let is_listed = decision.listed_as_of().is_some();
    release_about(decision, &Described::User(user.clone()), |removal| {
        is_listed || !matches!(removal, Removal::Revocation { reason: Reason::UserDeactivated, .. })
    });
}

fn release_about(decision: &mut Decision, entity: &Described, may_go: impl Fn(&Removal) -> bool) {
    let (now, source) = (decision.order(), decision.source());
    let is_outdated = |held: &&HeldRemoval| {
        let is_a_suspension = matches!(held.removal, Removal::Revocation { what: What::Everything, .. });
        let is_about_it =
            held.removal.entity() == Some(entity) || is_a_suspension && matches!(entity, Described::User(_));
        // A listing speaks only for its own source, and as of its own time.
        let is_overruled = decision.listed_as_of().is_some() && (held.by.name != source.name || held.by.at > source.at);
        is_about_it && may_go(&held.removal) && !is_overruled && !now.is_stated_before(&held.order)
    };
    let outdated = decision.held_removals.find(lookup_of(entity)).filter(is_outdated);
    for (removal, hold) in outdated.map(|held| (held.id, held.hold)).collect::<Vec<_>>() {
        decision.record(HoldFact::Released { removal });
        close_if_empty(decision, hold);
    }
}

/// Brings a source's hold on events in step with its listing. What the listing has again leaves the hold.
/// Returns what the rest would end: that is absent from the listing too, and must go on waiting.
pub fn items_held_by_events(decision: &mut Decision, listed: &BTreeSet<Item>) -> BTreeSet<Item> {
    let source = decision.source();
    let Some(hold) = decision.open_hold(&source.name, true) else { return BTreeSet::new() };
    let mut waiting = BTreeSet::new();
    for held in decision.held_removals.find(By::Hold(hold)).cloned().collect::<Vec<_>>() {
        if held.by.at <= source.at && decision.named_by(&held).iter().any(|item| listed.contains(item)) {
            decision.record(HoldFact::Released { removal: held.id });
        } else {
            waiting.extend(decision.ended_with(&held));
        }
    }
    close_if_empty(decision, hold);
    waiting
}

pub fn approve(decision: &mut Decision, hold: HoldId) -> Result<(), Refusal> {
    decision.holds.get(&hold).ok_or_else(|| Refusal::unknown("open hold", hold))?;
    let waiting = decision.held_removals.find(By::Hold(hold)).filter(|held| decision.still_applies(held));
    let waiting: Vec<HeldRemoval> = waiting.cloned().collect();
    close(decision, hold, Resolution::Approved);
    for HeldRemoval { removal, by, order, .. } in waiting {
        decision.acting_for = Some(by);
        carry_out(decision, &removal, &order);
    }
    Ok(())
}

pub fn dismiss(decision: &mut Decision, hold: HoldId) -> Result<(), Refusal> {
    decision.holds.get(&hold).ok_or_else(|| Refusal::unknown("open hold", hold))?;
    close(decision, hold, Resolution::Dismissed);
    Ok(())
}
