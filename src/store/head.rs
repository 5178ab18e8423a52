//! The head row: where the log ends, and where the stream has been read to.

use anyhow::{Context, Result};

use super::Session;
use super::sql::Value;
use crate::domain::log::{Cursor, Head, Tally};
use crate::domain::time::Timestamp;

impl Session {
    pub async fn head(&mut self) -> Result<Head> {
        let sql = "SELECT position, time, hash, generation, events, rejected, flagged, latest_revocation, \
                   cursor_sequence, cursor_nanos, stream_end, cursor_sum, stream_created, restored \
                   FROM head WHERE id = 1";
        let row = self.one(sql, []).await?;
        Ok(Head {
            position: row.int("position")?,
            time: Timestamp::from_micros(row.int("time")?),
            hash: row.bytes("hash")?.try_into().context("the head's hash is not 32 bytes")?,
            rebuilds: row.int("generation")?,
            restored: row.int("restored")?,
            tally: Tally {
                events: row.int("events")?,
                rejected: row.int("rejected")?,
                flagged: row.int("flagged")?,
                latest_revocation: Timestamp::from_micros(row.int("latest_revocation")?),
            },
            cursor: Cursor {
                sequence: row.int("cursor_sequence")? as u64,
                nanos: row.int("cursor_nanos")?,
                stream_created: row.int("stream_created")?,
            },
            stream_end: row.int("stream_end")? as u64,
            cursor_sum: row.int("cursor_sum")?,
        })
    }

    pub async fn set_head(&mut self, head: &Head) -> Result<()> {
        let sql = "UPDATE head SET position = $1, time = $2, hash = $3, generation = $4, \
                   events = $5, rejected = $6, flagged = $7, \
                   latest_revocation = $8, cursor_sequence = $9, cursor_nanos = $10, stream_end = $11, \
                   cursor_sum = $12, stream_created = $13, restored = $14 WHERE id = 1";
        let values = [
            head.position.into(),
            head.time.micros().into(),
            Value::Bytes(head.hash.to_vec()),
            head.rebuilds.into(),
            head.tally.events.into(),
            head.tally.rejected.into(),
            head.tally.flagged.into(),
            head.tally.latest_revocation.micros().into(),
            (head.cursor.sequence as i64).into(),
            head.cursor.nanos.into(),
            (head.stream_end as i64).into(),
            head.cursor_sum.into(),
            head.cursor.stream_created.into(),
            head.restored.into(),
        ];
        self.execute(sql, values).await?;
        Ok(())
    }
}
