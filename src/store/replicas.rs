//! Which workers are alive. A lease lasts as long as its holder's row here.

use anyhow::Result;

use super::Session;
use crate::domain::time::Timestamp;

impl Session {
    /// Says whether the replica was still listed.
    pub async fn renew_replica(&mut self, id: i64, until: Timestamp, reaches_nats: bool) -> Result<bool> {
        let sql = "UPDATE replicas SET alive_until = $1, reaches_nats = $2 WHERE id = $3";
        Ok(self.execute(sql, [until.micros().into(), i64::from(reaches_nats).into(), id.into()]).await? > 0)
    }

    pub async fn add_replica(
        &mut self,
        id: i64,
        started: Timestamp,
        until: Timestamp,
        reaches_nats: bool,
    ) -> Result<()> {
        let row = [id.into(), started.micros().into(), until.micros().into(), i64::from(reaches_nats).into()];
        Ok(self.insert("replicas (id, started, alive_until, reaches_nats)", "", [row].into_iter()).await?)
    }

    /// Each with the time when it is dropped, unless it is heard from.
    pub async fn replicas(&mut self) -> Result<Vec<(i64, Timestamp)>> {
        let rows = self.all("SELECT id, alive_until FROM replicas", []).await?;
        rows.iter().map(|row| Ok((row.int("id")?, Timestamp::from_micros(row.int("alive_until")?)))).collect()
    }

    pub async fn list_as_dead(&mut self, id: i64) -> Result<()> {
        let row = [id, 0, 0, 0].map(Into::into);
        let conflict = "ON CONFLICT (id) DO UPDATE SET alive_until = 0";
        Ok(self.insert("replicas (id, started, alive_until, reaches_nats)", conflict, [row].into_iter()).await?)
    }

    /// Drops the replicas that have not been heard from, and returns them.
    pub async fn reap_replicas(&mut self, now: Timestamp) -> Result<Vec<i64>> {
        let rows = self.all("DELETE FROM replicas WHERE alive_until < $1 RETURNING id", [now.micros().into()]).await?;
        let mut ids = rows.iter().map(|row| row.int("id")).collect::<sqlx::Result<Vec<_>>>()?;
        ids.sort_unstable();
        Ok(ids)
    }

    /// The newest replica, of those that reach NATS if any does. So one that is started in place
    /// of a dead one leads at once.
    pub async fn leading_replica(&mut self) -> Result<Option<i64>> {
        let rows = self.all("SELECT id FROM replicas ORDER BY reaches_nats DESC, started DESC, id LIMIT 1", []).await?;
        Ok(rows.first().map(|row| row.int("id")).transpose()?)
    }

    /// How many are alive, and how many of those reach NATS.
    pub async fn count_replicas(&mut self, now: Timestamp) -> Result<(i64, i64)> {
        let row = self
            .one(
                "SELECT count(*) AS alive, count(*) FILTER (WHERE reaches_nats = 1) AS on_nats \
                 FROM replicas WHERE alive_until >= $1",
                [now.micros().into()],
            )
            .await?;
        Ok((row.int("alive")?, row.int("on_nats")?))
    }
}
