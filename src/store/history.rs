//! The two indexes of history: what rules recall, and the trail that `why` follows.

use std::collections::HashSet;

use anyhow::Result;

use super::Session;
use super::sql::Value;
use crate::domain::ids::Position;
use crate::domain::log::recall::{Key, Recall};
use crate::domain::log::{Projection, Topic, digest};

/// Positions in one stretch of the trail, as a power of two.
const STRETCH_BITS: u32 = 16;
const ROWS_A_PAGE: i64 = 8192;
/// Each topic is looked up in each stretch. With more than this, reading the whole trail is quicker.
const TOPICS_LOOKED_UP: usize = 1 << STRETCH_BITS;
const TRAIL_COLUMNS: [&str; 3] = ["stretch", "topic", "position"];

type Triple = [i64; 3];

pub(super) fn stretches(first: Position, last: Position) -> Value {
    Value::Ints((first >> STRETCH_BITS..=last >> STRETCH_BITS).collect())
}

/// The rows of both that a projection has gained since its last flush.
pub(super) struct HistoryRows {
    recall: Vec<Triple>,
    trail: Vec<Triple>,
}

impl HistoryRows {
    pub fn of(projection: &Projection) -> Self {
        let recall = projection.memories.iter().map(|(key, value)| [key.high, key.low, *value]);
        let trail = projection.trail.iter().map(|(topic, position)| [position >> STRETCH_BITS, topic.0, *position]);
        Self { recall: in_key_order(recall.collect()), trail: in_key_order(trail.collect()) }
    }
}

/// Inserts in key order visit each page of an index once.
fn in_key_order(mut rows: Vec<Triple>) -> Vec<Triple> {
    rows.sort_unstable();
    rows
}

/// A sum over rows that is the same in whichever order they come.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Checksum(i64, i64);

impl Checksum {
    fn add(&mut self, row: &Triple) {
        let hash = digest::of_fields(row.map(i64::to_be_bytes));
        *self = Self(self.0.wrapping_add(digest::word(&hash, 0)), self.1.wrapping_add(digest::word(&hash, 1)));
    }

    /// Adds the rows that saving `projection` would give to `recall` and `trail`.
    pub fn add_unsaved([recall, trail]: &mut [Self; 2], projection: &Projection) {
        let rows = HistoryRows::of(projection);
        rows.recall.iter().for_each(|row| recall.add(row));
        rows.trail.iter().for_each(|row| trail.add(row));
    }
}

impl Session {
    pub(super) async fn save_history(&mut self, rows: HistoryRows) -> Result<()> {
        let values = |rows: Vec<Triple>| rows.into_iter().map(|row| row.map(Value::Int));
        self.insert("recall (high, low, value)", "", values(rows.recall)).await?;
        Ok(self.insert("trail (stretch, topic, position)", "", values(rows.trail)).await?)
    }

    pub async fn recall(&mut self, recall: &mut Recall, keys: &[Key]) -> Result<()> {
        if keys.is_empty() {
            return Ok(());
        }
        let mut highs: Vec<i64> = keys.iter().map(|key| key.high).collect();
        highs.sort_unstable();
        let rows = self.all("SELECT high, low, value FROM recall WHERE high IN_LIST($1)", [Value::Ints(highs)]).await?;
        let found =
            rows.iter().map(|row| Ok((Key { high: row.int("high")?, low: row.int("low")? }, row.int("value")?)));
        recall.fetched(keys, found.collect::<sqlx::Result<Vec<_>>>()?);
        Ok(())
    }

    /// The positions filed under any of `topics`, from `first` to `last`, in order.
    pub async fn trail(&mut self, topics: &[Topic], first: Position, last: Position) -> Result<Vec<Position>> {
        let mut positions = Vec::new();
        if topics.len() <= TOPICS_LOOKED_UP {
            let topics = Value::Ints(topics.iter().map(|topic| topic.0).collect());
            let sql = "SELECT position FROM trail WHERE stretch IN_LIST($1) AND topic IN_LIST($2)";
            for row in self.all(sql, [stretches(first, last), topics]).await? {
                positions.push(row.int("position")?);
            }
        } else {
            let topics: HashSet<i64> = topics.iter().map(|topic| topic.0).collect();
            let pick = |[_, topic, position]: Triple| positions.extend(topics.contains(&topic).then_some(position));
            self.scan("trail", TRAIL_COLUMNS, pick).await?;
        }
        positions.retain(|position| (first..=last).contains(position));
        positions.sort_unstable();
        positions.dedup();
        Ok(positions)
    }

    /// The checksums of `recall` and `trail`, as they are stored.
    pub async fn history_checksums(&mut self) -> Result<[Checksum; 2]> {
        Ok([self.checksum("recall", ["high", "low", "value"]).await?, self.checksum("trail", TRAIL_COLUMNS).await?])
    }

    async fn checksum(&mut self, table: &str, names: [&str; 3]) -> Result<Checksum> {
        let mut checksum = Checksum::default();
        self.scan(table, names, |row| checksum.add(&row)).await?;
        Ok(checksum)
    }

    async fn scan(&mut self, table: &str, names: [&str; 3], mut visit: impl FnMut(Triple)) -> Result<()> {
        let columns = names.join(", ");
        let sql = format!(
            "SELECT {columns} FROM {table} WHERE ({columns}) > ($1, $2, $3) ORDER BY {columns} LIMIT {ROWS_A_PAGE}"
        );
        let mut after = [i64::MIN; 3];
        loop {
            let rows = self.all(&sql, after.map(Value::Int)).await?;
            if rows.is_empty() {
                return Ok(());
            }
            for row in rows {
                after = [row.int(names[0])?, row.int(names[1])?, row.int(names[2])?];
                visit(after);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::store::{Store, TIMEOUT};

    #[tokio::test]
    async fn very_many_topics_lead_to_the_same_positions_as_a_few() {
        let folder = tempfile::tempdir().unwrap();
        let mut session = Store::scratch(folder.path()).await.unwrap().write(TIMEOUT).await.unwrap();
        let far = 3 << STRETCH_BITS;
        let filed = [(-1, 4), (7, 9), (-1, 9), (-2, 10), (7, far), (7, far + 1)];
        let trail = filed.map(|(topic, position)| (Topic(topic), position)).into();
        session.save_history(HistoryRows::of(&Projection { trail, ..Projection::default() })).await.unwrap();

        for most in [7, TOPICS_LOOKED_UP as i64] {
            let topics: Vec<Topic> = (-1..=most).map(Topic).collect();
            assert_eq!(session.trail(&topics, 5, far).await.unwrap(), [9, far]);
        }
    }
}
