//! Handing out accounts' tokens. None is stored: each is signed from its credential after the commit.

use super::device_flow::Tenant;
use super::{App, Error, OAuthError, Result};
use crate::clock::Clock;
use crate::domain::Refusal;
use crate::domain::credential::Credential;
use crate::domain::ids::{AccountId, AccountSerial, CredentialId};
use crate::domain::input::Command;
use crate::domain::log::Fact;
use crate::domain::rights::Caller;
use crate::writer::Unavailable;

/// What an application gets from the device flow, and from each refresh.
pub struct TokenPair {
    pub access_token: String,
    pub lifetime_seconds: Option<i64>,
    pub refresh_token: String,
}

/// Fails if this replica cannot sign. Call it before anything is stored or spent.
pub async fn require_signer(app: &App) -> Result<()> {
    app.verifier.issuer.keys.for_issuing(&app.writer).await?;
    Ok(())
}

/// A named token's record and, with a `generation`, its value. That fails if the generation is no longer current.
pub async fn named(app: &App, id: CredentialId, generation: Option<u64>) -> Result<(Credential, Option<String>)> {
    let found = app.waiting_writer.read(move |state| {
        let token = state.credentials.get(&id)?;
        Some((token.clone(), state.system_name(state.accounts.get(&token.account)?)))
    });
    let (token, subject) = found.await?.ok_or_else(Error::not_found)?;

    let Some(generation) = generation else { return Ok((token, None)) };
    if generation != token.generation {
        return Err(Refusal::conflict("", "someone else has just replaced the token").into());
    }
    let (value, _) = app.verifier.issuer.sign(&app.waiting_writer, &token, subject, Clock::System.now()).await?;
    Ok((token, Some(value)))
}

/// Spends a refresh token.
pub async fn refresh(app: &App, tenant: Tenant, client: Option<AccountId>, presented: &str) -> Result<TokenPair> {
    let issuer = &app.verifier.issuer;
    let (credential, generation) = issuer.open_refresh_token(presented).ok_or(OAuthError::InvalidGrant)?;
    require_signer(app).await?;
    app.verifier.await_comparison().await?;

    let now = Clock::System.now();
    let holder = app.writer.read(move |state| {
        let (_, account) = state.live_credential(credential, generation, now)?;
        let is_the_clients = tenant.has(state, account) && client.is_none_or(|client| client == account.id);
        is_the_clients.then_some(account.serial)
    });
    let holder = holder.await?.ok_or(OAuthError::InvalidGrant)?;

    record_for(app, holder, Command::Refresh { credential, generation, grace: issuer.refresh_grace() }).await?;
    pair(app, credential, generation + 1).await
}

/// Records an application's own command. Whatever the rules refuse is the same to it: an invalid grant.
pub(super) async fn record_for(app: &App, account: AccountSerial, command: Command) -> Result<Vec<Fact>> {
    match app.record(&Caller::Account(account), command).await {
        Err(Error::Refused(_) | Error::Unavailable(Unavailable::Panicked)) => Err(OAuthError::InvalidGrant.into()),
        other => other,
    }
}

pub(super) async fn pair(app: &App, id: CredentialId, generation: u64) -> Result<TokenPair> {
    let now = Clock::System.now();
    let found = app.waiting_writer.read(move |state| {
        let (credential, account) = state.live_credential(id, generation, now)?;
        Some((Credential { generation, ..credential.clone() }, state.system_name(account)))
    });
    let (credential, subject) = found.await?.ok_or(OAuthError::InvalidGrant)?;

    let issuer = &app.verifier.issuer;
    let (access_token, claims) = issuer.sign(&app.waiting_writer, &credential, subject, now).await?;
    let refresh_token = issuer.refresh_token(&app.waiting_writer, &credential).await?;
    Ok(TokenPair { access_token, lifetime_seconds: claims.exp.map(|expiry| expiry - claims.iat), refresh_token })
}
