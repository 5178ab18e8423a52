//! Requests in the device flow that nobody has granted yet.

use anyhow::Result;

use super::Session;
use crate::domain::ids::{Position, Text};
use crate::domain::time::Timestamp;

/// An account keeps this many of its oldest requests and as many of its newest, so that a flood
/// neither displaces a request that was waiting nor shuts out the next.
const KEPT_AT_EACH_END: i64 = 4;

#[derive(Clone, Debug)]
pub struct DeviceRequest {
    /// The digest of the code that an administrator types.
    pub user_code: Text,
    /// The digest of the code that the application polls with.
    pub device_code: Text,
    pub account: Position,
    pub expires: Timestamp,
    pub denied: bool,
}

impl Session {
    pub async fn add_device_request(&mut self, request: &DeviceRequest, now: Timestamp) -> Result<()> {
        let end = |order: &str, most: i64| {
            format!(
                "SELECT user_code FROM device_requests WHERE account = $1 AND expires > $2 AND denied = 0 \
                 ORDER BY expires {order} LIMIT {most}"
            )
        };
        let sql = format!(
            "DELETE FROM device_requests WHERE account = $1 AND (denied = 0 OR expires <= $2) \
             AND user_code NOT IN ({}) AND user_code NOT IN ({})",
            end("ASC", KEPT_AT_EACH_END),
            end("DESC", KEPT_AT_EACH_END - 1)
        );
        self.execute(&sql, [request.account.into(), now.micros().into()]).await?;
        let row = [
            request.user_code.as_str().into(),
            request.device_code.as_str().into(),
            request.account.into(),
            request.expires.micros().into(),
            0.into(),
        ];
        Ok(self.insert("device_requests (user_code, device_code, account, expires, denied)", "", vec![row]).await?)
    }

    /// By the digest of either of its codes.
    pub async fn device_request(&mut self, digest: &str) -> Result<Option<DeviceRequest>> {
        let sql = "SELECT user_code, device_code, account, expires, denied FROM device_requests \
                   WHERE user_code = $1 OR device_code = $1";
        let Some(row) = self.all(sql, [digest.into()]).await?.pop() else { return Ok(None) };
        Ok(Some(DeviceRequest {
            user_code: row.text("user_code")?.into(),
            device_code: row.text("device_code")?.into(),
            account: row.int("account")?,
            expires: Timestamp::from_micros(row.int("expires")?),
            denied: row.int("denied")? == 1,
        }))
    }

    /// The accounts that have a request waiting.
    pub async fn requesting_accounts(&mut self, now: Timestamp) -> Result<Vec<Position>> {
        let rows = self
            .all(
                "SELECT DISTINCT account FROM device_requests WHERE expires > $1 AND denied = 0",
                [now.micros().into()],
            )
            .await?;
        Ok(rows.iter().map(|row| row.int("account")).collect::<sqlx::Result<_>>()?)
    }

    pub async fn deny_device_request(&mut self, user_code: &str) -> Result<()> {
        self.execute("UPDATE device_requests SET denied = 1 WHERE user_code = $1", [user_code.into()]).await?;
        Ok(())
    }

    pub async fn clear_device_requests(&mut self, account: Position) -> Result<()> {
        self.execute("DELETE FROM device_requests WHERE account = $1", [account.into()]).await?;
        Ok(())
    }
}
