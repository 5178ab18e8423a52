//! The names by which other systems know accounts.

use super::{Account, AccountKind};
use crate::domain::State;
use crate::domain::binding::Subject;
use crate::domain::catalog::Scope;
use crate::domain::ids::{AccountId, Caseless, ProjectId, Text};
use crate::domain::table::By;

pub const ACCOUNT_GROUP: &str = "system:serviceaccounts";
const PROJECT_ACCOUNT: &str = "system:serviceaccount:";
pub const DEVICE_ACCOUNT: &str = "urn:vcloud:serviceAccount:";

pub fn is_account_name(name: &str) -> bool {
    name.starts_with(PROJECT_ACCOUNT) || name.starts_with(DEVICE_ACCOUNT)
}

/// An application's id, given with or without its URN's prefix.
pub fn application_id(given: &str) -> AccountId {
    AccountId::new(given.strip_prefix(DEVICE_ACCOUNT).unwrap_or(given))
}

/// A UUID in the dashed form that Cloud Director's clients expect.
pub fn dashed(id: &str) -> String {
    uuid::Uuid::try_parse(id).map_or_else(|_| id.to_owned(), |uuid| uuid.hyphenated().to_string())
}

impl State {
    fn namespace_of(&self, project: &ProjectId) -> Text {
        self.projects.get(project).map(|project| self.namespace(project)).unwrap_or_default()
    }

    /// What an account's tokens call it.
    pub fn system_name(&self, account: &Account) -> Text {
        match (&account.kind, &account.scope) {
            (AccountKind::Local, Scope::Project(project)) => {
                format!("{PROJECT_ACCOUNT}{}:{}", self.namespace_of(project), account.name).into()
            }
            (AccountKind::Device(_), _) => format!("{DEVICE_ACCOUNT}{}", dashed(account.id.as_str())).into(),
            _ => account.label().into(),
        }
    }

    /// The open account that has this [`Self::system_name`].
    pub fn account_called(&self, name: &str) -> Option<&Account> {
        let serial = match name.strip_prefix(DEVICE_ACCOUNT) {
            Some(id) => self.account(&AccountId::new(id)).filter(|account| account.device().is_some())?.serial,
            None => {
                let (namespace, own) = name.strip_prefix(PROJECT_ACCOUNT)?.split_once(':')?;
                let mut namesakes =
                    self.accounts.find(By::NameIn(self.project_in(namespace)?.id.as_str(), Caseless(own)));
                namesakes.find(|account| self.system_name(account) == name)?.serial
            }
        };
        self.accounts.get(&serial).filter(|account| account.state.is_open())
    }

    /// Whether its name would be taken for one of the cluster's own accounts.
    pub fn is_in_a_reserved_namespace(&self, account: &Account) -> bool {
        matches!(&account.scope, Scope::Project(project) if self.is_reserved_namespace(&self.namespace_of(project)))
    }

    /// The groups that an account is in without being put there.
    pub fn groups_of(&self, account: &Account) -> Vec<Text> {
        let of_project = if let Scope::Project(project) = &account.scope {
            Some(Subject::AccountsOf(project.clone()))
        } else {
            None
        };
        [Subject::AllAccounts].iter().chain(&of_project).map(|group| self.subject_name(group)).collect()
    }

    /// A binding's subject as callers write it.
    pub fn subject_name(&self, subject: &Subject) -> Text {
        match subject {
            Subject::User(id) => self.users.get(id).map_or(id.as_str(), |user| user.label()).into(),
            Subject::Username(username) => username.clone(),
            Subject::Account(serial) => {
                self.accounts.get(serial).map(|account| self.system_name(account)).unwrap_or_default()
            }
            Subject::AccountsOf(project) => format!("{ACCOUNT_GROUP}:{}", self.namespace_of(project)).into(),
            Subject::AllAccounts => ACCOUNT_GROUP.into(),
        }
    }
}
