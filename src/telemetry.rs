//! Logs and metrics.

use std::io::IsTerminal;
use std::sync::LazyLock;
use std::time::Duration;

use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::histogram::{Histogram, exponential_buckets};
use prometheus_client::registry::Registry;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::prelude::*;

use crate::config::{Log, LogFormat};

pub fn start_logging(log: &Log) {
    // Libraries log addresses, headers and statements, which can hold secrets, so only Tenure logs.
    let registry = tracing_subscriber::registry().with(Targets::new().with_target("tenure", log.level));
    let layer =
        tracing_subscriber::fmt::layer().with_writer(std::io::stderr).with_target(false).log_internal_errors(false);
    match log.format {
        LogFormat::Text => registry.with(layer.with_ansi(std::io::stderr().is_terminal())).init(),
        LogFormat::Json => registry.with(layer.json().flatten_event(true).with_span_list(false)).init(),
    }
}

/// Logs a failure when it begins or changes, and once when it ends.
pub struct Trouble {
    what: &'static str,
    current: Option<String>,
}

impl Trouble {
    pub fn of(what: &'static str) -> Self {
        Self { what, current: None }
    }

    pub fn failed(&mut self, error: impl std::fmt::Display) {
        let error = format!("{error:#}");
        if self.current.as_ref() != Some(&error) {
            tracing::warn!(error, "{} failed; trying again", self.what);
            self.current = Some(error);
        }
    }

    pub fn ended(&mut self) {
        if self.current.take().is_some() {
            tracing::info!("{} works again", self.what);
        }
    }
}

type Labels<const N: usize> = [(&'static str, String); N];

/// What this process counts itself. The other metrics are read from the database at each scrape.
pub struct Metrics {
    calls: Family<Labels<2>, Histogram, fn() -> Histogram>,
    events: Family<Labels<1>, Counter>,
}

pub static METRICS: LazyLock<Metrics> = LazyLock::new(|| Metrics {
    calls: Family::new_with_constructor(|| Histogram::new(exponential_buckets(0.001, 2.0, 15))),
    events: Family::default(),
});

impl Metrics {
    pub fn call(&self, lane: &str, result: &str, took: Duration) {
        self.calls.get_or_create(&[("connection", lane.into()), ("result", result.into())]).observe(took.as_secs_f64());
    }

    pub fn event(&self, result: &str) {
        self.events.get_or_create(&[("result", result.into())]).inc();
    }

    pub fn register(&self, registry: &mut Registry) {
        registry.register("call_duration_seconds", "Calls to Keycloak and the backend", self.calls.clone());
        registry.register(
            "events_received",
            "Events that this process took in: obeyed, rejected, repeat or ignored",
            self.events.clone(),
        );
    }
}
