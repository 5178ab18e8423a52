//! The first page: what is unconfirmed, how things are going, and how long revocations take.

mod plot;

use axum::extract::State as With;
use serde::Serialize;
use serde_json::json;

use self::plot::Plot;
use super::search;
use super::session::Visitor;
use crate::clock::Clock;
use crate::domain::ids::Text;
use crate::domain::time::Timestamp;
use crate::domain::work::EVENTS_LANE;
use crate::http::problem::Reply;
use crate::http::{App, Routes, Shared};
use crate::status::{Effect, Status};
use crate::wording::error_for;

const REVOCATIONS_LISTED: i64 = 20;

pub fn add(routes: &mut Routes) {
    routes.get("/", "The overview, or your own access if you are not staff", overview);
}

async fn overview(With(app): With<Shared>, visitor: Visitor) -> Reply {
    if !visitor.sees_all {
        return search::home(&app, &visitor).await;
    }
    let now = Clock::System.now();
    let mut status = Status::read(&app.store, app.services.lanes(), now).await?;
    if !visitor.is_staff {
        status = status.without_details();
    }
    let revocations = unconfirmed_revocations(&app, now, visitor.is_staff).await?;
    let plot = Plot::read(&app.store, status.head.position).await?;
    let drift = app.writer.read(|state| state.drifted().count()).await?;
    // Revocations may be waiting there.
    let is_stream_failing = status.connections.iter().any(|it| it.name == EVENTS_LANE && it.error.is_some());
    let open = [status.holds, status.gaps, drift, usize::from(is_stream_failing)].iter().sum::<usize>() as i64;
    let is_well = open + status.unconfirmed_revocations + status.rejected_revocations == 0;
    Ok(visitor.page(
        "overview.html",
        json!({
            "status": status,
            "is_well": is_well,
            "revocations": revocations,
            "drift": drift,
            "is_stream_failing": is_stream_failing,
            "plot": plot,
        }),
    ))
}

#[derive(Serialize)]
struct Unconfirmed {
    subject: String,
    /// How long it has waited.
    seconds: f64,
    error: Text,
}

async fn unconfirmed_revocations(app: &App, now: Timestamp, is_staff: bool) -> Reply<Vec<Unconfirmed>> {
    let items = app.store.read().await?.queued(REVOCATIONS_LISTED, true).await?;
    let effects: Vec<Effect> =
        app.writer.read(move |state| items.into_iter().map(|item| Effect::of(state, item)).collect()).await?;

    let rows = effects.into_iter().map(|effect| Unconfirmed {
        seconds: now.since(effect.since).as_secs_f64(),
        error: error_for(is_staff, &effect.error),
        subject: effect.subject,
    });
    Ok(rows.collect())
}
