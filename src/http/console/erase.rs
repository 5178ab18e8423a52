//! Erasing a person. A GET shows what it would do, and a POST does it.

use axum::extract::State as With;
use serde_json::json;

use super::session::{Posted, Visitor};
use crate::app::{App, Error};
use crate::audit::erase::{self, Request};
use crate::domain::Refusal;
use crate::http::extract::Fields;
use crate::http::problem::{Problem, Reply};
use crate::http::{Routes, Shared};

const PATH: &str = "/console/erase";

pub fn add(routes: &mut Routes) {
    routes.get(PATH, "What the POST to this path would do", show).query(&["person"]);
    routes.post(PATH, "Erase a person from the log. For staff", act).takes_form(&["csrf", "reason", "person"]);
}

async fn request(app: &App, visitor: &Visitor, fields: &Fields) -> Reply<Request> {
    visitor.require_staff()?;
    let by = app.look(&visitor.caller, |state, caller| Ok(state.name_of(caller))).await?;
    Ok(Request {
        person: fields.required("person")?.into(),
        by,
        reason: fields.get("reason").unwrap_or_default().into(),
    })
}

/// Only staff get this far, and they need to read what went wrong.
fn told(error: anyhow::Error) -> Problem {
    let refusal = error.downcast().unwrap_or_else(|error| Refusal::conflict("", format!("{error:#}")));
    refusal.into()
}

async fn show(With(app): With<Shared>, visitor: Visitor, query: Fields) -> Reply {
    let request = request(&app, &visitor, &query).await?;
    let report = erase::plan(&app.store, &*app.erasure_key, &request).await.map_err(told)?;
    Ok(visitor.page("erase.html", json!({"report": report, "person": request.person})))
}

async fn act(With(app): With<Shared>, Posted(visitor, form): Posted) -> Reply {
    let request = request(&app, &visitor, &form).await?;
    let hmac = app.verifier.issuer.keys.hmac_for_issuing(&app.waiting_writer).await.map_err(Error::from)?;
    // It goes on if the browser gives up.
    let erasing = async move { erase::erase(&app.store, &*app.erasure_key, &hmac.fingerprint(), &request).await };
    let report = tokio::spawn(erasing).await.map_err(anyhow::Error::from)?.map_err(told)?;
    Ok(visitor.page("erase.html", json!({"report": report, "person": null})))
}
