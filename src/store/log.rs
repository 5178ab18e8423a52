//! Appending to the log, and reading it a page at a time.

use anyhow::{Context, Result};

use super::Session;
use super::sql::{Row, Value};
use crate::domain::ids::Position;
use crate::domain::log::{Cursor, Entry, Fact, Kind, Receipt, Stamp};
use crate::domain::time::Timestamp;

const COLUMNS: &str = "position, time, kind, type, actor, cause, data, body, hash";
/// An entry can be a megabyte, so this also bounds memory.
const ENTRIES_A_PAGE: i64 = 256;
const POSITIONS_A_PAGE_OF_FACTS: i64 = 4096;

fn entry(row: &Row) -> Result<Entry> {
    let position = row.int("position")?;
    let damaged = || format!("the entry at position {position} is damaged");
    Ok(Entry {
        position,
        time: Timestamp::from_micros(row.int("time")?),
        kind: Kind::parse(row.text("kind")?).with_context(damaged)?,
        name: row.text("type").with_context(damaged)?.into(),
        actor: row.text("actor").with_context(damaged)?.into(),
        cause: row.int("cause")?,
        data: row.text("data").with_context(damaged)?.to_owned(),
        body: row.bytes("body")?.to_vec(),
        hash: row.bytes("hash")?.try_into().with_context(damaged)?,
    })
}

/// Walks the log from a position on.
pub struct Reader {
    after: Position,
}

impl Reader {
    pub fn after(position: Position) -> Self {
        Self { after: position }
    }

    /// The next entries, or nothing at the end.
    pub async fn page(&mut self, session: &mut Session) -> Result<Option<Vec<Entry>>> {
        let sql = format!("SELECT {COLUMNS} FROM log WHERE position > $1 ORDER BY position LIMIT {ENTRIES_A_PAGE}");
        let entries = session.entries(&sql, [self.after.into()]).await?;
        let Some(last) = entries.last() else { return Ok(None) };
        self.after = last.position;
        Ok(Some(entries))
    }
}

/// Facts as the database joined them into one text, which costs far less than a row for each.
pub struct Facts(String);

impl Facts {
    pub fn parse(&self) -> Result<Vec<(Stamp, Fact)>> {
        let parse = |line: &str| {
            let mut parts = line.splitn(3, ' ');
            let mut part = || parts.next().unwrap_or_default();
            let stamp = Stamp { position: part().parse()?, time: Timestamp::from_micros(part().parse()?) };
            let fact = Fact::from_json(part())
                .with_context(|| format!("the fact at position {} cannot be read", stamp.position))?;
            Ok((stamp, fact))
        };
        let mut facts = self.0.lines().map(parse).collect::<Result<Vec<_>>>()?;
        // Neither database promises the order within an aggregate.
        facts.sort_by_key(|(stamp, _)| stamp.position);
        Ok(facts)
    }
}

impl Session {
    pub async fn append(&mut self, entries: Vec<Entry>) -> Result<()> {
        let row = |entry: Entry| {
            let Entry { position, time, kind, name, actor, cause, data, body, hash } = entry;
            [
                position.into(),
                time.micros().into(),
                kind.as_str().into(),
                name.as_str().into(),
                actor.as_str().into(),
                cause.into(),
                Value::Text(data),
                Value::Bytes(body),
                Value::Bytes(hash.to_vec()),
            ]
        };
        Ok(self.insert(&format!("log ({COLUMNS})"), "", entries.into_iter().map(row)).await?)
    }

    async fn entries<const N: usize>(&mut self, sql: &str, values: [Value; N]) -> Result<Vec<Entry>> {
        self.all(sql, values).await?.iter().map(entry).collect()
    }

    pub async fn entries_at(&mut self, positions: Vec<Position>) -> Result<Vec<Entry>> {
        self.entries(
            &format!("SELECT {COLUMNS} FROM log WHERE position IN_LIST($1) ORDER BY position"),
            [Value::Ints(positions)],
        )
        .await
    }

    /// The facts of these types after `after`, up to and including `last`.
    pub async fn facts_named(&mut self, names: &[&str], after: Position, last: Position) -> Result<Vec<Entry>> {
        let sql = format!(
            "SELECT {COLUMNS} FROM log WHERE position > $1 AND position <= $2 AND kind = 'fact' AND type IN_LIST($3) \
             ORDER BY position"
        );
        self.entries(&sql, [after.into(), last.into(), Value::Texts(names.iter().map(ToString::to_string).collect())])
            .await
    }

    /// The next page of facts after `after` and up to `last`, and the position that it reaches.
    /// Those of the type `except` are left out.
    pub async fn facts(&mut self, after: Position, last: Position, except: Option<&str>) -> Result<(Facts, Position)> {
        let sql = "SELECT string_agg(position || ' ' || time || ' {\"' || type || '\":' || data || '}', '\n') \
                   AS facts FROM log WHERE position > $1 AND position <= $2 AND kind = 'fact' AND type <> $3";
        let reached = last.min(after + POSITIONS_A_PAGE_OF_FACTS);
        let row = self.one(sql, [after.into(), reached.into(), except.unwrap_or_default().into()]).await?;
        Ok((Facts(row.optional_text("facts")?.unwrap_or_default().to_owned()), reached))
    }

    /// Of the last event that came over NATS.
    pub async fn last_stream_receipt(&mut self) -> Result<Option<Receipt>> {
        let sql = "SELECT data FROM log WHERE kind = 'event' AND data LIKE '{\"via\":\"nats\"%' \
                   ORDER BY position DESC LIMIT 1";
        let Some(row) = self.all(sql, []).await?.pop() else { return Ok(None) };
        Ok(serde_json::from_str(row.text("data")?)?)
    }

    /// Where that event stood in its stream. Reading on from there skips nothing.
    pub async fn cursor_of_last_event(&mut self) -> Result<Cursor> {
        let Receipt { sequence, nanos, .. } = self.last_stream_receipt().await?.unwrap_or_default();
        Ok(Cursor { sequence: sequence.unwrap_or_default(), nanos: nanos.unwrap_or_default(), stream_created: 0 })
    }

    /// The last position whose entry is no later than `time`. Times never go down along the log.
    pub async fn position_at(&mut self, time: Timestamp, head: Position) -> Result<Position> {
        let (mut low, mut high) = (0, head);
        while low < high {
            let middle = low + (high - low + 1) / 2;
            let row = self
                .one("SELECT time FROM log WHERE position = $1", [middle.into()])
                .await
                .with_context(|| format!("position {middle} is missing from the log"))?;
            if row.int("time")? <= time.micros() { low = middle } else { high = middle - 1 }
        }
        Ok(low)
    }
}
