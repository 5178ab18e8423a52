//! What an account needs from the backend, and what a worker is told about it.

use super::{Account, AccountKind, AccountState, Attempt};
use crate::domain::State;
use crate::domain::catalog::Scope;
use crate::domain::ids::Text;
use crate::domain::table::By;
use crate::domain::work::{Action, BACKEND_LANE, Need};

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
    pub fn reference_accounts(&self, account: &Account) -> Vec<Text> {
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

pub(in crate::domain) fn account_need(account: &Account) -> Option<Need> {
    let action = match account.state {
        _ if account.kind != AccountKind::Backend => return None,
        AccountState::Creating if account.attempt == Attempt::None => Action::CreateAccount,
        AccountState::Closing if !account.username.is_empty() => Action::CloseAccount,
        _ => return None,
    };
    Some(Need::new(BACKEND_LANE.into(), action, account.generation))
}
