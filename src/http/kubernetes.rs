//! The two webhooks of a Kubernetes API server.

use axum::Json;
use axum::extract::{FromRequestParts, State as With};
use axum::http::request::Parts;
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::{Value, json};

use super::extract::{Payload, bearer_token};
use super::problem::{Problem, Reply};
use super::{Routes, Shared};
use crate::auth::API_AUDIENCE;
use crate::domain::Refusal;
use crate::domain::binding::access_review::{Question, Ruling};
use crate::domain::rights::Caller;

pub fn add(routes: &mut Routes) {
    routes.family("Kubernetes");
    routes
        .post("/apis/authentication.k8s.io/v1/tokenreviews", "Ask whose a token is", token_review)
        .takes::<TokenReview>()
        .gives::<Value>(200);
    routes
        .post(
            "/apis/authorization.k8s.io/v1/subjectaccessreviews",
            "Ask whether someone may do something",
            access_review,
        )
        .takes::<AccessReview>()
        .gives::<Value>(200);
}

/// An API server that holds the webhook token, or any other caller.
enum Asker {
    ApiServer,
    Caller(Caller),
}

impl FromRequestParts<Shared> for Asker {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, app: &Shared) -> Reply<Self> {
        let presented = bearer_token(&parts.headers)?;
        if app.webhook_token.as_ref().is_some_and(|token| token.matches(presented)) {
            return Ok(Self::ApiServer);
        }
        Ok(Self::Caller(app.verifier.caller(presented).await?))
    }
}

/// The answer is in the version of the question, `v1` or `v1beta1`.
#[derive(Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
struct TokenReview {
    api_version: Option<String>,
    spec: TokenSpec,
}

#[derive(Deserialize, JsonSchema)]
struct TokenSpec {
    #[serde(default)]
    token: String,
    audiences: Option<Vec<String>>,
}

#[derive(Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
struct AccessReview {
    api_version: Option<String>,
    spec: AccessSpec,
}

#[derive(Default, Deserialize, JsonSchema)]
#[serde(default, rename_all = "camelCase")]
struct AccessSpec {
    user: String,
    uid: String,
    resource_attributes: Option<Attributes>,
}

#[derive(Default, Deserialize, JsonSchema)]
#[serde(default)]
struct Attributes {
    namespace: String,
    verb: String,
    resource: String,
    subresource: String,
}

/// A bad token is a successful answer, which gives no hint of what was wrong.
async fn token_review(
    With(app): With<Shared>,
    _: Asker,
    Payload(TokenReview { api_version, spec }): Payload<TokenReview>,
) -> Reply<Json<Value>> {
    let found = app
        .verifier
        .account(&spec.token, &[API_AUDIENCE], |state, claims, _, account| {
            let user = (claims, state.system_name(account), account.id.clone(), state.groups_of(account));
            (!state.is_in_a_reserved_namespace(account)).then_some(user)
        })
        .await?;
    let asked = spec.audiences.unwrap_or_default();
    let status = found.flatten().and_then(|(claims, username, uid, groups)| {
        let audiences: Vec<String> =
            claims.aud.into_iter().filter(|audience| asked.is_empty() || asked.contains(audience)).collect();
        (!audiences.is_empty()).then(|| {
            json!({
                "authenticated": true,
                "user": {"username": username, "uid": uid, "groups": groups},
                "audiences": audiences,
            })
        })
    });
    let version = api_version.unwrap_or_else(|| "authentication.k8s.io/v1".into());
    Ok(Json(json!({
        "apiVersion": version,
        "kind": "TokenReview",
        "status": status.unwrap_or_else(|| json!({"authenticated": false})),
    })))
}

async fn access_review(
    With(app): With<Shared>,
    asker: Asker,
    Payload(AccessReview { api_version, spec }): Payload<AccessReview>,
) -> Reply<Json<Value>> {
    let ruling = app.writer.read(move |state| -> Result<Ruling, Refusal> {
        let AccessSpec { user, uid, resource_attributes } = spec;
        let namespace = resource_attributes.as_ref().map_or("", |attributes| &attributes.namespace);
        if let Asker::Caller(caller) = &asker {
            state.may_ask_about(caller, &user, namespace)?;
        }

        let Some(Attributes { namespace, verb, resource, subresource }) = resource_attributes else {
            return Ok(Ruling::NoOpinion("Tenure rules on resources only".into()));
        };
        Ok(state.review_access(&Question {
            user,
            uid,
            namespace,
            verb: verb.to_lowercase(),
            resource: resource.to_lowercase(),
            subresource,
        }))
    });
    let status = match ruling.await?? {
        Ruling::Allowed => json!({"allowed": true}),
        Ruling::NoOpinion(reason) => json!({"allowed": false, "reason": reason}),
        Ruling::Denied(reason) => json!({"allowed": false, "denied": true, "reason": reason}),
    };
    Ok(Json(json!({
        "apiVersion": api_version.unwrap_or_else(|| "authorization.k8s.io/v1".into()),
        "kind": "SubjectAccessReview",
        "status": status,
    })))
}
