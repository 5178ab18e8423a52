//! What each fact means for a stretch of access.

#![deny(clippy::wildcard_enum_match_arm, clippy::match_wildcard_for_single_variants)]

use super::{Interval, IntervalKind};
use crate::audit::doubts::Place;
use crate::domain::State;
use crate::domain::account::{AccountFact, AccountState, Closure};
use crate::domain::binding::{BindingFact, Subject};
use crate::domain::catalog::Scope;
use crate::domain::credential::CredentialFact;
use crate::domain::ids::{Serial, Text, UserId};
use crate::domain::log::{Fact, Reason};
use crate::domain::membership::{MembershipFact, Removal};
use crate::domain::time::Timestamp;

pub enum IntervalChange<'a> {
    Opens(Box<Interval>),
    BecomesUsable,
    NamesPerson(&'a UserId, &'a str),
    NamesGroup(&'a Text),
    Revokes(Reason),
    /// For what ends in the commit that revokes it.
    RevokesAndEnds(Reason),
    Ends,
    IsDismissed(Text),
    WasNeverUsable,
}

/// The record whose interval `fact` bears on, and how. `state` is from after the fact.
pub fn change_by<'a>(fact: &'a Fact, state: &State, now: Timestamp) -> Option<(Serial, IntervalChange<'a>)> {
    let change = match fact {
        Fact::Membership(fact) => return Some((fact.membership().into(), of_membership(fact, state)?)),
        Fact::Account(fact) => of_account(fact, state, now),
        Fact::Binding(fact) => of_binding(fact, state, now),
        Fact::Credential(fact) => of_credential(fact, state, now),
        Fact::Group(_)
        | Fact::People(_)
        | Fact::Catalog(_)
        | Fact::Attribute(_)
        | Fact::Revocation(_)
        | Fact::Source(_)
        | Fact::Hold(_)
        | Fact::Erasure(_)
        | Fact::Operations(_) => return None,
    };
    fact.filing().record().zip(change)
}

fn of_membership<'a>(fact: &'a MembershipFact, state: &State) -> Option<IntervalChange<'a>> {
    Some(match fact {
        MembershipFact::Granted(grant) => {
            let group = state.groups.get(&grant.group)?;
            let membership = state.memberships.get(&grant.membership)?;
            let project = group.project.clone().map(Scope::Project);
            IntervalChange::Opens(Box::new(Interval {
                kind: IntervalKind::Membership,
                person: membership.person().into(),
                project: project.map(|project| state.scope_name(&project).into()).unwrap_or_default(),
                role: group.access.role.name.clone(),
                resource: group.title.clone(),
                group: group.path.to_string(),
                place: Place::of_membership(state, membership),
                ..Interval::default()
            }))
        }
        // An add that goes unanswered may have landed, so access is counted from before the call.
        MembershipFact::Placed { .. } => IntervalChange::BecomesUsable,
        MembershipFact::Claimed { user, username, .. } => IntervalChange::NamesPerson(user, username),
        MembershipFact::Activated { about, .. } => IntervalChange::NamesGroup(&about.group),
        MembershipFact::Revoking { reason, .. } => IntervalChange::Revokes(*reason),
        MembershipFact::Removed { how: Removal::NeverAdded, .. } => IntervalChange::WasNeverUsable,
        MembershipFact::Removed { .. } => IntervalChange::Ends,
        MembershipFact::Dismissed { reason, .. } => IntervalChange::IsDismissed(reason.clone()),
        MembershipFact::Regranted { .. }
        | MembershipFact::LeftBehind { .. }
        | MembershipFact::Rescheduled { .. }
        | MembershipFact::Waiting { .. }
        | MembershipFact::Repairing { .. }
        | MembershipFact::Failing { .. }
        | MembershipFact::Unsure { .. }
        | MembershipFact::Sighted { .. }
        | MembershipFact::Located { .. }
        | MembershipFact::Retied { .. }
        | MembershipFact::RemovalUnanswered { .. }
        | MembershipFact::Settling { .. }
        | MembershipFact::Doubted { .. }
        | MembershipFact::Overtaken { .. }
        | MembershipFact::Settled { .. } => return None,
    })
}

fn of_account(fact: &AccountFact, state: &State, now: Timestamp) -> Option<IntervalChange<'static>> {
    Some(match fact {
        AccountFact::Opened(account) => IntervalChange::Opens(Box::new(Interval {
            kind: IntervalKind::Account,
            person: account.label().into(),
            project: state.scope_name(&account.scope).into(),
            from: (account.state != AccountState::Creating).then_some(now),
            place: Place::of_account(state, account),
            ..Interval::default()
        })),
        AccountFact::Provisioned { .. } => IntervalChange::BecomesUsable,
        AccountFact::Closing { reason, .. } => IntervalChange::Revokes(*reason),
        AccountFact::Closed { how: Closure::Dismissed, .. } => IntervalChange::IsDismissed(Text::default()),
        AccountFact::Closed { .. } => IntervalChange::Ends,
        AccountFact::Retired { .. }
        | AccountFact::Updated { .. }
        | AccountFact::Revised { .. }
        | AccountFact::RobotMoved { .. }
        | AccountFact::DeviceGranted { .. }
        | AccountFact::DeviceDenied { .. }
        | AccountFact::DeviceGrantEnded { .. }
        | AccountFact::Attempted { .. }
        | AccountFact::KeyRotated { .. }
        | AccountFact::Erred { .. }
        | AccountFact::Recovered { .. }
        | AccountFact::Failing { .. } => return None,
    })
}

fn of_binding<'a>(fact: &'a BindingFact, state: &State, now: Timestamp) -> Option<IntervalChange<'a>> {
    Some(match fact {
        BindingFact::Added { binding, name } => IntervalChange::Opens(Box::new(Interval {
            kind: IntervalKind::Binding,
            person: name.clone(),
            project: state.scope_name(&binding.scope).into(),
            role: binding.right.as_str().into(),
            place: Place {
                user: if let Subject::User(user) = &binding.subject { Some(user.clone()) } else { None },
                scopes: vec![binding.scope.clone()],
                ..Place::default()
            },
            from: Some(now),
            ..Interval::default()
        })),
        BindingFact::Removed { reason, .. } => IntervalChange::RevokesAndEnds(*reason),
        BindingFact::Claimed { user, .. } => IntervalChange::NamesPerson(user, ""),
    })
}

fn of_credential(fact: &CredentialFact, state: &State, now: Timestamp) -> Option<IntervalChange<'static>> {
    Some(match fact {
        CredentialFact::Issued(credential) => {
            let account = state.accounts.get(&credential.account)?;
            IntervalChange::Opens(Box::new(Interval {
                kind: IntervalKind::Credential,
                person: state.system_name(account),
                project: state.scope_name(&account.scope).into(),
                role: credential.name.clone(),
                place: Place::of_account(state, account),
                from: Some(now),
                ..Interval::default()
            }))
        }
        CredentialFact::Revoked { reason, .. } => IntervalChange::RevokesAndEnds(*reason),
        CredentialFact::Rotated { .. }
        | CredentialFact::Renamed { .. }
        | CredentialFact::Revealed { .. }
        | CredentialFact::HolderLeft { .. }
        | CredentialFact::HolderReturned { .. }
        | CredentialFact::KeysNoted(_) => return None,
    })
}
