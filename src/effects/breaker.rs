//! The bound on a service's calls, and the breaker that stops them while it is down.

use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering};

use tokio::sync::{Semaphore, SemaphorePermit};

use super::{Failure, Fault};
use crate::domain::ids::Text;

tokio::task_local! {
    /// Whether the current task's calls give way to those of revocations and of waiting callers.
    pub static IS_ROUTINE: bool;
}

/// A turn to call.
pub struct Permit<'a> {
    _call: SemaphorePermit<'a>,
    _routine: Option<SemaphorePermit<'a>>,
}

pub struct Breaker {
    concurrency: usize,
    permits: Semaphore,
    /// Routine calls queue here first, so that few of them are ever ahead of an urgent one.
    routine: Semaphore,
    /// Why it is open, if it is.
    open: Mutex<Option<Text>>,
    probing: AtomicBool,
}

impl Breaker {
    pub fn new(concurrency: usize) -> Self {
        Self {
            concurrency,
            permits: Semaphore::new(concurrency),
            routine: Semaphore::new(concurrency),
            open: Mutex::new(None),
            probing: AtomicBool::new(false),
        }
    }

    fn reason(&self) -> std::sync::MutexGuard<'_, Option<Text>> {
        self.open.lock().unwrap_or_else(std::sync::PoisonError::into_inner)
    }

    /// How many calls may be made at once now.
    pub fn concurrency(&self) -> usize {
        if self.reason().is_some() || self.permits.is_closed() { 0 } else { self.concurrency }
    }

    /// Waits for a turn to call.
    pub async fn acquire(&self) -> Result<Permit<'_>, Failure> {
        let stopping = |_| Failure::new(Fault::Held, "Tenure is stopping");
        let is_routine = IS_ROUTINE.try_with(|is_routine| *is_routine).unwrap_or(false);
        let routine = if is_routine { Some(self.routine.acquire().await.map_err(stopping)?) } else { None };
        let permit = Permit { _call: self.permits.acquire().await.map_err(stopping)?, _routine: routine };
        self.reason().clone().map_or(Ok(permit), |reason| Err(Failure::new(Fault::Held, reason)))
    }

    /// Opens or closes it, and returns the reason that it had.
    pub fn set(&self, reason: Option<Text>) -> Option<Text> {
        std::mem::replace(&mut self.reason(), reason)
    }

    /// Says whether the caller is now the one who probes.
    pub fn begin_probing(&self) -> bool {
        !self.probing.swap(true, Ordering::AcqRel)
    }

    pub fn end_probing(&self) {
        self.probing.store(false, Ordering::Release);
    }

    /// Turns away the calls that wait, and all later ones.
    pub fn shut(&self) {
        self.permits.close();
        self.routine.close();
    }
}
