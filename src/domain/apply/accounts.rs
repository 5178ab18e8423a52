//! Accounts.

use crate::domain::fact::Fact;
use crate::domain::ids::{Serial, Text};
use crate::domain::records::{Account, AccountState, Attempt, Stamp};
use crate::domain::table::Table;

pub fn apply(accounts: &mut Table<Account>, fact: &Fact, at: Stamp) {
    if let Fact::AccountOpened(account) = fact {
        return accounts.put(Account { wish: at, modified: at.time, ..(**account).clone() });
    }
    let mut update = |serial: &Serial, change: &dyn Fn(&mut Account)| {
        accounts.update(serial, |account| {
            change(account);
            account.modified = at.time;
        });
    };
    let enter =
        |account: &mut Account, state| (account.state, account.wish, account.error) = (state, at, Text::default());
    match fact {
        Fact::AccountUpdated { account, email, description } => {
            update(account, &|account| (account.email, account.description) = (email.clone(), description.clone()))
        }
        Fact::AccountAttempted { account, attempt } => update(account, &|account| account.attempt = *attempt),
        Fact::AccountProvisioned { account, username, key_expires_at } => update(account, &|account| {
            enter(account, if account.state.is_open() { AccountState::Ok } else { AccountState::Closing });
            (account.username, account.key_expires_at, account.attempt) =
                (username.clone(), *key_expires_at, Attempt::None);
        }),
        Fact::AccountKeyRotated { account, key_expires_at } => {
            update(account, &|account| account.key_expires_at = *key_expires_at)
        }
        Fact::AccountErred { account, error } => update(account, &|account| {
            enter(account, AccountState::Erred);
            account.error = error.clone();
        }),
        Fact::AccountRecovered { account } => update(account, &|account| enter(account, AccountState::Ok)),
        Fact::AccountFailing { account, error } => update(account, &|account| account.error = error.clone()),
        Fact::AccountClosing { about, traceparent, .. } => update(&about.account, &|account| {
            enter(account, AccountState::Closing);
            account.traceparent = traceparent.clone();
        }),
        Fact::AccountClosed { about, .. } => update(&about.account, &|account| {
            enter(account, AccountState::Closed);
            account.attempt = Attempt::None;
        }),
        _ => {}
    }
}
