//! Who had what, from when to when, and how long each revocation took.

mod change;
mod following;
mod narrowing;
mod record;

use std::collections::{BTreeMap, HashMap};
use std::time::Duration;

use anyhow::Result;

use self::change::{IntervalChange, change_by};
use self::narrowing::Narrowing;
pub use self::record::*;
use super::Source;
use super::doubts::drift_passes;
use super::rejections::Collector;
use super::timeline::Origin;
use crate::clock::Clock;
use crate::domain::State;
use crate::domain::attribute::Described;
use crate::domain::finding::Filter;
use crate::domain::hold::HeldRemoval;
use crate::domain::ids::{Position, Serial, UserId};
use crate::domain::log::{Entry, Fact, Reason, Word};
use crate::domain::people::PlatformRight;
use crate::domain::time::Timestamp;
use crate::wording;

/// Intervals are sorted in runs of this many, which bounds memory.
const SORTED_AT_ONCE: usize = 50_000;

#[derive(Default)]
struct Review {
    period: Period,
    /// No age is counted past this, though the period may end later.
    now: Timestamp,
    filter: Filter,
    state: State,
    origin: (Position, Origin),
    open: HashMap<Serial, Interval>,
    /// Flags and platform roles, which have no record of their own.
    open_rights: BTreeMap<(UserId, PlatformRight), Interval>,
    /// By the group or the membership.
    open_drift: BTreeMap<Serial, Drift>,
    rejected: Collector,
    /// The places in that of those that mention a word, which is folded.
    rejected_by_word: HashMap<(Word, String), Vec<usize>>,
    done: Vec<Interval>,
    /// Accounts come last, and stay in the state anyway.
    accounts: Vec<Interval>,
    /// How many revocations took each number of milliseconds, to three significant figures.
    delays: BTreeMap<u128, u64>,
    summary: Summary,
}

/// Shows `emit` each interval that touches the period and passes the filter: those of people and credentials first,
/// then those of accounts.
pub async fn review(
    source: &mut Source,
    period: Period,
    filter: &Filter,
    mut emit: impl FnMut(&Interval) -> Result<()>,
) -> Result<Summary> {
    let mut review = Review { period, now: Clock::System.now(), filter: filter.clone(), ..Review::default() };
    let chain = source.walk(|entry| {
        review.take(entry)?;
        // A filter's names mean what they do at the end of the log, so it has to wait for that.
        if review.done.len() >= SORTED_AT_ONCE && filter.is_empty() { review.emit_done(&mut emit) } else { Ok(()) }
    });
    let chain = chain.await?;
    review.mark_held();
    let rights = std::mem::take(&mut review.open_rights).into_values();
    for interval in std::mem::take(&mut review.open).into_values().chain(rights) {
        review.close(interval);
    }
    review.emit_done(&mut emit)?;
    review.done = std::mem::take(&mut review.accounts);
    review.emit_done(&mut emit)?;
    Ok(Summary { position: chain.position, hash: hex::encode(chain.hash), ..review.into_summary() })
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

impl Period {
    fn touches(self, from: Timestamp, until: Option<Timestamp>) -> bool {
        self.to.is_none_or(|last| from <= last) && until.zip(self.from).is_none_or(|(until, first)| first <= until)
    }
}

impl Interval {
    fn revoke(&mut self, now: Timestamp, origin: &Origin, reason: Reason) {
        self.revoked_at = Some(now);
        self.revoked_by = origin.actor.clone();
        self.revoked_because = origin.reason.clone();
        self.stated_at = origin.stated_time;
        self.reason = wording::reason(reason).into();
    }

    fn hold(&mut self, held: &HeldRemoval) {
        (self.hold, self.reason) = (Some(held.hold), "held for approval".into());
    }

    fn granted(self, id: Serial, now: Timestamp, origin: &Origin) -> Self {
        Self { id, granted_at: now, granted_by: origin.actor.clone(), granted_because: origin.reason.clone(), ..self }
    }
}

impl Review {
    fn emit_done(&mut self, emit: &mut impl FnMut(&Interval) -> Result<()>) -> Result<()> {
        let narrowing = Narrowing::new(&self.filter, &self.state);
        self.done.retain(|interval| narrowing.passes(interval));
        self.done
            .sort_by(|one, other| (&one.person, &one.project, one.id).cmp(&(&other.person, &other.project, other.id)));
        self.summary.listed += self.done.len() as u64;
        self.done.drain(..).try_for_each(|interval| emit(&interval))
    }

    fn into_summary(self) -> Summary {
        let Self { period, filter, state, mut summary, .. } = self;
        let matcher = filter.in_history(&state);
        (summary.from, summary.to) = (period.from.unwrap_or(summary.from), period.to.unwrap_or(summary.to));
        summary.time_to_revoke.median_seconds =
            median(&self.delays).zip(summary.time_to_revoke.worst_seconds).map(|(median, worst)| median.min(worst));

        summary.erasures = state.erasure_views();
        summary.drift.extend(self.open_drift.into_values());
        summary.drift.retain(|drift| {
            period.touches(drift.since, drift.until) && drift_passes(&drift.view, &drift.place, &state, &matcher)
        });
        summary.drift.sort_by_key(|drift| drift.since);
        summary.rejected_revocations = self.rejected.found;
        summary.rejected_revocations.retain(|found| {
            period.touches(found.rejection.time, found.rejection.settled_at) && found.passes(&state, &matcher)
        });

        if !filter.is_empty() {
            summary.unmatched = (summary.listed == 0).then(|| filter.why_nothing_passes(&state));
            summary.filter = Some(filter);
        }
        summary
    }

    fn take(&mut self, entry: &Entry) -> Result<()> {
        if entry.position == 1 {
            self.summary.from = entry.time;
        }
        self.summary.to = entry.time;
        let fact = entry.fact()?;
        self.follow_rejections(entry, fact.as_ref());
        let Some(fact) = fact else {
            self.origin = (entry.position, Origin::of(entry));
            return Ok(());
        };
        let origin = if self.origin.0 == entry.cause { self.origin.1.clone() } else { Origin::default() };
        self.follow_rights(entry, &fact, &origin);
        self.state.apply(&fact, entry.stamp());
        self.follow(&fact, entry.time, origin);
        self.follow_moves(&fact, entry.time);
        self.follow_drift(entry.time);
        self.state.flush();
        Ok(())
    }

    fn follow(&mut self, fact: &Fact, now: Timestamp, origin: Origin) {
        let Some((id, change)) = change_by(fact, &self.state, now) else { return };
        if let IntervalChange::Opens(interval) = change {
            self.open.insert(id, interval.granted(id, now, &origin));
            return;
        }
        let Some(interval) = self.open.get_mut(&id) else { return };
        match change {
            IntervalChange::Opens(_) => {}
            IntervalChange::BecomesUsable => interval.from = interval.from.or(Some(now)),
            IntervalChange::NamesPerson(user, name) => {
                interval.place.user = Some(user.clone());
                if !name.is_empty() {
                    interval.person = name.into();
                }
            }
            IntervalChange::NamesGroup(path) => interval.group = path.to_string(),
            IntervalChange::Revokes(reason) => interval.revoke(now, &origin, reason),
            IntervalChange::RevokesAndEnds(reason) => {
                interval.revoke(now, &origin, reason);
                self.end(id, now);
            }
            IntervalChange::Ends => self.end(id, now),
            IntervalChange::IsDismissed(reason) => {
                let before = if interval.reason.is_empty() { "" } else { "; " };
                interval.reason += &format!("{before}dismissed, never confirmed");
                interval.dismissed_at = Some(now);
                interval.dismissed_by = origin.actor;
                interval.dismissal_reason = reason;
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
                    interval.hold(held);
                }
            }
            let Some(user) = held.user() else { continue };
            let theirs = self.open_rights.range_mut((user.clone(), PlatformRight::Staff)..);
            for ((_, right), interval) in theirs.take_while(|((own, _), _)| own == user) {
                if held.removal.ends_right(right) {
                    interval.hold(held);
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
        let last = self.period.to;
        let Some(from) = interval.from.filter(|from| self.period.touches(*from, interval.until)) else { return };
        interval.doubt = self.doubt_about(&interval).unwrap_or_default();
        let present = last.map(|last| last.min(self.now.max(self.summary.to)));
        let end = [interval.until, present].into_iter().flatten().min().unwrap_or(self.summary.to);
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
