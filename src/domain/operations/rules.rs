//! Settings, keys, and the health of connections.

use super::{OperationsFact, Settings};
use crate::domain::Refusal;
use crate::domain::catalog::namespaces;
use crate::domain::credential::{CredentialFact, Keyring};
use crate::domain::decision::Decision;
use crate::domain::ids::Text;

pub fn configure(decision: &mut Decision, settings: &Settings) {
    if decision.settings() != settings {
        let allows_others = decision.settings().allowed_namespaces != settings.allowed_namespaces;
        decision.record(OperationsFact::SettingsNoted(settings.clone()));
        if allows_others {
            namespaces::claim_for_all(decision);
        }
    }
}

/// Only a replica that saw `seen` may change it, so two that start with new keys do not both win.
pub fn note_keys(decision: &mut Decision, seen: &Keyring, keyring: &Keyring) -> Result<(), Refusal> {
    match decision.keyring() {
        current if current == *keyring => {}
        current if current == *seen => decision.record(CredentialFact::KeysNoted(keyring.clone())),
        _ => return Err(Refusal::conflict("", "another replica has just recorded other keys")),
    }
    Ok(())
}

pub fn probed(decision: &mut Decision, lane: &Text, error: Option<&Text>) {
    if decision.connection_error(lane) == error {
        return;
    }
    let lane = lane.clone();
    decision.record(match error {
        None => OperationsFact::ConnectionAnswering { lane },
        Some(error) => OperationsFact::ConnectionFailing { lane, error: error.clone() },
    });
}
