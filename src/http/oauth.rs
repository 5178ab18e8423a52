//! What an application calls: the device flow (RFC 8628), refreshes, and introspection (RFC 7662).

use std::collections::HashMap;
use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

use axum::Json;
use axum::extract::{FromRequestParts, State as With};
use axum::http::request::Parts;
use axum::http::{HeaderMap, StatusCode};
use serde_json::{Value, json};
use tokio::sync::Semaphore;

use super::extract::{At, Fields, Form, basic, bearer_or_basic};
use super::problem::{Problem, Reply};
use super::{App, Routes, Shared};
use crate::auth::{API_AUDIENCE, random_bytes, random_secret};
use crate::clock::Clock;
use crate::domain::account::{Account, AccountFilter, application_id, dashed};
use crate::domain::catalog::Scope;
use crate::domain::credential::{Credential, CredentialFact, CredentialKind};
use crate::domain::ids::{AccountId, Serial, Text};
use crate::domain::input::Command;
use crate::domain::log::Fact;
use crate::domain::rights::Caller;
use crate::domain::{Refusal, State};
use crate::store::DeviceRequest;

const CONSONANTS: &[u8; 20] = b"BCDFGHJKLMNPQRSTVWXZ";
const REQUEST_LIFETIME: Duration = Duration::from_mins(10);
const POLL_INTERVAL: Duration = Duration::from_secs(5);
const MOST_POLLS_REMEMBERED: usize = 10_000;
pub const CONTEXTS: [&str; 2] = ["/oauth/provider", "/oauth/tenant/{organization}"];

pub fn add(routes: &mut Routes) {
    routes.family("OAuth");
    for context in CONTEXTS {
        routes
            .post(
                &format!("{context}/device_authorization"),
                "Ask for a device code, or poll with one",
                device_authorization,
            )
            .open()
            .takes_form(&["client_id", "device_code"]);
        routes
            .post(&format!("{context}/token"), "Poll with a device code, or spend a refresh token", token)
            .open()
            .takes_form(&["grant_type", "client_id", "device_code", "refresh_token"]);
    }
    routes.post("/oauth/introspect", "Ask whether an account's token is active", introspect).takes_form(&["token"]);
}

/// What this replica remembers of callers who have not authenticated.
pub struct Polls {
    latest: Mutex<HashMap<Text, Instant>>,
    /// Their writes take turns, so that they cannot crowd out the writer.
    writing: Semaphore,
}

impl Default for Polls {
    fn default() -> Self {
        Self { latest: Mutex::default(), writing: Semaphore::new(1) }
    }
}

impl Polls {
    /// The first poll is never too soon.
    fn is_too_soon(&self, request: &Text) -> bool {
        let mut latest = self.latest.lock().unwrap_or_else(PoisonError::into_inner);
        if latest.len() >= MOST_POLLS_REMEMBERED {
            latest.clear();
        }
        latest
            .insert(request.clone(), Instant::now())
            .is_some_and(|before| before.elapsed() < POLL_INTERVAL.mul_f32(0.8))
    }
}

/// The tenant in the path, or nothing for the provider.
#[derive(Clone)]
pub struct Tenant(Option<String>);

impl FromRequestParts<Shared> for Tenant {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, app: &Shared) -> Reply<Self> {
        At::<HashMap<String, String>>::from_request_parts(parts, app)
            .await
            .map(|At(mut found)| Self(found.remove("organization")))
    }
}

impl Tenant {
    pub fn scope(&self, state: &State) -> Result<Scope, Refusal> {
        let Some(given) = &self.0 else { return Ok(Scope::System) };
        state
            .organization_called(given)
            .map(|organization| Scope::Organization(organization.id.clone()))
            .ok_or_else(|| Refusal::unknown("organization", given))
    }

    fn has(&self, state: &State, account: &Account) -> bool {
        AccountFilter::OpenApplication.admits(account) && self.scope(state).is_ok_and(|scope| scope == account.scope)
    }
}

/// Only digests of the two codes are stored. Case, spaces and dashes in a user code do not count.
pub async fn digest(app: &App, purpose: &'static str, code: &str) -> Reply<Text> {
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

fn client_id(headers: &HeaderMap, form: &Fields) -> Option<AccountId> {
    let given = form.get("client_id").map(str::to_owned).or_else(|| Some(basic(headers)?.0))?;
    Some(application_id(&given))
}

/// Cloud Director's own description polls here too.
async fn device_authorization(
    With(app): With<Shared>,
    tenant: Tenant,
    headers: HeaderMap,
    Form(form): Form,
) -> Reply<Json<Value>> {
    if let Some(code) = form.get("device_code") {
        return poll(&app, tenant, client_id(&headers, &form), code).await;
    }
    let client = client_id(&headers, &form).ok_or_else(|| Problem::invalid("client_id", "is missing"))?;
    let found = app.writer.read(move |state| {
        state
            .account(&client)
            .filter(|account| tenant.has(state, account))
            .map(|account| (account.serial, state.is_granted(account)))
    });
    let (account, is_granted) =
        found.await?.ok_or_else(|| Problem::oauth("invalid_client", "there is no such client here"))?;
    if is_granted {
        return Err(Problem::oauth(
            "unauthorized_client",
            "the service account already has a grant, which an administrator must revoke first",
        ));
    }
    let (device_code, user_code, now) = (random_secret(), new_user_code(), Clock::System.now());
    let digests = (digest(&app, "user code", &user_code).await?, digest(&app, "device code", &device_code).await?);
    let request = DeviceRequest {
        user_code: digests.0,
        device_code: digests.1,
        account: account.position(),
        expires: now + REQUEST_LIFETIME,
        denied: false,
    };
    let _turn = app.polls.writing.acquire().await;
    let mut session = app.store.write(POLL_INTERVAL).await?;
    session.add_device_request(&request, now).await?;
    session.commit().await?;
    let page = format!("{}/console/device", app.public_url);
    Ok(Json(json!({
        "device_code": device_code,
        "user_code": user_code,
        "verification_uri_complete": format!("{page}?code={user_code}"),
        "verification_uri": page,
        "expires_in": REQUEST_LIFETIME.as_secs(), "interval": POLL_INTERVAL.as_secs(),
    })))
}

async fn token(With(app): With<Shared>, tenant: Tenant, headers: HeaderMap, Form(form): Form) -> Reply<Json<Value>> {
    match form.required("grant_type")? {
        "urn:ietf:params:oauth:grant-type:device_code" | "device_code" => {
            poll(&app, tenant, client_id(&headers, &form), form.required("device_code")?).await
        }
        "refresh_token" => refresh(&app, tenant, form.required("refresh_token")?).await,
        _ => Err(Problem::oauth("unsupported_grant_type", "the grant types are the device code and the refresh token")),
    }
}

fn invalid_grant() -> Problem {
    Problem::oauth("invalid_grant", "the code or token is not valid")
}

/// Any refusal by the rules is the same to an application.
fn or_invalid_grant<T>(result: Reply<T>) -> Reply<T> {
    result.map_err(|problem| if problem.status == StatusCode::SERVICE_UNAVAILABLE { problem } else { invalid_grant() })
}

async fn poll(app: &App, tenant: Tenant, client: Option<AccountId>, code: &str) -> Reply<Json<Value>> {
    // Without a key there has been no request, and a stranger's poll should not make one.
    app.verifier.issuer.keys.hmac().ok().flatten().ok_or_else(invalid_grant)?;
    let digest = digest(app, "device code", code).await?;
    let request = app.store.read().await?.device_request(&digest).await?.ok_or_else(invalid_grant)?;
    let found = app.writer.read(move |state| {
        let account = state
            .accounts
            .born_at(request.account)
            .filter(|account| tenant.has(state, account) && client.is_none_or(|client| client == account.id))?;
        Some((account.serial, account.device()?.grant.clone(), state.is_granted(account)))
    });
    match found.await?.ok_or_else(invalid_grant)? {
        (account, Some(grant), _) if grant.request == digest => {
            let facts = or_invalid_grant(
                app.record(&Caller::Account(account), Command::ActivateDevice { account, request: digest }).await,
            )?;
            let Some(Fact::Credential(CredentialFact::Issued(credential))) = facts.last() else {
                return Err(invalid_grant());
            };
            super::compat::cloud_director::forget_requests(app, account).await?;
            tokens(app, credential.id, credential.generation).await
        }
        _ if request.denied => Err(Problem::oauth("access_denied", "an administrator denied the request")),
        _ if request.expires <= Clock::System.now() => Err(Problem::oauth("expired_token", "the request has expired")),
        (_, _, true) => Err(invalid_grant()),
        _ if app.polls.is_too_soon(&digest) => Err(Problem::oauth("slow_down", "poll less often")),
        _ => Err(Problem::oauth("authorization_pending", "an administrator has yet to grant the request")),
    }
}

async fn refresh(app: &App, tenant: Tenant, presented: &str) -> Reply<Json<Value>> {
    let (credential, generation) = app.verifier.issuer.open_refresh_token(presented).ok_or_else(invalid_grant)?;
    // A replica that cannot sign says so before the token is spent.
    app.verifier.issuer.keys.for_issuing(&app.writer).await?;
    let now = Clock::System.now();
    let holder = app.writer.read(move |state| {
        state
            .admit(credential, generation, now)
            .filter(|(_, account)| tenant.has(state, account))
            .map(|(_, account)| account.serial)
    });
    let caller = Caller::Account(holder.await?.ok_or_else(invalid_grant)?);
    or_invalid_grant(
        app.record(&caller, Command::Refresh { credential, generation, grace: app.verifier.issuer.refresh_grace() })
            .await,
    )?;
    tokens(app, credential, generation + 1).await
}

async fn tokens(app: &App, id: Serial, generation: u64) -> Reply<Json<Value>> {
    let (issuer, now) = (&app.verifier.issuer, Clock::System.now());
    let found = app.patient_writer.read(move |state| {
        state
            .admit(id, generation, now)
            .map(|(credential, account)| (Credential { generation, ..credential.clone() }, state.system_name(account)))
    });
    let (credential, subject) = found.await?.ok_or_else(invalid_grant)?;
    let (access_token, claims) = issuer.sign(&app.patient_writer, &credential, subject, now).await?;
    let refresh_token = issuer.refresh_token(&app.patient_writer, &credential).await?;
    Ok(Json(json!({
        "access_token": access_token,
        "token_type": "Bearer",
        "expires_in": claims.exp.map(|expiry| expiry - claims.iat),
        "refresh_token": refresh_token,
    })))
}

/// Its caller authenticates with a bearer token, or with one as the Basic password.
async fn introspect(With(app): With<Shared>, headers: HeaderMap, Form(form): Form) -> Reply<Json<Value>> {
    app.verifier.caller(&bearer_or_basic(&headers)?).await?;
    let presented = form.required("token")?;
    let describe = |state: &State, account: &Account| {
        json!({
            "active": true,
            "sub": state.system_name(account),
            "username": state.system_name(account),
            "client_id": dashed(account.id.as_str()),
            "groups": state.groups_of(account),
        })
    };
    let found = match app.verifier.issuer.open_refresh_token(presented) {
        Some((id, generation)) => {
            let now = Clock::System.now();
            let is_unspent = move |credential: &Credential| {
                credential.kind == CredentialKind::DeviceGrant && credential.generation == generation
            };
            app.writer
                .read(move |state| {
                    state
                        .admit(id, generation, now)
                        .filter(|(credential, _)| is_unspent(credential))
                        .map(|(_, account)| describe(state, account))
                })
                .await?
        }
        None => {
            let found = app.verifier.account(presented, &[API_AUDIENCE], move |state, claims, _, account| {
                let mut answer = describe(state, account);
                (answer["token_type"], answer["iss"], answer["aud"], answer["iat"]) =
                    (json!("Bearer"), json!(claims.iss), json!(claims.aud), json!(claims.iat));
                claims.exp.into_iter().for_each(|expiry| answer["exp"] = json!(expiry));
                answer
            });
            found.await?
        }
    };
    Ok(Json(found.unwrap_or_else(|| json!({"active": false}))))
}
