//! What an audit must say beside the access that it lists: rejected revocations, drift and dismissals.

use serde::Serialize;

use super::rejections::RejectedRevocation;
use crate::domain::State;
use crate::domain::account::{Account, AccountFact, Closure};
use crate::domain::catalog::Scope;
use crate::domain::finding::Matcher;
use crate::domain::group::{DriftView, Group};
use crate::domain::ids::{OfferingId, Position, ProjectId, ResourceId, Text, UserId};
use crate::domain::log::{Fact, Stamp, Word};
use crate::domain::membership::{Membership, MembershipFact};
use crate::domain::time::Timestamp;

/// Whose something is, and where it has been, for filters.
#[derive(Clone, Debug, Default)]
pub struct Place {
    pub user: Option<UserId>,
    /// A membership's own address, or an account's id.
    pub alias: Text,
    /// The latest is last.
    pub scopes: Vec<Scope>,
    pub offering: Option<OfferingId>,
    pub resource: Option<ResourceId>,
}

impl Place {
    pub fn of_group(group: &Group) -> Self {
        Self {
            scopes: group.project.clone().map(Scope::Project).into_iter().collect(),
            offering: Some(group.access.offering.clone()),
            resource: group.access.resource.clone(),
            ..Self::default()
        }
    }

    pub fn of_membership(state: &State, membership: &Membership) -> Self {
        let of_group = state.groups.get(&membership.group).map(Self::of_group).unwrap_or_default();
        Self { user: membership.user.clone(), alias: membership.email.clone(), ..of_group }
    }

    pub fn of_account(state: &State, account: &Account) -> Self {
        let resource = account.robot().and_then(|robot| state.resources.get(&robot.resource));
        let project = resource.and_then(|resource| resource.project.clone()).map(Scope::Project);
        Self {
            scopes: vec![project.unwrap_or_else(|| account.scope.clone())],
            offering: resource.and_then(|resource| resource.offering.clone()),
            resource: resource.map(|resource| resource.id.clone()),
            alias: account.id.as_str().into(),
            ..Self::default()
        }
    }

    /// Whoever's it is.
    pub fn is_within(&self, matcher: &Matcher) -> bool {
        let is_in_scope = match &self.scopes[..] {
            [] => matcher.has_project(None),
            scopes => scopes.iter().any(|scope| matcher.has_scope(scope)),
        };
        is_in_scope && matcher.has_level(self.offering.as_ref(), self.resource.as_ref())
    }

    pub fn passes(&self, matcher: &Matcher, person: &str) -> bool {
        matcher.has_person(self.user.as_ref(), &[person, &self.alias]) && self.is_within(matcher)
    }
}

/// An end that an operator gave up confirming, so that the access may still be there.
#[derive(Clone, Debug, Default, Serialize)]
pub struct Dismissal {
    pub position: Position,
    pub time: Timestamp,
    /// The person's username, or the account's name.
    pub person: Text,
    pub what: String,
    pub reason: Text,
    #[serde(skip)]
    pub place: Place,
}

impl Dismissal {
    /// `state` is from before the fact.
    pub fn of(state: &State, fact: &Fact, Stamp { position, time }: Stamp) -> Option<Self> {
        let (person, what, reason, place) = match fact {
            Fact::Membership(MembershipFact::Dismissed { about, reason, .. }) => {
                let membership = state.memberships.get(&about.membership)?;
                let what = state.groups.get(&membership.group)?.label();
                (membership.person(), what, reason.clone(), Place::of_membership(state, membership))
            }
            Fact::Account(AccountFact::Closed { about, how: Closure::Dismissed }) => {
                let account = state.accounts.get(&about.account)?;
                let what = state.role_in("account", &account.scope);
                (account.label(), what, Text::default(), Place::of_account(state, account))
            }
            _ => return None,
        };
        Some(Self { position, time, person: person.into(), what, reason, place })
    }
}

/// A note on a group names the strangers in it.
pub fn drift_passes(drift: &DriftView, place: &Place, state: &State, matcher: &Matcher) -> bool {
    if drift.membership.is_some() {
        return place.passes(matcher, &drift.person);
    }
    let may_be_theirs = matcher.has_person(None, &[])
        || drift.has_unnamed_strangers()
        || drift.strangers().any(|name| matcher.may_mean_person(state, name));
    may_be_theirs && place.is_within(matcher)
}

impl RejectedRevocation {
    /// One that names no project, offering or resource may be about any.
    pub fn passes(&self, state: &State, matcher: &Matcher) -> bool {
        let all = |wanted| self.about.iter().filter(move |(kind, _)| *kind == wanted).map(|(_, word)| word.as_str());
        let resources: Vec<_> =
            all(Word::ResourceId).filter_map(|id| state.resources.get(&ResourceId::new(id))).collect();
        let mut projects: Vec<ProjectId> = all(Word::ProjectId).map(ProjectId::new).collect();
        projects.retain(|id| state.projects.get(id).is_some());
        projects.extend(resources.iter().filter_map(|resource| resource.project.clone()));

        let mut people = all(Word::Person).chain(all(Word::Account)).peekable();
        (people.peek().is_none() || people.any(|word| matcher.may_mean_person(state, word)))
            && (projects.is_empty() || projects.iter().any(|id| matcher.has_project(Some(id))))
            && (resources.is_empty()
                || resources.iter().any(|it| matcher.has_level(it.offering.as_ref(), Some(&it.id))))
    }
}
