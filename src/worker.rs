//! Putting the parts of a running Tenure together, and taking them apart in order.

mod monitor;

use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result};
use tokio::sync::watch;
use tokio::task::{JoinHandle, JoinSet};
use tokio_util::sync::CancellationToken;

use self::monitor::Monitor;
use crate::auth::{ErasureKeyFile, Keys, Login};
use crate::checkpoints::{self, Signer, Witness};
use crate::clock::Clock;
use crate::config::{self, Config};
use crate::domain::Input;
use crate::domain::input::Command;
use crate::domain::operations::Cleanup;
use crate::effects::{Runner, Services, arrivals, facts, hints};
use crate::ingest::{lost_log, schedule, stream};
use crate::nats::{self, Nats};
use crate::retry;
use crate::store::Store;
use crate::telemetry::Health;
use crate::writer::{Handle, Writer};

/// How long a stopping worker waits for calls that are on their way, and then for its last commit.
const GRACE: Duration = Duration::from_secs(4);
const NATS_CHECK_EVERY: Duration = Duration::from_millis(250);

pub struct Worker {
    pub writer: Handle,
    pub store: Store,
    pub services: Arc<Services>,
    /// Whether the log has been compared with the published facts, or NATS has failed to answer for that.
    pub is_compared: watch::Receiver<bool>,
    runner: Runner,
    monitor: Monitor,
    /// Nothing if NATS is turned off.
    nats: Option<NatsParts>,
    background: JoinSet<()>,
    writing: JoinHandle<()>,
    stop_writing: CancellationToken,
}

#[derive(Clone)]
struct NatsParts {
    /// It holds nothing until NATS has first answered.
    connection: watch::Sender<Option<Nats>>,
    is_compared: watch::Sender<bool>,
    reader: Health,
    publisher: Health,
}

impl Worker {
    /// Needs the database. Everything else may be down.
    pub async fn start(config: &Config, store: Store, services: Services) -> Result<Self> {
        nats::options(&config.nats).await?;
        let (keys, login) = (Keys::load(&config.tokens)?, config.login.as_ref().map(Login::new).transpose()?);
        let (clock, services) = (Clock::System, Arc::new(services));
        let (mut own_writer, writer) = Writer::new(store.clone(), clock);
        let runner = Runner::new(services.clone(), writer.clone(), clock);
        own_writer.attach_executor(
            Arc::new(runner.clone()),
            (uuid::Uuid::new_v4().as_u64_pair().1 & (u64::MAX >> 3)) as i64 + 1,
        );
        own_writer.attach_erasure_key(ErasureKeyFile::new(&config.tokens));
        let stop_writing = CancellationToken::new();
        let writing = own_writer.spawn(stop_writing.clone());
        writer.decide(Input::command("worker", Command::Configure(config.settings()))).await?;

        crate::audit::sources::find_if_missing(&writer, &store).await?;

        let mut background = JoinSet::new();
        background.spawn(runner.clone().probe_failing_lanes());
        for cleanup in
            Cleanup::ALL.into_iter().filter(|job| *job != Cleanup::ReconcileWaldur || config.waldur.is_some())
        {
            let schedule = config.schedule.of(cleanup).clone();
            schedule::fire_latest(&writer, clock, cleanup, &schedule).await;
            background.spawn(schedule::run(writer.clone(), clock, cleanup, schedule));
        }
        let mut monitor = Monitor::new(writer.clone(), services.clone(), keys);
        for connection in services.keycloak.keys() {
            background.spawn(arrivals::watch(services.clone(), connection.clone(), writer.clone(), clock));
            background.spawn(monitor.check_rights(connection));
        }
        background.spawn(monitor.check_backend());
        if let Some(login) = login {
            background.spawn(monitor.check_login(login));
        }
        let (compared, is_compared) = watch::channel(!config.nats.enabled.0);
        let nats = config.nats.enabled.0.then(|| {
            let parts = NatsParts {
                connection: watch::Sender::new(None),
                is_compared: compared,
                reader: monitor.reader(),
                publisher: monitor.publisher(),
            };
            background.spawn(use_nats(
                config.nats.clone(),
                parts.clone(),
                store.clone(),
                services.clone(),
                writer.clone(),
            ));
            parts
        });
        let (latest, to_cosign) = watch::channel(None);
        for witness in Witness::all(&config.checkpoints)? {
            let health = monitor.witness(&witness.name());
            background.spawn(checkpoints::send_each(witness, store.clone(), to_cosign.clone(), health));
        }
        let signer = Signer::new(&config.checkpoints, store.clone(), writer.clone(), "worker".into());
        let (health, mut comparison) = (monitor.signer(), is_compared.clone());
        background.spawn(async move {
            // The comparison may show that the log has gone back, which ends its origin.
            _ = comparison.wait_for(|is_compared| *is_compared).await.map(drop);
            checkpoints::sign_periodically(signer, health, latest).await
        });
        background.spawn(monitor.clone().run());
        Ok(Self { writer, store, services, is_compared, runner, monitor, nats, background, writing, stop_writing })
    }

    /// Returns only if a part has panicked. The process then ends rather than go on without it.
    pub async fn broken(&mut self) -> anyhow::Error {
        loop {
            tokio::select! {
                _ = &mut self.writing => return anyhow::anyhow!("the writer has ended"),
                Some(result) = self.background.join_next() => if let Err(error) = result { return error.into() },
            }
        }
    }

    /// What keeps the worker from being idle, if anything does.
    pub async fn unfinished(&self) -> Result<Option<&'static str>> {
        let connected = |parts: &NatsParts| parts.connection.borrow().clone().context("NATS has not answered");
        let nats = self.nats.as_ref().map(connected).transpose()?;
        if self.store.read().await?.has_queued().await? {
            return Ok(Some("work is queued"));
        }
        let (Some(nats), Some(parts)) = (nats, &self.nats) else { return Ok(None) };
        if !stream::is_read_to_end(&nats, &self.writer).await? {
            return Ok(Some("the stream is not read to its end"));
        }
        let publisher = facts::Publisher { nats, store: self.store.clone(), writer: self.writer.clone() };
        // The stream's last event may have queued more.
        if self.store.read().await?.has_queued().await? {
            return Ok(Some("work is queued"));
        }
        publisher.catch_up().await.context("facts are not published")?;
        parts.reader.ended();
        parts.publisher.ended();
        Ok(None)
    }

    pub async fn stop(mut self) {
        self.background.shutdown().await;
        if *self.writer.leads().borrow() {
            let _ = tokio::time::timeout(GRACE / 4, self.monitor.record()).await;
        }
        self.runner.stop(GRACE).await;
        self.stop_writing.cancel();
        if !self.writing.is_finished() && tokio::time::timeout(GRACE, self.writing).await.is_ok() {
            let _ = tokio::time::timeout(GRACE, self.store.close()).await;
        }
    }
}

async fn use_nats(config: config::Nats, shared: NatsParts, store: Store, services: Arc<Services>, writer: Handle) {
    let NatsParts { connection, is_compared, reader, publisher } = shared;
    let both_failed = |error: &str| [&reader, &publisher].iter().for_each(|part| part.failed(error));
    let mut failures = 0;
    let nats = loop {
        match Nats::connect(&config).await {
            Ok(nats) => break nats,
            Err(error) => both_failed(&error.to_string()),
        }
        is_compared.send_replace(true);
        tokio::time::sleep(retry::delay(failures, retry::RECONNECT, 0)).await;
        failures += 1;
    };
    connection.send_replace(Some(nats.clone()));
    // Each part is a task of its own, so that reading does not wait for publishing.
    let mut parts = JoinSet::new();
    parts.spawn(compare(nats.clone(), store.clone(), writer.clone(), is_compared));
    parts.spawn(stream::run(nats.clone(), store.clone(), writer.clone(), reader.clone()));
    parts.spawn(facts::Publisher { nats: nats.clone(), store, writer: writer.clone() }.run(publisher.clone()));
    parts.spawn(hints::listen(nats.clone(), services, writer.clone()));
    loop {
        writer.set_reaches_nats(nats.is_connected());
        if !nats.is_connected() {
            both_failed(nats::CONNECTION_LOST);
        }
        if let Some(Err(error)) = parts.try_join_next() {
            std::panic::resume_unwind(error.into_panic());
        }
        tokio::time::sleep(NATS_CHECK_EVERY).await;
    }
}

/// Every replica does this once, since each answers for tokens that a lost log may have replaced.
async fn compare(nats: Nats, store: Store, writer: Handle, is_compared: watch::Sender<bool>) {
    // The publisher reports a failure, and compares again.
    if let Ok(facts) = nats.facts().await {
        _ = lost_log::last_shared(&nats, &facts, &store, &writer).await;
    }
    is_compared.send_replace(true);
}
