//! Lets the simulation make any one statement fail, or lose the reply to a commit.

use std::cell::Cell;

thread_local! {
    static STEPS_LEFT: Cell<Option<u32>> = const { Cell::new(None) };
}

/// The step after `steps` more fails. A commit is two steps: before it is sent, and after.
pub fn fail_after(steps: Option<u32>) {
    STEPS_LEFT.set(steps);
}

pub(super) fn step() -> sqlx::Result<()> {
    match STEPS_LEFT.replace(STEPS_LEFT.get().and_then(|steps| steps.checked_sub(1))) {
        Some(0) => Err(sqlx::Error::Protocol("a simulated fault".into())),
        _ => Ok(()),
    }
}
