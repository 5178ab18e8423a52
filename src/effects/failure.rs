//! Why a call failed, which decides how soon it is made again.

use std::time::Duration;

use crate::domain::ids::Text;
use crate::retry::{self, Pace};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fault {
    /// The service is down, slow or busy.
    Outage,
    /// Tenure's rights or the service's address are wrong.
    Denied,
    BadLogin,
    /// The service understood this one call and will not do it.
    Refused,
    /// No call was made, because the breaker is open or Tenure is stopping.
    Held,
}

/// The message is stored when it changes, so it holds no secret and nothing that varies by attempt.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{message}")]
pub struct Failure {
    pub fault: Fault,
    pub message: Text,
    /// A change was sent and went unanswered, so it may have happened or may yet.
    pub may_land: bool,
    /// The service found fault with the values that it was sent.
    pub bad_input: bool,
    /// The service sent the call elsewhere, and it was not followed there.
    pub redirected: bool,
    pub retry_after: Option<Duration>,
}

impl Failure {
    pub fn new(fault: Fault, message: impl Into<Text>) -> Self {
        Self { fault, message: message.into(), may_land: false, bad_input: false, redirected: false, retry_after: None }
    }

    /// The wait after `failures` earlier ones, and no less than the service asked for.
    pub fn delay(&self, failures: u32, usual: Pace, seed: i64) -> Duration {
        let pace = match self.fault {
            Fault::Outage | Fault::Denied => usual,
            Fault::BadLogin => retry::AFTER_BAD_LOGIN,
            Fault::Refused => retry::AFTER_REFUSAL,
            Fault::Held => return Duration::ZERO,
        };
        retry::delay(failures, pace, seed).max(self.retry_after.unwrap_or_default())
    }
}

impl From<crate::writer::Unavailable> for Failure {
    fn from(error: crate::writer::Unavailable) -> Self {
        Self::new(Fault::Held, error.to_string())
    }
}
