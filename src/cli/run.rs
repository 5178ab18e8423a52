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
use crate::worker::Worker;

const IDLE_CHECK_EVERY: Duration = Duration::from_millis(20);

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
    let mut worker = Worker::start(config, context.store().await?, services).await?;
    let server = match http::Server::start(listener, config, &worker).await {
        Ok(server) => server,
        Err(error) => {
            worker.stop().await;
            return Err(error);
        }
    };
    tracing::info!(address = %server.address, version = env!("CARGO_PKG_VERSION"), "started");

    let mut left = String::from("work is left");
    let result = tokio::select! {
        () = stop => Ok(()),
        () = tokio::time::sleep(timeout) => timed_out(&worker, &left).await,
        idle = watch(&mut worker, arguments.until_idle, &mut left) => idle,
    };
    server.stop().await;
    worker.stop().await;
    tracing::info!("stopped");
    result
}

/// Returns when the worker is idle, if that is what is waited for, or when it breaks.
async fn watch(worker: &mut Worker, until_idle: bool, left: &mut String) -> Result<()> {
    loop {
        if until_idle {
            match worker.unfinished().await {
                Ok(None) => return Ok(()),
                Ok(Some(what)) => *left = what.into(),
                Err(error) => *left = format!("{error:#}"),
            }
        }
        if let Ok(error) =
            tokio::time::timeout(if until_idle { IDLE_CHECK_EVERY } else { Duration::MAX }, worker.broken()).await
        {
            return Err(error);
        }
    }
}

async fn timed_out(worker: &Worker, left: &str) -> Result<()> {
    let Status { queued, lag, failing, unconfirmed_revocations, advice, .. } =
        Status::read(&worker.store, worker.services.lanes(), Clock::System.now()).await?;
    if queued == 0 && matches!(worker.unfinished().await, Ok(None)) {
        return Ok(());
    }
    let hints: String = advice.iter().map(|advice| format!("\n  hint: {advice}")).collect();
    Err(anyhow!(
        "not idle by the timeout, since {left}: {lag} unread, {queued} queued, {failing} failing, {unconfirmed_revocations} revocations unconfirmed{hints}"
    ))
}
