//! The token endpoint of a container registry. A repository's first segment is its project.

use axum::Json;
use axum::extract::State as With;
use axum::http::HeaderMap;
use serde_json::{Value, json};

use super::extract::{Fields, bearer_or_basic};
use super::problem::{Problem, Reply};
use super::{Routes, Shared};
use crate::auth::{API_AUDIENCE, Denial, REGISTRY_AUDIENCE};
use crate::clock::Clock;
use crate::domain::State;
use crate::domain::binding::Right;
use crate::domain::rights::Caller;

/// The registry checks only the signature, so this is how long access outlives a revocation.
/// Its clients treat anything shorter as this.
const LIFETIME_SECONDS: i64 = 60;

pub fn add(routes: &mut Routes) {
    routes.family("Registry");
    routes
        .get(
            "/registry/token",
            "Exchange a registry credential, sent as the Basic password, for a registry token",
            token,
        )
        .query(&["service", "scope"])
        .gives::<Value>(200);
}

/// Missing rights shrink the grant, and do not refuse it.
fn grant(state: &State, caller: &Caller, scope: &str) -> Option<Value> {
    let (name, actions) = scope.strip_prefix("repository:")?.rsplit_once(':')?;
    let right = state.right_to_repository(caller, name);
    let allowed = actions.split(',').filter(|action| match *action {
        "pull" => right >= Some(Right::View),
        "push" | "delete" | "*" => right >= Some(Right::Edit),
        _ => false,
    });
    Some(json!({"type": "repository", "name": name, "actions": allowed.collect::<Vec<_>>()}))
}

async fn token(With(app): With<Shared>, headers: HeaderMap, query: Fields) -> Reply<Json<Value>> {
    let presented = bearer_or_basic(&headers)?;
    let scopes: Vec<String> = query.all("scope").flat_map(str::split_whitespace).map(str::to_owned).collect();
    let found = app.verifier.account(&presented, &[REGISTRY_AUDIENCE, API_AUDIENCE], move |state, _, _, account| {
        (
            state.system_name(account),
            scopes.iter().filter_map(|scope| grant(state, &Caller::Account(account.serial), scope)).collect::<Vec<_>>(),
        )
    });
    let (subject, access) = found.await?.ok_or(Denial::Invalid)?;
    let service = app.registry.service.as_ref().unwrap_or(&app.registry.host);
    if query.get("service").is_some_and(|asked| asked != service) {
        return Err(Problem::invalid(
            "service",
            "is not the registry that Tenure serves: see [registry] in its config",
        ));
    }
    let now = Clock::System.now();
    // Registry 2.8 needs the audience as a string.
    let claims = json!({
        "iss": app.public_url,
        "sub": subject,
        "aud": service,
        "jti": uuid::Uuid::new_v4().to_string(),
        "access": access,
        "iat": now.seconds(), "nbf": now.seconds(), "exp": now.seconds() + LIFETIME_SECONDS,
    });
    let token = app.verifier.issuer.sign_for_registry(&app.writer, &claims).await?;
    Ok(Json(json!({"token": token, "access_token": token, "expires_in": LIFETIME_SECONDS, "issued_at": now})))
}
