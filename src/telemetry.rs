//! Logs and metrics.

use std::io::IsTerminal;
use std::sync::{Arc, LazyLock, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::histogram::{Histogram, exponential_buckets};
use prometheus_client::registry::Registry;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::prelude::*;

use crate::config::{Log, LogFormat};

const BRIEF_FAILURE: Duration = Duration::from_secs(1);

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

/// How one part of a worker is doing. It logs a failure when that begins or changes, and once when it ends.
#[derive(Clone)]
pub struct Health {
    what: &'static str,
    /// With the time when it last changed between failing and not.
    current: Arc<Mutex<(Condition, Instant)>>,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Condition {
    /// It has not been tried, or has only just failed.
    Unknown,
    Working,
    Failing(String),
}

impl Condition {
    pub fn is_failing(&self) -> Option<bool> {
        (*self != Self::Unknown).then_some(*self != Self::Working)
    }
}

impl Health {
    pub fn of(what: &'static str) -> Self {
        Self { what, current: Arc::new(Mutex::new((Condition::Unknown, Instant::now()))) }
    }

    fn current(&self) -> MutexGuard<'_, (Condition, Instant)> {
        self.current.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn failed(&self, error: impl std::fmt::Display) {
        let error = format!("{error:#}").replace("\n  hint:", ";");
        let (condition, since) = &mut *self.current();
        match condition {
            Condition::Failing(known) if *known == error => return,
            Condition::Failing(_) => {}
            Condition::Unknown | Condition::Working => *since = Instant::now(),
        }
        tracing::warn!(error, "{} failed; trying again", self.what);
        *condition = Condition::Failing(error);
    }

    pub fn ended(&self) {
        if let Condition::Failing(_) = std::mem::replace(&mut self.current().0, Condition::Working) {
            tracing::info!("{} works again", self.what);
        }
    }

    /// For a part that another replica has taken over.
    pub fn forget(&self) {
        self.current().0 = Condition::Unknown;
    }

    pub fn is_failing(&self) -> bool {
        matches!(self.current().0, Condition::Failing(_))
    }

    /// A failure counts once it has outlasted the first retries.
    pub fn condition(&self) -> Condition {
        match &*self.current() {
            (Condition::Failing(_), since) if since.elapsed() < BRIEF_FAILURE => Condition::Unknown,
            (condition, _) => condition.clone(),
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
