//! The guard on explicit revocations: a source may take from only so many people in so short a time.

use std::collections::BTreeSet;
use std::time::Duration;

use super::{EventLimit, HoldFact, Removal, rules};
use crate::domain::account::AccountFact;
use crate::domain::attribute::Described;
use crate::domain::binding::BindingFact;
use crate::domain::catalog::CatalogFact;
use crate::domain::decision::Decision;
use crate::domain::ids::{Caseless, Text, UserId};
use crate::domain::log::Fact;
use crate::domain::membership::MembershipFact;
use crate::domain::people::PeopleFact;
use crate::domain::revocation::{Revocation, RevocationFact, Who};

/// A revocation that is one too many.
pub struct Tripped {
    limit: EventLimit,
    /// Empty if it is held already.
    people: Vec<Text>,
    removals: Vec<Removal>,
}

/// Looks at what a revocation has just done. If that is too much, the caller takes it back and calls [`hold`].
pub fn check(decision: &mut Decision) -> Option<Tripped> {
    let limit = decision.settings().event_limit?;
    let people: BTreeSet<Text> = decision.recorded().filter_map(|fact| loser(decision, fact)).collect();
    // Each pull from a source repeats what has ended there. What waits must not pass once the window has.
    if decision.listed_as_of().is_some() && removals(decision).iter().any(|removal| is_waiting(decision, removal)) {
        return Some(Tripped { limit, people: Vec::new(), removals: Vec::new() });
    }
    if people.is_empty() {
        return None;
    }

    let since = decision.now.before(Duration::from_secs(limit.seconds));
    let window = decision.guard_windows.get(&decision.source().name).map(|window| &window.recent[..]);
    let earlier = window.unwrap_or_default().iter().filter(|(person, at)| *at > since && !people.contains(person));
    let is_too_many = earlier.count() + people.len() > limit.people as usize;

    let people = people.into_iter().take(limit.people as usize + 1).collect();
    if is_too_many {
        return Some(Tripped { limit, people, removals: removals(decision) });
    }
    count(decision, limit, people);
    None
}

fn is_waiting(decision: &Decision, removal: &Removal) -> bool {
    let open = decision.open_hold(&decision.source().name, true);
    let mut waiting = removal.lookup().into_iter().flat_map(|by| decision.held_removals.find(by));
    waiting.any(|held| held.removal == *removal && Some(held.hold) == open)
}

/// Those who are held count too, so that a flood stays held for as long as it lasts.
fn count(decision: &mut Decision, limit: EventLimit, people: Vec<Text>) {
    decision.record(HoldFact::Counted { source: decision.source().name, people, kept: limit.people as usize + 1 });
}

fn loser(decision: &Decision, fact: &Fact) -> Option<Text> {
    let name = |user: &UserId| Text::from(decision.name_of_person(&Who::User(user.clone())));
    let name = match fact {
        Fact::Membership(MembershipFact::Revoking { about, .. }) => {
            about.user.as_ref().map_or(about.username.clone(), name)
        }
        Fact::People(PeopleFact::RoleEnded { user, .. } | PeopleFact::UserSuspended { user, .. }) => name(user),
        Fact::Binding(BindingFact::Removed { name, .. }) if !name.contains(':') => name.clone(),
        _ => return None,
    };
    Some(Caseless(&name).folded().into())
}

/// What the event itself asked for, without what followed from that.
fn removals(decision: &Decision) -> Vec<Removal> {
    let position = decision.order().position;
    let revocations = decision.recorded().filter_map(|fact| match fact {
        Fact::Revocation(RevocationFact::Noted(found)) if found.order.position == position => {
            let Revocation { who, what, reason, .. } = (**found).clone();
            Some(Removal::Revocation { who, what, reason })
        }
        _ => None,
    });
    let deletion = decision.recorded().find_map(|fact| match fact {
        Fact::Catalog(CatalogFact::OrganizationRetired { organization: id, .. }) => {
            Some(Described::Organization(id.clone()))
        }
        Fact::Catalog(CatalogFact::ProjectRetired { project, .. }) => Some(Described::Project(project.clone())),
        Fact::Catalog(CatalogFact::OfferingRetired { offering, .. }) => Some(Described::Offering(offering.clone())),
        Fact::Catalog(CatalogFact::ResourceRetired { resource, .. }) => Some(Described::Resource(resource.clone())),
        Fact::Account(AccountFact::Closing { about, .. }) => Some(Described::Account(about.account)),
        _ => None,
    });
    revocations.chain(deletion.map(Removal::Deletion)).collect()
}

pub fn hold(decision: &mut Decision, Tripped { limit, people, removals }: Tripped) {
    let open = decision.open_hold(&decision.source().name, true);
    if people.is_empty() {
        decision.report.held = open.map(|hold| (hold, 1));
        return;
    }

    let EventLimit { people: most, seconds } = limit;
    let reason = format!("its revocations took from more than {most} people within {seconds} seconds");
    let hold = open.unwrap_or_else(|| rules::open(decision, reason.into(), true));
    count(decision, limit, people);
    removals.into_iter().for_each(|removal| rules::add(decision, hold, removal));
    decision.report.held = Some((hold, 1));
}
