//! How long to wait before trying again. No delay ever runs out.
//!
//! This is the only use of `backoff`, which is unmaintained (RUSTSEC-2025-0012).

use std::time::Duration;

use backoff::ExponentialBackoffBuilder;
use backoff::backoff::Backoff;

use crate::domain::log::digest;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Pace {
    first: Duration,
    longest: Duration,
}

impl Pace {
    const fn millis(first: u64, longest: u64) -> Self {
        Self { first: Duration::from_millis(first), longest: Duration::from_millis(longest) }
    }
}

/// For connecting and probing: work must resume within seconds of an outage's end.
pub const RECONNECT: Pace = Pace::millis(200, 3000);
/// For a call that failed while its service seems well.
pub const AFTER_FAILURE: Pace = Pace::millis(500, 30_000);
/// For a call that was understood and refused, which takes a person to mend.
pub const AFTER_REFUSAL: Pace = Pace::millis(5000, 300_000);
/// For refused credentials. Quick failures can make Keycloak lock the account.
pub const AFTER_BAD_LOGIN: Pace = Pace::millis(5000, 60_000);

/// The wait after `failures` earlier ones. Jitter comes from `seed`, so that different keys spread
/// out and a simulation repeats. It only shortens: `backoff`'s own would go past the cap.
pub fn delay(failures: u32, pace: Pace, seed: i64) -> Duration {
    let mut schedule = ExponentialBackoffBuilder::new()
        .with_initial_interval(pace.first)
        .with_max_interval(pace.longest)
        .with_multiplier(2.0)
        .with_randomization_factor(0.0)
        .with_max_elapsed_time(None)
        .build();
    let full = std::iter::from_fn(|| schedule.next_backoff()).nth(failures.min(32) as usize).unwrap_or(pace.longest);
    let chance = digest::of_fields([seed.to_be_bytes(), i64::from(failures).to_be_bytes()])[0];
    Duration::from_millis(full.as_millis() as u64 * (765 + u64::from(chance)) / 1020)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn delays_grow_spread_and_stay_under_their_cap_for_ever() {
        assert!(delay(0, AFTER_FAILURE, 1) < delay(2, AFTER_FAILURE, 1));
        assert_ne!(delay(9, AFTER_FAILURE, 1), delay(9, AFTER_FAILURE, 2));
        for failures in [7, 1000, u32::MAX] {
            assert!((AFTER_FAILURE.longest * 3 / 4..=AFTER_FAILURE.longest).contains(&delay(
                failures,
                AFTER_FAILURE,
                1
            )));
        }
    }
}
