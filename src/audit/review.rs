//! Who had what, from when to when, and how long each revocation took.

mod change;

use std::collections::{BTreeMap, HashMap};
use std::time::Duration;

use anyhow::Result;
use serde::Serialize;

use self::change::{IntervalChange, change_by};
use super::Source;
use super::timeline::Origin;
use crate::domain::State;
use crate::domain::attribute::Described;
use crate::domain::ids::{HoldId, Position, Serial, Text};
use crate::domain::log::{Entry, Fact};
use crate::domain::time::Timestamp;
use crate::wording;

/// Intervals are sorted in runs of this many, which bounds memory.
const SORTED_AT_ONCE: usize = 50_000;

#[derive(Clone, Copy, Debug, Default)]
pub struct Period {
    pub from: Option<Timestamp>,
    pub to: Option<Timestamp>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum IntervalKind {
    #[default]
    Membership,
    Account,
    Binding,
    Credential,
}

/// One stretch of access.
#[derive(Clone, Debug, Default, Serialize)]
pub struct Interval {
    pub kind: IntervalKind,
    pub id: Serial,
    /// The person's username, or the account's name.
    pub person: Text,
    /// Or the organization, for what is held there.
    pub project: Text,
    pub role: Text,
    pub resource: Text,
    pub group: String,
    pub granted_at: Timestamp,
    pub granted_by: Text,
    /// When it could first be used.
    pub from: Option<Timestamp>,
    /// When the revoking event says that it happened.
    pub stated_at: Option<Timestamp>,
    pub revoked_at: Option<Timestamp>,
    pub revoked_by: Text,
    pub reason: String,
    /// When its end was confirmed. `None` while it lasts.
    pub until: Option<Timestamp>,
    pub seconds_to_revoke: Option<f64>,
    /// How long it lasted, or has lasted by the end of the period.
    pub age_days: f64,
    /// When an operator gave up confirming its end. It then has no `until`.
    pub dismissed_at: Option<Timestamp>,
    pub dismissed_by: Text,
    pub dismissal_reason: Text,
    /// The open hold that its end waits in.
    pub hold: Option<HoldId>,
}

#[derive(Clone, Debug, Default, Serialize)]
pub struct TimeToRevoke {
    pub confirmed: u64,
    pub median_seconds: Option<f64>,
    pub worst_seconds: Option<f64>,
    pub still_open: u64,
    pub oldest_open_since: Option<Timestamp>,
    pub dismissed: u64,
}

#[derive(Clone, Debug, Default, Serialize)]
pub struct Summary {
    pub from: Timestamp,
    pub to: Timestamp,
    pub position: Position,
    pub hash: String,
    pub intervals: u64,
    pub time_to_revoke: TimeToRevoke,
}

#[derive(Default)]
struct Review {
    period: Period,
    state: State,
    origin: (Position, Origin),
    open: HashMap<Serial, Interval>,
    done: Vec<Interval>,
    /// Accounts come last, and stay in the state anyway.
    accounts: Vec<Interval>,
    /// How many revocations took each number of milliseconds, to three significant figures.
    delays: BTreeMap<u128, u64>,
    summary: Summary,
}

/// Shows `emit` each interval that touches the period: those of people and credentials, then accounts.
pub async fn review(
    source: &mut Source,
    period: Period,
    mut emit: impl FnMut(&Interval) -> Result<()>,
) -> Result<Summary> {
    let mut review = Review { period, ..Review::default() };
    let chain = source.walk(|entry| {
        review.take(entry)?;
        if review.done.len() >= SORTED_AT_ONCE { emit_sorted(&mut review.done, &mut emit) } else { Ok(()) }
    });
    let chain = chain.await?;
    review.mark_held();
    for interval in std::mem::take(&mut review.open).into_values() {
        review.close(interval);
    }
    emit_sorted(&mut review.done, &mut emit)?;
    emit_sorted(&mut review.accounts, &mut emit)?;
    let mut summary = Summary { position: chain.position, hash: hex::encode(chain.hash), ..review.summary };
    (summary.from, summary.to) = (period.from.unwrap_or(summary.from), period.to.unwrap_or(summary.to));
    summary.time_to_revoke.median_seconds =
        median(&review.delays).zip(summary.time_to_revoke.worst_seconds).map(|(median, worst)| median.min(worst));
    Ok(summary)
}

fn emit_sorted(intervals: &mut Vec<Interval>, emit: &mut impl FnMut(&Interval) -> Result<()>) -> Result<()> {
    intervals.sort_by(|one, other| (&one.person, &one.project, one.id).cmp(&(&other.person, &other.project, other.id)));
    intervals.drain(..).try_for_each(|interval| emit(&interval))
}

fn median(counts: &BTreeMap<u128, u64>) -> Option<f64> {
    let total: u64 = counts.values().sum();
    let at_rank = |rank: u64| {
        let mut seen = 0;
        counts
            .iter()
            .find(|(_, count)| {
                seen += *count;
                seen > rank
            })
            .map(|(millis, _)| *millis as f64 / 1000.0)
    };
    Some(f64::midpoint(at_rank(total.checked_sub(1)? / 2)?, at_rank(total / 2)?))
}

impl Review {
    fn take(&mut self, entry: &Entry) -> Result<()> {
        if entry.position == 1 {
            self.summary.from = entry.time;
        }
        self.summary.to = entry.time;
        let Some(fact) = entry.fact()? else {
            self.origin = (entry.position, Origin::of(entry));
            return Ok(());
        };
        let origin = if self.origin.0 == entry.cause { self.origin.1.clone() } else { Origin::default() };
        self.state.apply(&fact, entry.stamp());
        self.follow(&fact, entry.time, origin);
        self.state.flush();
        Ok(())
    }

    fn follow(&mut self, fact: &Fact, now: Timestamp, origin: Origin) {
        let Some((id, change)) = change_by(fact, &self.state, now) else { return };
        if let IntervalChange::Opens(interval) = change {
            self.open.insert(id, Interval { id, granted_at: now, granted_by: origin.actor, ..*interval });
            return;
        }
        let Some(interval) = self.open.get_mut(&id) else { return };
        let revoke = |interval: &mut Interval, reason| {
            interval.revoked_at = Some(now);
            interval.revoked_by = origin.actor.clone();
            interval.stated_at = origin.stated_time;
            interval.reason = wording::reason(reason).into();
        };
        match change {
            IntervalChange::Opens(_) => {}
            IntervalChange::BecomesUsable => interval.from = interval.from.or(Some(now)),
            IntervalChange::NamesPerson(name) => interval.person = name.clone(),
            IntervalChange::NamesGroup(path) => interval.group = path.to_string(),
            IntervalChange::Revokes(reason) => revoke(interval, reason),
            IntervalChange::RevokesAndEnds(reason) => {
                revoke(interval, reason);
                self.end(id, now);
            }
            IntervalChange::Ends => self.end(id, now),
            IntervalChange::IsDismissed(reason) => {
                interval.reason += "; dismissed, never confirmed";
                interval.dismissed_at = Some(now);
                interval.dismissed_by = origin.actor;
                interval.dismissal_reason = reason.clone();
            }
            IntervalChange::WasNeverUsable => drop(self.open.remove(&id)),
        }
    }

    fn mark_held(&mut self) {
        for held in self.state.held_removals.iter() {
            let account = match held.removal.entity() {
                Some(Described::Account(serial)) => Some(Serial::from(*serial)),
                _ => None,
            };
            for id in held.memberships.iter().copied().map(Serial::from).chain(account) {
                if let Some(interval) = self.open.get_mut(&id).filter(|interval| interval.revoked_at.is_none()) {
                    (interval.hold, interval.reason) = (Some(held.hold), "held for approval".into());
                }
            }
        }
    }

    fn end(&mut self, id: Serial, now: Timestamp) {
        if let Some(interval) = self.open.remove(&id) {
            self.close(Interval { until: Some(now), ..interval });
        }
    }

    fn close(&mut self, mut interval: Interval) {
        let Period { from: first, to: last } = self.period;
        let Some(from) = interval.from.filter(|from| last.is_none_or(|last| *from <= last)) else { return };
        if interval.until.zip(first).is_some_and(|(until, first)| until < first) {
            return;
        }
        let end = [interval.until, last].into_iter().flatten().min().unwrap_or(self.summary.to);
        interval.age_days = (end.since(from).as_secs_f64() / 864.0).round() / 100.0;
        let took = interval.until.zip(interval.revoked_at).map(|(until, revoked_at)| until.since(revoked_at));
        interval.seconds_to_revoke = took.map(seconds);
        // What ends within Tenure's own commit would only flatter the figures.
        let was_called_for = took != Some(Duration::ZERO);
        if let Some(revoked_at) = interval.revoked_at.filter(|at| was_called_for && last.is_none_or(|last| *at <= last))
        {
            if interval.dismissed_at.is_some() {
                self.summary.time_to_revoke.dismissed += 1;
            } else {
                self.count(revoked_at, took);
            }
        }
        self.summary.intervals += 1;
        if interval.kind == IntervalKind::Account { &mut self.accounts } else { &mut self.done }.push(interval);
    }

    fn count(&mut self, revoked_at: Timestamp, took: Option<Duration>) {
        let figures = &mut self.summary.time_to_revoke;
        let Some(took) = took else {
            figures.still_open += 1;
            figures.oldest_open_since = figures.oldest_open_since.into_iter().chain([revoked_at]).min();
            return;
        };
        figures.confirmed += 1;
        figures.worst_seconds = Some(figures.worst_seconds.unwrap_or_default().max(seconds(took)));
        let unit = 10u128.pow(took.as_millis().max(1).ilog10().saturating_sub(2));
        *self.delays.entry((took.as_millis() + unit / 2) / unit * unit).or_default() += 1;
    }
}

fn seconds(duration: Duration) -> f64 {
    duration.as_millis() as f64 / 1000.0
}
