//! Managed secrets, bindings and the public keys, as OpenShift has them.

use std::collections::BTreeMap;

use axum::Json;
use axum::extract::State as With;
use axum::http::StatusCode;
use base64::prelude::*;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use crate::app::tokens;
use crate::clock::Clock;
use crate::domain::binding::BindingView;
use crate::domain::credential::{Credential, CredentialKind};
use crate::domain::ids::{BindingId, Text};
use crate::domain::input::Command;
use crate::domain::input::lenient::Name;
use crate::domain::rights::{Caller, Intent};
use crate::domain::table::By;
use crate::domain::time::Timestamp;
use crate::domain::{Refusal, State};
use crate::http::extract::{At, Payload};
use crate::http::problem::{Problem, Reply};
use crate::http::{Routes, ServerState, Shared};

const ACCOUNT: &str = "/api/v1/projects/{project}/serviceaccounts/{account}";

pub fn add(routes: &mut Routes) {
    routes.family("OpenShift");
    let (secret, bindings) = (format!("{ACCOUNT}/secrets/{{name}}"), "/api/v1/projects/{project}/bindings");
    routes
        .get(&format!("{ACCOUNT}/secrets"), "List an account's managed secrets, with their values", list_secrets)
        .gives::<Vec<ManagedSecret>>(200);
    routes.get(&secret, "Show a managed secret", show_secret).gives::<ManagedSecret>(200);
    routes.delete(&secret, "Revoke a managed secret. Another takes its place in the same commit", delete_secret);
    routes.get(bindings, "List a project's bindings", list_bindings).gives::<Vec<BindingView>>(200);
    routes
        .post(bindings, "Give a user, an account or a group a role", bind)
        .takes::<BindingRequest>()
        .gives::<BindingView>(201);
    routes.get(&format!("{bindings}/{{binding}}"), "Show a binding", show_binding).gives::<BindingView>(200);
    routes.delete(&format!("{bindings}/{{binding}}"), "Remove a binding", unbind);
    routes
        .get(
            "/api/v1/projects/{project}/members",
            "List the users, accounts and groups that have a role in a project",
            members,
        )
        .gives::<Vec<Member>>(200);
    routes.get("/.well-known/openid-configuration", "Where the public keys are", discovery).open();
    routes.get("/openid/v1/jwks", "The public keys that tokens are signed with", jwks).open();
}

#[derive(Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
struct ManagedSecret {
    name: Text,
    #[serde(rename = "type")]
    kind: &'static str,
    creation_timestamp: Timestamp,
    /// `token` and perhaps `ca.crt`, or `.dockerconfigjson`, in base64 as in a Kubernetes Secret.
    data: BTreeMap<&'static str, String>,
    /// The same, as it is.
    string_data: BTreeMap<&'static str, String>,
}

#[derive(Deserialize, JsonSchema)]
struct BindingRequest {
    #[doc = " A username, `system:serviceaccount:<project>:<name>`, `system:serviceaccounts` or \
             `system:serviceaccounts:<project>`."]
    subject: Text,
    /// `view`, `edit` or `admin`.
    role: Name,
}

#[derive(Serialize, JsonSchema)]
struct Member {
    name: Text,
    /// `user`, `account` or `group`.
    kind: &'static str,
    role: &'static str,
}

/// The managed secrets of the account in the path, or the one called `name`, with the account's system name.
fn managed_secrets(
    state: &State,
    caller: &Caller,
    (project, account): &(String, String),
    name: Option<&str>,
) -> Result<(Vec<Credential>, Text), Refusal> {
    let account = state.local_account(caller, project, account, Intent::Manage)?;
    let secrets = state
        .credentials
        .find(By::Holder(account.serial))
        .filter(|secret| secret.kind.is_managed() && name.is_none_or(|name| secret.name == name));
    let secrets: Vec<Credential> = secrets.cloned().collect();
    if secrets.is_empty() {
        Err(Refusal::unknown("secret", name.unwrap_or_default()))
    } else {
        Ok((secrets, state.system_name(account)))
    }
}

async fn secrets(
    app: &ServerState,
    caller: &Caller,
    path: (String, String),
    name: Option<String>,
) -> Reply<Vec<ManagedSecret>> {
    let find = move |state: &State, caller: &Caller| managed_secrets(state, caller, &path, name.as_deref());
    let (credentials, subject) = app.look(caller, find.clone()).await?;
    tokens::require_signer(app).await?;
    let ids: Vec<_> = credentials.iter().map(|credential| credential.id).collect();
    let reading = move |state: &State, caller: &Caller| {
        find(state, caller)?;
        Ok(Command::ReadSecrets { credentials: ids.clone(), by: caller.user().cloned() })
    };
    app.act(caller, reading).await?;

    let mut secrets = Vec::new();
    for credential in credentials {
        let (token, _) =
            app.verifier.issuer.sign(&app.writer, &credential, subject.clone(), Clock::System.now()).await?;
        let (kind, key, value) = if credential.kind == CredentialKind::Registry {
            let login = json!({
                "username": "serviceaccount",
                "password": token,
                "auth": BASE64_STANDARD.encode(format!("serviceaccount:{token}")),
            });
            (
                "kubernetes.io/dockerconfigjson",
                ".dockerconfigjson",
                json!({"auths": {&app.registry.host: login}}).to_string(),
            )
        } else {
            ("kubernetes.io/service-account-token", "token", token)
        };
        let mut string_data = BTreeMap::from([(key, value)]);
        if credential.kind == CredentialKind::ApiToken {
            string_data.extend(app.ca_certificates.clone().map(|pem| ("ca.crt", pem)));
        }
        let data = string_data.iter().map(|(key, value)| (*key, BASE64_STANDARD.encode(value))).collect();
        secrets.push(ManagedSecret {
            name: credential.name,
            kind,
            creation_timestamp: credential.issued_at,
            data,
            string_data,
        });
    }
    Ok(secrets)
}

async fn list_secrets(
    With(app): With<Shared>,
    caller: Caller,
    At(path): At<(String, String)>,
) -> Reply<Json<Vec<ManagedSecret>>> {
    secrets(&app, &caller, path, None).await.map(Json)
}

async fn show_secret(
    With(app): With<Shared>,
    caller: Caller,
    At((project, account, name)): At<(String, String, String)>,
) -> Reply<Json<ManagedSecret>> {
    secrets(&app, &caller, (project, account), Some(name)).await?.pop().map(Json).ok_or_else(Problem::not_found)
}

async fn delete_secret(
    With(app): With<Shared>,
    caller: Caller,
    At((project, account, name)): At<(String, String, String)>,
) -> Reply<Json<Value>> {
    let path = (project, account);
    app.act(&caller, move |state, caller| {
        Ok(Command::RevokeCredential { credential: managed_secrets(state, caller, &path, Some(&name))?.0[0].id })
    })
    .await?;
    Ok(Json(json!({})))
}

fn binding(state: &State, caller: &Caller, given: &str, id: BindingId) -> Result<BindingView, Refusal> {
    state
        .visible_bindings(caller, given)?
        .into_iter()
        .find(|binding| binding.id == id)
        .ok_or_else(|| Refusal::unknown("binding", id))
}

async fn list_bindings(
    With(app): With<Shared>,
    caller: Caller,
    At(given): At<String>,
) -> Reply<Json<Vec<BindingView>>> {
    Ok(Json(app.look(&caller, move |state, caller| state.visible_bindings(caller, &given)).await?))
}

async fn show_binding(
    With(app): With<Shared>,
    caller: Caller,
    At((given, id)): At<(String, BindingId)>,
) -> Reply<Json<BindingView>> {
    Ok(Json(app.look(&caller, move |state, caller| binding(state, caller, &given, id)).await?))
}

async fn bind(
    With(app): With<Shared>,
    caller: Caller,
    At(given): At<String>,
    Payload(request): Payload<BindingRequest>,
) -> Reply<(StatusCode, Json<BindingView>)> {
    let asked = given.clone();
    let made = app.make::<BindingId>(&caller, move |state, caller| {
        let project = state.project_for(caller, &asked, Intent::Manage)?;
        Ok(Command::Bind {
            project,
            subject: request.subject.trim().into(),
            right: request.role.0.parse().map_err(|error| Refusal::invalid("role", error))?,
        })
    });
    let path = (given, made.await?);
    Ok((StatusCode::CREATED, show_binding(With(app), caller, At(path)).await?))
}

async fn unbind(
    With(app): With<Shared>,
    caller: Caller,
    At((given, id)): At<(String, BindingId)>,
) -> Reply<Json<Value>> {
    let removal = app.act(&caller, move |state, caller| {
        state
            .project_for(caller, &given, Intent::Manage)
            .and_then(|_| binding(state, caller, &given, id))
            .map(|_| Command::Unbind { binding: id })
    });
    removal.await?;
    Ok(Json(json!({})))
}

async fn members(With(app): With<Shared>, caller: Caller, At(given): At<String>) -> Reply<Json<Vec<Member>>> {
    Ok(app
        .look(&caller, move |state, caller| {
            let rights = state.rights_in(&state.project_for(caller, &given, Intent::View)?);
            Ok(Json(
                rights.into_iter().map(|((name, kind), right)| Member { name, kind, role: right.as_str() }).collect(),
            ))
        })
        .await?)
}

async fn discovery(With(app): With<Shared>) -> Json<Value> {
    let url = &app.public_url;
    Json(json!({
        "issuer": url,
        "jwks_uri": format!("{url}/openid/v1/jwks"),
        "introspection_endpoint": format!("{url}/oauth/introspect"),
        "token_endpoint": format!("{url}/oauth/provider/token"),
        "device_authorization_endpoint": format!("{url}/oauth/provider/device_authorization"),
        "response_types_supported": ["id_token"],
        "subject_types_supported": ["public"],
        "id_token_signing_alg_values_supported": ["RS256"],
    }))
}

/// A replica whose keys are not the recorded ones shows none, since they sign nothing.
async fn jwks(With(app): With<Shared>) -> Reply<Json<Value>> {
    let keys = &app.verifier.issuer.keys;
    let signer = keys.for_issuing(&app.writer).await?;
    let listed = keys.public_keys().map(|key| {
        let mut jwk = json!(key.jwk);
        (jwk["kid"], jwk["use"]) = (json!(key.id), json!("sig"));
        if key.id == signer.public.id {
            jwk["x5c"] = json!([signer.certificate_base64]);
        }
        jwk
    });
    Ok(Json(json!({"keys": listed.collect::<Vec<_>>()})))
}
