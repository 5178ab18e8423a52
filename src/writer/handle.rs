//! How the rest of the process talks to its writer.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use tokio::sync::mpsc::error::TrySendError;
use tokio::sync::{mpsc, oneshot, watch};

use super::Submission;
use super::isolation::Panicked;
use crate::domain::ids::{Position, Text};
use crate::domain::log::{Fact, Head, Projection};
use crate::domain::{Input, Refusal, Report, State, Verdict};

const RETRY_AFTER: Duration = Duration::from_millis(500);

#[derive(Clone, Debug, thiserror::Error)]
pub enum Unavailable {
    #[error("the database failed: {0}")]
    Database(String),
    /// The database answers, and what it holds cannot be taken in.
    #[error("the state cannot be loaded: {0}")]
    State(String),
    #[error("{}", Panicked)]
    Panicked,
    #[error("too many requests are waiting")]
    Busy,
    #[error("another reader has moved the stream cursor")]
    CursorMoved,
    #[error("the log is being compared with the published facts")]
    Comparing,
    #[error("Tenure is stopping")]
    Stopped,
}

#[derive(Debug)]
pub struct Answer {
    pub verdict: Verdict,
    /// Of the first entry that it added, or 0.
    pub position: Position,
    pub facts: Vec<Fact>,
    /// How many memberships, platform roles, bindings and accounts it ended.
    pub ended: u64,
    pub report: Report,
}

impl Answer {
    pub(super) fn refused(refusal: Refusal) -> Self {
        Self { verdict: Verdict::Refused(refusal), position: 0, facts: Vec::new(), ended: 0, report: Report::default() }
    }
    /// The facts of a command that was obeyed.
    pub fn obeyed(self) -> Result<Vec<Fact>, Refusal> {
        if let Verdict::Refused(refusal) = self.verdict { Err(refusal) } else { Ok(self.facts) }
    }
}

type Reply = Result<Vec<Answer>, Unavailable>;

pub(super) struct Request {
    pub submission: Submission,
    pub reply: oneshot::Sender<Reply>,
}

impl Request {
    pub fn weight(&self) -> usize {
        self.submission.inputs().len().max(1)
    }
}

pub(super) type Query = Box<dyn FnOnce(Result<&Projection, Unavailable>) + Send + Sync>;

pub(super) struct Shared {
    pub head: watch::Sender<Head>,
    pub leads: watch::Sender<bool>,
    pub reaches_nats: AtomicBool,
}

/// A submission that is in the writer's queue.
pub struct Pending(oneshot::Receiver<Reply>);

impl Pending {
    /// Safe to cancel and call again, until it has returned.
    pub async fn committed(&mut self) -> Reply {
        (&mut self.0).await.unwrap_or(Err(Unavailable::Stopped))
    }
}

#[derive(Clone)]
pub struct Handle {
    requests: mpsc::Sender<Request>,
    queries: mpsc::Sender<Query>,
    shared: Arc<Shared>,
    /// Whether a full queue is waited for, or answered with [`Unavailable::Busy`].
    waits_for_room: bool,
}

impl Handle {
    pub(super) fn new(requests: mpsc::Sender<Request>, queries: mpsc::Sender<Query>, shared: Arc<Shared>) -> Self {
        Self { requests, queries, shared, waits_for_room: true }
    }

    /// For callers who would rather be told to come back.
    pub fn non_waiting(&self) -> Self {
        Self { waits_for_room: false, ..self.clone() }
    }

    async fn send<T>(&self, channel: &mpsc::Sender<T>, message: T) -> Result<(), Unavailable> {
        if self.waits_for_room {
            return channel.send(message).await.map_err(|_| Unavailable::Stopped);
        }
        channel.try_send(message).map_err(|error| {
            if matches!(error, TrySendError::Full(_)) { Unavailable::Busy } else { Unavailable::Stopped }
        })
    }

    /// Submissions are decided in the order in which this returns.
    pub async fn enqueue(&self, submission: Submission) -> Result<Pending, Unavailable> {
        let (reply, pending) = oneshot::channel();
        self.send(&self.requests, Request { submission, reply }).await?;
        Ok(Pending(pending))
    }

    pub async fn submit(&self, submission: Submission) -> Reply {
        self.enqueue(submission).await?.committed().await
    }

    pub async fn decide(&self, input: impl Into<Input>) -> Result<Answer, Unavailable> {
        self.submit(Submission::of(input)).await?.pop().ok_or(Unavailable::Stopped)
    }

    /// Submits until it is committed. For reports, which are safe to repeat and must not be lost.
    pub async fn submit_with_retries(&self, submission: Submission) -> Reply {
        loop {
            match self.submit(submission.clone()).await {
                result @ (Ok(_) | Err(Unavailable::CursorMoved | Unavailable::Stopped)) => return result,
                Err(_) => tokio::time::sleep(RETRY_AFTER).await,
            }
        }
    }

    /// Records the chain's hash, and returns the position of that fact.
    pub async fn checkpoint(&self, note: Option<Text>) -> Result<Position, Unavailable> {
        let answers = self.submit(Submission::Checkpoint(note)).await?;
        Ok(answers.last().map_or(0, |answer| answer.position))
    }

    pub async fn wake(&self, keys: Vec<Position>) -> Result<(), Unavailable> {
        if !keys.is_empty() {
            self.submit(Submission::Wake(keys)).await?;
        }
        Ok(())
    }

    /// Looks at the state as of a moment after this call, so it sees whatever any replica has
    /// committed before it. `look` runs in the writer's turn, and should be brief.
    pub async fn read<T: Send + 'static>(
        &self,
        look: impl FnOnce(&State) -> T + Send + Sync + 'static,
    ) -> Result<T, Unavailable> {
        self.read_at(|state, _| look(state)).await
    }

    /// As [`Self::read`], with the head that the state is at.
    pub async fn read_at<T: Send + 'static>(
        &self,
        look: impl FnOnce(&State, &Head) -> T + Send + Sync + 'static,
    ) -> Result<T, Unavailable> {
        let (reply, seen) = oneshot::channel();
        let query: Query = Box::new(move |projection| {
            let seen = projection.and_then(|Projection { state, head, .. }| {
                catch_unwind(AssertUnwindSafe(|| look(state, head))).map_err(|_| Unavailable::Panicked)
            });
            drop(reply.send(seen))
        });
        self.send(&self.queries, query).await?;
        seen.await.unwrap_or(Err(Unavailable::Stopped))
    }

    /// The head as of this writer's latest turn.
    pub fn head(&self) -> watch::Receiver<Head> {
        self.shared.head.subscribe()
    }

    /// Whether this replica is the one that reads the stream, publishes facts and polls Keycloak.
    /// That only saves effort: all three are safe when two replicas think that they lead.
    pub fn leads(&self) -> watch::Receiver<bool> {
        self.shared.leads.subscribe()
    }

    /// Says whether this replica could read the stream. The next turn tells the others.
    pub fn set_reaches_nats(&self, reaches: bool) {
        if self.shared.reaches_nats.swap(reaches, Ordering::Relaxed) != reaches {
            let _ = self.queries.try_send(Box::new(|_| {}));
        }
    }
}
