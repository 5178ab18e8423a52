//! The first page: what is unconfirmed, how things are going, and how long revocations take.

use axum::extract::State as With;
use serde_json::{Value, json};

use super::search;
use super::session::Visitor;
use crate::clock::Clock;
use crate::domain::ids::Position;
use crate::http::problem::Reply;
use crate::http::{App, Routes, Shared};
use crate::status::{Effect, Status};
use crate::wording::error_for;

const REVOCATIONS_LISTED: i64 = 20;
const REVOCATIONS_PLOTTED: usize = 120;
/// How far back the plot looks, so that the page stays quick however long the log is.
const ENTRIES_SEARCHED: Position = 100_000;
const ENTRIES_AT_ONCE: Position = 2000;

pub fn add(routes: &mut Routes) {
    routes.get("/", "The overview, or your own access if you are not staff", overview);
}

async fn overview(With(app): With<Shared>, visitor: Visitor) -> Reply {
    if !visitor.sees_all {
        return search::home(&app, &visitor).await;
    }
    let (now, is_staff) = (Clock::System.now(), visitor.is_staff);
    let status = Status::read(&app.store, app.services.lanes(), now).await?;
    let items = app.store.read().await?.queued(REVOCATIONS_LISTED, true).await?;
    let waiting = app.writer.read(move |state| {
        let effects = items.into_iter().map(|item| Effect::of(state, item));
        effects
            .map(|effect| {
                json!({
                    "subject": effect.subject,
                    "since": effect.since,
                    "seconds": now.since(effect.since).as_secs_f64(),
                    "error": error_for(is_staff, &effect.error),
                })
            })
            .collect::<Vec<_>>()
    });
    let (revocations, plot) = (waiting.await?, plot(&app, status.head.position).await?);
    Ok(visitor.page(
        "overview.html",
        json!({
            "status": if is_staff { status } else { status.without_details() },
            "revocations": revocations,
            "plot": plot,
        }),
    ))
}

/// The latest confirmed revocations, as points on a logarithmic scale, in per cent of the plot.
async fn plot(app: &App, head: Position) -> Reply<Value> {
    let (mut session, mut confirmations, mut last) = (app.store.read().await?, Vec::new(), head);
    while confirmations.len() < REVOCATIONS_PLOTTED && last > (head - ENTRIES_SEARCHED).max(0) {
        let entries =
            session.facts_named(&["membership.removed", "account.closed"], last - ENTRIES_AT_ONCE, last).await?;
        confirmations.extend(entries.into_iter().rev().filter(|entry| entry.data.contains(r#""how":"confirmed""#)));
        last -= ENTRIES_AT_ONCE;
    }
    confirmations.truncate(REVOCATIONS_PLOTTED);
    let decisions = session.entries_at(confirmations.iter().map(|entry| entry.cause).collect()).await?;
    let took = |entry: &crate::domain::log::Entry| {
        Some((
            entry.time,
            entry.time.since(decisions.iter().find(|decision| decision.position == entry.cause)?.time).as_secs_f64(),
        ))
    };
    let delays: Vec<_> = confirmations.iter().rev().filter_map(took).collect();
    let mut sorted: Vec<f64> = delays.iter().map(|(_, seconds)| *seconds).collect();
    sorted.sort_by(f64::total_cmp);
    let Some(worst) = sorted.last() else { return Ok(Value::Null) };

    let marks = [
        (0.001, "1 ms"),
        (0.01, "10 ms"),
        (0.1, "100 ms"),
        (1.0, "1 s"),
        (10.0, "10 s"),
        (60.0, "1 min"),
        (600.0, "10 min"),
        (3600.0, "1 h"),
        (86_400.0, "1 d"),
    ];
    let top = marks.iter().map(|(seconds, _)| *seconds).find(|seconds| *seconds >= worst.max(1.0)).unwrap_or(*worst);
    let height = |seconds: f64| 94.0 - 88.0 * (seconds.max(0.001) * 1000.0).ln() / (top * 1000.0).ln();
    let across = |index: usize| 100.0 * (index as f64 + 0.5) / delays.len() as f64;
    let points: Vec<_> = delays
        .iter()
        .enumerate()
        .map(|(index, (time, seconds))| {
            json!({
                "x": across(index),
                "y": height(*seconds),
                "time": time,
                "seconds": seconds,
            })
        })
        .collect();
    let marks: Vec<_> = marks
        .iter()
        .filter(|(seconds, _)| *seconds <= top)
        .map(|(seconds, label)| json!({"y": height(*seconds), "label": label}))
        .collect();
    Ok(json!({
        "points": points,
        "marks": marks,
        "median": sorted[sorted.len() / 2],
        "worst": worst,
    }))
}
