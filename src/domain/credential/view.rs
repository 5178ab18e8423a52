//! A credential as lists show it.

use serde::Serialize;

use super::Credential;
use crate::domain::State;
use crate::domain::account::{Account, AccountState};
use crate::domain::ids::{AccountId, Serial, Text};
use crate::domain::time::Timestamp;

#[derive(Clone, Debug, Default, PartialEq, Serialize)]
pub struct CredentialView {
    /// The credential's or, for a backend's key, the account's.
    pub id: Serial,
    pub kind: &'static str,
    pub name: Text,
    pub account: AccountId,
    pub account_name: Text,
    pub scope_type: &'static str,
    pub scope: Text,
    pub generation: u64,
    pub created: Timestamp,
    pub expires_at: Option<Timestamp>,
    pub state: &'static str,
}

impl CredentialView {
    fn of_account(account: &Account) -> Self {
        Self {
            account: account.id.clone(),
            account_name: account.label().into(),
            scope_type: account.scope.kind(),
            scope: account.scope.id().into(),
            state: "live",
            ..Self::default()
        }
    }

    pub fn of(credential: &Credential, account: &Account) -> Self {
        Self {
            id: credential.id.into(),
            kind: credential.kind.as_str(),
            name: credential.name.clone(),
            generation: credential.generation,
            created: credential.id.time(),
            expires_at: credential.expires_at,
            state: if credential.revoked { "revoked" } else { "live" },
            ..Self::of_account(account)
        }
    }
}

impl State {
    pub fn credential_view(&self, credential: &Credential) -> Option<CredentialView> {
        Some(CredentialView::of(credential, self.accounts.get(&credential.account)?))
    }

    /// Every live credential. Of a backend's key, only its expiry is known.
    pub fn credential_views(&self) -> impl Iterator<Item = CredentialView> {
        let with_key = self
            .accounts
            .iter()
            .filter(|account| !account.username.is_empty() && account.state != AccountState::Closed);
        let keys = with_key.map(|account| {
            let (id, name, expires_at) = (account.serial, account.username.clone(), account.key_expires_at);
            CredentialView {
                id: id.into(),
                kind: "backend_key",
                name,
                generation: 1,
                created: id.time(),
                expires_at,
                ..CredentialView::of_account(account)
            }
        });
        self.credentials.iter().filter_map(|credential| self.credential_view(credential)).chain(keys)
    }
}
