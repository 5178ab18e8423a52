//! Applications: registering one, the device flow's `verification_uri`, and revoking a grant.

use axum::extract::State as With;
use axum::http::StatusCode;
use axum::response::{IntoResponse, Redirect};
use serde::Serialize;
use serde_json::json;

use super::accounts;
use super::session::{Posted, Visitor};
use crate::app::device_flow::{self, Approval, NewApplication, Tenant};
use crate::domain::account::{ApplicationView, Device};
use crate::domain::input::lenient::Name;
use crate::http::extract::{At, Fields};
use crate::http::problem::{Problem, Reply};
use crate::http::{Routes, Shared};

pub fn add(routes: &mut Routes) {
    routes.get("/console/device", "Enter a device's user code", enter).query(&["code"]);
    routes
        .post("/console/device", "Look a user code up, or grant or deny its request", answer)
        .takes_form(&["csrf", "code", "answer"]);
    routes.post("/console/applications", "Register an application", register).takes_form(&[
        "csrf",
        "organization",
        "name",
        "role",
    ]);
    routes
        .post("/console/accounts/{id}/revoke", "End an application's grant and its tokens", revoke)
        .takes_form(&["csrf"]);
}

#[derive(Default, Serialize)]
struct DevicePage<'a> {
    code: &'a str,
    application: Option<ApplicationView>,
    answer: Option<Approval>,
    error: Option<String>,
}

/// A link only fills the code in, so that following one spends no guess and grants nothing.
async fn enter(visitor: Visitor, query: Fields) -> impl IntoResponse {
    visitor
        .page("device.html", json!(DevicePage { code: query.get("code").unwrap_or_default(), ..DevicePage::default() }))
}

async fn answer(With(app): With<Shared>, Posted(visitor, form): Posted) -> Reply {
    let code = form.get("code").unwrap_or_default();
    let answer: Option<Approval> = form.get("answer").and_then(|answer| answer.parse().ok());
    let found = match answer {
        Some(approval) => device_flow::answer(&app, &visitor.caller, code, approval).await,
        None => device_flow::look_up(&app, &visitor.caller, code).await,
    };

    match found.map_err(Problem::from) {
        Ok(application) => Ok(visitor
            .page("device.html", json!(DevicePage { code, application: Some(application), answer, error: None }))),
        Err(problem) if problem.status == StatusCode::NOT_FOUND => {
            let page = DevicePage { code, error: Some(problem.words()), ..DevicePage::default() };
            Ok((problem.status, visitor.page("device.html", json!(page))).into_response())
        }
        Err(problem) => Err(problem),
    }
}

async fn register(With(app): With<Shared>, Posted(visitor, form): Posted) -> Reply<Redirect> {
    let text = |field| form.parsed::<Name>(field).map(|name| name.unwrap_or_default().0);
    let tenant = Tenant(form.get("organization").filter(|id| !id.is_empty()).map(str::to_owned));
    let device = Device { role: text("role")?, ..Device::default() };
    let new = NewApplication { name: text("name")?, max_resources: None, device };
    let account = device_flow::register(&app, &visitor.caller, tenant, new).await?;
    Ok(accounts::page_of(&account.to_string()))
}

async fn revoke(With(app): With<Shared>, At(id): At<String>, Posted(visitor, _): Posted) -> Reply<Redirect> {
    device_flow::revoke(&app, &visitor.caller, id.clone()).await?;
    Ok(accounts::page_of(&id))
}
