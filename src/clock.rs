//! The one place that reads the time of day.

use crate::domain::time::Timestamp;

#[derive(Clone, Copy, Debug)]
pub enum Clock {
    System,
    /// Follows tokio's timer from a fixed start, so that a simulation can move it.
    #[cfg(test)]
    Simulated(Timestamp, tokio::time::Instant),
}

impl Clock {
    pub fn now(self) -> Timestamp {
        match self {
            Self::System => chrono::Utc::now().into(),
            #[cfg(test)]
            Self::Simulated(start, origin) => start + origin.elapsed(),
        }
    }
}
