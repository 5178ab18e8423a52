//! The facts about credentials and keys: what each does to the records, and what it is filed under.

#![deny(clippy::wildcard_enum_match_arm, clippy::match_wildcard_for_single_variants)]

use serde::{Deserialize, Serialize};

use super::{Credential, CredentialKind, Holder, Keyring};
use crate::domain::State;
use crate::domain::ids::{AccountId, CredentialId, Text, UserId};
use crate::domain::log::{Filing, Reason, Stamp, Topic, is_default};
use crate::domain::time::Timestamp;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum CredentialFact {
    #[serde(rename = "credential.issued")]
    Issued(Credential),
    #[serde(rename = "credential.rotated")]
    Rotated {
        credential: CredentialId,
        generation: u64,
        expires_at: Option<Timestamp>,
        /// Given if it was a lost log that issued this generation.
        #[serde(default, skip_serializing_if = "is_default")]
        issued_at: Option<Timestamp>,
    },
    /// Its token was shown to a user or the operator, or was given to a device on a user's word.
    #[serde(rename = "credential.revealed")]
    Revealed { credential: CredentialId, user: Option<UserId> },
    /// Someone who has seen it may no longer manage its account.
    #[serde(rename = "credential.holder_left")]
    HolderLeft { credential: CredentialId, user: UserId, name: Text },
    #[serde(rename = "credential.holder_returned")]
    HolderReturned { credential: CredentialId, user: UserId },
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
            Self::Rotated { credential, generation, expires_at, issued_at } => {
                credentials.update(credential, |credential| {
                    credential.generation = *generation;
                    credential.issued_at = issued_at.unwrap_or(at.time);
                    credential.expires_at = *expires_at;
                    // A refresh hands the new token to whoever had the old one.
                    if credential.kind != CredentialKind::DeviceGrant {
                        credential.holders.clear();
                    }
                })
            }
            Self::Revealed { user: None, .. } => {}
            Self::Revealed { credential, user: Some(user) } => credentials.update(credential, |credential| {
                if credential.holders.iter().all(|holder| holder.user != *user) {
                    credential.holders.push(Holder { user: user.clone(), since: at.position, left_as: None });
                }
            }),
            Self::HolderReturned { credential, user } => {
                credentials.update(credential, |credential| credential.note_holder(user, None))
            }
            Self::HolderLeft { credential, user, name } => {
                credentials.update(credential, |credential| credential.note_holder(user, Some(name)))
            }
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
            Self::Revealed { credential, user: None } => Filing::changes(*credential),
            Self::Revealed { credential, user: Some(user) }
            | Self::HolderLeft { credential, user, .. }
            | Self::HolderReturned { credential, user } => Filing::changes(*credential).user(user),
            Self::KeysNoted(_) => Filing::default(),
        }
    }
}

impl Credential {
    fn note_holder(&mut self, user: &UserId, left_as: Option<&Text>) {
        for holder in self.holders.iter_mut().filter(|holder| holder.user == *user) {
            holder.left_as = left_as.cloned();
        }
    }
}
