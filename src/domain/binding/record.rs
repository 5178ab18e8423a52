//! A role that Tenure itself gives someone in a scope.

use std::str::FromStr;

use serde::{Deserialize, Serialize};

use crate::domain::State;
use crate::domain::catalog::Scope;
use crate::domain::ids::{AccountSerial, BindingId, Caseless, ProjectId, Text, UserId};
use crate::domain::log::stored;
use crate::domain::table::{By, Record};

/// Each includes those before it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Right {
    #[default]
    View,
    Edit,
    Admin,
}

impl Right {
    pub fn as_str(self) -> &'static str {
        match self {
            Self::View => "view",
            Self::Edit => "edit",
            Self::Admin => "admin",
        }
    }

    /// Kubermatic's name for it.
    pub fn group(self) -> &'static str {
        match self {
            Self::View => "viewers",
            Self::Edit => "editors",
            Self::Admin => "owners",
        }
    }
}

impl FromStr for Right {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let is =
            |right: &Self| [right.as_str(), right.group()].iter().any(|name| name.eq_ignore_ascii_case(text.trim()));
        [Self::View, Self::Edit, Self::Admin]
            .into_iter()
            .find(is)
            .ok_or_else(|| format!("{text:?} is not a role: the roles are view, edit and admin"))
    }
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Subject {
    User(UserId),
    /// A person whom no event has named yet.
    Username(Text),
    Account(AccountSerial),
    AccountsOf(ProjectId),
    #[default]
    AllAccounts,
}

stored! {
    pub struct Binding {
        id: BindingId,
        subject: Subject,
        right: Right,
        scope: Scope,
        /// It is the role that an account was made with, and changes when the account is edited.
        own: bool,
        removed: bool,
    }
}

impl Subject {
    /// `user`, `account` or `group`.
    pub fn kind(&self) -> &'static str {
        match self {
            Self::User(_) | Self::Username(_) => "user",
            Self::Account(_) => "account",
            Self::AccountsOf(_) | Self::AllAccounts => "group",
        }
    }

    pub fn lookup(&self) -> By<'_> {
        match self {
            Self::User(user) => By::User(user),
            Self::Username(username) => By::Username(Caseless(username)),
            Self::Account(account) => By::Holder(*account),
            Self::AccountsOf(_) | Self::AllAccounts => By::AccountGroup,
        }
    }
}

impl Record for Binding {
    type Key = BindingId;
    const TABLE: &'static str = "bindings";

    fn key(&self) -> &BindingId {
        &self.id
    }

    fn found_by(&self) -> impl Iterator<Item = By<'_>> {
        let of_user = if let Subject::User(user) = &self.subject { Some(By::HeldIn(user, &self.scope)) } else { None };
        std::iter::once(self.subject.lookup()).chain(self.scope.lookup()).chain(of_user)
    }

    fn is_live(&self) -> bool {
        !self.removed
    }
}

impl State {
    /// The binding that an account was made with, if it still has it.
    pub fn own_binding(&self, account: AccountSerial) -> Option<&Binding> {
        self.bindings.find(By::Holder(account)).find(|binding| binding.own)
    }
}
