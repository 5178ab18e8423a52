//! Finding accounts.

use super::Account;
use crate::domain::State;
use crate::domain::credential::CredentialKind;
use crate::domain::ids::AccountId;
use crate::domain::table::By;

impl State {
    /// The latest account with this id.
    pub fn account(&self, id: &AccountId) -> Option<&Account> {
        let serial = self.accounts.find(By::Account(id)).last()?.serial;
        self.accounts.get(&serial)
    }

    /// Whether a device account has a grant, fetched or not.
    pub fn is_granted(&self, account: &Account) -> bool {
        account.device().is_some_and(|device| device.grant.is_some())
            || self.credential_of(account.serial, CredentialKind::DeviceGrant).is_some()
    }
}
