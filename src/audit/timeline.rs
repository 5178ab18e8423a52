//! Telling entries as a timeline: what happened, to whom, why, and how long it took.
//!
//! Each fact is told against the state from before it. One that is not told is listed as such.

#![deny(clippy::wildcard_enum_match_arm, clippy::match_wildcard_for_single_variants)]

mod access;
mod accounts;
mod holds;
mod platform;
mod step;

use std::collections::{BTreeSet, HashMap};

pub use self::step::{Step, Verb};
use crate::domain::State;
use crate::domain::account::AccountFact;
use crate::domain::attribute::AttributeFact;
use crate::domain::binding::BindingFact;
use crate::domain::erasure::Erasure;
use crate::domain::hold::HoldFact;
use crate::domain::ids::{MembershipId, Position, Text, UserId};
use crate::domain::log::{Entry, Fact, Filing, Kind, Receipt, Stamp, Word};
use crate::domain::membership::{Brief, MembershipFact, Stage};
use crate::domain::people::PeopleFact;
use crate::domain::revocation::RevocationFact;
use crate::domain::source::SourceFact;
use crate::domain::time::Timestamp;
use crate::domain::work::keycloak_lane;

/// An event or a command, as the reason for what followed.
#[derive(Clone, Debug, Default)]
pub struct Origin {
    pub actor: Text,
    /// `resource_user.created from portal, by olga (#41)`
    pub words: String,
    /// When its publisher says that it happened.
    pub stated_time: Option<Timestamp>,
    /// What the operator gave as their reason.
    pub reason: Text,
}

#[derive(Default, serde::Deserialize)]
struct WithReason {
    reason: Text,
}

impl Origin {
    pub fn of(entry: &Entry) -> Self {
        let receipt: Receipt = if entry.kind == Kind::Event {
            serde_json::from_str(&entry.data).unwrap_or_default()
        } else {
            Receipt::default()
        };
        let part =
            |before: &str, value: &str| if value.is_empty() { String::new() } else { format!("{before}{value}") };
        let words = format!(
            "{}{}{}{} (#{})",
            entry.name,
            part(" from ", &receipt.source),
            part(", by ", &entry.actor),
            part(", posted by ", &receipt.caller),
            entry.position
        );
        Self {
            actor: if entry.actor.is_empty() { receipt.caller } else { entry.actor.clone() },
            words,
            stated_time: receipt.time,
            reason: match entry.kind {
                Kind::Command => serde_json::from_str::<WithReason>(&entry.data).unwrap_or_default().reason,
                Kind::Event | Kind::Fact => Text::default(),
            },
        }
    }
}

/// Takes entries in log order. They may be any part of a log that has each record's first fact.
#[derive(Default)]
pub struct Timeline {
    /// It has the memberships only if they are asked for, since they are the bulk of it.
    state: State,
    keeps_memberships: bool,
    memberships: HashMap<MembershipId, Brief>,
    /// The latest event or command, which is what the facts after it follow from.
    origin: (Position, Origin),
    /// The memberships that are being added or removed, by lane, for saying whom an outage held up.
    under_way: HashMap<Text, BTreeSet<MembershipId>>,
}

/// The moment at which a fact is told.
struct FactContext<'a> {
    /// From before the fact.
    state: &'a State,
    memberships: &'a HashMap<MembershipId, Brief>,
    /// The words for the event or command that it follows from. Empty if it follows from a call's outcome.
    origin: &'a str,
    now: Timestamp,
}

impl FactContext<'_> {
    fn tell(&self, fact: &Fact, under_way: &HashMap<Text, BTreeSet<MembershipId>>) -> Vec<Step> {
        let step = match fact {
            Fact::People(fact) => return self.people(fact),
            Fact::Membership(fact) => self.membership(fact),
            Fact::Group(fact) => self.group(fact),
            Fact::Catalog(fact) => self.catalog(fact),
            Fact::Account(fact) => self.account(fact),
            Fact::Credential(fact) => self.credential(fact),
            Fact::Binding(fact) => self.binding(fact),
            Fact::Hold(fact) => self.hold(fact),
            Fact::Revocation(RevocationFact::Noted(revocation)) => self.bare_username(revocation),
            Fact::Source(SourceFact::Noted { .. }) | Fact::Attribute(AttributeFact::Stated { .. }) => None,
            Fact::Erasure(fact) => {
                let Erasure { pseudonym, by, entries, .. } = fact.erasure();
                Some(Step::new(Verb::Erased, pseudonym, "", format!("from {entries} entries, by {by}")))
            }
            Fact::Operations(fact) => self.operations(fact, under_way),
        };
        step.into_iter().collect()
    }

    fn person<'a>(&'a self, id: &'a UserId) -> &'a str {
        self.state.users.get(id).map_or(id.as_str(), |user| user.label())
    }

    fn origin_or<'a>(&'a self, otherwise: &'a str) -> &'a str {
        if self.origin.is_empty() { otherwise } else { self.origin }
    }
}

impl Timeline {
    /// The ids in a fact that are better told by name.
    pub fn names_needed(fact: &Fact) -> Vec<(Word, &str)> {
        if let Fact::People(
            PeopleFact::RoleNoted { .. }
            | PeopleFact::RoleEnded { .. }
            | PeopleFact::AccessKept { .. }
            | PeopleFact::AccessReleased { .. },
        ) = fact
        {
            fact.filing().words
        } else if let Fact::Hold(HoldFact::Added(_)) = fact {
            fact.filing().words
        } else if let Fact::Account(AccountFact::Opened(account)) = fact {
            Filing::default().scope(&account.scope).words
        } else if let Fact::Binding(BindingFact::Added { binding, .. }) = fact {
            Filing::default().scope(&binding.scope).words
        } else {
            Vec::new()
        }
    }

    /// One whose [`Self::into_state`] is whole.
    pub fn with_state() -> Self {
        Self { keeps_memberships: true, ..Self::default() }
    }

    pub fn into_state(self) -> State {
        self.state
    }

    pub fn take(&mut self, entry: &Entry, fact: Option<&Fact>) -> Vec<Step> {
        let Some(fact) = fact else {
            self.origin = (entry.position, Origin::of(entry));
            return Vec::new();
        };
        let origin = if let Fact::Erasure(fact) = fact {
            Origin { actor: fact.erasure().by.clone(), reason: fact.erasure().reason.clone(), ..Origin::default() }
        } else if self.origin.0 == entry.cause {
            self.origin.1.clone()
        } else {
            Origin::default()
        };
        let context =
            FactContext { state: &self.state, memberships: &self.memberships, origin: &origin.words, now: entry.time };
        let mut steps = context.tell(fact, &self.under_way);
        let of_membership = if let Fact::Membership(fact) = fact { Some(fact) } else { None };
        if of_membership.is_none() || self.keeps_memberships {
            self.state.apply(fact, entry.stamp());
            self.state.flush();
        }
        let outage = of_membership.and_then(|fact| self.track(fact, entry.stamp()));

        for step in &mut steps {
            step.position = entry.position;
            step.time = entry.time;
            step.cause = Some(entry.cause).filter(|cause| *cause > 0);
            step.actor = origin.actor.clone();
            step.reason = origin.reason.clone();
            if let Some(outage) = &outage {
                step.detail += &format!("; held up: {outage}");
                step.is_internal = true;
            }
        }
        steps
    }

    /// Keeps `memberships` and `under_way` in step.
    /// Returns the failure, if this fact starts work on a connection that is down.
    fn track(&mut self, fact: &MembershipFact, at: Stamp) -> Option<Text> {
        let id = fact.membership();
        let old = self.memberships.remove(&id);
        let group = old.as_ref().map(|old| old.group);
        let new = Brief::after(old, fact, at);
        let group = group.or(new.as_ref().map(|new| new.group));
        let is_under_way = new.as_ref().is_some_and(|new| matches!(new.stage, Stage::Adding | Stage::Revoking));
        self.memberships.extend(new.map(|new| (id, new)));

        let lane = keycloak_lane(&self.state.groups.get(&group?)?.connection);
        let under_way = self.under_way.entry(lane.clone()).or_default();
        if is_under_way {
            under_way.insert(id);
        } else {
            under_way.remove(&id);
        }
        if !matches!(fact, MembershipFact::Granted(_) | MembershipFact::Revoking { .. }) {
            return None;
        }
        self.state.connection_error(&lane).cloned()
    }
}
