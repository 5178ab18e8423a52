//! A hold as lists show it, and who would lose what by its approval.

use std::collections::BTreeSet;

use serde::Serialize;

use super::{HeldRemoval, Hold, Removal};
use crate::domain::State;
use crate::domain::attribute::Described;
use crate::domain::ids::{HoldId, MembershipId, Text, UserId, same_name};
use crate::domain::log::Reason;
use crate::domain::people::PlatformRight;
use crate::domain::revocation::{What, Who};
use crate::domain::source::Item;
use crate::domain::table::By;
use crate::domain::time::Timestamp;

#[derive(Clone, Debug, Default, Serialize)]
pub struct HoldView {
    pub id: HoldId,
    pub source: Text,
    pub reason: Text,
    pub since: Timestamp,
    /// How many would lose something.
    pub people: usize,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize)]
pub struct Loss {
    /// Empty for the end of a scope, a resource or an account itself.
    pub who: Text,
    pub what: String,
}

impl HeldRemoval {
    /// Whose flags or platform roles it may end.
    pub fn user(&self) -> Option<&UserId> {
        match (&self.who, self.removal.entity()) {
            (Some(Who::User(user)), _) | (None, Some(Described::User(user))) => Some(user),
            _ => None,
        }
    }
}

impl Removal {
    /// Whether it would end this flag or platform role of its user.
    pub fn ends_right(&self, right: &PlatformRight) -> bool {
        let is_role = |wanted, role: Option<&str>| {
            matches!(right, PlatformRight::Role { scope, name }
                if scope == wanted && role.is_none_or(|role| same_name(name, role)))
        };
        match self {
            Self::Absence { item: Item::Role { scope, role, .. }, .. } => is_role(scope, Some(role)),
            Self::Revocation { what: What::Role { scope, role }, .. } => {
                is_role(scope, role.as_ref().map(|role| role.name.as_str()))
            }
            Self::Revocation { what, .. } => *what == What::Everything,
            Self::Absence { .. } | Self::Deletion(_) => matches!(self.entity(), Some(Described::User(_))),
        }
    }
}

impl State {
    pub fn hold_view(&self, hold: &Hold) -> HoldView {
        let losses = self.losses(hold.id);
        let people: BTreeSet<&Text> = losses.iter().map(|loss| &loss.who).filter(|who| !who.is_empty()).collect();
        let Hold { id, source, reason, .. } = hold.clone();
        HoldView { id, source, reason, since: id.time(), people: people.len() }
    }

    /// As things stand now.
    pub fn losses(&self, hold: HoldId) -> BTreeSet<Loss> {
        let mut losses = BTreeSet::new();
        for held in self.held_removals.find(By::Hold(hold)) {
            if self.still_applies(held) && self.ends_something(&held.removal) && self.would_take_anything(held) {
                let memberships = self.at_stake(&held.removal, &held.by.name, &held.order);
                losses.extend(memberships.into_iter().filter_map(|id| self.loss_of_membership(id)));
                losses.extend(self.own_loss(held));
            }
        }
        losses
    }

    pub fn loss_of_membership(&self, id: MembershipId) -> Option<Loss> {
        let membership = self.memberships.get(&id)?;
        Some(Loss { who: membership.person().into(), what: self.groups.get(&membership.group)?.label() })
    }

    /// What stands for it in one line.
    pub fn first_loss(&self, held: &HeldRemoval) -> Option<Loss> {
        self.own_loss(held).or_else(|| self.loss_of_membership(*held.memberships.first()?))
    }

    /// What it ends besides memberships.
    pub fn own_loss(&self, held: &HeldRemoval) -> Option<Loss> {
        let what = match &held.removal {
            Removal::Absence { item: Item::Membership(_), .. }
            | Removal::Revocation { what: What::Membership(_), .. } => {
                return None;
            }
            Removal::Absence { item: Item::Role { scope, role, .. }, .. } => format!("the role {role} in {scope}"),
            Removal::Revocation { what: What::Role { scope, role: Some(role) }, .. } => {
                format!("the role {} in {scope}", role.name)
            }
            Removal::Revocation { what: What::Role { scope, role: None }, .. } => format!("all roles in {scope}"),
            Removal::Revocation { reason: Reason::UserDeleted, .. } => "everything, by their deletion".into(),
            Removal::Revocation { .. } => DEACTIVATION.into(),
            Removal::Absence { item: Item::Entity(entity), .. } | Removal::Deletion(entity) => self.end_of(entity),
        };
        Some(Loss { who: held.who.as_ref().map_or("", |who| self.name_of_person(who)).into(), what })
    }

    fn end_of(&self, entity: &Described) -> String {
        match entity {
            Described::User(_) => DEACTIVATION.into(),
            Described::Organization(id) => format!("the organization {id}, with its projects, roles and accounts"),
            Described::Project(id) => format!("the project {id}, with its resources, roles and accounts"),
            Described::Offering(id) => format!("the offering {id}"),
            Described::Resource(id) => format!("the resource {id}"),
            Described::Account(id) => format!("the account {}", self.accounts.get(id).map_or("", |it| it.label())),
        }
    }
}

const DEACTIVATION: &str = "everything, by their deactivation";
