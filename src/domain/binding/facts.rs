//! The facts about bindings: what each does to the record, and what it is filed under.

#![deny(clippy::wildcard_enum_match_arm, clippy::match_wildcard_for_single_variants)]

use serde::{Deserialize, Serialize};

use super::{Binding, Right, Subject};
use crate::domain::catalog::Scope;
use crate::domain::ids::{BindingId, Text, UserId};
use crate::domain::log::{Filing, Reason, Topic, Word};
use crate::domain::table::Table;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum BindingFact {
    /// `name` is the subject as callers write it.
    #[serde(rename = "binding.added")]
    Added { binding: Binding, name: Text },
    /// It was for a username, which is now known to be this user's.
    #[serde(rename = "binding.claimed")]
    Claimed { binding: BindingId, user: UserId },
    #[serde(rename = "binding.removed")]
    Removed { binding: BindingId, name: Text, right: Right, scope: Scope, reason: Reason },
}

impl BindingFact {
    pub(in crate::domain) fn apply(&self, bindings: &mut Table<Binding>) {
        match self {
            Self::Added { binding, .. } => bindings.put(binding.clone()),
            Self::Claimed { binding, user } => {
                bindings.update(binding, |binding| binding.subject = Subject::User(user.clone()))
            }
            Self::Removed { binding, .. } => bindings.update(binding, |binding| binding.removed = true),
        }
    }

    pub(in crate::domain) fn filing(&self) -> Filing<'_> {
        match self {
            Self::Added { binding, name } => {
                let filing = Filing::makes(binding.id);
                let filing = match &binding.subject {
                    Subject::User(user) => filing.user(user),
                    Subject::Account(account) => filing.word(Word::Account, name).topic(Topic::record(*account)),
                    Subject::Username(_) => filing.word(Word::Username, name),
                    Subject::AccountsOf(_) | Subject::AllAccounts => filing.word(Word::Account, name),
                };
                filing.scope(&binding.scope)
            }
            Self::Claimed { binding, user } => Filing::changes(*binding).user(user),
            Self::Removed { binding, .. } => Filing::changes(*binding),
        }
    }
}
