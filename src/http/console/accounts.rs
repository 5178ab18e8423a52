//! Listing, creating, rotating and closing accounts.

use axum::extract::State as With;
use axum::http::HeaderName;
use axum::response::{IntoResponse, Redirect, Response};
use serde_json::json;

use super::rows::account_rows;
use super::session::{Posted, Visitor};
use crate::app::accounts::{self, NewAccount};
use crate::domain::account::{AccountFilter, AccountState};
use crate::domain::catalog::Scope;
use crate::domain::ids::{AccountId, OrganizationId, ProjectId};
use crate::domain::input::lenient::{Given, Name};
use crate::effects::backend::ApiKey;
use crate::http::extract::At;
use crate::http::problem::{Problem, Reply};
use crate::http::{Routes, Shared};

const MOST_SCOPES_OFFERED: usize = 5000;

pub fn add(routes: &mut Routes) {
    routes.get("/console/accounts", "The service accounts that you may see", list);
    routes.post("/console/accounts", "Create an account on the backend, and show its key once", create).takes_form(&[
        "csrf",
        "scope",
        "name",
        "email",
        "description",
    ]);
    routes
        .post("/console/accounts/{id}/rotate", "Replace an account's key, and show it once", rotate)
        .takes_form(&["csrf"]);
    routes.post("/console/accounts/{id}/close", "Close an account", close).takes_form(&["csrf"]);
}

async fn list(With(app): With<Shared>, visitor: Visitor) -> Reply {
    let (is_staff, has_backend) = (visitor.is_staff, app.services.backend.is_some());
    let found = app.look(&visitor.caller, move |state, caller| {
        let accounts = state
            .accounts
            .iter()
            .rev()
            .filter(|account| account.state != AccountState::Closed && state.may_view_account(caller, account));
        let projects = state.projects.iter().map(|project| Scope::Project(project.id.clone()));
        let scopes =
            projects.chain(state.organizations.iter().map(|organization| Scope::Organization(organization.id.clone())));
        let managed = scopes
            .filter(|scope| has_backend && state.is_live(scope) && state.may_manage(caller, scope).is_ok())
            .take(MOST_SCOPES_OFFERED);
        let mut scopes: Vec<_> = managed
            .map(|scope| (format!("{} ({})", state.scope_name(&scope), scope.kind()), scope.to_string()))
            .collect();
        scopes.sort();
        let organizations = state.organizations.iter().map(|organization| Scope::Organization(organization.id.clone()));
        let tenants = organizations.chain([Scope::System]);
        let tenants = tenants.filter(|scope| state.is_live(scope) && state.may_manage(caller, scope).is_ok());
        let tenants: Vec<_> =
            tenants.take(MOST_SCOPES_OFFERED).map(|scope| json!([state.scope_name(&scope), scope.id()])).collect();
        Ok(json!({"accounts": account_rows(state, is_staff, accounts), "scopes": scopes, "tenants": tenants}))
    });
    Ok(visitor.page("accounts.html", found.await?))
}

/// `cookie` is from [`Visitor::spend_form`].
fn key_page(visitor: &Visitor, cookie: (HeaderName, String), id: &str, name: &str, key: &ApiKey) -> Response {
    let secret = key.secret.as_ref().map(|secret| secret.expose());
    let page = visitor.page("key.html", json!({"id": id, "name": name, "key": secret, "expires_at": key.expires_at}));
    ([cookie], page).into_response()
}

async fn create(With(app): With<Shared>, Posted(mut visitor, form): Posted) -> Reply {
    let scope = match form.required("scope")?.split_once(':') {
        Some(("project", id)) => Scope::Project(ProjectId::new(id)),
        Some(("organization", id)) => Scope::Organization(OrganizationId::new(id)),
        _ => return Err(Problem::invalid("scope", "is neither a project nor an organization")),
    };
    let text = |field| form.parsed::<Name>(field).map(|name| name.unwrap_or_default().0);
    let new = NewAccount { scope, name: text("name")?, email: text("email")?, description: text("description")? };
    let cookie = visitor.spend_form(&app).await?;
    let (serial, key) = accounts::create(&app, &visitor.caller, new).await?;
    Ok(key_page(&visitor, cookie, &serial.to_string(), &text("name")?, &key))
}

async fn rotate(With(app): With<Shared>, At(Given(id)): At<Given<AccountId>>, Posted(mut visitor, _): Posted) -> Reply {
    let account = accounts::managed(&app, &visitor.caller, AccountFilter::Any, id.to_string()).await?;
    let cookie = visitor.spend_form(&app).await?;
    let key = accounts::rotate_key(&app, &visitor.caller, &account).await?;
    Ok(key_page(&visitor, cookie, account.id.as_str(), account.label(), &key))
}

async fn close(
    With(app): With<Shared>,
    At(Given(id)): At<Given<AccountId>>,
    Posted(visitor, _): Posted,
) -> Reply<Redirect> {
    accounts::close(&app, &visitor.caller, AccountFilter::Any, id.to_string()).await?;
    Ok(page_of(id.as_str()))
}

pub fn page_of(id: &str) -> Redirect {
    let id = percent_encoding::utf8_percent_encode(id, percent_encoding::NON_ALPHANUMERIC);
    Redirect::to(&format!("/console/accounts/{id}"))
}
