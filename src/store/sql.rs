//! One way to run SQL on either database. They differ here, in lists and bulk inserts, and
//! in how [`super::Store::write`] locks. Everywhere else they share their statements.

use sqlx::migrate::Migrator;
use sqlx::pool::PoolConnection;
use sqlx::postgres::{PgArguments, PgRow};
use sqlx::sqlite::{SqliteArguments, SqliteRow};
use sqlx::{Arguments, AssertSqlSafe, Result, Row as _, Sqlite, SqliteConnection, Transaction};

#[cfg(test)]
use super::faults::step;
use super::postgres;

/// Where a simulation may put a fault.
#[cfg(not(test))]
fn step() -> Result<()> {
    Ok(())
}

/// The most rows in one of SQLite's multi-row inserts.
const ROWS_AT_ONCE: usize = 256;

/// No column is ever null, so no value is.
#[derive(Debug)]
pub enum Value {
    Int(i64),
    Text(String),
    Bytes(Vec<u8>),
    /// A list, for `IN_LIST($n)` in a statement.
    Ints(Vec<i64>),
    /// A list, for `IN_LIST($n)` in a statement.
    Texts(Vec<String>),
}

impl From<i64> for Value {
    fn from(number: i64) -> Self {
        Self::Int(number)
    }
}

impl From<&str> for Value {
    fn from(text: &str) -> Self {
        Self::Text(storable(text))
    }
}

/// PostgreSQL's text cannot hold a NUL.
pub fn storable(text: &str) -> String {
    text.replace('\0', "\u{fffd}")
}

pub enum SqliteHandle {
    Plain(PoolConnection<Sqlite>),
    Transaction(Transaction<'static, Sqlite>),
}

impl SqliteHandle {
    fn connection(&mut self) -> &mut SqliteConnection {
        match self {
            Self::Plain(connection) => connection,
            Self::Transaction(transaction) => transaction,
        }
    }
}

/// A connection, perhaps within a transaction, which is rolled back unless it is committed.
pub enum Session {
    Sqlite(SqliteHandle),
    Postgres(postgres::Connection),
}

impl From<PoolConnection<Sqlite>> for Session {
    fn from(connection: PoolConnection<Sqlite>) -> Self {
        Self::Sqlite(SqliteHandle::Plain(connection))
    }
}

impl From<Transaction<'static, Sqlite>> for Session {
    fn from(transaction: Transaction<'static, Sqlite>) -> Self {
        Self::Sqlite(SqliteHandle::Transaction(transaction))
    }
}

pub enum Row {
    Sqlite(SqliteRow),
    Postgres(PgRow),
}

macro_rules! getters {
    ($($name:ident: $type:ty),*) => {$(
        pub fn $name(&self, column: &str) -> Result<$type> {
            match self {
                Self::Sqlite(row) => row.try_get_unchecked(column),
                Self::Postgres(row) => row.try_get(column),
            }
        }
    )*};
}

impl Row {
    getters!(int: i64, optional_int: Option<i64>, text: &str, optional_text: Option<&str>, bytes: &[u8]);
}

fn for_sqlite(values: impl IntoIterator<Item = Value>) -> Result<SqliteArguments> {
    let mut arguments = SqliteArguments::default();
    for value in values {
        match value {
            Value::Int(number) => arguments.add(number),
            Value::Text(text) => arguments.add(text),
            Value::Bytes(bytes) => arguments.add(bytes),
            Value::Ints(list) => arguments.add(serde_json::json!(list).to_string()),
            Value::Texts(list) => arguments.add(serde_json::json!(list).to_string()),
        }
        .map_err(sqlx::Error::Encode)?;
    }
    Ok(arguments)
}

fn for_postgres(values: impl IntoIterator<Item = Value>) -> Result<PgArguments> {
    let mut arguments = PgArguments::default();
    for value in values {
        match value {
            Value::Int(number) => arguments.add(number),
            Value::Text(text) => arguments.add(text),
            Value::Bytes(bytes) => arguments.add(bytes),
            Value::Ints(list) => arguments.add(list),
            Value::Texts(list) => arguments.add(list),
        }
        .map_err(sqlx::Error::Encode)?;
    }
    Ok(arguments)
}

/// Runs `$method` of a query on whichever database the session is on.
macro_rules! run {
    ($session:expr, $sql:expr, $values:expr, $method:ident, $of_sqlite:expr, $of_postgres:expr) => {
        match $session {
            Session::Sqlite(handle) => {
                let sql = with_lists($sql, |number| format!("IN (SELECT value FROM json_each({number}))"));
                sqlx::query_with(sql, for_sqlite($values)?).$method(handle.connection()).await.map($of_sqlite)
            }
            Session::Postgres(connection) => {
                let sql = with_lists($sql, |number| format!("= ANY({number})"));
                let query = sqlx::query_with(sql, for_postgres($values)?);
                connection.run(|mut link| async move { query.$method(&mut *link).await }).await.map($of_postgres)
            }
        }
    };
}

/// Statements are built from this module's own text and table names, never from input.
fn with_lists(sql: &str, test: impl Fn(&str) -> String) -> AssertSqlSafe<String> {
    let Some((before, rest)) = sql.split_once("IN_LIST(") else { return AssertSqlSafe(sql.to_owned()) };
    let (number, after) = rest.split_once(')').unwrap_or((rest, ""));
    AssertSqlSafe([before, &test(number), &with_lists(after, test).0].concat())
}

impl Session {
    /// Returns the number of rows changed.
    pub(super) async fn execute<const N: usize>(&mut self, sql: &str, values: [Value; N]) -> Result<u64> {
        step()?;
        run!(self, sql, values, execute, |done| done.rows_affected(), |done| done.rows_affected())
    }

    pub(super) async fn one<const N: usize>(&mut self, sql: &str, values: [Value; N]) -> Result<Row> {
        self.all(sql, values).await?.pop().ok_or(sqlx::Error::RowNotFound)
    }

    pub(super) async fn all<const N: usize>(&mut self, sql: &str, values: [Value; N]) -> Result<Vec<Row>> {
        step()?;
        run!(self, sql, values, fetch_all, |rows| rows.into_iter().map(Row::Sqlite).collect(), |rows| rows
            .into_iter()
            .map(Row::Postgres)
            .collect())
    }

    pub(super) async fn script(&mut self, sqlite: &'static str, postgres: &'static str) -> Result<()> {
        match self {
            Self::Sqlite(handle) => sqlx::raw_sql(sqlite).execute(handle.connection()).await.map(drop),
            Self::Postgres(connection) => connection
                .run(|mut link| async move { sqlx::raw_sql(postgres).execute(&mut *link).await })
                .await
                .map(drop),
        }
    }

    pub(super) async fn migrate(&mut self, migrator: &Migrator) -> Result<()> {
        match self {
            Self::Sqlite(handle) => Ok(migrator.run(handle.connection()).await?),
            Self::Postgres(connection) => {
                connection.run(|mut link| async move { Ok(migrator.run(&mut *link).await?) }).await
            }
        }
    }

    pub(super) fn is_on_postgres(&self) -> bool {
        matches!(self, Self::Postgres(_))
    }

    /// `into` is the table with its columns, and `conflict` is an `ON CONFLICT` clause or empty.
    pub(super) async fn insert<const N: usize>(
        &mut self,
        into: &str,
        conflict: &str,
        mut rows: impl ExactSizeIterator<Item = [Value; N]>,
    ) -> Result<()> {
        if rows.len() == 0 {
            return Ok(());
        }
        step()?;
        match self {
            Self::Sqlite(handle) => {
                let row = format!("({})", ["?"; N].join(","));
                while rows.len() > 0 {
                    // Powers of two keep the number of distinct prepared statements small.
                    let count = ROWS_AT_ONCE.min(1 << rows.len().ilog2());
                    let sql = format!("INSERT INTO {into} VALUES {} {conflict}", vec![row.as_str(); count].join(","));
                    sqlx::query_with(AssertSqlSafe(sql), for_sqlite(rows.by_ref().take(count).flatten())?)
                        .execute(handle.connection())
                        .await?;
                }
                Ok(())
            }
            Self::Postgres(connection) => {
                let (arrays, arguments) = as_arrays(rows)?;
                let sql = format!("INSERT INTO {into} SELECT * FROM unnest({arrays}) {conflict}");
                let query = sqlx::query_with(AssertSqlSafe(sql), arguments);
                connection.run(|mut link| async move { query.execute(&mut *link).await }).await.map(drop)
            }
        }
    }

    pub async fn set_savepoint(&mut self) -> Result<()> {
        self.execute("SAVEPOINT input", []).await.map(drop)
    }

    /// Undoes all since the savepoint, a failed statement included.
    pub async fn return_to_savepoint(&mut self) -> Result<()> {
        self.execute("ROLLBACK TO SAVEPOINT input", []).await.map(drop)
    }

    pub async fn release_savepoint(&mut self) -> Result<()> {
        self.execute("RELEASE SAVEPOINT input", []).await.map(drop)
    }

    pub async fn commit(self) -> Result<()> {
        step()?;
        match self {
            Self::Sqlite(SqliteHandle::Transaction(transaction)) => transaction.commit().await?,
            Self::Sqlite(SqliteHandle::Plain(_)) => {}
            Self::Postgres(connection) => connection.commit().await?,
        }
        step()
    }
}

/// Turns rows into one array for each column, with the placeholders for them.
fn as_arrays<const N: usize>(rows: impl Iterator<Item = [Value; N]>) -> Result<(String, PgArguments)> {
    let mut columns: [_; N] = std::array::from_fn(|_| (Vec::new(), Vec::new(), Vec::new()));
    for row in rows {
        for ((ints, texts, blobs), value) in columns.iter_mut().zip(row) {
            match value {
                Value::Int(number) => ints.push(number),
                Value::Text(text) => texts.push(text),
                Value::Bytes(bytes) => blobs.push(bytes),
                Value::Ints(_) | Value::Texts(_) => {
                    return Err(sqlx::Error::Encode("a list is no column value".into()));
                }
            }
        }
    }
    let mut arguments = PgArguments::default();
    for (ints, texts, blobs) in columns {
        match (ints.is_empty(), texts.is_empty()) {
            (false, _) => arguments.add(ints),
            (_, false) => arguments.add(texts),
            _ => arguments.add(blobs),
        }
        .map_err(sqlx::Error::Encode)?;
    }
    Ok(((1..=N).map(|number| format!("${number}")).collect::<Vec<_>>().join(", "), arguments))
}
