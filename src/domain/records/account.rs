//! Service accounts of every kind, on one model.

use serde::{Deserialize, Serialize};

use super::{Scope, Stamp, stored};
use crate::domain::ids::{AccountId, Caseless, Serial, Text, UserId};
use crate::domain::table::{By, Record};
use crate::domain::time::Timestamp;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum AccountState {
    Creating,
    #[default]
    Ok,
    Erred,
    Closing,
    Closed,
}

impl AccountState {
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Creating => "creating",
            Self::Ok => "ok",
            Self::Erred => "erred",
            Self::Closing => "closing",
            Self::Closed => "closed",
        }
    }

    /// Whether nobody has asked for it to be closed.
    pub fn is_open(self) -> bool {
        !matches!(self, Self::Closing | Self::Closed)
    }
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum AccountKind {
    /// It lives on the external backend.
    #[default]
    Backend,
}

/// What is known of the one call that creates an account on the backend.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Attempt {
    /// No call that could have made an account is unaccounted for.
    #[default]
    None,
    /// The call is on its way, and counts as unanswered from this time.
    Until(Timestamp),
    /// The backend may hold an account whose name Tenure never learned.
    Unanswered,
}

stored! {
    pub struct Account {
        serial: Serial,
        /// The platform's id for it, or else its serial.
        id: AccountId,
        kind: AccountKind,
        scope: Scope,
        name: Text,
        /// Its name on the backend.
        username: Text,
        email: Text,
        description: Text,
        requester: Option<UserId>,
        state: AccountState,
        attempt: Attempt,
        key_expires_at: Option<Timestamp>,
        error: Text,
        traceparent: Text,
        wish: Stamp,
        modified: Timestamp,
    }
}

impl Account {
    /// The most readable of its names.
    pub fn label(&self) -> &str {
        [&self.name, &self.username].into_iter().find(|name| !name.is_empty()).map_or(self.id.as_str(), |name| name)
    }
}

/// Whether a backend username can stand in a URL as one path segment, unescaped.
pub fn is_safe_segment(username: &str) -> bool {
    let plain = |letter: char| letter.is_ascii_alphanumeric() || "-_.@+".contains(letter);
    username.chars().all(plain) && username.chars().any(|letter| letter != '.')
}

impl Record for Account {
    type Key = Serial;
    const TABLE: &'static str = "accounts";

    fn key(&self) -> &Serial {
        &self.serial
    }

    fn found_by(&self) -> impl Iterator<Item = By<'_>> {
        let username = (!self.username.is_empty()).then(|| By::Username(Caseless(&self.username)));
        let while_unclosed =
            [self.scope.lookup(), username].into_iter().flatten().filter(|_| self.state != AccountState::Closed);
        std::iter::once(By::Account(&self.id)).chain(while_unclosed)
    }

    fn deadline(&self) -> Option<Timestamp> {
        if let Attempt::Until(deadline) = self.attempt { Some(deadline) } else { None }
    }
}
