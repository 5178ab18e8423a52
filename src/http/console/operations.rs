//! What needs a person: drift, failing work and rejected events.

use axum::extract::State as With;
use axum::response::Redirect;
use serde_json::json;

use super::page::{MOST_ROWS, Rows};
use super::rows::membership_rows;
use super::session::{Posted, Visitor};
use crate::domain::catalog::Scope;
use crate::domain::group::GroupStage;
use crate::domain::ids::{JobId, Position};
use crate::domain::input::Command;
use crate::domain::log::{MadeByFact, Topic};
use crate::domain::membership::Stage;
use crate::domain::operations::{Cleanup, Sweep};
use crate::http::extract::Fields;
use crate::http::problem::Reply;
use crate::http::{Routes, Shared};
use crate::status::{Effect, Rejection};
use crate::writer::Submission;

pub fn add(routes: &mut Routes) {
    routes.get("/console/drift", "Where Keycloak differs from Tenure. For staff", drift);
    routes.post("/console/drift", "Queue a sweep, which may repair. For staff", sweep).takes_form(&["csrf", "repair"]);
    routes.get("/console/work", "Queued and failing work. For staff", work);
    routes.post("/console/work", "Retry one item, or all, now. For staff", retry).takes_form(&["csrf", "key"]);
    routes.get("/console/rejected", "Rejected events, with the reasons. For staff", rejected).query(&["before"]);
}

async fn drift(With(app): With<Shared>, visitor: Visitor, query: Fields) -> Reply {
    visitor.require_staff()?;
    let queued = query.get("queued").is_some();
    let found = app.writer.read(move |state| {
        let missing = state.memberships.iter().filter(|held| held.stage == Stage::Active && held.error.is_some());
        let groups = state
            .groups
            .iter()
            .filter(|group| group.drift.is_some() || group.stage == GroupStage::Unlinked)
            .map(|group| state.group_view(group));
        let checked = state.cleanups.get(&Cleanup::CleanupOrphanedMemberships.key()).and_then(|job| job.finished_at);
        json!({
            "memberships": membership_rows(state, true, missing),
            "groups": Rows::of(groups, |group| group),
            "checked": checked,
            "queued": queued,
        })
    });
    Ok(visitor.page("drift.html", found.await?))
}

async fn sweep(With(app): With<Shared>, Posted(visitor, form): Posted) -> Reply<Redirect> {
    let sweep =
        Sweep { cleanup: Cleanup::CleanupOrphanedMemberships, offering: None, repair: form.get("repair").is_some() };
    let facts = app
        .act(&visitor.caller, move |state, caller| {
            state.may_manage(caller, &Scope::System).map(|()| Command::RunCleanup(sweep.clone()))
        })
        .await?;
    let job = facts.first().and_then(JobId::made_by);
    app.await_effect(move |state| job.is_none_or(|job| state.jobs.get(&job).is_none())).await;
    Ok(Redirect::to("/console/drift?queued=1"))
}

async fn work(With(app): With<Shared>, visitor: Visitor, query: Fields) -> Reply {
    visitor.require_staff()?;
    let mut session = app.store.read().await?;
    let (items, count) = (
        session.queued(MOST_ROWS as i64, false).await?,
        session.lane_loads().await?.iter().map(|load| load.queued).sum::<i64>(),
    );
    let effects =
        app.writer.read(move |state| items.into_iter().map(|item| Effect::of(state, item)).collect::<Vec<_>>()).await?;
    Ok(visitor.page(
        "work.html",
        json!({"work": {"rows": effects, "count": count}, "retried": query.get("retried").is_some()}),
    ))
}

async fn retry(With(app): With<Shared>, Posted(visitor, form): Posted) -> Reply<Redirect> {
    visitor.require_staff()?;
    match form.parsed::<Position>("key")? {
        Some(key) => app.writer.wake(vec![key]).await?,
        None => {
            for lane in app.store.read().await?.lanes().await? {
                app.writer.submit(Submission::RetryLane { lane, outcome: None }).await?;
            }
        }
    }
    Ok(Redirect::to("/console/work?retried=1"))
}

async fn rejected(With(app): With<Shared>, visitor: Visitor, query: Fields) -> Reply {
    visitor.require_staff()?;
    let mut session = app.store.read().await?;
    let head = session.head().await?.position;
    let positions = session
        .trail(&[Topic::REJECTED], 0, query.parsed::<Position>("before")?.unwrap_or(head).clamp(0, head))
        .await?;
    let (older, shown) = positions.split_at(positions.len().saturating_sub(MOST_ROWS));
    let mut rejections = Rejection::at(&mut session, shown).await?;
    rejections.reverse();
    Ok(visitor.page("rejected.html", json!({"rejections": rejections, "older": older.last()})))
}
