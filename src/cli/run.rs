//! `tenure run`

use std::time::Duration;

use anyhow::{Result, anyhow};
use tokio::signal::unix::{SignalKind, signal};

use super::Context;
use crate::clock::Clock;
use crate::config::Seconds;
use crate::effects::Services;
use crate::http;
use crate::status::Status;
use crate::store::TIMEOUT;
use crate::worker::Worker;

const IDLE_CHECK_EVERY: Duration = Duration::from_millis(20);

const LAST_CHECK_WITHIN: Duration = Duration::from_secs(2);

#[derive(clap::Args)]
pub struct Arguments {
    /// Exit once the stream is read to its end and no work is queued
    #[arg(long)]
    until_idle: bool,
    /// Exit with status 1 if that has not happened by then
    #[arg(long, value_name = "SECONDS")]
    timeout: Option<Seconds>,
}

/// Listens from now on, and is ready at the first SIGTERM or Ctrl-C.
pub fn told_to_stop() -> Result<impl Future<Output = ()>> {
    let (mut terminate, mut interrupt) = (signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?);
    Ok(async move {
        tokio::select! { _ = terminate.recv() => {}, _ = interrupt.recv() => {} }
    })
}

pub async fn run(arguments: Arguments, context: &Context) -> Result<()> {
    let config = context.config()?;
    let (stop, timeout) = (told_to_stop()?, arguments.timeout.map_or(Duration::MAX, |timeout| timeout.0));
    let services = Services::new(config)?;
    let listener = http::bind(config).await?;
    let mut worker = Worker::start(config, context.own_store(TIMEOUT).await?, services).await?;
    let server = match http::Server::start(listener, config, &worker) {
        Ok(server) => server,
        Err(error) => {
            worker.stop().await;
            return Err(error);
        }
    };
    tracing::info!(address = %server.address, version = env!("CARGO_PKG_VERSION"), "started");

    let result = tokio::select! {
        () = stop => Ok(()),
        () = tokio::time::sleep(timeout) => timed_out(&worker).await,
        idle = watch(&mut worker, arguments.until_idle) => idle,
    };
    server.stop().await;
    worker.stop().await;
    tracing::info!("stopped");
    result
}

/// Returns when the worker is idle, if that is what is waited for, or when it breaks.
async fn watch(worker: &mut Worker, until_idle: bool) -> Result<()> {
    loop {
        if until_idle && matches!(worker.unfinished().await, Ok(None)) {
            return Ok(());
        }
        if let Ok(error) =
            tokio::time::timeout(if until_idle { IDLE_CHECK_EVERY } else { Duration::MAX }, worker.broken()).await
        {
            return Err(error);
        }
    }
}

async fn timed_out(worker: &Worker) -> Result<()> {
    let Status { queued, lag, failing, unconfirmed_revocations, advice, .. } =
        Status::read(&worker.store, worker.services.lanes(), Clock::System.now()).await?;
    let left = match tokio::time::timeout(LAST_CHECK_WITHIN, worker.unfinished()).await {
        Ok(Ok(None)) => return Ok(()),
        Ok(Ok(Some(what))) => what.to_owned(),
        Ok(Err(error)) => format!("{error:#}"),
        Err(_) => "NATS does not answer".to_owned(),
    };
    let hints: String = advice.iter().map(|advice| format!("\n  hint: {advice}")).collect();
    Err(anyhow!(
        "not idle by the timeout, since {left}: {lag} unread, {queued} queued, {failing} failing, \
         {unconfirmed_revocations} revocations unconfirmed{hints}"
    ))
}
