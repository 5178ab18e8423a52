//! The one change that is ever made to the log, and clearing away what it replaced.

use anyhow::{Result, bail, ensure};

use super::sql::Value;
use super::{Session, Store};
use crate::domain::log::Entry;

impl Session {
    /// Lifts the guard on the log, until [`Self::guard_log`] or the end of a transaction that is not committed.
    pub async fn unguard_log(&mut self) -> Result<()> {
        if self.is_on_postgres() {
            let sql = "SELECT current_user::text AS role_name, relowner::regrole::text AS owner_name FROM pg_class \
                       WHERE oid = 'log'::regclass AND NOT pg_has_role(relowner, 'USAGE')";
            if let Some(row) = self.all(sql, []).await?.pop() {
                let (role, owner) = (row.text("role_name")?, row.text("owner_name")?);
                bail!("the role {role} does not own the log\n  hint: run `tenure erase` as {owner}, its owner");
            }
        }
        let (sqlite, postgres) =
            ("DROP TRIGGER IF EXISTS log_refuses_updates", "ALTER TABLE log DISABLE TRIGGER log_is_append_only");
        Ok(self.script(sqlite, postgres).await?)
    }

    pub async fn guard_log(&mut self) -> Result<()> {
        let sqlite = "CREATE TRIGGER log_refuses_updates BEFORE UPDATE ON log\n\
                      BEGIN SELECT RAISE(ABORT, 'the log is append-only'); END";
        Ok(self.script(sqlite, "ALTER TABLE log ENABLE TRIGGER log_is_append_only").await?)
    }

    pub async fn replace_with_erased(&mut self, Entry { position, actor, data, body, .. }: Entry) -> Result<()> {
        let values = [position.into(), actor.as_str().into(), Value::Text(data), Value::Bytes(body)];
        self.execute("UPDATE log SET actor = $2, data = $3, body = $4 WHERE position = $1", values).await?;
        Ok(())
    }
}

impl Store {
    pub fn is_on_postgres(&self) -> bool {
        matches!(self, Self::Postgres(_))
    }

    /// Writes SQLite's file anew and empties its write-ahead log, since deleted text stays in both.
    /// PostgreSQL's equivalent would lock out every reader, so that is left to the operator.
    pub async fn wipe_deleted_text(&self) -> Result<()> {
        if self.is_on_postgres() {
            return Ok(());
        }
        let mut session = self.read().await?;
        session.execute("VACUUM", []).await?;
        // It does not wait for another process's checkpoint, as it does for readers and writers.
        let mut is_busy = true;
        for _ in 0..3 {
            is_busy = session.one("PRAGMA wal_checkpoint(TRUNCATE)", []).await?.int("busy")? != 0;
            if !is_busy {
                break;
            }
            tokio::time::sleep(std::time::Duration::from_secs(1)).await;
        }
        ensure!(!is_busy, "another process is still reading an earlier state of the database");
        Ok(())
    }
}
