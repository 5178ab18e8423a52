//! Firing the cleanup jobs on their schedules.

use std::time::Duration;

use crate::clock::Clock;
use crate::config::cron::Schedule;
use crate::domain::Input;
use crate::domain::input::Command;
use crate::domain::operations::Cleanup;
use crate::writer::{Handle, Submission};

/// The time of day is read this often, since a machine that slept has slept through its timers.
const LONGEST_SLEEP: Duration = Duration::from_secs(30);

/// Reports the latest firing, which the rules ignore if it has been dealt with. So firings that
/// were missed collapse into one, and each happens once however many replicas report it.
pub async fn fire_latest(writer: &Handle, clock: Clock, cleanup: Cleanup, schedule: &Schedule) {
    if let Some(at) = schedule.latest(clock.now()) {
        let _ = writer
            .submit_with_retries(Submission::of(Input::command("schedule", Command::FireCleanup { cleanup, at })))
            .await;
    }
}

pub async fn run(writer: Handle, clock: Clock, cleanup: Cleanup, schedule: Schedule) {
    while let Some(next) = schedule.next(clock.now()) {
        while clock.now() < next {
            tokio::time::sleep(next.since(clock.now()).min(LONGEST_SLEEP)).await;
        }
        fire_latest(&writer, clock, cleanup, &schedule).await;
    }
}
