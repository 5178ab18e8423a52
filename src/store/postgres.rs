//! Connections to PostgreSQL that notice a failover or a silence.
//!
//! sqlx puts no deadline on a query, and keeps a pooled connection whatever its server has become.
//! Here every statement has a deadline, and one that shows its connection to be dead, or to lead to
//! a standby, has the whole pool replaced, since the other connections lead to the same place.

use std::str::FromStr;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use anyhow::Context;
use sqlx::pool::PoolConnection;
use sqlx::postgres::{PgConnectOptions, PgPoolOptions};
use sqlx::{AssertSqlSafe, ConnectOptions, PgConnection, PgPool, Postgres, Result, Transaction};
use tokio::sync::MappedMutexGuard;
use tokio::time::{Instant, timeout};
use tokio_util::task::AbortOnDropHandle;

use super::failure::{self, LOCK_NOT_AVAILABLE};
use super::{CONNECTIONS, LOCK_WITHIN};

const CONNECT_WITHIN: Duration = Duration::from_secs(5);
/// After a failover the old server may go on answering, and only a new connection finds the new one.
const LONGEST_LIFE: Duration = Duration::from_secs(20);
/// The server's own limit on a statement is this much shorter than Tenure's, so that a slow
/// statement is told from a silent server.
const MARGIN: Duration = Duration::from_secs(2);
/// The lock is asked for this long at a time, since waiting for it looks like silence.
const ONE_WAIT_FOR_THE_LOCK: Duration = Duration::from_secs(5);
const HEARTBEAT_EVERY: Duration = Duration::from_secs(1);
/// The most that a dead writer holds up the others.
const LONGEST_IDLE: Duration = Duration::from_secs(15);

#[derive(Clone)]
pub struct Pool {
    /// With the number of times that it has been replaced.
    current: Arc<Mutex<(PgPool, u64)>>,
    /// For statements that only read.
    pub(super) read_within: Duration,
}

impl Pool {
    pub(super) async fn connect(url: &str, read_within: Duration) -> anyhow::Result<Self> {
        // PgBouncer refuses a connection that sets `extra_float_digits`, and Tenure stores no floats.
        let options = PgConnectOptions::from_str(url)
            .context("database_url")?
            .application_name("tenure")
            .extra_float_digits(None)
            .disable_statement_logging();
        // A pool would retry until its timeout, and then name only the timeout.
        let first = timeout(CONNECT_WITHIN, options.connect())
            .await
            .context("PostgreSQL at database_url did not answer")?
            .map_err(|error| anyhow::anyhow!("cannot connect to PostgreSQL at database_url: {error}"))?;
        sqlx::Connection::close(first).await?;
        Ok(Self { current: Arc::new(Mutex::new((lazy_pool(options), 0))), read_within })
    }

    fn current(&self) -> MutexGuard<'_, (PgPool, u64)> {
        self.current.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Begins a transaction with `begin`, or takes a connection without one.
    pub(super) async fn session(&self, begin: Option<String>, deadline: Duration) -> Result<Connection> {
        let (pool, generation) = self.current().clone();
        let watch = Watch { pool: self.clone(), generation, deadline };
        let held = match begin {
            Some(begin) => Held::Transaction(watch.over(pool.begin_with(AssertSqlSafe(begin))).await?),
            None => Held::Plain(watch.over(pool.acquire()).await?),
        };
        Ok(Connection { held: Arc::new(tokio::sync::Mutex::new(Some(held))), watch, heartbeat: None })
    }

    /// Begins a transaction that has run `lock`, and in which no statement may take longer than `timeout`.
    ///
    /// A heartbeat keeps it open for as long as this process runs, however long it takes to decide.
    /// If the process is paused or cut off, PostgreSQL ends it, so that the others can go on.
    pub(super) async fn write(&self, lock: &str, timeout: Duration) -> Result<Connection> {
        // Plans are cached while tables are still tiny, and would scan them once they are not.
        let begin = format!(
            "BEGIN ISOLATION LEVEL READ COMMITTED; SET LOCAL idle_in_transaction_session_timeout = {idle}; \
             SET LOCAL statement_timeout = {timeout}; SET LOCAL lock_timeout = {one_wait}; \
             SET LOCAL enable_seqscan = off; SET LOCAL jit = off; {lock}; SET LOCAL lock_timeout = 0",
            idle = (timeout * 2 / 5).min(LONGEST_IDLE).as_millis(),
            timeout = timeout.as_millis(),
            one_wait = ONE_WAIT_FOR_THE_LOCK.as_millis(),
        );
        let began = Instant::now();
        let mut connection = loop {
            match self.session(Some(begin.clone()), timeout + MARGIN).await {
                Err(error) if failure::has_code(&error, LOCK_NOT_AVAILABLE) && began.elapsed() < LOCK_WITHIN => {
                    self.end_stranded_writers().await?
                }
                other => break other?,
            }
        };
        connection.heartbeat = Some(AbortOnDropHandle::new(tokio::spawn(beat(Arc::downgrade(&connection.held)))));
        Ok(connection)
    }

    /// A client that is cut off in the middle of a statement leaves its session waiting for it, with
    /// the lock held, and none of the server's timeouts covers that.
    async fn end_stranded_writers(&self) -> Result<()> {
        let sql = "SELECT pg_terminate_backend(pid) FROM pg_stat_activity \
                   WHERE datname = current_database() AND usename = current_user AND application_name = 'tenure' \
                   AND backend_xid IS NOT NULL AND state = 'active' AND wait_event IN ('ClientRead', 'ClientWrite') \
                   AND query_start < now() - interval '10 seconds'";
        let session = self.session(None, CONNECT_WITHIN).await?;
        session.run(|mut link| async move { sqlx::raw_sql(sql).execute(&mut *link).await }).await.map(drop)
    }

    fn replace(&self, generation: u64) {
        let mut current = self.current();
        if current.1 == generation {
            let fresh = lazy_pool(PgConnectOptions::clone(&current.0.connect_options()));
            let (old, _) = std::mem::replace(&mut *current, (fresh, generation + 1));
            tokio::spawn(async move { timeout(CONNECT_WITHIN, old.close()).await });
        }
    }

    pub(super) async fn close(&self) {
        let (pool, _) = self.current().clone();
        let _ = timeout(CONNECT_WITHIN, pool.close()).await;
    }
}

fn lazy_pool(options: PgConnectOptions) -> PgPool {
    PgPoolOptions::new()
        .max_connections(CONNECTIONS)
        .test_before_acquire(false)
        .acquire_timeout(CONNECT_WITHIN)
        .max_lifetime(LONGEST_LIFE)
        .connect_lazy_with(options)
}

/// The deadline of a connection's statements, and the pool that it came from.
struct Watch {
    pool: Pool,
    generation: u64,
    deadline: Duration,
}

impl Watch {
    async fn over<T>(&self, statement: impl Future<Output = Result<T>>) -> Result<T> {
        let result = timeout(self.deadline, statement).await.unwrap_or_else(|_| {
            let silence = format!("PostgreSQL did not answer within {} s", self.deadline.as_secs());
            Err(std::io::Error::new(std::io::ErrorKind::TimedOut, silence).into())
        });
        if result.as_ref().is_err_and(failure::needs_new_connections) {
            self.pool.replace(self.generation);
        }
        result
    }
}

enum Held {
    Plain(PoolConnection<Postgres>),
    Transaction(Transaction<'static, Postgres>),
}

/// Nothing, once its transaction has been committed.
type Shared = tokio::sync::Mutex<Option<Held>>;

async fn lock(held: &Shared) -> Result<MappedMutexGuard<'_, PgConnection>> {
    let guard = tokio::sync::MutexGuard::try_map(held.lock().await, |held| match held.as_mut()? {
        Held::Plain(connection) => Some(&mut **connection),
        Held::Transaction(transaction) => Some(&mut **transaction),
    });
    guard.map_err(|_| sqlx::Error::PoolClosed)
}

async fn beat(held: std::sync::Weak<Shared>) {
    loop {
        tokio::time::sleep(HEARTBEAT_EVERY).await;
        let Some(held) = held.upgrade() else { return };
        let Ok(mut connection) = lock(&held).await else { return };
        // If it fails, so does the transaction's next statement, which reports it.
        let _ = sqlx::raw_sql("SELECT 1").execute(&mut *connection).await;
    }
}

pub struct Connection {
    held: Arc<Shared>,
    watch: Watch,
    heartbeat: Option<AbortOnDropHandle<()>>,
}

impl Connection {
    /// Runs the statement that `run` makes of the connection, within the deadline.
    pub(super) async fn run<'a, T, F: Future<Output = Result<T>>>(
        &'a self,
        run: impl FnOnce(MappedMutexGuard<'a, PgConnection>) -> F,
    ) -> Result<T> {
        self.watch.over(async { run(lock(&self.held).await?).await }).await
    }

    pub(super) async fn commit(self) -> Result<()> {
        let commit = async {
            let held = self.held.lock().await.take();
            if let Some(Held::Transaction(transaction)) = held { transaction.commit().await } else { Ok(()) }
        };
        self.watch.over(commit).await
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test(flavor = "multi_thread")]
    #[ignore = "needs services: run scripts/test"]
    async fn a_transaction_outlives_a_decision_that_takes_longer_than_its_patience() {
        let url = std::env::var("TEST_POSTGRES_URL").expect("run scripts/test, which sets TEST_POSTGRES_URL");
        let timeout = 5 * HEARTBEAT_EVERY;
        let connection = Pool::connect(&url, timeout).await.unwrap().write("SELECT 1", timeout).await.unwrap();
        std::thread::sleep(timeout + MARGIN + HEARTBEAT_EVERY);
        connection.commit().await.unwrap();
    }
}
