//! What needs a person: drift, failing work and rejected events.

use axum::extract::State as With;
use axum::response::Redirect;
use serde_json::json;

use super::page::{MOST_ROWS, Rows};
use super::rows::membership_rows;
use super::session::{Posted, Visitor};
use crate::audit::rejections::Rejection;
use crate::domain::catalog::Scope;
use crate::domain::group::GroupStage;
use crate::domain::ids::{JobId, Position};
use crate::domain::input::Command;
use crate::domain::log::MadeByFact;
use crate::domain::operations::{Cleanup, Sweep};
use crate::http::extract::Fields;
use crate::http::problem::Reply;
use crate::http::{Routes, Shared};
use crate::status::Effect;
use crate::store::RejectionQuery;
use crate::writer::Submission;

pub fn add(routes: &mut Routes) {
    routes.get("/console/drift", "Where Keycloak differs from Tenure. For staff", drift);
    routes.post("/console/drift", "Queue a sweep, which may repair. For staff", sweep).takes_form(&["csrf", "repair"]);
    routes.get("/console/work", "Queued and failing work. For staff", work);
    routes.post("/console/work", "Retry one item, or all, now. For staff", retry).takes_form(&["csrf", "key"]);
    routes.get("/console/rejected", "Rejected events, with the reasons. For staff", rejected).query(&[
        "before",
        "all",
        "revocations",
    ]);
}

async fn drift(With(app): With<Shared>, visitor: Visitor, query: Fields) -> Reply {
    visitor.require_staff()?;
    let queued = query.get("queued").is_some();
    let found = app.look(&visitor.caller, move |state, caller| {
        let missing = state.memberships.iter().filter(|held| held.known_drift().is_some());
        let groups = state
            .groups
            .iter()
            .filter(|group| group.drift.is_some() || group.stage == GroupStage::Unlinked)
            .map(|group| state.group_view(group));
        let checked = state.cleanups.get(&Cleanup::CleanupOrphanedMemberships.key()).and_then(|job| job.finished_at);
        Ok(json!({
            "memberships": membership_rows(state, true, Some(caller), missing),
            "groups": Rows::of(groups, |group| group),
            "checked": checked,
            "queued": queued,
        }))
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
    let (is_all, revocations) = (query.get("all").is_some(), query.get("revocations").is_some());
    let (before, most) = (query.parsed("before")?, Some(MOST_ROWS + 1));
    let asked = RejectionQuery { before, most, revocations, open: !is_all, ..RejectionQuery::as_of(head) };
    let mut rejections = Rejection::find(&mut session, &asked).await?;
    rejections.reverse();
    let older = rejections.get(MOST_ROWS).map(|next| next.recorded);
    rejections.truncate(MOST_ROWS);
    let page = json!({"rejections": rejections, "older": older, "all": is_all, "revocations": revocations});
    Ok(visitor.page("rejected.html", page))
}
