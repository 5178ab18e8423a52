//! The log, and a page for each of its entries.

use axum::extract::State as With;
use serde_json::json;

use super::page::{MOST_ROWS, Rows};
use super::session::Visitor;
use crate::audit::entries::EntryView;
use crate::audit::rejections::Rejection;
use crate::audit::timeline::Origin;
use crate::audit::{Source, why};
use crate::domain::Refusal;
use crate::domain::ids::Position;
use crate::domain::log::{Entry, Kind};
use crate::http::extract::{At, Fields};
use crate::http::problem::Reply;
use crate::http::{Routes, Shared};
use crate::store::RejectionQuery;

/// How many entries a page of the list looks at, to find its events and commands.
const MOST_READ: Position = 2000;

pub fn add(routes: &mut Routes) {
    routes.get("/console/log", "The log, newest first. For staff", list).query(&["before", "all"]);
    routes.get("/console/log/{position}", "An entry, with its cause and its results. For staff", entry);
}

fn line(entry: &Entry) -> serde_json::Value {
    json!({
        "position": entry.position,
        "time": entry.time,
        "kind": entry.kind,
        "type": entry.name,
        "actor": entry.actor,
        "cause": entry.cause,
    })
}

async fn list(With(app): With<Shared>, visitor: Visitor, query: Fields) -> Reply {
    visitor.require_staff()?;
    let (mut session, with_facts) = (app.store.read().await?, query.get("all").is_some());
    let head = session.head().await?.position;
    let first = query.parsed::<Position>("before")?.unwrap_or(head).clamp(0, head);

    let (mut next, mut rows) = (first, Vec::new());
    while next > 0 && rows.len() < MOST_ROWS && first - next < MOST_READ {
        let positions: Vec<Position> = (1..=next).rev().take(MOST_ROWS - rows.len()).collect();
        next -= positions.len() as Position;
        let entries = session.entries_at(positions).await?;
        rows.extend(entries.iter().rev().filter(|entry| with_facts || entry.kind != Kind::Fact).map(line));
    }
    Ok(visitor.page("log.html", json!({"rows": rows, "older": next, "all": with_facts, "is_newest": first == head})))
}

async fn entry(With(app): With<Shared>, visitor: Visitor, At(position): At<Position>, query: Fields) -> Reply {
    visitor.require_staff()?;
    let mut session = app.store.read().await?;
    let entry = session.entries_at(vec![position]).await?.pop();
    let entry = entry.ok_or_else(|| Refusal::not_found(format!("The log has no entry at position {position}.")))?;
    let head = session.head().await?.position;
    let cause = session.entries_at(vec![entry.cause]).await?.pop().map(|cause| Origin::of(&cause).words);
    let of_this = RejectionQuery { events: Some(vec![position]), ..RejectionQuery::as_of(head) };
    let rejection = Rejection::find(&mut session, &of_this).await?.pop();
    drop(session);

    let results = why::results_of(&mut Source::database(&app.store).await?, &entry).await?;
    let stated_time = Origin::of(&entry).stated_time;
    let view = EntryView::of(entry)?;
    let payload = match view.data.as_str() {
        Some(text) => text.to_owned(),
        None => serde_json::to_string_pretty(&view.data).map_err(anyhow::Error::from)?,
    };
    Ok(visitor.page(
        "entry.html",
        json!({
            "entry": view,
            "payload": payload,
            "stated_time": stated_time,
            "cause": cause,
            "rejection": rejection,
            "steps": Rows::of(results.steps.into_iter(), |step| step),
            "facts": Rows::of(results.entries.iter(), line),
            "abridged": results.abridged,
            "is_last": position >= head,
            "done": query.get("done").is_some(),
        }),
    ))
}
