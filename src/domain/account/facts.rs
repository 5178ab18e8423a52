//! The facts about accounts: what each does to the record, and what it is filed under.

#![deny(clippy::wildcard_enum_match_arm, clippy::match_wildcard_for_single_variants)]

use serde::{Deserialize, Serialize};

use super::{Account, AccountKind, AccountState, Attempt, DeviceGrant, RobotStage};
use crate::domain::catalog::Scope;
use crate::domain::ids::{AccountId, AccountSerial, Text, non_empty};
use crate::domain::log::{Filing, Reason, Stamp, Word, blank_as_none, is_default};
use crate::domain::table::Table;
use crate::domain::time::Timestamp;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum AccountFact {
    #[serde(rename = "account.opened")]
    Opened(Box<Account>),
    /// An account that was never known has been deleted.
    #[serde(rename = "account.retired")]
    Retired { account: AccountSerial, id: AccountId },
    #[serde(rename = "account.updated")]
    Updated { account: AccountSerial, email: Text, description: Text },
    #[serde(rename = "account.revised")]
    Revised { account: AccountSerial, name: Text, display_name: Text, kind: AccountKind, max_resources: Option<u32> },
    #[serde(rename = "robot.moved")]
    RobotMoved {
        account: AccountSerial,
        stage: RobotStage,
        #[serde(with = "blank_as_none")]
        error: Option<Text>,
    },
    #[serde(rename = "device.granted")]
    DeviceGranted { account: AccountSerial, grant: DeviceGrant },
    #[serde(rename = "device.denied")]
    DeviceDenied { account: AccountSerial },
    /// The grant was used, withdrawn or left to expire.
    #[serde(rename = "device.grant_ended")]
    DeviceGrantEnded { account: AccountSerial },
    #[serde(rename = "account.attempted")]
    Attempted { account: AccountSerial, attempt: Attempt },
    /// The backend has it under this username.
    #[serde(rename = "account.provisioned")]
    Provisioned { account: AccountSerial, username: Text, key_expires_at: Option<Timestamp> },
    #[serde(rename = "account.key_rotated")]
    KeyRotated { account: AccountSerial, key_expires_at: Option<Timestamp> },
    #[serde(rename = "account.erred")]
    Erred { account: AccountSerial, error: Text },
    #[serde(rename = "account.recovered")]
    Recovered { account: AccountSerial },
    #[serde(rename = "account.failing")]
    Failing { account: AccountSerial, error: Text },
    #[serde(rename = "account.closing")]
    Closing {
        #[serde(flatten)]
        about: Box<AboutAccount>,
        reason: Reason,
        #[serde(default, skip_serializing_if = "is_default")]
        traceparent: Text,
    },
    #[serde(rename = "account.closed")]
    Closed {
        #[serde(flatten)]
        about: Box<AboutAccount>,
        how: Closure,
    },
}

impl AccountFact {
    pub(in crate::domain) fn apply(&self, accounts: &mut Table<Account>, at: Stamp) {
        let mut update = |serial: &AccountSerial, change: &dyn Fn(&mut Account)| {
            accounts.update(serial, |account| {
                change(account);
                account.modified = at.time;
            });
        };
        match self {
            Self::Opened(account) => accounts.put(Account { generation: at, modified: at.time, ..(**account).clone() }),
            Self::Retired { account, id } => accounts.put(Account {
                serial: *account,
                id: id.clone(),
                kind: AccountKind::Tombstone,
                state: AccountState::Closed,
                ..Account::default()
            }),
            Self::Updated { account, email, description } => update(account, &|account| {
                account.email = email.clone();
                account.description = description.clone();
            }),
            Self::Revised { account, name, display_name, kind, max_resources } => update(account, &|account| {
                account.name = name.clone();
                account.display_name = display_name.clone();
                account.kind = kind.clone();
                account.max_resources = *max_resources;
            }),
            Self::RobotMoved { account, stage, error } => update(account, &|account| {
                let state = match stage {
                    RobotStage::Requested | RobotStage::Creating => AccountState::Creating,
                    RobotStage::Error => AccountState::Erred,
                    RobotStage::Ok | RobotStage::RequestedDeletion | RobotStage::Deleted => AccountState::Ok,
                };
                account.enter(state, at);
                account.error = error.clone();
                account.move_robot(*stage);
            }),
            Self::DeviceGranted { account, grant } => update(account, &|account| account.set_grant(Some(grant))),
            Self::DeviceDenied { .. } => {}
            Self::DeviceGrantEnded { account } => update(account, &|account| account.set_grant(None)),
            Self::Attempted { account, attempt } => update(account, &|account| account.attempt = *attempt),
            Self::Provisioned { account, username, key_expires_at } => update(account, &|account| {
                account.enter(if account.state.is_open() { AccountState::Ok } else { AccountState::Closing }, at);
                account.username = username.clone();
                account.key_expires_at = *key_expires_at;
                account.attempt = Attempt::None;
            }),
            Self::KeyRotated { account, key_expires_at } => {
                update(account, &|account| account.key_expires_at = *key_expires_at)
            }
            Self::Erred { account, error } => update(account, &|account| {
                account.enter(AccountState::Erred, at);
                account.error = non_empty(error.clone());
            }),
            Self::Recovered { account } => update(account, &|account| account.enter(AccountState::Ok, at)),
            Self::Failing { account, error } => update(account, &|account| account.error = non_empty(error.clone())),
            Self::Closing { about, traceparent, .. } => update(&about.account, &|account| {
                account.enter(AccountState::Closing, at);
                account.traceparent = traceparent.clone();
            }),
            Self::Closed { about, .. } => update(&about.account, &|account| {
                account.enter(AccountState::Closed, at);
                account.attempt = Attempt::None;
                account.move_robot(RobotStage::Deleted);
            }),
        }
    }

    pub(in crate::domain) fn filing(&self) -> Filing<'_> {
        match self {
            Self::Opened(account) => Filing::makes(account.serial)
                .word(Word::Account, account.id.as_str())
                .word(Word::Account, &account.name)
                .word(Word::Account, &account.display_name)
                .word(Word::Account, &account.username)
                .scope(&account.scope),
            Self::Provisioned { account, username, .. } => Filing::changes(*account).word(Word::Account, username),
            Self::Revised { account, name, display_name, .. } => {
                Filing::changes(*account).word(Word::Account, name).word(Word::Account, display_name)
            }
            Self::Closing { about, .. } | Self::Closed { about, .. } => Filing::changes(about.account),
            Self::Updated { account, .. }
            | Self::RobotMoved { account, .. }
            | Self::DeviceGranted { account, .. }
            | Self::DeviceDenied { account }
            | Self::KeyRotated { account, .. }
            | Self::Erred { account, .. }
            | Self::Recovered { account }
            | Self::Failing { account, .. } => Filing::changes(*account),
            Self::Retired { .. } | Self::DeviceGrantEnded { .. } | Self::Attempted { .. } => Filing::default(),
        }
    }
}

impl Account {
    fn enter(&mut self, state: AccountState, at: Stamp) {
        self.state = state;
        self.generation = at;
        self.error = None;
    }

    fn move_robot(&mut self, stage: RobotStage) {
        if let AccountKind::Robot(robot) = &mut self.kind {
            robot.stage = stage;
        }
    }

    fn set_grant(&mut self, grant: Option<&DeviceGrant>) {
        if let AccountKind::Device(device) = &mut self.kind {
            device.grant = grant.cloned();
        }
    }
}

/// Enough about an account for a subscriber who reads nothing else.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct AboutAccount {
    pub account: AccountSerial,
    pub id: AccountId,
    pub name: Text,
    pub username: Text,
    pub scope: Scope,
}

impl AboutAccount {
    pub fn of(account: &Account) -> Box<Self> {
        Box::new(Self {
            account: account.serial,
            id: account.id.clone(),
            name: account.label().into(),
            username: account.username.clone(),
            scope: account.scope.clone(),
        })
    }
}

/// How a closing came to be complete.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Closure {
    Confirmed,
    /// It never existed outside Tenure.
    Local,
    /// An operator said that there is nothing left to close.
    Dismissed,
}
