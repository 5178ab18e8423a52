//! The device flow's `verification_uri`: enter the code, see what is asked, and grant or deny.

use axum::extract::State as With;
use axum::http::StatusCode;
use axum::response::IntoResponse;
use serde::Serialize;
use serde_json::json;

use super::session::{Posted, Visitor};
use crate::app::device_flow::{self, Approval};
use crate::domain::account::ApplicationView;
use crate::http::extract::Fields;
use crate::http::problem::{Problem, Reply};
use crate::http::{Routes, Shared};

pub fn add(routes: &mut Routes) {
    routes.get("/console/device", "Enter a device's user code", enter).query(&["code"]);
    routes
        .post("/console/device", "Look a user code up, or grant or deny its request", answer)
        .takes_form(&["csrf", "code", "answer"]);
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
