//! The work queue.

use anyhow::Result;
use strum::VariantArray;

use super::Session;
use super::sql::{Row, Value, storable};
use crate::domain::ids::{Position, Text};
use crate::domain::log::Stamp;
use crate::domain::time::Timestamp;
use crate::domain::work::{Action, Need};

/// The `due` of work that waits for something other than time.
const PARKED: i64 = i64::MAX;
const COLUMNS: &str = "key, lane, action, since, due, attempts, holder";

#[derive(Clone, Debug)]
pub struct Item {
    pub key: Position,
    pub lane: Text,
    pub action: Text,
    pub since: Timestamp,
    pub due: Option<Timestamp>,
    pub attempts: u32,
    pub running: bool,
}

/// A row as it is stored, for checking it.
#[derive(Debug)]
pub struct WorkRow {
    pub key: Position,
    pub due: Option<Timestamp>,
    /// 0 stands for nobody.
    pub holder: i64,
    lane: String,
    action: String,
    urgent: i64,
    generation: Stamp,
}

impl WorkRow {
    pub fn stands_for(&self, need: &Need) -> bool {
        self.lane == storable(&need.lane)
            && self.action == need.action.as_str()
            && self.urgent == i64::from(need.action.is_urgent())
            && self.generation == need.generation
    }
}

#[derive(Clone, Debug)]
pub struct LaneLoad {
    pub lane: Text,
    pub queued: i64,
    pub retried: i64,
    /// The number of unconfirmed revocations, and when the oldest was decided.
    pub revocations: i64,
    pub oldest_revocation: Option<Timestamp>,
}

/// A condition that holds for the rows whose action `is_wanted`.
fn action_is(is_wanted: fn(Action) -> bool) -> String {
    let wanted = Action::VARIANTS.iter().filter(|action| is_wanted(**action));
    let names: Vec<String> = wanted.map(|action| format!("'{}'", action.as_str())).collect();
    format!("action IN ({})", names.join(", "))
}

/// A condition that leaves out the rows that only wait to be woken.
fn is_queued() -> String {
    format!("(due < {PARKED} OR NOT {})", action_is(Action::waits_to_be_woken))
}

fn due_time(stored: i64) -> Option<Timestamp> {
    (stored != PARKED).then(|| Timestamp::from_micros(stored))
}

fn item(row: &Row) -> Result<Item> {
    Ok(Item {
        key: row.int("key")?,
        lane: row.text("lane")?.into(),
        action: row.text("action")?.into(),
        since: Timestamp::from_micros(row.int("since")?),
        due: due_time(row.int("due")?),
        attempts: row.int("attempts")? as u32,
        running: row.int("holder")? != 0,
    })
}

impl Session {
    /// Queues needs with their attempts so far. A row that stands for the same need is left as it
    /// is, and a lease outlasts a change of need, so that one key is never worked twice at once.
    pub async fn enqueue(&mut self, needs: impl IntoIterator<Item = (Position, Need, u32)>) -> Result<()> {
        let if_changed =
            "WHERE work.wish <> excluded.wish OR work.action <> excluded.action OR work.lane <> excluded.lane";
        self.upsert_work(needs, if_changed).await
    }

    /// As [`Self::enqueue`], whatever the rows hold now.
    pub async fn overwrite_work(&mut self, needs: impl IntoIterator<Item = (Position, Need, u32)>) -> Result<()> {
        self.upsert_work(needs, "").await
    }

    async fn upsert_work(
        &mut self,
        needs: impl IntoIterator<Item = (Position, Need, u32)>,
        condition: &str,
    ) -> Result<()> {
        let row = |(key, need, attempts): (Position, Need, u32)| {
            let Need { lane, action, generation, due } = need;
            let due = due.map_or(PARKED, Timestamp::micros);
            [
                key.into(),
                lane.as_str().into(),
                action.as_str().into(),
                i64::from(action.is_urgent()).into(),
                generation.position.into(),
                generation.time.micros().into(),
                due.into(),
                i64::from(attempts).into(),
            ]
        };
        let conflict = format!(
            "ON CONFLICT (key) DO UPDATE SET lane = excluded.lane, action = excluded.action, urgent = excluded.urgent, \
             wish = excluded.wish, since = excluded.since, due = excluded.due, attempts = excluded.attempts {condition}"
        );
        let rows = Vec::from_iter(needs).into_iter().map(row);
        Ok(self.insert("work (key, lane, action, urgent, wish, since, due, attempts)", &conflict, rows).await?)
    }

    /// Drops the rows among `keys` that `holder` has, where 0 stands for nobody.
    pub async fn dequeue(&mut self, keys: Vec<Position>, holder: i64) -> Result<()> {
        if !keys.is_empty() {
            self.execute("DELETE FROM work WHERE key IN_LIST($1) AND holder = $2", [Value::Ints(keys), holder.into()])
                .await?;
        }
        Ok(())
    }

    /// Leases the first `most` items of a lane that are due. Returns their keys and attempts.
    pub async fn claim(
        &mut self,
        lane: &str,
        urgent: bool,
        now: Timestamp,
        most: usize,
        holder: i64,
    ) -> Result<Vec<(Position, u32)>> {
        let sql = "UPDATE work SET holder = $1 WHERE key IN \
                   (SELECT key FROM work WHERE lane = $2 AND urgent = $3 AND due <= $4 AND holder = 0 \
                   ORDER BY due, key LIMIT $5) \
                   RETURNING key, attempts";
        let rows = self
            .all(sql, [holder.into(), lane.into(), i64::from(urgent).into(), now.micros().into(), (most as i64).into()])
            .await?;
        let mut claimed =
            rows.iter().map(|row| Ok((row.int("key")?, row.int("attempts")? as u32))).collect::<Result<Vec<_>>>()?;
        claimed.sort_unstable();
        Ok(claimed)
    }

    /// Frees what `holder` has, except `kept`, and returns the keys.
    pub async fn release(&mut self, holder: i64, kept: Vec<Position>) -> Result<Vec<Position>> {
        let sql = "UPDATE work SET holder = 0 WHERE holder = $1 AND NOT (key IN_LIST($2)) RETURNING key";
        let mut keys = self
            .all(sql, [holder.into(), Value::Ints(kept)])
            .await?
            .iter()
            .map(|row| row.int("key"))
            .collect::<sqlx::Result<Vec<_>>>()?;
        keys.sort_unstable();
        Ok(keys)
    }

    /// Makes these due now, if they wait for a person or a sweep, or are backing off.
    pub async fn wake(&mut self, keys: Vec<Position>, now: Timestamp) -> Result<()> {
        let waits = action_is(Action::waits_to_be_woken);
        let sql = format!("UPDATE work SET due = $1 WHERE key IN_LIST($2) AND due > $1 AND (attempts > 0 OR {waits})");
        self.execute(&sql, [now.micros().into(), Value::Ints(keys)]).await?;
        Ok(())
    }

    /// Ends the backoff of everything in a lane.
    pub async fn retry_lane(&mut self, lane: &str, now: Timestamp) -> Result<()> {
        let sql =
            "UPDATE work SET due = $1 WHERE lane = $2 AND urgent IN (0, 1) AND due > $1 AND due < $3 AND attempts > 0";
        self.execute(sql, [now.micros().into(), lane.into(), PARKED.into()]).await?;
        Ok(())
    }

    /// Every lane that has a row, found with one index probe each.
    pub async fn lanes(&mut self) -> Result<Vec<Text>> {
        let sql = "WITH RECURSIVE lanes (lane) AS (SELECT min(lane) FROM work UNION ALL \
                   SELECT (SELECT min(lane) FROM work WHERE lane > lanes.lane) FROM lanes WHERE lane IS NOT NULL) \
                   SELECT lane FROM lanes WHERE lane IS NOT NULL";
        self.all(sql, []).await?.iter().map(|row| Ok(row.text("lane")?.into())).collect()
    }

    /// The next page of rows in key order, or nothing at the end. Moves `after` on.
    pub async fn work_after(&mut self, after: &mut Position) -> Result<Option<Vec<WorkRow>>> {
        let sql = "SELECT key, due, holder, lane, action, urgent, wish, since FROM work \
                   WHERE key > $1 ORDER BY key LIMIT 4096";
        let work_row = |row: &Row| {
            Ok(WorkRow {
                key: row.int("key")?,
                due: due_time(row.int("due")?),
                holder: row.int("holder")?,
                lane: row.text("lane")?.into(),
                action: row.text("action")?.into(),
                urgent: row.int("urgent")?,
                generation: Stamp { position: row.int("wish")?, time: Timestamp::from_micros(row.int("since")?) },
            })
        };
        let rows = self.all(sql, [(*after).into()]).await?.iter().map(work_row).collect::<Result<Vec<_>>>()?;
        let Some(last) = rows.last() else { return Ok(None) };
        *after = last.key;
        Ok(Some(rows))
    }

    pub async fn has_queued(&mut self) -> Result<bool> {
        Ok(!self.all(&format!("SELECT key FROM work WHERE {} LIMIT 1", is_queued()), []).await?.is_empty())
    }

    /// Queued work, with revocations first.
    pub async fn queued(&mut self, most: i64, revocations_only: bool) -> Result<Vec<Item>> {
        let filter = if revocations_only { action_is(Action::is_revocation) } else { is_queued() };
        let sql = format!(
            "SELECT {COLUMNS} FROM work WHERE {filter} ORDER BY urgent DESC, attempts > 0 DESC, since, key LIMIT $1"
        );
        self.all(&sql, [most.into()]).await?.iter().map(item).collect()
    }

    pub async fn lane_loads(&mut self) -> Result<Vec<LaneLoad>> {
        let (is_queued, is_revocation) = (is_queued(), action_is(Action::is_revocation));
        let sql = format!(
            "SELECT lane, count(*) AS queued, count(*) FILTER (WHERE attempts > 0) AS retried, \
             count(*) FILTER (WHERE {is_revocation}) AS revocations, \
             min(since) FILTER (WHERE {is_revocation}) AS oldest_revocation \
             FROM work WHERE {is_queued} GROUP BY lane ORDER BY lane"
        );
        let load = |row: &Row| {
            Ok(LaneLoad {
                lane: row.text("lane")?.into(),
                queued: row.int("queued")?,
                retried: row.int("retried")?,
                revocations: row.int("revocations")?,
                oldest_revocation: row.optional_int("oldest_revocation")?.map(Timestamp::from_micros),
            })
        };
        self.all(&sql, []).await?.iter().map(load).collect()
    }
}
