//! Tasks: all that a worker must know to meet one need, so that it reads no state itself.

use super::{Action, Need};
use crate::domain::State;
use crate::domain::account::Account;
use crate::domain::catalog::Scope;
use crate::domain::group::{Group, GroupStage, Link};
use crate::domain::ids::{Position, Serial, Text};
use crate::domain::membership::{Membership, Placement};
use crate::domain::operations::Chore;
use crate::domain::table::By;

#[derive(Clone, Debug)]
pub enum Task {
    CreateGroup(Group),
    /// `leavers` are the Keycloak users who may go with it.
    DeleteGroup {
        group: Group,
        leavers: Vec<Text>,
    },
    Add(Addition),
    /// `placements` leaves out those where another membership keeps the person.
    Remove {
        membership: Serial,
        placements: Vec<Placement>,
    },
    Locate(Addition, Group),
    CreateAccount(AccountOrder),
    /// `witnesses` are other accounts, for telling a missing account from a wrong address.
    CloseAccount {
        account: Serial,
        username: Text,
        witnesses: Vec<Text>,
    },
    Errand(Serial, Chore),
}

#[derive(Clone, Debug)]
pub struct Addition {
    pub membership: Serial,
    pub username: Text,
    /// Where this is known, the username is not looked up.
    pub keycloak_id: Text,
    /// Whether `keycloak_id` is whom an earlier add was confirmed for.
    pub confirmed: bool,
    pub email: Text,
    pub link: Option<Link>,
}

/// What the backend is told about a new account.
#[derive(Clone, Debug, Default)]
pub struct AccountOrder {
    pub account: Account,
    pub scope_name: Text,
    pub scope_slug: Text,
    pub offering_slugs: Vec<Text>,
    pub requester_username: Text,
    pub requester_email: Text,
}

impl State {
    /// The task that meets `need`, and the trace that it belongs to.
    pub fn task(&self, key: Position, need: &Need) -> Option<(Task, Text)> {
        let task = match need.action {
            Action::AwaitGroup | Action::AwaitDeletion => return None,
            Action::CreateGroup => Task::CreateGroup(self.groups.born_at(key)?.clone()),
            Action::DeleteGroup => {
                let group = self.groups.born_at(key)?.clone();
                let leavers = self
                    .memberships
                    .find(By::Leaving(group.id))
                    .flat_map(|leaver| &leaver.placements)
                    .map(|place| place.user_id.clone());
                Task::DeleteGroup { leavers: leavers.collect(), group }
            }
            Action::Add | Action::AwaitPerson => Task::Add(self.addition(self.memberships.born_at(key)?)?),
            Action::Remove | Action::RemoveAgain | Action::Watch => {
                let membership = self.memberships.born_at(key)?;
                let unshared =
                    membership.placements.iter().filter(|placement| self.holders(placement).next().is_none());
                Task::Remove { membership: membership.id, placements: unshared.cloned().collect() }
            }
            Action::Locate => self
                .memberships
                .born_at(key)
                .and_then(|held| Some(Task::Locate(self.addition(held)?, self.groups.get(&held.group)?.clone())))?,
            Action::CreateAccount => Task::CreateAccount(self.account_order(self.accounts.born_at(key)?)),
            Action::CloseAccount => {
                let account = self.accounts.born_at(key)?;
                Task::CloseAccount {
                    account: account.serial,
                    username: account.username.clone(),
                    witnesses: self.witnesses(account),
                }
            }
            Action::Mail | Action::Logout | Action::Sweep => {
                self.errands.born_at(key).map(|errand| Task::Errand(errand.id, errand.chore.clone()))?
            }
        };
        let of_membership = self.memberships.born_at(key).map(|membership| &membership.traceparent);
        let traceparent = of_membership.or_else(|| self.accounts.born_at(key).map(|account| &account.traceparent));
        Some((task, traceparent.cloned().unwrap_or_default()))
    }

    pub fn addition(&self, membership: &Membership) -> Option<Addition> {
        let group = self.groups.get(&membership.group)?;
        let link = group.link.clone().filter(|_| group.stage == GroupStage::Ready);
        let stated = membership
            .user
            .as_ref()
            .and_then(|user| self.users.get(user))
            .map(|user| &user.profile.keycloak_id)
            .filter(|id| !id.is_empty());
        // By now the username may be someone else's.
        let confirmed = membership
            .placements
            .last()
            .filter(|place| membership.confirmed && link.as_ref().is_none_or(|link| link.realm == place.realm));
        Some(Addition {
            membership: membership.id,
            username: membership.username.clone(),
            keycloak_id: stated.or(confirmed.map(|place| &place.user_id)).cloned().unwrap_or_default(),
            confirmed: stated.is_none() && confirmed.is_some(),
            email: self.email_of(membership),
            link,
        })
    }

    pub fn account_order(&self, account: &Account) -> AccountOrder {
        let requester = account
            .requester
            .as_ref()
            .and_then(|user| self.users.get(user))
            .map(|user| user.profile.clone())
            .unwrap_or_default();
        let (slug, projects) = match &account.scope {
            Scope::Project(id) => (self.projects.get(id).map(|project| project.slug.clone()), vec![id.clone()]),
            Scope::Organization(id) => (
                self.organizations.get(id).map(|organization| organization.slug.clone()),
                self.projects.keys(By::Organization(id)),
            ),
            Scope::System => (None, Vec::new()),
        };
        let resources = projects
            .iter()
            .flat_map(|project| self.resources.find(By::Project(project)))
            .filter(|resource| !resource.deleted);
        let offerings = resources.filter_map(|resource| self.offerings.get(resource.offering.as_ref()?));
        let mut offering_slugs: Vec<Text> =
            offerings.map(|offering| offering.slug.clone()).filter(|slug| !slug.is_empty()).collect();
        offering_slugs.sort();
        offering_slugs.dedup();
        AccountOrder {
            account: account.clone(),
            scope_name: self.scope_name(&account.scope).into(),
            scope_slug: slug.unwrap_or_default(),
            offering_slugs,
            requester_username: requester.username,
            requester_email: requester.email,
        }
    }

    /// The usernames of a few other accounts that the backend should know.
    pub fn witnesses(&self, account: &Account) -> Vec<Text> {
        let others = self.accounts.iter().rev().filter(|other| {
            other.kind == account.kind
                && other.error.is_none()
                && !other.username.is_empty()
                && other.username != account.username
        });
        let (open, rest): (Vec<_>, Vec<_>) = others.take(64).partition(|other| other.state.is_open());
        open.into_iter().chain(rest).take(3).map(|other| other.username.clone()).collect()
    }
}
