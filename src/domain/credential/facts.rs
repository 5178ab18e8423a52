//! The facts about credentials and keys: what each does to the records, and what it is filed under.

#![deny(clippy::wildcard_enum_match_arm, clippy::match_wildcard_for_single_variants)]

use serde::{Deserialize, Serialize};

use super::{Credential, Keyring};
use crate::domain::State;
use crate::domain::ids::{AccountId, CredentialId, Text};
use crate::domain::log::{Filing, Reason, Stamp, Topic};
use crate::domain::time::Timestamp;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum CredentialFact {
    #[serde(rename = "credential.issued")]
    Issued(Credential),
    #[serde(rename = "credential.rotated")]
    Rotated { credential: CredentialId, generation: u64, expires_at: Option<Timestamp> },
    #[serde(rename = "credential.renamed")]
    Renamed { credential: CredentialId, name: Text },
    #[serde(rename = "credential.revoked")]
    Revoked { credential: CredentialId, name: Text, account: AccountId, reason: Reason },
    #[serde(rename = "keys.noted")]
    KeysNoted(Keyring),
}

impl CredentialFact {
    pub(in crate::domain) fn apply(&self, state: &mut State, at: Stamp) {
        let credentials = &mut state.credentials;
        match self {
            Self::Issued(credential) => credentials.put(credential.clone()),
            Self::Rotated { credential, generation, expires_at } => credentials.update(credential, |credential| {
                credential.generation = *generation;
                credential.issued_at = at.time;
                credential.expires_at = *expires_at;
            }),
            Self::Renamed { credential, name } => {
                credentials.update(credential, |credential| credential.name = name.clone())
            }
            Self::Revoked { credential, .. } => credentials.update(credential, |credential| credential.revoked = true),
            Self::KeysNoted(keyring) => state.keyring.put(keyring.clone()),
        }
    }

    pub(in crate::domain) fn filing(&self) -> Filing<'_> {
        match self {
            Self::Issued(credential) => Filing::makes(credential.id).topic(Topic::record(credential.account)),
            Self::Rotated { credential, .. } | Self::Renamed { credential, .. } | Self::Revoked { credential, .. } => {
                Filing::changes(*credential)
            }
            Self::KeysNoted(_) => Filing::default(),
        }
    }
}
