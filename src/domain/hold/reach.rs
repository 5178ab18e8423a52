//! A held revocation or deletion in a listing's terms.

use super::{HeldRemoval, Removal};
use crate::domain::State;
use crate::domain::attribute::Described;
use crate::domain::catalog::Scope;
use crate::domain::revocation::{What, Who};
use crate::domain::source::Item;
use crate::domain::table::By;

impl State {
    /// What it says has ended, as far as that is still there.
    pub(super) fn named_by(&self, held: &HeldRemoval) -> Vec<Item> {
        match &held.removal {
            Removal::Absence { item, .. } => vec![item.clone()],
            Removal::Deletion(entity) => vec![Item::Entity(entity.clone())],
            Removal::Revocation { who: Who::User(id), what: What::Everything, .. } => {
                vec![Item::Entity(Described::User(id.clone()))]
            }
            Removal::Revocation { who: Who::User(id), what: what @ What::Role { scope, .. }, .. } => {
                let roles = self.roles_in(id, scope);
                roles.filter(|role| what.covers_role(role)).map(|role| Item::role(id, role)).collect()
            }
            Removal::Revocation { .. } => self.memberships_ended_with(held),
        }
    }

    fn memberships_ended_with(&self, held: &HeldRemoval) -> Vec<Item> {
        self.at_stake(&held.removal, &held.by.name, &held.order).into_iter().map(Item::Membership).collect()
    }

    /// That, and all that would go with it.
    pub(super) fn ended_with(&self, held: &HeldRemoval) -> Vec<Item> {
        let named = self.named_by(held);
        let within = named.iter().flat_map(|item| match item {
            Item::Entity(entity) => self.items_within(entity),
            Item::Membership(_) | Item::Role { .. } => Vec::new(),
        });
        within.chain(self.memberships_ended_with(held)).chain(named.clone()).collect()
    }

    fn items_within(&self, entity: &Described) -> Vec<Item> {
        let (scope, mut items): (_, Vec<Item>) = match entity {
            Described::User(id) => return self.roles_of(id).map(|role| Item::role(id, role)).collect(),
            Described::Organization(id) => {
                let projects = self.projects.keys(By::Organization(id)).into_iter().map(Described::Project);
                let items = projects.flat_map(|it| self.items_within(&it).into_iter().chain([Item::Entity(it)]));
                (Scope::Organization(id.clone()), items.collect())
            }
            Described::Project(id) => {
                let resources = self.resources.keys(By::Project(id)).into_iter().map(Described::Resource);
                (Scope::Project(id.clone()), resources.map(Item::Entity).collect())
            }
            Described::Offering(_) | Described::Resource(_) | Described::Account(_) => return Vec::new(),
        };
        let Some(within) = scope.lookup() else { return items };
        items.extend(self.accounts.keys(within).into_iter().map(Described::Account).map(Item::Entity));
        items.extend(self.roles_held_in(&scope).into_iter().map(|(user, held)| Item::role(user, held)));
        items
    }

    /// Whether its approval would still take anything from the person, who may have lost it otherwise since.
    pub(super) fn would_take_anything(&self, held: &HeldRemoval) -> bool {
        match &held.removal {
            Removal::Revocation { who: Who::User(id), what: What::Everything, .. } => {
                self.exists(&Described::User(id.clone()))
            }
            Removal::Revocation { .. } => !self.ended_with(held).is_empty() || self.has_bindings(held),
            Removal::Absence { .. } | Removal::Deletion(_) => true,
        }
    }

    fn has_bindings(&self, held: &HeldRemoval) -> bool {
        held.who.as_ref().is_some_and(|who| self.bindings.find(who.lookup()).next().is_some())
    }
}
