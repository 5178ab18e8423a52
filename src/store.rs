//! The log, the read models and the work queue, on SQLite or PostgreSQL. All SQL is in here.

mod device_requests;
#[cfg(test)]
pub mod faults;
mod head;
mod history;
mod log;
mod read_models;
mod replicas;
mod sql;
mod work;

use std::str::FromStr;
use std::time::Duration;

use anyhow::{Context, Result, bail};
use sqlx::postgres::{PgConnectOptions, PgPoolOptions};
use sqlx::sqlite::{SqliteConnectOptions, SqliteJournalMode, SqlitePoolOptions, SqliteSynchronous};
use sqlx::{AssertSqlSafe, ConnectOptions, PgPool, SqlitePool};

pub use self::device_requests::DeviceRequest;
pub use self::history::Checksum;
pub use self::log::Reader;
pub use self::sql::Session;
pub use self::work::Item;
use crate::domain::entry::FORMAT;

const CONNECTIONS: u32 = 8;
const CONNECT_WITHIN: Duration = Duration::from_secs(5);
/// How long a writer waits for another, such as a rebuild, before it reports failure.
const LOCK_WITHIN: Duration = Duration::from_secs(60);

#[derive(Clone)]
pub enum Store {
    Sqlite {
        readers: SqlitePool,
        /// One connection, so that its page cache stays warm.
        writer: SqlitePool,
    },
    Postgres(PgPool),
}

/// Whether a SQLite file that does not exist is made.
#[derive(Clone, Copy, PartialEq)]
pub enum Missing {
    Create,
    Refuse,
}

#[derive(Debug, thiserror::Error)]
#[error("there is no database at {0}: check database_url and the working folder")]
pub struct NoDatabase(String);

impl Store {
    /// A new SQLite database in `folder`.
    pub async fn scratch(folder: &std::path::Path) -> Result<Self> {
        let path = folder.join("tenure.db");
        let path =
            percent_encoding::percent_encode(path.as_os_str().as_encoded_bytes(), percent_encoding::NON_ALPHANUMERIC);
        Self::open(&format!("sqlite://{path}"), Missing::Create).await
    }
    /// Connects, and brings the schema up to date.
    pub async fn open(url: &str, missing: Missing) -> Result<Self> {
        let store = if url.starts_with("sqlite:") { Self::sqlite(url, missing)? } else { Self::postgres(url).await? };
        // Neither SQLite's switch to WAL nor sqlx's migrator waits for another process doing the same.
        let mut tries_left = if matches!(store, Self::Sqlite { .. }) { 20 } else { 0 };
        loop {
            match store.migrate().await {
                Ok(format) if format > FORMAT => bail!(
                    "the database is in format {format}, and this Tenure reads up to format {FORMAT}: \
                     use a newer Tenure"
                ),
                Ok(_) => return Ok(store),
                Err(error) if tries_left == 0 => bail!("cannot open the database at database_url: {error}"),
                Err(_) => tokio::time::sleep(Duration::from_millis(50)).await,
            }
            tries_left -= 1;
        }
    }

    fn sqlite(url: &str, missing: Missing) -> Result<Self> {
        let options = SqliteConnectOptions::from_str(url).context("database_url")?;
        let path = options.get_filename();
        if missing == Missing::Refuse && !path.exists() {
            bail!(NoDatabase(path.display().to_string()));
        }
        let options = options
            .create_if_missing(true)
            .journal_mode(SqliteJournalMode::Wal)
            .synchronous(SqliteSynchronous::Full)
            .busy_timeout(LOCK_WITHIN)
            .statement_cache_capacity(256)
            .row_buffer_size(1024)
            .disable_statement_logging();
        // Rare checkpoints let a page that many commits touch be written to the file once.
        let writing = options
            .clone()
            .pragma("wal_autocheckpoint", "32768")
            .pragma("journal_size_limit", "268435456")
            .pragma("cache_size", "-24576")
            .pragma("temp_store", "memory");
        let pool = |size| {
            SqlitePoolOptions::new()
                .max_connections(size)
                .test_before_acquire(false)
                .idle_timeout(None)
                .max_lifetime(None)
                .acquire_timeout(LOCK_WITHIN)
        };
        Ok(Self::Sqlite {
            readers: pool(CONNECTIONS).connect_lazy_with(options),
            writer: pool(1).connect_lazy_with(writing),
        })
    }

    async fn postgres(url: &str) -> Result<Self> {
        let options = PgConnectOptions::from_str(url)
            .context("database_url")?
            .application_name("tenure")
            .disable_statement_logging();
        // A pool would retry until its timeout, and then name only the timeout.
        let first = tokio::time::timeout(CONNECT_WITHIN, options.connect())
            .await
            .context("PostgreSQL at database_url did not answer")?;
        sqlx::Connection::close(
            first.map_err(|error| anyhow::anyhow!("cannot connect to PostgreSQL at database_url: {error}"))?,
        )
        .await?;
        let pool = PgPoolOptions::new()
            .max_connections(CONNECTIONS)
            .test_before_acquire(false)
            .acquire_timeout(CONNECT_WITHIN);
        Ok(Self::Postgres(pool.connect_lazy_with(options)))
    }

    /// Returns the format. A database that is up to date is only read, which a read-only role may do.
    async fn migrate(&self) -> sqlx::Result<i64> {
        let migrator = match self {
            Self::Sqlite { .. } => sqlx::migrate!("migrations/sqlite"),
            Self::Postgres(_) => sqlx::migrate!("migrations/postgres"),
        };
        if let Ok(row) =
            self.read().await?.one("SELECT format, (SELECT max(version) FROM _sqlx_migrations) FROM head", []).await
            && (row.int(0)? > FORMAT || Some(row.int(1)?) == migrator.iter().map(|migration| migration.version).max())
        {
            return row.int(0);
        }
        match self {
            Self::Sqlite { writer, .. } => migrator.run(writer).await?,
            Self::Postgres(pool) => migrator.run(pool).await?,
        }
        Ok(FORMAT)
    }

    /// Each statement sees what was committed when it began.
    pub async fn read(&self) -> sqlx::Result<Session> {
        Ok(match self {
            Self::Sqlite { readers, .. } => readers.acquire().await?.into(),
            Self::Postgres(pool) => pool.acquire().await?.into(),
        })
    }

    /// All statements see one moment.
    pub async fn snapshot(&self) -> sqlx::Result<Session> {
        Ok(match self {
            Self::Sqlite { readers, .. } => readers.begin().await?.into(),
            Self::Postgres(pool) => pool.begin_with("BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY").await?.into(),
        })
    }

    /// Begins the one transaction that may write. If its process stalls for `patience`,
    /// PostgreSQL ends it, so that a paused replica cannot hold up the others.
    pub async fn write(&self, patience: Duration) -> sqlx::Result<Session> {
        Ok(match self {
            Self::Sqlite { writer, .. } => writer.begin_with("BEGIN IMMEDIATE").await?.into(),
            Self::Postgres(pool) => {
                // Plans are cached while tables are still tiny, and would scan them once they are not.
                let begin = format!(
                    "BEGIN ISOLATION LEVEL READ COMMITTED; SET LOCAL idle_in_transaction_session_timeout = {}; \
                     SET LOCAL lock_timeout = {}; \
                     SET LOCAL enable_seqscan = off; SET LOCAL jit = off; SELECT 1 FROM head WHERE id = 1 FOR UPDATE",
                    patience.as_millis(),
                    LOCK_WITHIN.as_millis()
                );
                pool.begin_with(AssertSqlSafe(begin)).await?.into()
            }
        })
    }

    /// Lets SQLite fold its write-ahead log into the file.
    pub async fn close(&self) {
        match self {
            Self::Sqlite { readers, writer } => {
                readers.close().await;
                writer.close().await;
            }
            Self::Postgres(pool) => pool.close().await,
        }
    }
}
