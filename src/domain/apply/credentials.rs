//! Credentials, bindings, keys and Unix numbers.

use crate::domain::State;
use crate::domain::binding::Subject;
use crate::domain::log::{Fact, Stamp};

pub fn apply(state: &mut State, fact: &Fact, at: Stamp) {
    match fact {
        Fact::CredentialIssued(credential) => state.credentials.put(credential.clone()),
        Fact::CredentialRotated { credential, generation, expires_at } => {
            state.credentials.update(credential, |credential| {
                (credential.generation, credential.issued_at, credential.expires_at) =
                    (*generation, at.time, *expires_at);
            })
        }
        Fact::CredentialRenamed { credential, name } => {
            state.credentials.update(credential, |credential| credential.name = name.clone())
        }
        Fact::CredentialRevoked { credential, .. } => {
            state.credentials.update(credential, |credential| credential.revoked = true)
        }
        Fact::BindingAdded { binding, .. } => state.bindings.put(binding.clone()),
        Fact::BindingClaimed { binding, user } => {
            state.bindings.update(binding, |binding| binding.subject = Subject::User(user.clone()))
        }
        Fact::BindingRemoved { binding, .. } => state.bindings.update(binding, |binding| binding.removed = true),
        Fact::NumberAssigned(number) => state.unix_numbers.put(number.clone()),
        Fact::KeysNoted(keyring) => state.keyring.put(keyring.clone()),
        _ => {}
    }
}
