//! A device account's grant, and its rotating refresh tokens.

use std::time::Duration;

use super::{Account, AccountFact, Device, DeviceGrant};
use crate::domain::credential::{self, CredentialFact, CredentialKind};
use crate::domain::decision::Decision;
use crate::domain::ids::{AccountSerial, CredentialId};
use crate::domain::log::Reason;
use crate::domain::{Refusal, State};

fn device(state: &State, account: AccountSerial) -> Result<&Device, Refusal> {
    state
        .accounts
        .get(&account)
        .filter(|account| account.state.is_open())
        .and_then(Account::device)
        .ok_or_else(|| Refusal::unknown("service account", account))
}

pub fn grant(decision: &mut Decision, account: AccountSerial, grant: &DeviceGrant) -> Result<(), Refusal> {
    device(decision, account)?;
    if decision.accounts.get(&account).is_some_and(|account| decision.is_granted(account)) {
        return Err(Refusal::conflict("", "the service account already has a grant: revoke that first"));
    }
    decision.record(AccountFact::DeviceGranted { account, grant: grant.clone() });
    Ok(())
}

/// Spends the grant, so a device code works once.
pub fn activate(decision: &mut Decision, account: AccountSerial, request: &str) -> Result<(), Refusal> {
    let grant = device(decision, account)?.grant.clone().filter(|grant| grant.request == request);
    let grant = grant.ok_or_else(|| Refusal::unknown("grant for the account", account))?;
    end_grant(decision, account);
    let id = credential::issue(decision, account, CredentialKind::DeviceGrant, "device grant".into());
    credential::holders::reveal(decision, id, grant.by.as_ref());
    Ok(())
}

pub fn end_grant(decision: &mut Decision, account: AccountSerial) {
    if device(decision, account).is_ok_and(|device| device.grant.is_some()) {
        decision.record(AccountFact::DeviceGrantEnded { account });
    }
}

/// A client that lost the reply may present the token that it just spent, and records nothing.
/// Any other spent token may have been stolen, so the credential is revoked.
pub fn refresh(decision: &mut Decision, id: CredentialId, generation: u64, grace: Duration) -> Result<(), Refusal> {
    let found = decision
        .credentials
        .get(&id)
        .filter(|found| found.kind == CredentialKind::DeviceGrant && generation <= found.generation);
    let credential = found.ok_or_else(|| Refusal::unknown("grant", id))?;
    match credential.generation - generation {
        0 => decision.record(CredentialFact::Rotated {
            credential: id,
            generation: generation + 1,
            expires_at: None,
            issued_at: None,
        }),
        1 if decision.now < credential.issued_at + grace => {}
        _ => credential::revoke(decision, id, Reason::TokenReused),
    }
    Ok(())
}

/// Ends its grant and its tokens, so that it must go through the device flow again.
pub fn revoke(decision: &mut Decision, account: AccountSerial) {
    end_grant(decision, account);
    if let Some(credential) =
        decision.credential_of(account, CredentialKind::DeviceGrant).map(|credential| credential.id)
    {
        credential::revoke(decision, credential, Reason::Requested);
    }
}
