//! Accounts.

use crate::domain::account::{Account, AccountKind, AccountState, Attempt, DeviceGrant, RobotStage};
use crate::domain::ids::{Serial, Text};
use crate::domain::log::{Fact, Stamp};
use crate::domain::table::Table;

pub fn apply(accounts: &mut Table<Account>, fact: &Fact, at: Stamp) {
    if let Fact::AccountOpened(account) = fact {
        return accounts.put(Account { wish: at, modified: at.time, ..(**account).clone() });
    }
    if let Fact::AccountRetired { account, id } = fact {
        return accounts.put(Account {
            serial: *account,
            id: id.clone(),
            kind: AccountKind::Tombstone,
            state: AccountState::Closed,
            ..Account::default()
        });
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
        Fact::AccountRevised { account, name, display_name, kind, max_resources } => update(account, &|account| {
            (account.name, account.display_name) = (name.clone(), display_name.clone());
            (account.kind, account.max_resources) = (kind.clone(), *max_resources);
        }),
        Fact::RobotMoved { account, stage, error } => update(account, &|account| {
            let state = match stage {
                RobotStage::Requested | RobotStage::Creating => AccountState::Creating,
                RobotStage::Error => AccountState::Erred,
                _ => AccountState::Ok,
            };
            enter(account, state);
            account.error = error.clone();
            move_robot(account, *stage);
        }),
        Fact::DeviceGranted { account, grant } => update(account, &|account| set_grant(account, Some(grant))),
        Fact::DeviceGrantEnded { account } => update(account, &|account| set_grant(account, None)),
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
            move_robot(account, RobotStage::Deleted);
        }),
        _ => {}
    }
}

fn move_robot(account: &mut Account, stage: RobotStage) {
    if let AccountKind::Robot(robot) = &mut account.kind {
        robot.stage = stage;
    }
}

fn set_grant(account: &mut Account, grant: Option<&DeviceGrant>) {
    if let AccountKind::Device(device) = &mut account.kind {
        device.grant = grant.cloned();
    }
}
