//! Saving and loading records.

use anyhow::{Context, Result};

use super::Session;
use super::history::HistoryRows;
use super::schema::Catalog;
use super::sql::{self, Value};
use crate::domain::State;
use crate::domain::ids::Position;
use crate::domain::log::Projection;
use crate::domain::operations::Job;
use crate::domain::table::{Record, Row, RowKey};

const ROWS_A_PAGE: i64 = 4096;

fn key_value(key: &RowKey) -> Value {
    match key {
        RowKey::Position(position) => (*position).into(),
        RowKey::Id(id) => id.as_str().into(),
    }
}

fn row_like(like: &RowKey, row: &sql::Row) -> Result<Row> {
    let key = match like {
        RowKey::Position(_) => RowKey::Position(row.int("key")?),
        RowKey::Id(_) => RowKey::Id(row.text("key")?.into()),
    };
    Ok(Row { key, live: row.int("live")? == 1, record: row.text("record")?.to_owned() })
}

/// What has changed in a projection since its last flush, except for its head.
pub struct Unsaved {
    tables: Vec<(&'static str, Vec<Row>)>,
    history: HistoryRows,
}

impl Unsaved {
    pub fn of(projection: &Projection) -> Self {
        let tables = projection.state.tables().into_iter().map(|table| (table.name(), table.changed_rows()));
        Self { tables: tables.filter(|(_, rows)| !rows.is_empty()).collect(), history: HistoryRows::of(projection) }
    }
}

impl Session {
    pub async fn save(&mut self, unsaved: Unsaved) -> Result<()> {
        for (table, rows) in unsaved.tables {
            let rows =
                rows.into_iter().map(|row| [key_value(&row.key), i64::from(row.live).into(), Value::Text(row.record)]);
            let conflict = "ON CONFLICT (key) DO UPDATE SET live = excluded.live, record = excluded.record";
            self.insert(&format!("{table} (key, live, record)"), conflict, rows).await?;
        }
        self.save_history(unsaved.history).await
    }

    /// Loads the live records of the tables that `wanted` names. The session should be a snapshot.
    pub async fn load(&mut self, wanted: impl Fn(&str) -> bool) -> Result<State> {
        let mut state = State::default();
        for table in state.tables_mut().into_iter().filter(|table| wanted(table.name())) {
            let (name, mut after) = (table.name(), table.lowest_key());
            while let Some(rows) = self.rows_after(name, &mut after, true).await? {
                for row in rows {
                    table.load(&row.record).with_context(|| {
                        format!("the row {} of {name} cannot be read: run `tenure rebuild`", row.key)
                    })?;
                }
            }
        }
        Ok(state)
    }

    /// The next page of a table in key order, or nothing at its end. Moves `after` on.
    pub async fn rows_after(&mut self, table: &str, after: &mut RowKey, live_only: bool) -> Result<Option<Vec<Row>>> {
        let filter = if live_only { "AND live = 1" } else { "" };
        let sql =
            format!("SELECT key, live, record FROM {table} WHERE key > $1 {filter} ORDER BY key LIMIT {ROWS_A_PAGE}");
        let rows = self
            .all(&sql, [key_value(after)])
            .await?
            .iter()
            .map(|row| row_like(after, row))
            .collect::<Result<Vec<_>>>()?;
        let Some(last) = rows.last() else { return Ok(None) };
        *after = last.key.clone();
        Ok(Some(rows))
    }

    pub async fn rows_at(&mut self, table: &str, keys: &[RowKey]) -> Result<Vec<Row>> {
        let Some(like) = keys.first() else { return Ok(Vec::new()) };
        let list = match like {
            RowKey::Position(_) => Value::Ints(
                keys.iter()
                    .filter_map(|key| if let RowKey::Position(position) = key { Some(*position) } else { None })
                    .collect(),
            ),
            RowKey::Id(_) => Value::Texts(keys.iter().map(|key| sql::storable(&key.to_string())).collect()),
        };
        let sql = format!("SELECT key, live, record FROM {table} WHERE key IN_LIST($1) ORDER BY key");
        self.all(&sql, [list]).await?.iter().map(|row| row_like(like, row)).collect()
    }

    /// Records, live or not, by the positions that made them.
    pub async fn records_at<R: Record>(&mut self, positions: impl IntoIterator<Item = Position>) -> Result<Vec<R>> {
        let keys: Vec<RowKey> = positions.into_iter().map(RowKey::Position).collect();
        self.rows_at(R::TABLE, &keys).await?.iter().map(Row::parse).map(|record| Ok(record?)).collect()
    }

    /// The records that are no longer live.
    pub async fn retired<R: Record>(&mut self) -> Result<Vec<R>> {
        let rows = self.all(&format!("SELECT record FROM {} WHERE live = 0 ORDER BY key", R::TABLE), []).await?;
        rows.iter().map(|row| Ok(serde_json::from_str(row.text("record")?)?)).collect()
    }

    /// The jobs that were queued after `position`, and ended with an error.
    pub async fn given_up_after(&mut self, position: Position) -> Result<Vec<Job>> {
        let sql = "SELECT record FROM errands WHERE key > $1 AND live = 0 \
                   AND record NOT LIKE '%,\"error\":\"\",%' ORDER BY key";
        self.all(sql, [position.into()])
            .await?
            .iter()
            .map(|row| Ok(serde_json::from_str(row.text("record")?)?))
            .collect()
    }

    pub async fn count_rows(&mut self, table: &str) -> Result<i64> {
        Ok(self.one(&format!("SELECT count(*) AS total FROM {table}"), []).await?.int("total")?)
    }

    /// Empties every read model, and makes again any that was dropped.
    pub async fn clear_read_models(&mut self) -> Result<()> {
        let catalog = Catalog::read(self).await?;
        catalog.refuse_foreign_tables()?;
        let mut tables: Vec<&str> = State::default().tables().iter().map(|table| table.name()).collect();
        tables.extend(["recall", "trail"]);
        // Only the tables' owner may run this, even where it would change nothing.
        if !tables.iter().all(|table| catalog.has(table)) {
            macro_rules! script {
                ($file:literal) => {
                    self.script(
                        include_str!(concat!("../../migrations/sqlite/", $file)),
                        include_str!(concat!("../../migrations/postgres/", $file)),
                    )
                };
            }
            script!("0002_read_models.sql").await?;
            script!("0004_revocations.sql").await?;
            script!("0005_sign_outs.sql").await?;
            script!("0006_holds.sql").await?;
            script!("0007_origins_and_erasures.sql").await?;
            script!("0009_platform_roles.sql").await?;
        }
        for table in tables {
            // TRUNCATE would hide the old rows from those who are reading them meanwhile.
            self.execute(&format!("DELETE FROM {table}"), []).await?;
        }
        Ok(())
    }
}
