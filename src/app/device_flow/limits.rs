//! What one replica remembers in order to slow down polling and guessing.

use std::collections::HashMap;
use std::sync::{Mutex, PoisonError};
use std::time::Duration;

use tokio::sync::Semaphore;
use tokio::time::Instant;

use super::POLL_INTERVAL;
use crate::domain::ids::Text;

const MOST_POLLS_REMEMBERED: usize = 10_000;
const MOST_GUESSES: u32 = 10;
const GUESSES_COUNT_FOR: Duration = Duration::from_mins(10);

pub struct Limits {
    /// When each request was last polled.
    polls: Mutex<HashMap<Text, Instant>>,
    /// How many wrong user codes each caller has given, and since when.
    guesses: Mutex<HashMap<Text, (u32, Instant)>>,
    /// The writes of callers who have not authenticated take turns, so that they cannot crowd out the writer.
    pub(super) anonymous_writes: Semaphore,
}

impl Default for Limits {
    fn default() -> Self {
        Self { polls: Mutex::default(), guesses: Mutex::default(), anonymous_writes: Semaphore::new(1) }
    }
}

impl Limits {
    /// The first poll is never too soon.
    pub(super) fn is_poll_too_soon(&self, request: &Text) -> bool {
        let mut polls = self.polls.lock().unwrap_or_else(PoisonError::into_inner);
        if polls.len() >= MOST_POLLS_REMEMBERED {
            polls.clear();
        }
        let previous = polls.insert(request.clone(), Instant::now());
        previous.is_some_and(|previous| previous.elapsed() < POLL_INTERVAL.mul_f32(0.8))
    }

    /// Says whether the caller may guess. A guess is counted before it is checked, so that many at
    /// once do not get past the limit.
    pub(super) fn take_guess(&self, caller: &Text) -> bool {
        self.count_guesses(caller, 1) <= MOST_GUESSES
    }

    /// For a guess that was right.
    pub(super) fn return_guess(&self, caller: &Text) {
        self.count_guesses(caller, -1);
    }

    fn count_guesses(&self, caller: &Text, change: i32) -> u32 {
        let mut guesses = self.guesses.lock().unwrap_or_else(PoisonError::into_inner);
        guesses.retain(|_, (_, since)| since.elapsed() < GUESSES_COUNT_FOR);
        let (count, _) = guesses.entry(caller.clone()).or_insert((0, Instant::now()));
        *count = count.saturating_add_signed(change);
        *count
    }
}
