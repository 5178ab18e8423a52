//! Requests in the device flow that nobody has granted yet.

use anyhow::Result;

use super::Session;
use crate::domain::ids::{Position, Text};
use crate::domain::time::Timestamp;

/// Anyone can make a request, so an account's are bounded. None is ever dropped to make room.
const MOST_FOR_AN_ACCOUNT: i64 = 1000;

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
    /// Says whether the account had room for it.
    pub async fn add_device_request(&mut self, request: &DeviceRequest, now: Timestamp) -> Result<bool> {
        let sql = "DELETE FROM device_requests WHERE account = $1 AND expires <= $2";
        self.execute(sql, [request.account.into(), now.micros().into()]).await?;
        let sql = "SELECT COUNT(*) AS waiting FROM device_requests WHERE account = $1";
        let waiting = self.all(sql, [request.account.into()]).await?.pop().map_or(Ok(0), |row| row.int("waiting"))?;
        if waiting >= MOST_FOR_AN_ACCOUNT {
            return Ok(false);
        }

        let row = [
            request.user_code.as_str().into(),
            request.device_code.as_str().into(),
            request.account.into(),
            request.expires.micros().into(),
            0.into(),
        ];
        self.insert("device_requests (user_code, device_code, account, expires, denied)", "", [row].into_iter())
            .await?;
        Ok(true)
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
