//! An account as lists show it.

use serde::Serialize;

use super::{Account, AccountKind, AccountState};
use crate::domain::State;
use crate::domain::ids::{AccountId, ResourceId, Text};
use crate::domain::time::Timestamp;
use crate::domain::work::BACKEND_LANE;

#[derive(Clone, Debug, Default, PartialEq, Serialize)]
pub struct AccountView {
    pub id: AccountId,
    pub name: Text,
    pub kind: &'static str,
    pub username: Text,
    pub resource: Option<ResourceId>,
    pub scope_type: &'static str,
    pub scope: Text,
    pub state: &'static str,
    pub created: Timestamp,
    pub error: Text,
}

impl State {
    /// What keeps an account from being as it should.
    pub fn account_error(&self, account: &Account) -> Option<Text> {
        let is_under_way = account.kind == AccountKind::Backend
            && matches!(account.state, AccountState::Creating | AccountState::Closing);
        if account.error.is_none() && is_under_way {
            return self.connection_error(&BACKEND_LANE.into()).cloned();
        }
        account.error.clone()
    }

    pub fn account_view(&self, account: &Account) -> AccountView {
        AccountView {
            id: account.id.clone(),
            name: account.label().into(),
            kind: account.kind.as_str(),
            username: if account.kind == AccountKind::Backend {
                account.username.clone()
            } else {
                self.system_name(account)
            },
            resource: account.robot().map(|robot| robot.resource.clone()),
            scope_type: account.scope.kind(),
            scope: account.scope.id().into(),
            state: account.state.as_str(),
            created: account.serial.time(),
            error: self.account_error(account).unwrap_or_default(),
        }
    }

    pub fn account_views(&self, closed_too: bool) -> impl Iterator<Item = AccountView> {
        self.accounts
            .iter()
            .filter(move |account| {
                account.kind != AccountKind::Tombstone && (closed_too || account.state != AccountState::Closed)
            })
            .map(|account| self.account_view(account))
    }
}
