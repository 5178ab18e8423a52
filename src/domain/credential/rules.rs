//! Named tokens and managed secrets.

use std::time::Duration;

use super::{Credential, CredentialFact, CredentialKind, holders};
use crate::domain::account::AccountKind;
use crate::domain::decision::Decision;
use crate::domain::ids::{AccountSerial, CredentialId, Text, UserId, same_name};
use crate::domain::log::Reason;
use crate::domain::table::By;
use crate::domain::{Refusal, State};

const NAMED_TOKEN_LIFETIME: Duration = Duration::from_hours(24 * (3 * 365 + 1));

/// A managed secret is named after its account, as in OpenShift.
pub fn issue(decision: &mut Decision, account: AccountSerial, kind: CredentialKind, name: Text) -> CredentialId {
    let id: CredentialId = decision.next_id();
    let managed = |word: &str| {
        format!("{}-{word}-{:05x}", decision.accounts.get(&account).map_or("", |account| &account.name), id.position())
            .into()
    };
    let name = match kind {
        CredentialKind::ApiToken => managed("token"),
        CredentialKind::Registry => managed("dockercfg"),
        CredentialKind::NamedToken | CredentialKind::DeviceGrant => name,
    };
    let expires_at = (kind == CredentialKind::NamedToken).then(|| decision.now + NAMED_TOKEN_LIFETIME);
    decision.record(CredentialFact::Issued(Credential {
        id,
        account,
        kind,
        name,
        generation: 1,
        issued_at: decision.now,
        expires_at,
        ..Credential::default()
    }));
    id
}

fn check_name(state: &State, account: AccountSerial, name: &str, own: Option<CredentialId>) -> Result<(), Refusal> {
    let mut others = state
        .credentials
        .find(By::Holder(account))
        .filter(|other| other.kind == CredentialKind::NamedToken && Some(other.id) != own);
    match name {
        "" => Err(Refusal::invalid("name", "is missing")),
        _ if others.any(|other| same_name(&other.name, name)) => {
            Err(Refusal::conflict("name", format!("a token called {name:?} already exists")))
        }
        _ => Ok(()),
    }
}

pub fn create_token(
    decision: &mut Decision,
    account: AccountSerial,
    name: &Text,
    by: Option<&UserId>,
) -> Result<(), Refusal> {
    decision
        .accounts
        .get(&account)
        .filter(|found| found.kind == AccountKind::Local && found.state.is_open())
        .ok_or_else(|| Refusal::unknown("service account", account))?;
    check_name(decision, account, name, None)?;
    let id = issue(decision, account, CredentialKind::NamedToken, name.clone());
    holders::reveal(decision, id, by);
    Ok(())
}

pub fn change_token(
    decision: &mut Decision,
    id: CredentialId,
    name: Option<&Text>,
    regenerate: bool,
    by: Option<&UserId>,
) -> Result<(), Refusal> {
    let token = decision
        .credentials
        .get(&id)
        .filter(|found| found.kind == CredentialKind::NamedToken)
        .cloned()
        .ok_or_else(|| Refusal::unknown("token", id))?;
    if let Some(name) = name.filter(|name| **name != token.name) {
        check_name(decision, token.account, name, Some(id))?;
        decision.record(CredentialFact::Renamed { credential: id, name: name.clone() });
    }
    if regenerate {
        replace(decision, &token, Reason::Requested);
        holders::reveal(decision, id, by);
    }
    Ok(())
}

/// Ends a credential's token, and keeps what can be kept: a named token's record, or a managed secret's place.
pub fn replace(decision: &mut Decision, credential: &Credential, reason: Reason) {
    if credential.kind != CredentialKind::NamedToken {
        return withdraw(decision, credential.id, reason);
    }
    decision.record(CredentialFact::Rotated {
        credential: credential.id,
        generation: credential.generation + 1,
        expires_at: Some(decision.now + NAMED_TOKEN_LIFETIME),
        issued_at: None,
    });
}

pub fn revoke(decision: &mut Decision, id: CredentialId, reason: Reason) {
    let Some(credential) = decision.credentials.get(&id) else { return };
    let account = decision.accounts.get(&credential.account).map(|account| account.id.clone()).unwrap_or_default();
    decision.record(CredentialFact::Revoked { credential: id, name: credential.name.clone(), account, reason });
}

pub fn revoke_by_hand(decision: &mut Decision, id: CredentialId) -> Result<(), Refusal> {
    decision.credentials.get(&id).ok_or_else(|| Refusal::unknown("credential", id))?;
    withdraw(decision, id, Reason::Requested);
    Ok(())
}

/// An account is never without its managed secrets, so one is replaced in the same commit.
pub fn withdraw(decision: &mut Decision, id: CredentialId, reason: Reason) {
    let Some(&Credential { account, kind, .. }) = decision.credentials.get(&id) else { return };
    revoke(decision, id, reason);
    if kind.is_managed() {
        issue(decision, account, kind, Text::default());
    }
}
