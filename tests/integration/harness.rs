//! What the tests share: a Tenure to run, real services, and things to put between them.

mod api;
mod backend;
mod browser;
pub mod events;
#[path = "../../src/simulation/model.rs"]
#[expect(dead_code, reason = "only the simulation lets memberships expire")]
pub mod model;
mod nats;
mod postgres;
mod process;
mod proxy;
mod realm;
mod relay;
#[path = "../../src/simulation/script.rs"]
pub mod script;
mod site;
mod slapd;
pub mod tls;

use std::time::{Duration, Instant};

pub use serde_json::{Value, json};

pub use self::api::Api;
pub use self::backend::Backend;
pub use self::browser::Browser;
pub use self::events::*;
pub use self::nats::Nats;
pub use self::postgres::{PgBouncer, Postgres};
pub use self::process::{Process, free_port};
pub use self::proxy::{Fate, Proxy};
pub use self::realm::Realm;
pub use self::relay::Relay;
pub use self::site::{Site, Worker};
pub use self::slapd::Slapd;

/// Generous, since it bounds a failure and is never a measurement.
pub const PATIENCE: Duration = Duration::from_secs(120);

pub fn variable(name: &str) -> String {
    std::env::var(name).unwrap_or_else(|_| {
        panic!("{name} is not set: run scripts/test, or scripts/services start and source .cache/services.env")
    })
}

pub fn in_repository(path: &str) -> String {
    format!("{}/{path}", env!("CARGO_MANIFEST_DIR"))
}

pub fn unique(stem: &str) -> String {
    format!("{stem}_{}", uuid::Uuid::new_v4().simple())
}

/// Waits for `look` to give `expected`, and fails with what it last gave.
pub async fn eventually<T: PartialEq<E> + std::fmt::Debug, E: std::fmt::Debug>(
    expected: E,
    mut look: impl AsyncFnMut() -> T,
) {
    let began = Instant::now();
    loop {
        let found = look().await;
        if found == expected {
            return;
        }
        assert!(began.elapsed() < PATIENCE, "still {found:?}, and not {expected:?}");
        tokio::time::sleep(Duration::from_millis(50).max(began.elapsed() / 20)).await;
    }
}

pub fn text(value: &Value) -> &str {
    value.as_str().unwrap_or_else(|| panic!("{value} is not text"))
}

/// For each row of a list, the given fields joined by spaces, in sorted order.
pub fn rows(list: &Value, fields: &[&str]) -> Vec<String> {
    let cell = |value: &Value| value.as_str().map_or_else(|| value.to_string(), str::to_owned);
    let mut rows: Vec<String> = list
        .as_array()
        .unwrap_or_else(|| panic!("{list} is not a list"))
        .iter()
        .map(|row| fields.iter().map(|field| cell(&row[field])).collect::<Vec<_>>().join(" ").trim_end().to_owned())
        .collect();
    rows.sort();
    rows
}

pub const NOBODY: [&str; 0] = [];

#[track_caller]
pub fn assert_has(whole: impl ToString, part: &str) {
    let whole = whole.to_string();
    assert!(whole.contains(part), "{part:?} is not in {whole}");
}
