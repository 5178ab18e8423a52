//! Project and customer service accounts, which live on the backend.

use axum::Json;
use axum::extract::State as With;
use axum::http::StatusCode;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::paging::{Listing, Page, paged};
use super::{Errors, NIL, Reference, Viewer, referred};
use crate::app::accounts::{self, NewAccount};
use crate::domain::account::{Account, AccountFilter, AccountState};
use crate::domain::catalog::Scope;
use crate::domain::ids::{AccountId, AccountSerial, OrganizationId, ProjectId, Text, non_empty};
use crate::domain::input::Command;
use crate::domain::input::lenient::{Name, check_length, text_of};
use crate::domain::rights::Caller;
use crate::domain::time::Timestamp;
use crate::effects::backend::ApiKey;
use crate::http::extract::{At, Payload};
use crate::http::problem::{Problem, Reply};
use crate::http::{App, Routes, Shared};

pub fn add(routes: &mut Routes) {
    add_for::<true>(routes, &["project", "project_uuid"]);
    add_for::<false>(routes, &["customer", "customer_uuid"]);
}

fn collection(of_project: bool) -> &'static str {
    if of_project { "marketplace-project-service-accounts" } else { "marketplace-customer-service-accounts" }
}

fn add_for<const PROJECT: bool>(routes: &mut Routes, filters: &[&str]) {
    let all = format!("/api/{}/", collection(PROJECT));
    let one = format!("{all}{{uuid}}/");
    routes
        .get(&all, "List service accounts", list::<PROJECT>)
        .query(&paged(&[filters, &["username", "email", "state"]].concat()))
        .gives::<Vec<ServiceAccount>>(200);
    routes
        .post(&all, "Create a service account. Its key is shown once, as `token`", create::<PROJECT>)
        .takes::<ServiceAccountRequest>()
        .gives::<ServiceAccount>(201);
    routes.get(&one, "Show a service account", show::<PROJECT>).gives::<ServiceAccount>(200);
    routes
        .put(&one, "Change its email or description", update::<PROJECT>)
        .takes::<ServiceAccountRequest>()
        .gives::<ServiceAccount>(200);
    routes
        .patch(&one, "Change its email or description", update::<PROJECT>)
        .takes::<ServiceAccountRequest>()
        .gives::<ServiceAccount>(200);
    routes.delete(&one, "Close it", close::<PROJECT>).gives_nothing();
    routes
        .post(&format!("{one}rotate_api_key/"), "Replace its key, which is shown once", rotate::<PROJECT>)
        .gives::<ServiceAccount>(200);
    routes
        .post(
            &format!("{one}attach/"),
            "Give the backend's username to one whose creation went unanswered. For staff",
            attach::<PROJECT>,
        )
        .takes::<ServiceAccountRequest>()
        .gives::<ServiceAccount>(200);
    routes
        .post(&format!("{one}dismiss/"), "Say that the backend has nothing to close. For staff", dismiss::<PROJECT>)
        .gives::<ServiceAccount>(200);
}

#[derive(Deserialize, JsonSchema)]
struct ServiceAccountRequest {
    project: Option<Reference>,
    customer: Option<Reference>,
    /// The backend chooses the username. This stands in for `preferred_identifier`.
    username: Option<Name>,
    preferred_identifier: Option<Name>,
    email: Option<Name>,
    description: Option<Text>,
}

#[derive(Serialize, JsonSchema)]
struct ServiceAccount {
    url: String,
    uuid: String,
    created: Timestamp,
    modified: Timestamp,
    username: Text,
    preferred_identifier: Text,
    email: Text,
    description: Text,
    /// `OK`, `Erred` or `Closed`, which are all that Waldur's client knows.
    state: &'static str,
    /// `creating`, `ok`, `erred`, `closing` or `closed`.
    status: &'static str,
    token: Option<String>,
    expires_at: Option<Timestamp>,
    #[serde(flatten)]
    errors: Errors,
    #[serde(flatten)]
    project: Option<InProject>,
    customer: String,
    customer_uuid: String,
    customer_name: Text,
    customer_abbreviation: Text,
}

#[derive(Serialize, JsonSchema)]
struct InProject {
    project: String,
    project_uuid: String,
    project_name: Text,
}

/// A closing account is never shown as closed, since it may still work.
fn waldur_state(account: &Account) -> &'static str {
    match account.state {
        AccountState::Closed => "Closed",
        AccountState::Erred => "Erred",
        _ if account.state == AccountState::Closing && account.error.is_some() => "Erred",
        _ => "OK",
    }
}

impl Viewer<'_> {
    fn service_account(&self, account: &Account) -> ServiceAccount {
        let project = if let Scope::Project(id) = &account.scope { self.state.projects.get(id) } else { None };
        let organization = if let Scope::Organization(id) = &account.scope {
            Some(id)
        } else {
            project.and_then(|project| project.organization.as_ref())
        };
        let customer = organization.map_or(NIL, |id| id.as_str()).to_owned();
        let organization = organization.and_then(|id| self.state.organizations.get(id)).cloned().unwrap_or_default();
        ServiceAccount {
            url: self.url(collection(project.is_some()), &account.id),
            uuid: account.id.to_string(),
            created: account.serial.time(),
            modified: account.modified,
            username: account.username.clone(),
            preferred_identifier: account.name.clone(),
            email: account.email.clone(),
            description: account.description.clone(),
            state: waldur_state(account),
            status: account.state.as_str(),
            token: None,
            expires_at: account.key_expires_at,
            errors: self.errors(&self.state.account_view(account).error),
            project: project.map(|project| InProject {
                project: project.id.to_string(),
                project_uuid: project.id.to_string(),
                project_name: project.name.clone(),
            }),
            customer_uuid: customer.clone(),
            customer,
            customer_name: organization.name,
            customer_abbreviation: organization.abbreviation,
        }
    }
}

fn filter(of_project: bool) -> AccountFilter {
    if of_project { AccountFilter::BackendOfProject } else { AccountFilter::BackendOfOrganization }
}

async fn answer(app: &App, caller: &Caller, serial: AccountSerial, key: Option<ApiKey>) -> Reply<Json<ServiceAccount>> {
    // A key that could not be shown is lost, so this waits for room.
    let (caller, base) = (caller.clone(), app.public_url.clone());
    let shown = app.waiting_writer.read(move |state| {
        state
            .accounts
            .get(&serial)
            .map(|account| Viewer { state, caller: &caller, base: &base }.service_account(account))
    });
    let token = key.and_then(|key| key.secret).map(|secret| secret.expose().to_owned());
    Ok(Json(ServiceAccount { token, ..shown.await?.ok_or_else(Problem::not_found)? }))
}

async fn list<const PROJECT: bool>(
    With(app): With<Shared>,
    caller: Caller,
    listing: Listing,
) -> Reply<Page<ServiceAccount>> {
    app.view(&caller, move |viewer| {
        let scope_filters = if PROJECT { ["project", "project_uuid"] } else { ["customer", "customer_uuid"] };
        let wanted = viewer.state.accounts.iter().filter(|account| {
            filter(PROJECT).admits(account)
                && scope_filters.iter().all(|filter| listing.is(filter, account.scope.id()))
                && listing.is("username", &account.username)
                && listing.contains("email", &account.email)
                && listing.is("state", waldur_state(account))
                && viewer.state.may_view_account(viewer.caller, account)
        });
        listing.page(wanted, |account| viewer.service_account(account))
    })
    .await
}

async fn show<const PROJECT: bool>(
    With(app): With<Shared>,
    caller: Caller,
    At(id): At<String>,
) -> Reply<Json<ServiceAccount>> {
    app.view(&caller, move |viewer| {
        Ok(Json(viewer.service_account(viewer.state.visible_account(viewer.caller, filter(PROJECT), &id)?)))
    })
    .await
}

impl ServiceAccountRequest {
    fn check(&self) -> Reply<()> {
        accounts::check_name("username", &text_of(&self.username))?;
        accounts::check_name("preferred_identifier", &text_of(&self.preferred_identifier))?;
        check_length("description", self.description.as_deref().unwrap_or_default())?;
        Ok(accounts::check_email(&text_of(&self.email))?)
    }

    fn scope(&self, of_project: bool) -> Option<Scope> {
        if of_project {
            referred(&self.project, ProjectId::new).map(Scope::Project)
        } else {
            referred(&self.customer, OrganizationId::new).map(Scope::Organization)
        }
    }
}

async fn create<const PROJECT: bool>(
    With(app): With<Shared>,
    caller: Caller,
    Payload(request): Payload<ServiceAccountRequest>,
) -> Reply<(StatusCode, Json<ServiceAccount>)> {
    request.check()?;
    let scope = request
        .scope(PROJECT)
        .ok_or_else(|| Problem::invalid(if PROJECT { "project" } else { "customer" }, "is missing"))?;
    let new = NewAccount {
        scope,
        name: non_empty(text_of(&request.preferred_identifier)).unwrap_or_else(|| text_of(&request.username)),
        email: text_of(&request.email),
        description: request.description.unwrap_or_default(),
    };
    let (serial, key) = accounts::create(&app, &caller, new).await?;
    Ok((StatusCode::CREATED, answer(&app, &caller, serial, Some(key)).await?))
}

async fn update<const PROJECT: bool>(
    With(app): With<Shared>,
    caller: Caller,
    At(id): At<String>,
    Payload(request): Payload<ServiceAccountRequest>,
) -> Reply<Json<ServiceAccount>> {
    let account = accounts::managed(&app, &caller, filter(PROJECT), id).await?;
    request.check()?;
    if request.scope(PROJECT).is_some_and(|scope| scope != account.scope) {
        return Err(Problem::invalid(account.scope.kind(), "cannot be changed"));
    }

    let email = request.email.map_or(account.email.clone(), Text::from);
    let description = request.description.unwrap_or(account.description.clone());
    accounts::update(&app, &caller, &account, email, description).await?;
    answer(&app, &caller, account.serial, None).await
}

async fn rotate<const PROJECT: bool>(
    With(app): With<Shared>,
    caller: Caller,
    At(id): At<String>,
) -> Reply<Json<ServiceAccount>> {
    let account = accounts::managed(&app, &caller, filter(PROJECT), id).await?;
    let key = accounts::rotate_key(&app, &caller, &account).await?;
    answer(&app, &caller, account.serial, Some(key)).await
}

async fn close<const PROJECT: bool>(With(app): With<Shared>, caller: Caller, At(id): At<String>) -> Reply<StatusCode> {
    accounts::close(&app, &caller, filter(PROJECT), id).await?;
    Ok(StatusCode::NO_CONTENT)
}

async fn settle(
    app: &App,
    caller: &Caller,
    id: String,
    of_project: bool,
    command: impl Fn(AccountId) -> Command + Send + Sync + 'static,
) -> Reply<Json<ServiceAccount>> {
    let asked = id.clone();
    let change = app.act(caller, move |state, caller| {
        let account = state.visible_account(caller, filter(of_project), &asked)?;
        state.may_settle_accounts(caller)?;
        Ok(command(account.id.clone()))
    });
    change.await?;

    let serial = app.waiting_writer.read(move |state| Some(state.account(&AccountId::new(&id))?.serial)).await?;
    answer(app, caller, serial.ok_or_else(Problem::not_found)?, None).await
}

async fn attach<const PROJECT: bool>(
    With(app): With<Shared>,
    caller: Caller,
    At(id): At<String>,
    Payload(request): Payload<ServiceAccountRequest>,
) -> Reply<Json<ServiceAccount>> {
    settle(&app, &caller, id, PROJECT, move |account| Command::AttachAccount {
        account,
        username: text_of(&request.username),
    })
    .await
}

async fn dismiss<const PROJECT: bool>(
    With(app): With<Shared>,
    caller: Caller,
    At(id): At<String>,
) -> Reply<Json<ServiceAccount>> {
    settle(&app, &caller, id, PROJECT, |account| Command::DismissAccount { account }).await
}
