//! The log, the read models and the work queue, on SQLite or PostgreSQL. All SQL is in here.

mod device_requests;
mod erasing;
mod failure;
#[cfg(test)]
pub mod faults;
mod head;
mod history;
mod log;
mod postgres;
mod read_models;
mod rejections;
mod replicas;
mod rights;
mod schema;
mod sql;
mod work;

use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};
use std::str::FromStr;
use std::time::Duration;

use anyhow::{Context, Result};
use sqlx::sqlite::{SqliteConnectOptions, SqliteJournalMode, SqlitePoolOptions, SqliteSynchronous};
use sqlx::{ConnectOptions, SqlitePool};

pub use self::device_requests::DeviceRequest;
pub use self::failure::DatabaseFault;
pub use self::history::Checksum;
pub use self::log::Reader;
pub use self::read_models::Unsaved;
pub use self::rejections::{RejectionQuery, RejectionRow};
pub use self::schema::{Missing, NoTables, Origin};
pub use self::sql::Session;
pub use self::work::{Item, WorkRow};

const CONNECTIONS: u32 = 8;
/// How long a writer waits for another, such as a rebuild, before it reports failure.
const LOCK_WITHIN: Duration = Duration::from_secs(60);
/// How long a worker waits for PostgreSQL to answer one statement, before it takes it for gone.
pub const TIMEOUT: Duration = Duration::from_secs(10);
/// For commands, some of which read or rewrite whole tables in one statement.
pub const LONG_TIMEOUT: Duration = Duration::from_mins(10);

#[derive(Clone)]
pub enum Store {
    Sqlite {
        readers: SqlitePool,
        /// One connection, so that its page cache stays warm.
        writer: SqlitePool,
    },
    Postgres(postgres::Pool),
}

/// The file that a `sqlite:` address names. `None` for any other.
pub fn sqlite_file(url: &str) -> Option<PathBuf> {
    let options = SqliteConnectOptions::from_str(url).ok().filter(|_| url.starts_with("sqlite:"))?;
    Some(options.get_filename().to_owned())
}

impl Store {
    /// A new SQLite database in `folder`.
    pub async fn scratch(folder: &Path) -> Result<Self> {
        let path = folder.join("tenure.db");
        let path =
            percent_encoding::percent_encode(path.as_os_str().as_encoded_bytes(), percent_encoding::NON_ALPHANUMERIC);
        Ok(Self::open(&format!("sqlite://{path}"), Missing::Create, LONG_TIMEOUT).await?.0)
    }

    /// Connects, and makes the tables or brings them up to date. `timeout` bounds each read.
    pub async fn open(url: &str, missing: Missing, timeout: Duration) -> Result<(Self, Origin)> {
        let (store, mut tries_left) = if url.starts_with("sqlite:") {
            // SQLite's switch to WAL does not wait for another process that is doing the same.
            (Self::sqlite(url)?, 20)
        } else {
            (Self::Postgres(postgres::Pool::connect(url, timeout).await?), 0)
        };
        loop {
            match store.migrate(missing).await {
                Ok(origin) => return Ok((store, origin)),
                Err(error) if tries_left > 0 && DatabaseFault::of(&error).is_some() => tries_left -= 1,
                Err(error) => return Err(error.context("cannot open the database at database_url")),
            }
            tokio::time::sleep(Duration::from_millis(50)).await;
        }
    }

    fn sqlite(url: &str) -> Result<Self> {
        let options = SqliteConnectOptions::from_str(url).context("database_url")?;
        // SQLite would let everyone read a new file, and gives its journals that file's mode.
        let path = options.get_filename();
        if !path.exists() {
            let file = std::fs::File::options().append(true).create(true).mode(0o600).open(path);
            file.with_context(|| format!("cannot make the database {}", path.display()))?;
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
            .pragma("cache_size", "-12288")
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

    /// Says what the database lacks for taking any event: an encoding, or its role's privileges.
    pub async fn require_writable(&self) -> Result<()> {
        rights::require_to_write(&mut self.read().await?).await
    }

    /// Each statement sees what was committed when it began.
    pub async fn read(&self) -> sqlx::Result<Session> {
        Ok(match self {
            Self::Sqlite { readers, .. } => readers.acquire().await?.into(),
            Self::Postgres(pool) => Session::Postgres(pool.session(None, pool.read_within).await?),
        })
    }

    /// All statements see one moment.
    pub async fn snapshot(&self) -> sqlx::Result<Session> {
        Ok(match self {
            Self::Sqlite { readers, .. } => readers.begin().await?.into(),
            Self::Postgres(pool) => {
                let begin = "BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY".to_owned();
                Session::Postgres(pool.session(Some(begin), pool.read_within).await?)
            }
        })
    }

    /// Begins the one transaction that may write. PostgreSQL gets `timeout` for each statement.
    pub async fn write(&self, timeout: Duration) -> sqlx::Result<Session> {
        self.write_locking("SELECT 1 FROM head WHERE id = 1 FOR UPDATE", timeout).await
    }

    /// `lock` is for PostgreSQL. SQLite locks the whole file.
    async fn write_locking(&self, lock: &str, timeout: Duration) -> sqlx::Result<Session> {
        Ok(match self {
            Self::Sqlite { writer, .. } => writer.begin_with("BEGIN IMMEDIATE").await?.into(),
            Self::Postgres(pool) => Session::Postgres(pool.write(lock, timeout).await?),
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
