//! The one path by which state changes.
//!
//! The writer owns the live state. For each batch it locks the log's head, applies what other
//! processes have appended, decides, and commits entries, read models, queued work, leases and the
//! stream cursor together. If anything fails, it loads its state again.

mod batch;
mod handle;
mod isolation;
mod leases;
mod salts;
mod submission;
#[cfg(test)]
mod tests;

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::Duration;

use anyhow::Result;
use tokio::sync::{mpsc, watch};
use tokio_util::sync::CancellationToken;

pub use self::batch::Batch;
pub use self::handle::{Answer, Handle, Pending, Unavailable};
use self::handle::{Query, Request, Shared};
use self::isolation::{Panicked, contained, is_an_inputs_fault};
use self::leases::Leases;
pub use self::leases::{Executor, Finish, Lease};
pub use self::salts::Salts;
pub use self::submission::{Advance, Submission};
use crate::clock::Clock;
use crate::domain::erasure::ErasureKey;
use crate::domain::input::Outcome;
use crate::domain::log::{Fact, Head, Projection};
use crate::domain::{Input, Refusal};
use crate::store::{DatabaseFault, LONG_TIMEOUT, Session, Store, TIMEOUT};

/// Below the HTTP server's limit on connections, so that callers learn when the queue is full.
const WAITING_REQUESTS: usize = 256;
const WAITING_QUERIES: usize = 1024;
const INPUTS_A_BATCH: usize = 4000;
/// A batch is decided in parts of about so many inputs. It ends after any part if a query waits.
const INPUTS_A_PART: usize = 1000;
/// How often an idle writer looks for other processes' entries and for deadlines.
const POLL: Duration = Duration::from_millis(200);
/// Further behind than this, loading the read models is quicker than applying facts.
const RELOAD_FROM_ENTRIES: i64 = 500_000;

/// For the first requests of a turn, in order. Any others wait for the next.
type Replies = Vec<Result<Vec<Answer>, Unavailable>>;

/// How a commit is tried. Each turn begins with the quickest way, and falls back if that fails.
#[derive(Clone, Copy)]
struct Approach {
    /// For each statement.
    timeout: Duration,
    isolates_inputs: bool,
}

pub struct Writer {
    store: Store,
    clock: Clock,
    /// `None` when it must be loaded.
    projection: Option<Projection>,
    /// Only a worker takes work. A command that just appends has none.
    leases: Option<Leases>,
    erasure_key: Option<Arc<dyn ErasureKey>>,
    requests: mpsc::Receiver<Request>,
    queries: mpsc::Receiver<Query>,
    /// Taken from their queue, and not yet answered.
    queries_in_hand: Vec<Query>,
    shared: Arc<Shared>,
    failures: u32,
    file_has_failed: bool,
}

impl Writer {
    pub fn new(store: Store, clock: Clock) -> (Self, Handle) {
        let (request_sender, requests) = mpsc::channel(WAITING_REQUESTS);
        let (query_sender, queries) = mpsc::channel(WAITING_QUERIES);
        let shared = Arc::new(Shared {
            head: watch::Sender::default(),
            leads: watch::Sender::default(),
            reaches_nats: AtomicBool::new(false),
        });
        let handle = Handle::new(request_sender, query_sender, shared.clone());
        (
            Self {
                store,
                clock,
                projection: None,
                leases: None,
                erasure_key: None,
                requests,
                queries,
                queries_in_hand: Vec::new(),
                shared,
                failures: 0,
                file_has_failed: false,
            },
            handle,
        )
    }

    /// Makes this writer a replica, which hands due work to `executor`. `id` is unique and above 0.
    pub fn attach_executor(&mut self, executor: Arc<dyn Executor>, id: i64) {
        self.leases = Some(Leases::new(executor, id, self.clock.now()));
    }

    /// Lets it recognise events about people who have been erased.
    pub fn attach_erasure_key(&mut self, key: Arc<dyn ErasureKey>) {
        self.erasure_key = Some(key);
    }

    /// Runs it on a thread of its own, since deciding can take long and never yields. The runtime's
    /// threads stay free for the heartbeats to the database and to NATS.
    pub fn spawn(self, stop: CancellationToken) -> tokio::task::JoinHandle<()> {
        let runtime = tokio::runtime::Handle::current();
        tokio::task::spawn_blocking(move || runtime.block_on(self.run(stop)))
    }

    async fn run(mut self, stop: CancellationToken) {
        let mut requests = Vec::new();
        loop {
            requests = self.turn(requests).await;
            tokio::select! {
                biased;
                () = stop.cancelled() => break,
                () = std::future::ready(()), if !requests.is_empty() => continue,
                Some(request) = self.requests.recv() => requests.push(request),
                Some(query) = self.queries.recv() => self.queries_in_hand.push(query),
                () = tokio::time::sleep(POLL) => {}
            }
            if let Some(linger) = self.leases.as_ref().and_then(Leases::linger) {
                let _ = tokio::time::timeout(linger, self.gather_reports(&mut requests)).await;
            }
        }
        if let Err(error) = self.leave().await {
            tracing::warn!(
                error = format!("{error:#}"),
                "could not hand work back; another worker takes it over in a few seconds"
            );
        }
        // Freeing a large state takes a while, and nothing need wait for it.
        std::thread::spawn(move || drop(self.projection));
    }

    /// Collects the workers' reports until something comes that a caller or an event waits for.
    async fn gather_reports(&mut self, requests: &mut Vec<Request>) {
        while self.queries_in_hand.is_empty()
            && requests.last().is_some_and(|request| request.submission.is_under_lease())
        {
            tokio::select! {
                Some(request) = self.requests.recv() => requests.push(request),
                Some(query) = self.queries.recv() => self.queries_in_hand.push(query),
                else => break,
            }
        }
    }

    /// Says whether any query waits.
    fn take_queries(&mut self) -> bool {
        let room = WAITING_QUERIES.saturating_sub(self.queries_in_hand.len());
        self.queries_in_hand.extend(std::iter::from_fn(|| self.queries.try_recv().ok()).take(room));
        !self.queries_in_hand.is_empty()
    }

    /// Takes everything that is waiting, and does whatever is due. Returns the requests that it has left.
    async fn turn(&mut self, mut requests: Vec<Request>) -> Vec<Request> {
        let mut inputs: usize = requests.iter().map(Request::weight).sum();
        while inputs < INPUTS_A_BATCH
            && let Ok(request) = self.requests.try_recv()
        {
            inputs += request.weight();
            requests.push(request);
        }
        self.take_queries();
        requests.retain(|request| !(request.submission.is_from_file() && self.file_has_failed));
        match self.commit_with_fallbacks(&requests).await {
            Ok((projection, answers)) => {
                self.shared.head.send_if_modified(|head| std::mem::replace(head, projection.head) != projection.head);
                let done = requests.drain(..answers.len());
                done.zip(answers).for_each(|(request, answers)| drop(request.reply.send(answers)));
                self.queries_in_hand.drain(..).for_each(|query| query(Ok(&projection)));
                self.projection = Some(projection);
                if std::mem::take(&mut self.failures) > 0 {
                    tracing::info!("the database answers again");
                }
            }
            Err(error) => {
                let error = match DatabaseFault::of(&error) {
                    Some(_) => Unavailable::Database(root_message(&error)),
                    None if error.is::<Panicked>() => Unavailable::Panicked,
                    None => Unavailable::State(root_message(&error)),
                };
                if self.failures == 0 && self.leases.is_some() {
                    tracing::error!(%error, "nothing can be committed; trying again");
                }
                self.failures = self.failures.saturating_add(1);
                self.file_has_failed |= requests.iter().any(|request| request.submission.is_from_file());
                self.leases.iter_mut().for_each(Leases::doubt);
                requests.drain(..).for_each(|request| drop(request.reply.send(Err(error.clone()))));
                self.queries_in_hand.drain(..).for_each(|query| query(Err(error.clone())));
            }
        }
        requests
    }

    /// One turn, for a simulation that decides when each is taken. `None` if it failed.
    #[cfg(test)]
    pub async fn step(&mut self) -> Option<&Projection> {
        self.turn(Vec::new()).await;
        self.projection.as_ref()
    }

    /// Tries again at once where another approach will help: more time, or one input at a time.
    async fn commit_with_fallbacks(&mut self, requests: &[Request]) -> Result<(Projection, Replies)> {
        let mut approach = Approach { timeout: TIMEOUT, isolates_inputs: false };
        loop {
            match contained(Box::pin(self.catch_up_and_commit(requests, approach))).await {
                Err(error)
                    if DatabaseFault::of(&error) == Some(DatabaseFault::Slow) && approach.timeout < LONG_TIMEOUT =>
                {
                    approach.timeout *= 4
                }
                Err(error) if is_an_inputs_fault(&error) && !approach.isolates_inputs => {
                    approach.isolates_inputs = true
                }
                other => return other,
            }
            self.leases.iter_mut().for_each(Leases::doubt);
        }
    }

    async fn catch_up_and_commit(&mut self, requests: &[Request], approach: Approach) -> Result<(Projection, Replies)> {
        let mut projection = match self.projection.take() {
            Some(projection) => projection,
            None => load(&mut self.store.snapshot().await?).await?,
        };
        let mut moved = false;
        if requests.is_empty() {
            let mut session = self.store.read().await?;
            let head = session.head().await?;
            moved = head.position != projection.head.position;
            if !follows(&projection.head, &head) {
                session = self.store.snapshot().await?;
                projection = load(&mut session).await?;
            } else {
                catch_up(&mut session, &mut projection, head).await?;
            }
            let now = self.clock.now();
            let deadline_passed = projection.state.next_deadline().is_some_and(|deadline| deadline <= now);
            if !self
                .leases
                .as_ref()
                .is_some_and(|leases| moved || deadline_passed || leases.wants_turn(now, &self.shared))
            {
                return Ok((projection, Vec::new()));
            }
        }
        let answers = self.commit(&mut projection, requests, moved, approach).await?;
        Ok((projection, answers))
    }

    async fn commit(
        &mut self,
        projection: &mut Projection,
        requests: &[Request],
        mut moved: bool,
        approach: Approach,
    ) -> Result<Replies> {
        let mut session = self.store.write(approach.timeout).await?;
        let head = session.head().await?;
        moved |= head.position != projection.head.position;
        if follows(&projection.head, &head) {
            catch_up(&mut session, projection, head).await?
        } else {
            *projection = load(&mut session).await?
        }

        let clock = self.clock.now();
        let mut batch = Batch::new(&mut session, projection, clock);
        batch.isolates = approach.isolates_inputs;
        batch.draft.erasure_key = self.erasure_key.clone();
        let mut freed = Vec::new();
        if let Some(leases) = &mut self.leases {
            freed = leases.keep(&mut batch, clock, moved, &self.shared).await?;
        }
        batch.decide(&Input::Tick).await?;
        let mut answers = Vec::with_capacity(requests.len());
        while answers.len() < requests.len() && (answers.is_empty() || !self.take_queries()) {
            let part = first_part(&requests[answers.len()..]);
            batch.prefetch(part.iter().flat_map(|request| request.submission.inputs())).await?;
            for request in part {
                answers.push(submit(&mut batch, self.leases.as_ref(), &request.submission).await?);
            }
        }
        let submissions: Vec<&Submission> = requests[..answers.len()].iter().map(|it| &it.submission).collect();
        let (now, lanes) = (batch.draft.now, batch.store(&submissions, freed).await?);
        if projection.head != head {
            session.set_head(&projection.head).await?;
        }
        let claimed = match &mut self.leases {
            Some(leases) => leases.claim(&mut session, projection, &submissions, lanes, now).await?,
            None => Vec::new(),
        };
        // Nobody else has committed since the head was locked, so this state is new enough for these too.
        self.take_queries();
        session.commit().await?;
        if let Some(leases) = &mut self.leases {
            leases.committed(&submissions, claimed);
        }
        projection.flush();
        Ok(answers)
    }

    async fn leave(&mut self) -> Result<()> {
        let Some(leases) = &mut self.leases else { return Ok(()) };
        leases.resign();
        self.commit_with_fallbacks(&[]).await.map(drop)
    }
}

fn first_part(requests: &[Request]) -> &[Request] {
    let mut inputs = 0;
    let last = requests.iter().position(|request| {
        inputs += request.weight();
        inputs >= INPUTS_A_PART
    });
    last.map_or(requests, |last| &requests[..=last])
}

async fn submit(
    batch: &mut Batch<'_>,
    leases: Option<&Leases>,
    submission: &Submission,
) -> Result<Result<Vec<Answer>, Unavailable>> {
    let refused = |refusal| Ok(Ok(vec![Answer::refused(refusal)]));

    // The input that can only be made now, if there is one.
    let made = match submission {
        Submission::FromStream { advance, .. } if !batch.advance(advance) => return Ok(Err(Unavailable::CursorMoved)),
        // A worker that was given up for dead may report what it did, but may start nothing new.
        Submission::Permission { holder, .. } if !leases.is_some_and(|leases| leases.is(*holder)) => {
            return refused(Refusal::conflict("", "the lease has ended"));
        }
        Submission::Guarded(guard) => match catch_unwind(AssertUnwindSafe(|| guard(&batch.projection.state))) {
            Ok(Ok(input)) => Some(input),
            Ok(Err(refusal)) => return refused(refusal),
            Err(_) => return refused(Refusal::failed(Panicked.to_string())),
        },
        Submission::Checkpoint(note) => {
            let Head { position, hash, .. } = batch.projection.head;
            Some(Outcome::Checkpoint { position, hash: hex::encode(hash).into(), note: note.clone() }.into())
        }
        _ => None,
    };

    let mut answers = batch.decide_all(made.as_ref().map_or(submission.inputs(), std::slice::from_ref)).await?;
    if matches!(submission, Submission::FromStream { .. }) {
        // Its reader looks only for rejections, flags and gaps, and the rest would be much of a batch's memory.
        for Answer { facts, .. } in &mut answers {
            facts.retain(|fact| matches!(fact, Fact::Operations(_)));
            facts.shrink_to_fit();
        }
    }
    Ok(Ok(answers))
}

pub async fn load(session: &mut Session) -> Result<Projection> {
    Ok(Projection { head: session.head().await?, state: session.load(|_| true).await?, ..Projection::default() })
}

/// Whether applying facts can take a projection from `own` to `stored`. It cannot after a rebuild,
/// or if the database has gone back to a backup.
fn follows(own: &Head, stored: &Head) -> bool {
    let behind = stored.position - own.position;
    own.rebuilds == stored.rebuilds
        && (0..RELOAD_FROM_ENTRIES).contains(&behind)
        && (behind > 0 || own.hash == stored.hash)
}

async fn catch_up(session: &mut Session, projection: &mut Projection, head: Head) -> Result<()> {
    let mut reached = projection.head.position;
    if reached < head.position && reached > 0 {
        let known = session.entries_at(vec![reached]).await?;
        anyhow::ensure!(
            known.first().is_some_and(|entry| entry.hash == projection.head.hash),
            "the log has been replaced by another"
        );
    }
    while reached < head.position {
        let facts;
        (facts, reached) = session.facts(reached, head.position, None).await?;
        facts.parse()?.iter().for_each(|(stamp, fact)| projection.state.apply(fact, *stamp));
        projection.flush();
    }
    projection.head = head;
    Ok(())
}

/// sqlx repeats its source in its own message, so the chain would say everything twice.
fn root_message(error: &anyhow::Error) -> String {
    if error.is::<sqlx::Error>() { error.to_string() } else { format!("{error:#}") }
}
