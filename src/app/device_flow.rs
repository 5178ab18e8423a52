//! The device flow (RFC 8628).
//!
//! An application asks for a device code and a user code, and shows the second to an administrator.
//! It polls with the first until the administrator has granted the request, and then gets its tokens.
//! Waiting requests are rows outside the log, since anyone can make one. This is the application's side.

mod approval;
mod limits;

use std::time::Duration;

pub use self::approval::{Approval, NewApplication, answer, application, look_up, register, requesting, revoke};
pub use self::limits::Limits;
use super::tokens::{self, TokenPair};
use super::{App, OAuthError, Result};
use crate::auth::{random_bytes, random_secret};
use crate::clock::Clock;
use crate::domain::account::{Account, AccountFilter};
use crate::domain::catalog::Scope;
use crate::domain::ids::{AccountId, AccountSerial, CredentialId, Text};
use crate::domain::input::Command;
use crate::domain::log::MadeByFact;
use crate::domain::rights::Caller;
use crate::domain::{Refusal, State};
use crate::store::DeviceRequest;

pub const REQUEST_LIFETIME: Duration = Duration::from_mins(10);
pub const POLL_INTERVAL: Duration = Duration::from_secs(5);
const WRITE_WITHIN: Duration = Duration::from_secs(5);
const CONSONANTS: &[u8; 20] = b"BCDFGHJKLMNPQRSTVWXZ";

/// The organization that an application belongs to, as it names it. `None` for the provider.
#[derive(Clone)]
pub struct Tenant(pub Option<String>);

impl Tenant {
    fn managed_scope(&self, state: &State, caller: &Caller) -> Result<Scope, Refusal> {
        let scope = match &self.0 {
            Some(given) => Scope::Organization(state.organization_for(caller, given)?),
            None => Scope::System,
        };
        state.may_manage(caller, &scope)?;
        Ok(scope)
    }

    /// Only the account's own organization is compared, so a namesake changes nothing for it.
    pub(super) fn has(&self, state: &State, account: &Account) -> bool {
        let is_at_home = match (&self.0, &account.scope) {
            (None, Scope::System) => true,
            (Some(given), Scope::Organization(id)) => {
                state.organizations.get(id).is_some_and(|own| own.is_called(given))
            }
            _ => false,
        };
        is_at_home && AccountFilter::OpenApplication.admits(account)
    }
}

pub struct Codes {
    pub device_code: String,
    pub user_code: String,
}

#[derive(Clone, Copy)]
enum Code {
    Device,
    User,
}

/// Only digests of the two codes are stored. Case, spaces and dashes in a code do not count.
async fn digest(app: &App, kind: Code, code: &str) -> Result<Text> {
    let purpose = match kind {
        Code::Device => "device code",
        Code::User => "user code",
    };
    let code: String =
        code.chars().filter(char::is_ascii_alphanumeric).map(|letter| letter.to_ascii_uppercase()).collect();
    Ok(app.verifier.issuer.keys.hmac_for_issuing(&app.writer).await?.tag(purpose, &code).into())
}

fn new_user_code() -> String {
    // 240 is the largest multiple of 20 in a byte, so every letter is as likely.
    let letters = std::iter::repeat_with(random_bytes::<1>)
        .filter(|[byte]| *byte < 240)
        .map(|[byte]| char::from(CONSONANTS[usize::from(byte) % 20]));
    let mut code: String = letters.take(8).collect();
    code.insert(4, '-');
    code
}

pub async fn begin(app: &App, tenant: Tenant, client: AccountId) -> Result<Codes> {
    let account = app.writer.read(move |state| match state.account(&client) {
        Some(account) if !tenant.has(state, account) => Err(OAuthError::InvalidClient),
        Some(account) if state.is_granted(account) => Err(OAuthError::UnauthorizedClient),
        Some(account) => Ok(account.serial),
        None => Err(OAuthError::InvalidClient),
    });
    let account = account.await??;

    let now = Clock::System.now();
    let codes = Codes { device_code: random_secret(), user_code: new_user_code() };
    let request = DeviceRequest {
        user_code: digest(app, Code::User, &codes.user_code).await?,
        device_code: digest(app, Code::Device, &codes.device_code).await?,
        account: account.position(),
        expires: now + REQUEST_LIFETIME,
        denied: false,
    };

    let _turn = app.device_limits.anonymous_writes.acquire().await;
    let mut session = app.store.write(WRITE_WITHIN).await?;
    if !session.add_device_request(&request, now).await? {
        return Err(OAuthError::TemporarilyUnavailable.into());
    }
    session.commit().await?;
    Ok(codes)
}

pub async fn poll(app: &App, tenant: Tenant, client: Option<AccountId>, device_code: &str) -> Result<TokenPair> {
    // Without a key there has been no request, and a stranger's poll should not make one.
    app.verifier.issuer.keys.hmac().ok().flatten().ok_or(OAuthError::InvalidGrant)?;
    let digest = digest(app, Code::Device, device_code).await?;
    let request = app.store.read().await?.device_request(&digest).await?.ok_or(OAuthError::InvalidGrant)?;

    let found = app.writer.read(move |state| {
        let account = state.accounts.made_at(request.account)?;
        let is_the_clients = tenant.has(state, account) && client.is_none_or(|client| client == account.id);
        is_the_clients.then(|| (account.clone(), state.is_granted(account)))
    });
    let (account, has_any_grant) = found.await?.ok_or(OAuthError::InvalidGrant)?;

    let grant = account.device().and_then(|device| device.grant.as_ref());
    if grant.is_some_and(|grant| grant.request == digest) {
        return activate(app, account.serial, digest).await;
    }
    let error = if request.denied {
        OAuthError::AccessDenied
    } else if request.expires <= Clock::System.now() {
        OAuthError::ExpiredToken
    } else if has_any_grant {
        OAuthError::InvalidGrant
    } else if app.device_limits.is_poll_too_soon(&digest) {
        OAuthError::SlowDown
    } else {
        OAuthError::AuthorizationPending
    };
    Err(error.into())
}

async fn activate(app: &App, account: AccountSerial, request: Text) -> Result<TokenPair> {
    let facts = tokens::record_for(app, account, Command::ActivateDevice { account, request }).await?;
    let credential = facts.iter().find_map(CredentialId::made_by).ok_or(OAuthError::InvalidGrant)?;
    forget_requests(app, account).await?;
    tokens::pair(app, credential, 1).await
}

async fn forget_requests(app: &App, account: AccountSerial) -> Result<()> {
    let mut session = app.store.write(WRITE_WITHIN).await?;
    session.clear_device_requests(account.position()).await?;
    Ok(session.commit().await?)
}
