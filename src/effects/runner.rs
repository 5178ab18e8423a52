//! Performing leased work, and reporting how it went.

use std::sync::Arc;
use std::time::Duration;

use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;
use tracing::Instrument;

use super::breaker::IS_ROUTINE;
use super::keycloak::tasks;
use super::mail::Mailed;
use super::transport::TRACEPARENT;
use super::{Failure, Fault, Services, sweeps};
use crate::clock::Clock;
use crate::domain::Input;
use crate::domain::ids::Text;
use crate::domain::input::{Call, Outcome};
use crate::domain::operations::JobKind;
use crate::domain::work::{BACKEND_LANE, KEYCLOAK_LANES, Task};
use crate::retry;
use crate::writer::{Executor, Finish, Handle, Lease, Submission};

/// Tasks in hand for each call that may be made, so that calls go on while others' reports commit.
const TASKS_A_CALL: usize = 16;
/// For sweeps, and for lanes that this replica has no service for.
const OTHER_CAPACITY: usize = 4;
const LOOK_FOR_FAILING_EVERY: Duration = Duration::from_secs(5);

#[derive(Clone)]
pub struct Runner {
    services: Arc<Services>,
    writer: Handle,
    clock: Clock,
    tasks: TaskTracker,
    /// Ends probes and sweeps, which are simply done again.
    stopping: CancellationToken,
    /// Ends everything, reported or not.
    ended: CancellationToken,
}

impl Executor for Runner {
    fn capacity(&self, lane: &Text) -> usize {
        match self.services.service(lane) {
            _ if self.stopping.is_cancelled() => 0,
            Some(service) => service.breaker().concurrency() * TASKS_A_CALL,
            None => OTHER_CAPACITY,
        }
    }

    fn start(&self, lease: Lease) {
        let traceparent = lease.traceparent.clone();
        let span = tracing::info_span!(
            "work",
            action = lease.need.action.as_str(),
            connection = lease.need.lane.as_str(),
            position = lease.key,
            traceparent = tracing::field::Empty
        );
        if !traceparent.is_empty() {
            span.record("traceparent", traceparent.as_str());
        }
        let work = IS_ROUTINE.scope(!lease.need.action.is_urgent(), self.clone().work(lease));
        let work = TRACEPARENT.scope(traceparent, work).instrument(span);
        self.tasks.spawn(self.ended.clone().run_until_cancelled_owned(work));
    }
}

impl Runner {
    pub fn new(services: Arc<Services>, writer: Handle, clock: Clock) -> Self {
        let ended = CancellationToken::new();
        Self { services, writer, clock, tasks: TaskTracker::new(), stopping: ended.child_token(), ended }
    }

    /// Takes no more work, and gives the calls that are on their way `grace` to be answered.
    pub async fn stop(&self, grace: Duration) {
        self.stopping.cancel();
        self.services
            .lanes()
            .filter_map(|lane| self.services.service(&lane))
            .for_each(|service| service.breaker().shut());
        self.tasks.close();
        let _ = tokio::time::timeout(grace, self.tasks.wait()).await;
        self.abort();
    }

    pub fn abort(&self) {
        self.ended.cancel();
    }

    async fn work(self, lease: Lease) {
        let result = self.perform(&lease).await;
        let Lease { key, holder, need, attempts, task, traceparent, .. } = lease;
        let (mut attempts, mut wait) = (attempts + 1, retry::delay(attempts, retry::AFTER_FAILURE, key));
        let outcome = match &result {
            Ok(outcome) => {
                if traceparent.is_empty() {
                    tracing::debug!("done")
                } else {
                    tracing::info!("done")
                }
                outcome.clone()
            }
            Err(failure) if failure.fault == Fault::Held => {
                (attempts, wait) = (attempts - 1, Duration::from_millis(100));
                None
            }
            Err(failure) => {
                wait = failure.delay(attempts - 1, retry::AFTER_FAILURE, key);
                if failure.fault != Fault::Refused {
                    self.suspect(&need.lane, failure.retry_after.map(|_| failure.clone()));
                }
                let may_land =
                    failure.may_land.then_some(if matches!(task, Task::Add(_)) { Call::Add } else { Call::Other });
                Some(Outcome::Failed {
                    key,
                    generation: need.generation.position,
                    error: failure.message.clone(),
                    may_land,
                    refused: !failure.may_land && failure.fault != Fault::Outage,
                })
            }
        };
        let finish = Finish { key, need, failed: result.is_err(), attempts, retry_at: self.clock.now() + wait };
        let report = Submission::Report { holder, outcome: outcome.map(Input::from), finish };
        let is_news = self
            .writer
            .submit_with_retries(report)
            .await
            .is_ok_and(|answers| answers.iter().any(|answer| !answer.facts.is_empty()));
        if let (Err(failure), true) = (result, is_news) {
            tracing::warn!(error = ?failure.message.as_str(), "failed; trying again");
        }
    }

    async fn perform(&self, lease: &Lease) -> Result<Option<Outcome>, Failure> {
        let services = &*self.services;
        let keycloak = || services.keycloak(lease.need.lane.strip_prefix(KEYCLOAK_LANES).unwrap_or_default());
        Ok(Some(match &lease.task {
            Task::CreateGroup(creation) => tasks::create_group(keycloak()?, creation).await?,
            Task::DeleteGroup(deletion) => tasks::delete_group(keycloak()?, deletion).await?,
            Task::Add(addition) => return tasks::add(keycloak()?, &self.writer, lease, addition).await,
            Task::Remove(departure) => {
                tasks::remove(services, &self.writer, lease.need.generation.position, departure).await?
            }
            Task::Locate(search) => tasks::locate(keycloak()?, lease.need.generation.position, search).await?,
            Task::CreateAccount(order) => {
                return services.backend()?.create(&self.writer, order, Some(lease.holder)).await.map(|_| None);
            }
            Task::CloseAccount { account, username, reference_accounts } => {
                services.backend()?.close(username, reference_accounts).await?;
                Outcome::AccountClosed { account: *account }
            }
            Task::Job(job, JobKind::Logout(logout)) => {
                tasks::log_out(keycloak()?, logout).await?;
                Outcome::JobDone { job: *job, error: None }
            }
            Task::Job(job, JobKind::Mail(mail)) => {
                let mailed = match &services.mail {
                    Some(mailer) => mailer.send(*job, mail, self.clock.now()).await?,
                    None => Mailed::GivenUp("the config no longer has [smtp]".into()),
                };
                let error = match mailed {
                    Mailed::Sent => None,
                    Mailed::GivenUp(error) => {
                        tracing::warn!(error = ?error.as_str(), "gave up a mail");
                        Some(error)
                    }
                };
                Outcome::JobDone { job: *job, error }
            }
            Task::Job(job, JobKind::Sweep(sweep)) => {
                let findings = self.stopping.run_until_cancelled(sweeps::run(services, &self.writer, sweep)).await;
                Outcome::Swept {
                    job: *job,
                    findings: findings.ok_or_else(|| Failure::new(Fault::Held, "Tenure is stopping"))??,
                }
            }
        }))
    }

    /// Probes the lanes that the log shows as failing, which another replica may have found so,
    /// and each Keycloak and the mail server once at the start. Never returns.
    pub async fn probe_failing_lanes(self) {
        self.services.lanes().filter(|lane| lane != BACKEND_LANE).for_each(|lane| self.suspect(&lane, None));
        loop {
            let failing = self.writer.read(|state| {
                state
                    .connections
                    .iter()
                    .filter(|connection| connection.error.is_some())
                    .map(|connection| connection.lane.clone())
                    .collect::<Vec<_>>()
            });
            for lane in failing.await.unwrap_or_default() {
                self.suspect(&lane, None);
            }
            tokio::time::sleep(LOOK_FOR_FAILING_EVERY).await;
        }
    }

    /// Finds out whether a lane's service is down, or only one call failed. A `known` failure
    /// opens the breaker without asking.
    fn suspect(&self, lane: &Text, known: Option<Failure>) {
        if self.services.service(lane).is_some_and(|service| service.breaker().begin_probing()) {
            self.tasks.spawn(self.stopping.clone().run_until_cancelled_owned(self.clone().probe(lane.clone(), known)));
        }
    }

    /// Keeps the breaker open, at the cost of one probe at a time, until the service answers.
    async fn probe(self, lane: Text, mut known: Option<Failure>) {
        let Some(service) = self.services.service(&lane) else { return };
        let probed = |error: Option<Text>| Input::from(Outcome::Probed { lane: lane.clone(), error });
        for failures in 0.. {
            let Some(failure) = (if known.is_some() { known.take() } else { service.probe().await.err() }) else {
                break;
            };
            if service.breaker().set(Some(failure.message.clone())).as_ref() != Some(&failure.message) {
                tracing::warn!(
                    parent: None,
                    connection = lane.as_str(),
                    error = ?failure.message.as_str(),
                    "holding work back until it answers"
                );
                let _ = self.writer.submit_with_retries(Submission::of(probed(Some(failure.message.clone())))).await;
            }
            // A refused login is slowed where the token is fetched, so probing after one costs no call.
            tokio::time::sleep(
                retry::delay(failures, retry::RECONNECT, 0).max(failure.retry_after.unwrap_or_default()),
            )
            .await;
        }
        let was_open = service.breaker().set(None).is_some();
        service.breaker().end_probing();
        if was_open {
            tracing::info!(parent: None, connection = lane.as_str(), "answers again");
        }
        let report = if was_open {
            Submission::RetryLane { lane: lane.clone(), outcome: Some(probed(None)) }
        } else {
            Submission::of(probed(None))
        };
        let _ = self.writer.submit_with_retries(report).await;
    }
}
