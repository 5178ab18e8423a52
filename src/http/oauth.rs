//! What an application calls: the device flow (RFC 8628), refreshes, and introspection (RFC 7662).

use axum::Json;
use axum::extract::State as With;
use axum::http::HeaderMap;
use serde_json::{Value, json};

use super::extract::{Fields, Form, OAUTH_ROOTS, basic, bearer_or_basic};
use super::problem::{Problem, Reply};
use super::{Routes, Shared};
use crate::app::OAuthError;
use crate::app::device_flow::{self, Codes, POLL_INTERVAL, REQUEST_LIFETIME, Tenant};
use crate::app::tokens::{self, TokenPair};
use crate::auth::API_AUDIENCE;
use crate::clock::Clock;
use crate::domain::State;
use crate::domain::account::{Account, application_id, dashed};
use crate::domain::credential::{Credential, CredentialKind};
use crate::domain::ids::AccountId;

pub fn add(routes: &mut Routes) {
    routes.family("OAuth");
    for root in OAUTH_ROOTS {
        routes
            .post(
                &format!("{root}/device_authorization"),
                "Ask for a device code, or poll with one",
                device_authorization,
            )
            .open()
            .takes_form(&["client_id", "device_code"]);
        routes
            .post(&format!("{root}/token"), "Poll with a device code, or spend a refresh token", token)
            .open()
            .takes_form(&["grant_type", "client_id", "device_code", "refresh_token"]);
    }
    routes.post("/oauth/introspect", "Ask whether an account's token is active", introspect).takes_form(&["token"]);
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
        return Ok(token_answer(device_flow::poll(&app, tenant, client_id(&headers, &form), code).await?));
    }

    let client = client_id(&headers, &form).ok_or_else(|| Problem::invalid("client_id", "is missing"))?;
    let Codes { device_code, user_code } = device_flow::begin(&app, tenant, client).await?;
    let page = format!("{}/console/device", app.public_url);
    Ok(Json(json!({
        "device_code": device_code,
        "user_code": user_code,
        "verification_uri_complete": format!("{page}?code={user_code}"),
        "verification_uri": page,
        "expires_in": REQUEST_LIFETIME.as_secs(),
        "interval": POLL_INTERVAL.as_secs(),
    })))
}

async fn token(With(app): With<Shared>, tenant: Tenant, headers: HeaderMap, Form(form): Form) -> Reply<Json<Value>> {
    let pair = match form.required("grant_type")? {
        "urn:ietf:params:oauth:grant-type:device_code" | "device_code" => {
            device_flow::poll(&app, tenant, client_id(&headers, &form), form.required("device_code")?).await?
        }
        "refresh_token" => {
            tokens::refresh(&app, tenant, client_id(&headers, &form), form.required("refresh_token")?).await?
        }
        _ => return Err(OAuthError::UnsupportedGrantType.into()),
    };
    Ok(token_answer(pair))
}

fn token_answer(pair: TokenPair) -> Json<Value> {
    Json(json!({
        "access_token": pair.access_token,
        "token_type": "Bearer",
        "expires_in": pair.lifetime_seconds,
        "refresh_token": pair.refresh_token,
    }))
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
                        .live_credential(id, generation, now)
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
