//! Keeping one input's failure from being its batch's.
//!
//! A batch is decided and stored as a whole. If that panics, or the database refuses a value, the
//! batch is taken again with each input stored behind a savepoint. The one that fails is undone and
//! something simpler is recorded in its place, so that the next goes on.

use std::panic::AssertUnwindSafe;

use anyhow::Result;
use futures_util::FutureExt;

use super::{Answer, Batch};
use crate::domain::input::Outcome;
use crate::domain::input::events::Arrival;
use crate::domain::{Input, Refusal, Verdict};
use crate::store::DatabaseFault;

/// The panic's own message has gone to stderr.
#[derive(Debug, thiserror::Error)]
#[error("Tenure failed while it dealt with this, and its log says where: please report it")]
pub struct Panicked;

/// What `work` has touched may be half changed after a panic, so the caller must drop it.
pub async fn contained<T>(work: impl Future<Output = Result<T>>) -> Result<T> {
    AssertUnwindSafe(work).catch_unwind().await.unwrap_or_else(|_| Err(Panicked.into()))
}

/// Whether the same inputs would fail in the same way however often they were tried.
pub fn is_an_inputs_fault(error: &anyhow::Error) -> bool {
    error.is::<Panicked>() || DatabaseFault::of(error) == Some(DatabaseFault::Refused)
}

impl Batch<'_> {
    pub(super) async fn decide_in_isolation(&mut self, input: &Input) -> Result<Answer> {
        let error = match self.try_behind_savepoint(input).await? {
            Ok(answer) => return Ok(answer),
            Err(error) => error,
        };
        let refusal = if error.is::<Panicked>() {
            Refusal::failed(error.to_string())
        } else {
            Refusal::invalid("", "the database refuses its text, and Tenure's log says why")
        };
        tracing::error!(error = ?super::root_message(&error), "could not take an input as it is");
        match input {
            Input::Event(arrival) => self.fall_back(arrival, &refusal.reason).await,
            Input::Tick => self.record_gap("access that has expired could not be ended", "deadlines").await,
            Input::Command { .. } | Input::Trial(_) | Input::Outcome(_) => Ok(Answer::refused(refusal)),
        }
    }

    async fn fall_back(&mut self, arrival: &Arrival, fault: &str) -> Result<Answer> {
        for simpler in arrival.fallbacks(fault) {
            if let Ok(answer) = self.try_behind_savepoint(&Input::Event(Box::new(simpler))).await? {
                return Ok(answer);
            }
        }
        let event = match arrival.receipt.sequence {
            Some(sequence) => format!("message {sequence}"),
            None => "an event from a file or over HTTP".to_owned(),
        };
        let reason = format!("{event} could not be stored, not even as rejected");
        let answer = self.record_gap(&reason, &format!("unstored after {}", self.projection.head.position)).await?;
        Ok(Answer { verdict: Verdict::Rejected(reason.into()), ..answer })
    }

    async fn record_gap(&mut self, reason: &str, mark: &str) -> Result<Answer> {
        self.try_behind_savepoint(&Outcome::gap(reason, mark).into()).await?
    }

    /// The inner error is the input's own, and has been undone.
    async fn try_behind_savepoint(&mut self, input: &Input) -> Result<Result<Answer>> {
        let head = self.projection.head;
        self.session.set_savepoint().await?;
        let attempt = contained(async {
            let answer = self.decide_in_memory(input).await?;
            self.store(&[], Vec::new()).await?;
            self.projection.flush();
            Ok(answer)
        });
        let result = match attempt.await {
            Err(error) if is_an_inputs_fault(&error) => {
                self.session.return_to_savepoint().await?;
                self.start_again_from(head).await?;
                Err(error)
            }
            other => Ok(other?),
        };
        self.session.release_savepoint().await?;
        Ok(result)
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use tokio_util::sync::CancellationToken;

    use super::*;
    use crate::clock::Clock;
    use crate::domain::RefusalKind;
    use crate::domain::scenario::*;
    use crate::store::Store;
    use crate::writer::batch::PANICS_WHEN_DECIDED;
    use crate::writer::{Submission, Unavailable, Writer};

    #[tokio::test(flavor = "multi_thread")]
    async fn a_panic_is_one_inputs_failure_and_the_writer_goes_on() {
        let folder = tempfile::tempdir().unwrap();
        let store = Store::scratch(folder.path()).await.unwrap();
        let (writer, handle) = Writer::new(store.clone(), Clock::System);
        let stop = CancellationToken::new();
        let _stop_at_the_end = stop.clone().drop_guard();
        writer.spawn(stop);

        let events = [
            offering_wide("mira"),
            offering_wide("ann").id(PANICS_WHEN_DECIDED),
            offering_wide("tomas"),
            deactivated("mira").id(PANICS_WHEN_DECIDED).source("hr"),
        ];
        let inputs = events.map(|event| Input::Event(Box::new(event.0))).into();
        let answers = handle.submit(Submission::Inputs(inputs)).await.unwrap();
        let verdicts: Vec<Verdict> = answers.into_iter().map(|answer| answer.verdict).collect();
        let obeyed_anyway = format!("{Panicked}; its ids could be read, so the revocation was obeyed");
        assert_eq!(
            verdicts,
            [
                Verdict::Obeyed,
                Verdict::Rejected(Panicked.to_string().into()),
                Verdict::Obeyed,
                Verdict::Rejected(obeyed_anyway.into())
            ]
        );

        let guarded = Submission::Guarded(Arc::new(|_| panic!("in a guard")));
        let refusal = handle.submit(guarded).await.unwrap().pop().unwrap().obeyed().unwrap_err();
        assert_eq!(refusal.kind, RefusalKind::Failed);
        assert!(matches!(handle.read::<()>(|_| panic!("in a reading")).await, Err(Unavailable::Panicked)));

        let holders = handle.read(|state| state.membership_views().map(|view| view.username).collect::<Vec<_>>());
        assert_eq!(holders.await.unwrap(), ["tomas"]);
        let mut stored = store.snapshot().await.unwrap();
        assert_eq!(stored.load(|_| true).await.unwrap().membership_views().count(), 1);
        assert_eq!(stored.head().await.unwrap().tally.rejected, 2);
    }
}
