//! Keeping the queue in step with the state, and handing work out.
//!
//! Work is leased in the commit that queues it, so a revocation costs one sync before its call.
//! A lease lasts while its holder renews its row in `replicas`.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use anyhow::Result;

use super::handle::Shared;
use super::{Batch, Submission};
use crate::domain::State;
use crate::domain::ids::{Position, Text};
use crate::domain::input::Outcome;
use crate::domain::log::Projection;
use crate::domain::time::Timestamp;
use crate::domain::work::{Need, Task};
use crate::store::Session;

const RENEW_EVERY: Duration = Duration::from_secs(1);
const ALIVE_FOR: Duration = Duration::from_secs(6);
/// With this many tasks in hand, the workers have enough to do while reports are gathered into
/// fewer, larger commits. An idle writer never lingers.
const BUSY_FROM_TASKS: usize = 128;
const LINGER: Duration = Duration::from_millis(40);

/// Whoever performs the work.
pub trait Executor: Send + Sync {
    /// How many revocations, and how many other tasks, of a lane may be in hand at once.
    fn capacity(&self, lane: &Text) -> usize;
    fn start(&self, lease: Lease);
}

#[derive(Clone, Debug)]
pub struct Lease {
    pub key: Position,
    pub holder: i64,
    pub need: Need,
    pub attempts: u32,
    /// The log's head when the task was planned.
    pub planned_at: Position,
    pub task: Task,
    pub traceparent: Text,
}

/// Ends a lease.
#[derive(Clone, Debug)]
pub struct Finish {
    pub key: Position,
    pub need: Need,
    pub failed: bool,
    /// These apply if the same need remains afterwards.
    pub attempts: u32,
    pub retry_at: Timestamp,
}

/// A lane's revocations, or its other work. Each has its own share of tasks. Revocations sort first.
pub type Line = (std::cmp::Reverse<bool>, Text);

fn line_of(need: &Need) -> Line {
    (std::cmp::Reverse(need.action.is_urgent()), need.lane.clone())
}

pub struct Leases {
    executor: Arc<dyn Executor>,
    holder: i64,
    started: Timestamp,
    /// When the row was last renewed, and what it said of NATS. Nothing until it is first written.
    renewed: Option<(Timestamp, bool)>,
    in_hand: BTreeMap<Position, Line>,
    /// Lines that may have due work. Renewing marks them all, which is what finds retries.
    promising: BTreeSet<Line>,
    /// A commit failed, and may or may not have leased work that was never started.
    in_doubt: bool,
    resigned: bool,
}

impl Leases {
    pub fn new(executor: Arc<dyn Executor>, holder: i64, started: Timestamp) -> Self {
        Self {
            executor,
            holder,
            started,
            renewed: None,
            in_hand: BTreeMap::new(),
            promising: BTreeSet::new(),
            in_doubt: false,
            resigned: false,
        }
    }

    pub fn is(&self, holder: i64) -> bool {
        self.holder == holder
    }

    pub fn doubt(&mut self) {
        self.in_doubt = true;
    }

    pub fn resign(&mut self) {
        self.resigned = true;
    }

    pub fn linger(&self) -> Option<Duration> {
        (self.in_hand.len() >= BUSY_FROM_TASKS).then_some(LINGER)
    }

    /// Whether the replica's row needs writing.
    pub fn wants_turn(&self, now: Timestamp, shared: &Shared) -> bool {
        let current = |(at, reached): (Timestamp, bool)| {
            at <= now && now < at + RENEW_EVERY && reached == shared.reaches_nats.load(Ordering::Relaxed)
        };
        self.in_doubt || self.resigned || !self.renewed.is_some_and(current)
    }

    /// Renews this replica's row when that is due, and takes back the work of those that are gone.
    /// Returns the keys that were freed.
    pub async fn keep(
        &mut self,
        batch: &mut Batch<'_>,
        now: Timestamp,
        log_moved: bool,
        shared: &Shared,
    ) -> Result<Vec<Position>> {
        let renewing = self.wants_turn(now, shared);
        if renewing || log_moved {
            for lane in batch.session.lanes().await? {
                self.promising.extend([true, false].map(|urgent| (std::cmp::Reverse(urgent), lane.clone())));
            }
        }
        if !renewing {
            return Ok(Vec::new());
        }
        let reaches_nats = shared.reaches_nats.load(Ordering::Relaxed);
        let until = if self.resigned { Timestamp::default() } else { now + ALIVE_FOR };
        if !batch.session.renew_replica(self.holder, until, reaches_nats).await? {
            if self.renewed.is_some() {
                tracing::warn!("this worker was silent for too long, and others have taken its work");
                self.holder += 1;
                self.in_hand.clear();
            }
            batch.session.add_replica(self.holder, self.started, until, reaches_nats).await?;
        }
        self.renewed = Some((now, reaches_nats));
        let mut freed = Vec::new();
        for gone in batch.session.reap_replicas(now).await? {
            freed.extend(batch.session.release(gone, Vec::new()).await?);
        }
        for key in &freed {
            batch.decide(&Outcome::Abandoned { key: *key }.into()).await?;
        }
        if self.in_doubt {
            freed.extend(batch.session.release(self.holder, self.in_hand.keys().copied().collect()).await?);
        }
        let leads = batch.session.leading_replica().await? == Some(self.holder);
        shared.leads.send_if_modified(|was| std::mem::replace(was, leads) != leads);
        Ok(freed)
    }

    fn finished<'a>(&self, submissions: &'a [&Submission]) -> impl Iterator<Item = Position> + use<'a> {
        let own = self.holder;
        submissions.iter().filter_map(move |submission| match submission {
            Submission::Report { holder, finish, .. } if *holder == own => Some(finish.key),
            _ => None,
        })
    }

    /// Leases as much due work as the executor has room for.
    pub async fn claim(
        &mut self,
        session: &mut Session,
        projection: &Projection,
        submissions: &[&Submission],
        touched: BTreeSet<Line>,
        now: Timestamp,
    ) -> Result<Vec<Lease>> {
        self.promising.extend(touched);
        let finished: BTreeSet<Position> = self.finished(submissions).collect();
        let (mut leases, mut unplanned) = (Vec::new(), Vec::new());
        for line in self.promising.clone().into_iter().filter(|_| !self.resigned) {
            let in_hand = self.in_hand.iter().filter(|(key, other)| **other == line && !finished.contains(key)).count();
            let room = self.executor.capacity(&line.1).saturating_sub(in_hand);
            if room == 0 {
                continue;
            }
            let claimed = session.claim(&line.1, line.0.0, now, room, self.holder).await?;
            if claimed.len() < room {
                self.promising.remove(&line);
            }
            // One that is still in hand was freed by a commit whose reply was lost. Its report is coming again.
            for (key, attempts) in
                claimed.into_iter().filter(|(key, _)| !self.in_hand.contains_key(key) || finished.contains(key))
            {
                let need = projection.state.need(key);
                match need.and_then(|need| Some((projection.state.task(key, &need)?, need))) {
                    Some(((task, traceparent), need)) => leases.push(Lease {
                        key,
                        holder: self.holder,
                        need,
                        attempts,
                        planned_at: projection.head.position,
                        task,
                        traceparent,
                    }),
                    None => unplanned.push(key),
                }
            }
        }
        session.dequeue(unplanned.clone(), self.holder).await?;
        session.enqueue(unplanned.into_iter().filter_map(|key| Some((key, projection.state.need(key)?, 0)))).await?;
        Ok(leases)
    }

    pub fn committed(&mut self, submissions: &[&Submission], claimed: Vec<Lease>) {
        self.in_doubt = false;
        for key in self.finished(submissions) {
            self.in_hand.remove(&key);
        }
        for lease in claimed {
            self.in_hand.insert(lease.key, line_of(&lease.need));
            self.executor.start(lease);
        }
    }
}

/// Brings the queue in step with what this batch changed, finished and woke.
/// Returns the lines that may now have due work.
pub async fn update_queue(
    session: &mut Session,
    state: &State,
    changed: BTreeMap<Position, Option<Need>>,
    submissions: &[&Submission],
    freed: Vec<Position>,
    now: Timestamp,
) -> Result<BTreeSet<Line>> {
    let mut needs: BTreeMap<Position, Option<(Need, u32)>> =
        changed.into_iter().map(|(key, need)| (key, need.map(|need| (need, 0)))).collect();
    needs.extend(freed.into_iter().map(|key| (key, state.need(key).map(|need| (need, 0)))));
    let mut finished: BTreeMap<i64, Vec<Position>> = BTreeMap::new();
    for submission in submissions {
        if let Submission::Report { holder, finish, .. } = submission {
            finished.entry(*holder).or_default().push(finish.key);
            needs.insert(finish.key, state.need(finish.key).map(|need| after(finish, need)));
        }
    }
    for (holder, keys) in finished {
        session.dequeue(keys, holder).await?;
    }
    session.dequeue(needs.iter().filter(|(_, need)| need.is_none()).map(|(key, _)| *key).collect(), 0).await?;
    let mut lines: BTreeSet<Line> = needs
        .values()
        .flatten()
        .filter(|(need, _)| need.due.is_some_and(|due| due <= now))
        .map(|(need, _)| line_of(need))
        .collect();
    session
        .enqueue(needs.into_iter().filter_map(|(key, need)| need.map(|(need, attempts)| (key, need, attempts))))
        .await?;

    for submission in submissions {
        match submission {
            Submission::Wake(keys) => {
                lines.extend(keys.iter().filter_map(|key| state.need(*key)).map(|need| line_of(&need)));
                session.wake(keys.clone(), now).await?;
            }
            Submission::RetryLane { lane, .. } => {
                lines.extend([true, false].map(|urgent| (std::cmp::Reverse(urgent), lane.clone())));
                session.retry_lane(lane, now).await?;
            }
            _ => {}
        }
    }
    Ok(lines)
}

/// What a finished task leaves queued. A need that it did not meet backs off, even if no call failed.
fn after(finish: &Finish, need: Need) -> (Need, u32) {
    let rests = need.due.is_none() && !finish.failed;
    if need != finish.need || rests {
        (need, 0)
    } else {
        (Need { due: Some(finish.retry_at), ..need }, finish.attempts)
    }
}
