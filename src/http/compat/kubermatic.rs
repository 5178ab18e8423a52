//! A project's own accounts and their named tokens, as Kubermatic has them.

use axum::Json;
use axum::extract::State as With;
use axum::http::StatusCode;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use crate::app::tokens;
use crate::domain::account::{Account, AccountKind};
use crate::domain::binding::Right;
use crate::domain::catalog::Scope;
use crate::domain::credential::{Credential, CredentialFact, CredentialKind};
use crate::domain::ids::{AccountSerial, CredentialId, Text, canonical};
use crate::domain::input::lenient::{Count, Name, Patch, text_of};
use crate::domain::input::{Command, Terms};
use crate::domain::log::Fact;
use crate::domain::rights::{Caller, Intent};
use crate::domain::table::By;
use crate::domain::time::Timestamp;
use crate::domain::{Refusal, State};
use crate::http::extract::{At, Payload};
use crate::http::problem::Reply;
use crate::http::{App, Routes, Shared};

const ACCOUNT: &str = "/api/v1/projects/{project}/serviceaccounts/{account}";

pub fn add(routes: &mut Routes) {
    routes.family("Kubermatic");
    let (accounts, tokens, token) = (
        "/api/v1/projects/{project}/serviceaccounts",
        format!("{ACCOUNT}/tokens"),
        format!("{ACCOUNT}/tokens/{{token}}"),
    );
    routes.get(accounts, "List a project's accounts", list).gives::<Vec<ProjectAccount>>(200);
    routes
        .post(accounts, "Create an account, with its managed secrets", create)
        .takes::<AccountRequest>()
        .gives::<ProjectAccount>(201);
    routes.get(ACCOUNT, "Show an account", show).gives::<ProjectAccount>(200);
    routes
        .put(ACCOUNT, "Change its name, group or quota", update)
        .takes::<AccountRequest>()
        .gives::<ProjectAccount>(200);
    routes.delete(ACCOUNT, "Delete it, with its credentials and bindings", delete);
    routes.get(&tokens, "List its named tokens, without their values", list_tokens).gives::<Vec<NamedToken>>(200);
    routes
        .post(&tokens, "Create a token, which is shown once", create_token)
        .takes::<TokenRequest>()
        .gives::<NamedToken>(201);
    routes
        .put(&token, "Replace a token, and perhaps rename it", change_token::<true>)
        .takes::<TokenRequest>()
        .gives::<NamedToken>(200);
    routes.patch(&token, "Rename a token", change_token::<false>).takes::<TokenRequest>().gives::<NamedToken>(200);
    routes.delete(&token, "Delete a token", delete_token);
}

#[derive(Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
struct AccountRequest {
    id: Option<Name>,
    name: Option<Name>,
    /// `editors` or `viewers`. Without one, a new account has only what bindings give it.
    group: Option<Name>,
    #[serde(default)]
    max_resources: Patch<Count>,
}

#[derive(Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
struct ProjectAccount {
    id: String,
    name: Text,
    /// `system:serviceaccount:<project>:<name>`, which renaming does not change.
    username: Text,
    creation_timestamp: Timestamp,
    status: &'static str,
    group: String,
    max_resources: Option<u32>,
}

#[derive(Deserialize, JsonSchema)]
struct TokenRequest {
    id: Option<Name>,
    name: Option<Name>,
}

#[derive(Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
struct NamedToken {
    id: String,
    name: Text,
    creation_timestamp: Timestamp,
    expiry: Option<Timestamp>,
    #[serde(skip_serializing_if = "Option::is_none")]
    token: Option<String>,
}

fn account<'a>(
    state: &'a State,
    caller: &Caller,
    path: &(String, String),
    intent: Intent,
) -> Result<&'a Account, Refusal> {
    let (project, id) = path;
    state.local_account(caller, project, id, intent)
}

fn shown(state: &State, account: &Account) -> ProjectAccount {
    ProjectAccount {
        id: account.id.to_string(),
        name: account.label().into(),
        username: state.system_name(account),
        creation_timestamp: account.serial.time(),
        status: "Active",
        group: state
            .own_binding(account.serial)
            .map(|binding| format!("{}-{}", binding.right.group(), account.scope.id()))
            .unwrap_or_default(),
        max_resources: account.max_resources,
    }
}

fn same_id(in_body: &Option<Name>, in_path: &str) -> Result<(), Refusal> {
    let given = text_of(in_body);
    if given.is_empty() || canonical(&given) == canonical(in_path) {
        Ok(())
    } else {
        Err(Refusal::invalid("id", "is not the one in the path"))
    }
}

impl AccountRequest {
    /// What is absent stays as it is in `account`. A group may come as it is shown, with the project after it.
    fn over(&self, account: &Account) -> Result<Terms, Refusal> {
        let right = match self
            .group
            .as_ref()
            .map(|group| group.0.strip_suffix(&format!("-{}", account.scope.id())).unwrap_or(&group.0).parse())
        {
            None => None,
            Some(Ok(right @ (Right::View | Right::Edit))) => Some(right),
            Some(_) => return Err(Refusal::invalid("group", "must be editors or viewers")),
        };
        let mut max_resources = account.max_resources;
        self.max_resources.store(&mut max_resources);
        Ok(Terms { name: self.name.clone().map_or(account.display_name.clone(), Text::from), right, max_resources })
    }
}

async fn list(With(app): With<Shared>, caller: Caller, At(given): At<String>) -> Reply<Json<Vec<ProjectAccount>>> {
    Ok(app
        .look(&caller, move |state, caller| {
            let project = state.project_for(caller, &given, Intent::View)?;
            Ok(Json(
                state
                    .accounts
                    .find(By::Project(&project))
                    .filter(|account| account.kind == AccountKind::Local)
                    .map(|account| shown(state, account))
                    .collect(),
            ))
        })
        .await?)
}

async fn create(
    With(app): With<Shared>,
    caller: Caller,
    At(given): At<String>,
    Payload(request): Payload<AccountRequest>,
) -> Reply<(StatusCode, Json<ProjectAccount>)> {
    let asked = given.clone();
    let made = app.make::<AccountSerial>(&caller, move |state, caller| {
        let project = state.project_for(caller, &asked, Intent::Manage)?;
        Ok(Command::CreateLocalAccount {
            terms: request.over(&Account { scope: Scope::Project(project.clone()), ..Account::default() })?,
            project,
        })
    });
    let path = (given, made.await?.to_string());
    Ok((StatusCode::CREATED, show(With(app), caller, At(path)).await?))
}

async fn show(With(app): With<Shared>, caller: Caller, At(path): At<(String, String)>) -> Reply<Json<ProjectAccount>> {
    Ok(app
        .look(&caller, move |state, caller| Ok(Json(shown(state, account(state, caller, &path, Intent::View)?))))
        .await?)
}

async fn update(
    With(app): With<Shared>,
    caller: Caller,
    At(path): At<(String, String)>,
    Payload(request): Payload<AccountRequest>,
) -> Reply<Json<ProjectAccount>> {
    let asked = path.clone();
    let change = app.act(&caller, move |state, caller| {
        let account = account(state, caller, &asked, Intent::Manage)?;
        same_id(&request.id, &asked.1)?;
        Ok(Command::ReviseAccount { account: account.serial, terms: request.over(account)?, device: None })
    });
    change.await?;
    show(With(app), caller, At(path)).await
}

async fn delete(With(app): With<Shared>, caller: Caller, At(path): At<(String, String)>) -> Reply<Json<Value>> {
    app.act(&caller, move |state, caller| {
        Ok(Command::CloseAccount { account: account(state, caller, &path, Intent::Manage)?.serial })
    })
    .await?;
    Ok(Json(json!({})))
}

fn listed(token: &Credential) -> NamedToken {
    NamedToken {
        id: token.id.to_string(),
        name: token.name.clone(),
        creation_timestamp: token.id.time(),
        expiry: token.expires_at,
        token: None,
    }
}

fn token(
    state: &State,
    caller: &Caller,
    (project, owner, id): &(String, String, String),
) -> Result<CredentialId, Refusal> {
    let owner = state.local_account(caller, project, owner, Intent::Manage)?.serial;
    let found = id.parse().ok().and_then(|serial| state.credentials.get(&serial));
    found
        .filter(|token| token.account == owner && token.kind == CredentialKind::NamedToken)
        .map(|token| token.id)
        .ok_or_else(|| Refusal::unknown("token", id))
}

/// With the value of `generation`, if that is still the token's.
async fn token_answer(app: &App, id: CredentialId, generation: Option<u64>) -> Reply<Json<NamedToken>> {
    let (token, value) = tokens::named(app, id, generation).await?;
    Ok(Json(NamedToken { token: value, ..listed(&token) }))
}

async fn list_tokens(
    With(app): With<Shared>,
    caller: Caller,
    At(path): At<(String, String)>,
) -> Reply<Json<Vec<NamedToken>>> {
    Ok(app
        .look(&caller, move |state, caller| {
            let tokens = state.credentials.find(By::Holder(account(state, caller, &path, Intent::Manage)?.serial));
            Ok(Json(tokens.filter(|token| token.kind == CredentialKind::NamedToken).map(listed).collect()))
        })
        .await?)
}

/// Rights come first, so that an outsider learns nothing about this replica's keys.
async fn ready_to_sign(app: &App, caller: &Caller, given: String) -> Reply<()> {
    app.look(caller, move |state, caller| state.project_for(caller, &given, Intent::Manage)).await?;
    Ok(tokens::require_signer(app).await?)
}

async fn create_token(
    With(app): With<Shared>,
    caller: Caller,
    At(path): At<(String, String)>,
    Payload(request): Payload<TokenRequest>,
) -> Reply<(StatusCode, Json<NamedToken>)> {
    ready_to_sign(&app, &caller, path.0.clone()).await?;
    let made = app.make::<CredentialId>(&caller, move |state, caller| {
        Ok(Command::CreateToken {
            account: account(state, caller, &path, Intent::Manage)?.serial,
            name: text_of(&request.name),
            by: caller.user().cloned(),
        })
    });
    Ok((StatusCode::CREATED, token_answer(&app, made.await?, Some(1)).await?))
}

async fn change_token<const REGENERATE: bool>(
    With(app): With<Shared>,
    caller: Caller,
    At(path): At<(String, String, String)>,
    Payload(request): Payload<TokenRequest>,
) -> Reply<Json<NamedToken>> {
    if REGENERATE {
        ready_to_sign(&app, &caller, path.0.clone()).await?;
    }
    let id = path.2.parse().unwrap_or_default();
    let facts = app.act(&caller, move |state, caller| {
        let credential = token(state, caller, &path)?;
        same_id(&request.id, &path.2)?;
        Ok(Command::ChangeToken {
            credential,
            name: Some(text_of(&request.name)).filter(|name| !REGENERATE || !name.is_empty()),
            regenerate: REGENERATE,
            by: caller.user().cloned(),
        })
    });
    let generation = facts.await?.iter().find_map(|fact| {
        if let Fact::Credential(CredentialFact::Rotated { generation, .. }) = fact { Some(*generation) } else { None }
    });
    token_answer(&app, id, generation).await
}

async fn delete_token(
    With(app): With<Shared>,
    caller: Caller,
    At(path): At<(String, String, String)>,
) -> Reply<Json<Value>> {
    app.act(&caller, move |state, caller| Ok(Command::RevokeCredential { credential: token(state, caller, &path)? }))
        .await?;
    Ok(Json(json!({})))
}
