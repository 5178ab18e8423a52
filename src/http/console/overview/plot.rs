//! The plot of how long the latest revocations took to be confirmed.

use std::collections::HashMap;

use anyhow::Result;
use serde::Serialize;

use crate::domain::account::{AccountFact, Closure};
use crate::domain::ids::Position;
use crate::domain::log::Fact;
use crate::domain::membership::{MembershipFact, Removal};
use crate::domain::time::Timestamp;
use crate::store::{Session, Store};

const REVOCATIONS_PLOTTED: usize = 120;
/// How far back the plot looks, so that the page stays quick however long the log is.
const ENTRIES_SEARCHED: Position = 100_000;
const ENTRIES_AT_ONCE: Position = 2000;

/// The scale is logarithmic, from the first of these up to the first that holds the worst delay.
const MARKS: [(f64, &str); 9] = [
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

/// Coordinates are in per cent of the plot, from its top left.
#[derive(Serialize)]
pub struct Plot {
    points: Vec<Point>,
    marks: Vec<Mark>,
    median: f64,
    worst: f64,
}

#[derive(Serialize)]
struct Point {
    x: f64,
    y: f64,
    time: Timestamp,
    seconds: f64,
}

#[derive(Serialize)]
struct Mark {
    y: f64,
    label: &'static str,
}

struct Delay {
    confirmed_at: Timestamp,
    seconds: f64,
}

impl Plot {
    /// `None` if no revocation has been confirmed lately.
    pub async fn read(store: &Store, head: Position) -> Result<Option<Self>> {
        let delays = latest_delays(&mut store.read().await?, head).await?;
        Ok(Self::of(&delays))
    }

    fn of(delays: &[Delay]) -> Option<Self> {
        let mut sorted: Vec<f64> = delays.iter().map(|delay| delay.seconds).collect();
        sorted.sort_by(f64::total_cmp);
        let worst = *sorted.last()?;

        let top =
            MARKS.into_iter().map(|(seconds, _)| seconds).find(|seconds| *seconds >= worst.max(1.0)).unwrap_or(worst);
        let y_of = |seconds: f64| 94.0 - 88.0 * (seconds.max(0.001) * 1000.0).ln() / (top * 1000.0).ln();

        let points = delays.iter().enumerate().map(|(index, delay)| Point {
            x: 100.0 * (index as f64 + 0.5) / delays.len() as f64,
            y: y_of(delay.seconds),
            time: delay.confirmed_at,
            seconds: delay.seconds,
        });
        let marks = MARKS.into_iter().filter(|(seconds, _)| *seconds <= top);
        let marks = marks.map(|(seconds, label)| Mark { y: y_of(seconds), label });
        Some(Self { points: points.collect(), marks: marks.collect(), median: sorted[sorted.len() / 2], worst })
    }
}

/// Oldest first.
async fn latest_delays(session: &mut Session, head: Position) -> Result<Vec<Delay>> {
    let mut confirmations = Vec::new();
    let mut last = head;
    while confirmations.len() < REVOCATIONS_PLOTTED && last > (head - ENTRIES_SEARCHED).max(0) {
        let endings =
            session.facts_named(&["membership.removed", "account.closed"], last - ENTRIES_AT_ONCE, last).await?;
        for entry in endings.into_iter().rev() {
            // A damaged entry is for `verify` to report, and must not take the overview down.
            if matches!(entry.fact(), Ok(Some(fact)) if is_confirmation(&fact)) {
                confirmations.push(entry);
            }
        }
        last -= ENTRIES_AT_ONCE;
    }
    confirmations.truncate(REVOCATIONS_PLOTTED);

    // A confirmation's cause is the decision to revoke.
    let decisions = session.entries_at(confirmations.iter().map(|entry| entry.cause).collect()).await?;
    let decided_at: HashMap<Position, Timestamp> = decisions.iter().map(|entry| (entry.position, entry.time)).collect();
    let delays = confirmations.iter().rev().filter_map(|entry| {
        let seconds = entry.time.since(*decided_at.get(&entry.cause)?).as_secs_f64();
        Some(Delay { confirmed_at: entry.time, seconds })
    });
    Ok(delays.collect())
}

fn is_confirmation(fact: &Fact) -> bool {
    matches!(
        fact,
        Fact::Membership(MembershipFact::Removed { how: Removal::Confirmed, .. })
            | Fact::Account(AccountFact::Closed { how: Closure::Confirmed, .. })
    )
}
