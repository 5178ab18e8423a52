//! Removals that wait for approval.

use axum::extract::State as With;
use axum::response::Redirect;
use serde_json::json;

use super::page::Rows;
use super::session::{Posted, Visitor};
use crate::domain::catalog::Scope;
use crate::domain::hold::Hold;
use crate::domain::input::Command;
use crate::http::problem::{Problem, Reply};
use crate::http::{Routes, Shared};

pub fn add(routes: &mut Routes) {
    routes.get("/console/holds", "Removals that wait for approval. For staff", holds);
    routes
        .post("/console/holds", "Approve or dismiss a hold. For staff", settle)
        .takes_form(&["csrf", "hold", "action"]);
}

async fn holds(With(app): With<Shared>, visitor: Visitor) -> Reply {
    visitor.require_staff()?;
    let found = app.writer.read(|state| {
        let shown = |hold: &Hold| {
            json!({"hold": state.hold_view(hold), "losses": Rows::of(state.losses(hold.id).into_iter(), |loss| loss)})
        };
        json!({"holds": state.holds.iter().map(shown).collect::<Vec<_>>()})
    });
    Ok(visitor.page("holds.html", found.await?))
}

async fn settle(With(app): With<Shared>, Posted(visitor, form): Posted) -> Reply<Redirect> {
    visitor.require_staff()?;
    let hold = form.parsed("hold")?.ok_or_else(|| Problem::invalid("hold", "is missing"))?;
    let command = match form.required("action")? {
        "approve" => Command::ApproveHold { hold },
        "dismiss" => Command::DismissHold { hold },
        _ => return Err(Problem::invalid("action", "must be approve or dismiss")),
    };
    app.act(&visitor.caller, move |state, caller| state.may_manage(caller, &Scope::System).map(|()| command.clone()))
        .await?;
    Ok(Redirect::to("/console/holds"))
}
