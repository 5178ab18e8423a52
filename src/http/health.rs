//! What orchestrators and Prometheus ask.

use std::time::Duration;

use axum::extract::State;
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::{ConstGauge, Gauge};
use prometheus_client::registry::Registry;

use super::{Routes, Shared};
use crate::clock::Clock;
use crate::status::Status;
use crate::telemetry::METRICS;

const DATABASE_WITHIN: Duration = Duration::from_secs(3);

pub fn add(routes: &mut Routes) {
    routes.family("Health");
    routes.get("/healthz", "Whether the process is up", healthz).open();
    routes.get("/readyz", "Whether the database answers", readyz).open();
    routes.get("/metrics", "Metrics, as OpenMetrics text", metrics).open();
}
async fn healthz() -> &'static str {
    "ok\n"
}

/// Nothing but the database counts, since Tenure works on without the rest.
async fn readyz(State(app): State<Shared>) -> (StatusCode, &'static str) {
    match tokio::time::timeout(DATABASE_WITHIN, async { app.store.read().await?.head().await }).await {
        Ok(Ok(_)) => (StatusCode::OK, "ready\n"),
        _ => (StatusCode::SERVICE_UNAVAILABLE, "the database does not answer\n"),
    }
}

async fn metrics(State(app): State<Shared>) -> Response {
    let mut registry = Registry::with_prefix("tenure");
    METRICS.register(&mut registry);
    let status =
        tokio::time::timeout(DATABASE_WITHIN, Status::read(&app.store, app.services.lanes(), Clock::System.now()))
            .await
            .ok()
            .and_then(Result::ok);
    registry.register("database_up", "Whether the database answers", ConstGauge::new(i64::from(status.is_some())));
    status.inspect(|status| register(&mut registry, status));
    let mut text = String::new();
    let _ = prometheus_client::encoding::text::encode(&mut text, &registry);
    ([(header::CONTENT_TYPE, "application/openmetrics-text; version=1.0.0; charset=utf-8")], text).into_response()
}

fn register(registry: &mut Registry, status: &Status) {
    for (name, help, value) in [
        ("stream_lag", "Messages in the stream that are not yet in the log", status.lag as i64),
        ("queue_depth", "Queued work", status.queued),
        ("queue_failing", "Queued work that has failed or is held up by a failure", status.failing),
        (
            "unconfirmed_revocations",
            "Revocations that Keycloak or the backend has yet to confirm",
            status.unconfirmed_revocations,
        ),
        (
            "rejected_revocations",
            "Revocations that were rejected or flagged, and have not been retried or dismissed",
            status.rejected_revocations,
        ),
        ("work_given_up", "Work of the last seven days that could never succeed", status.given_up as i64),
        ("gaps", "Gaps that have not been acknowledged", status.gaps as i64),
        ("holds", "Sets of removals that wait for approval", status.holds as i64),
        ("log_position", "The last position in the log", status.head.position),
        ("log_events", "Events in the log", status.events),
        ("log_rejected_events", "Rejected events in the log", status.rejected),
        ("workers", "Workers that are alive", status.workers),
        ("stream_readers", "Workers that reach NATS", status.workers_on_nats),
    ] {
        registry.register(name, help, ConstGauge::new(value));
    }
    registry.register(
        "oldest_unconfirmed_revocation_age_seconds",
        "How long the oldest unconfirmed revocation has waited",
        ConstGauge::new(status.oldest_revocation_seconds),
    );
    let mut by_label = |name: &str, help: &str, label: &'static str, values: &mut dyn Iterator<Item = (&str, i64)>| {
        let family = Family::<[(&str, String); 1], Gauge>::default();
        // A connection's name may come from an event, and the encoder does not escape label values.
        values.for_each(|(key, value)| {
            _ = family
                .get_or_create(&[(
                    label,
                    key.replace(|letter: char| letter.is_control() || "\"\\".contains(letter), "_"),
                )])
                .set(value)
        });
        registry.register(name, help, family);
    };
    by_label(
        "connection_up",
        "Whether a connection passed its last probe",
        "connection",
        &mut status.connections.iter().map(|it| (it.name.as_str(), i64::from(it.error.is_none()))),
    );
    by_label(
        "job_found",
        "What a job's last run found",
        "cleanup",
        &mut status.cleanups.iter().map(|it| (it.name.as_str(), it.findings.found as i64)),
    );
    by_label(
        "job_unread",
        "What a job's last run could not read",
        "cleanup",
        &mut status.cleanups.iter().map(|it| (it.name.as_str(), it.findings.unread as i64)),
    );
}
