//! Comparing the work queue with what the state needs, and mending it.
//!
//! What a row is for follows from the log. Its attempts, its next try and its lease do not, so those
//! are only checked for values that no worker writes and that would keep the work from being done.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use anyhow::Result;

use crate::domain::State;
use crate::domain::ids::Position;
use crate::domain::time::Timestamp;
use crate::domain::work::Need;
use crate::store::{Session, WorkRow};

/// More than any backoff, any `Retry-After` that is honoured, or a replica's time to live.
const LONGEST_WAIT: Duration = Duration::from_mins(20);

#[derive(Debug, Default)]
pub struct Faults {
    /// Keys whose rows are missing, needless or wrong, with what is wrong.
    rows: BTreeMap<Position, &'static str>,
    /// Holders of leases that would never be taken back, each with one of its keys.
    holders: BTreeMap<i64, Position>,
    /// Replicas that would never be dropped, and so could keep their leases, and the lead, for good.
    never_expiring: Vec<i64>,
}

impl Faults {
    pub async fn find(session: &mut Session, state: &State, now: Timestamp) -> Result<Self> {
        let horizon = now + LONGEST_WAIT;
        let replicas: BTreeMap<i64, Timestamp> = session.replicas().await?.into_iter().collect();
        let mut unqueued: BTreeSet<Position> =
            state.work_keys().into_iter().filter(|key| state.need(*key).is_some()).collect();
        let (mut faults, mut after) = (Self::default(), Position::MIN);
        while let Some(rows) = session.work_after(&mut after).await? {
            for row in rows {
                unqueued.remove(&row.key);
                if row.holder != 0 && !replicas.contains_key(&row.holder) {
                    faults.holders.entry(row.holder).or_insert(row.key);
                }
                if let Some(fault) = fault_in(&row, state.need(row.key), horizon) {
                    faults.rows.insert(row.key, fault);
                }
            }
        }
        faults.rows.extend(unqueued.into_iter().map(|key| (key, "is missing")));
        faults.never_expiring = replicas.into_iter().filter(|(_, until)| *until > horizon).map(|(id, _)| id).collect();
        Ok(faults)
    }

    /// In words. `None` if the queue is sound.
    pub fn first(&self) -> Option<String> {
        if let Some(id) = self.never_expiring.first() {
            return Some(format!("the replica {id} is listed as alive for longer than any worker would write"));
        }
        let of_holders = self.holders.values().map(|key| (key, &"is leased to no replica"));
        let (key, fault) = self.rows.iter().chain(of_holders).next()?;
        Some(format!("the queue's work on the record made at position {key} {fault}"))
    }

    /// Sound rows keep their attempts and leases. A holder that is not listed is listed as dead, so
    /// that the next worker takes its work back as after a crash, with any call of its in doubt.
    pub async fn mend(self, session: &mut Session, state: &State) -> Result<()> {
        for holder in self.holders.into_keys().chain(self.never_expiring) {
            session.list_as_dead(holder).await?;
        }
        let keys: Vec<Position> = self.rows.into_keys().collect();
        for keys in keys.chunks(16_384) {
            session.dequeue(keys.to_vec(), 0).await?;
            session.overwrite_work(keys.iter().filter_map(|key| Some((*key, state.need(*key)?, 0)))).await?;
        }
        Ok(())
    }
}

fn fault_in(row: &WorkRow, need: Option<Need>, horizon: Timestamp) -> Option<&'static str> {
    let Some(need) = need else {
        // Work that is under way keeps its row until it is reported.
        return (row.holder == 0).then_some("is not called for by the log");
    };
    let is_put_off = match (row.due, need.due) {
        (Some(due), planned) => due > horizon.max(planned.unwrap_or_default()),
        (None, planned) => planned.is_some(),
    };
    if !row.stands_for(&need) {
        Some("is not what the log calls for")
    } else if is_put_off {
        Some("is put off for longer than any retry")
    } else {
        None
    }
}
