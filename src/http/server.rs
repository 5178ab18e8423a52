//! Accepting connections, within bounds.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result};
use axum::Router;
use hyper::server::conn::http1;
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::server::graceful::GracefulShutdown;
use hyper_util::service::TowerToHyperService;
use tokio::net::TcpListener;
use tokio::sync::Semaphore;
use tokio::task::JoinHandle;
use tokio_util::sync::CancellationToken;

use crate::config::Config;
use crate::worker::Worker;

/// Also how long an idle connection is kept.
const HEADERS_WITHIN: Duration = Duration::from_secs(10);
const LARGEST_HEADERS: usize = 64 << 10;
/// Below the usual limit on open files, so that callers cannot starve the worker's own calls.
const MOST_CONNECTIONS: usize = 768;
const GRACE: Duration = Duration::from_secs(3);

pub struct Server {
    pub address: SocketAddr,
    stop: CancellationToken,
    accepting: JoinHandle<()>,
}

pub async fn bind(config: &Config) -> Result<TcpListener> {
    TcpListener::bind(config.http.listen).await.with_context(|| format!("cannot listen on {}", config.http.listen))
}

impl Server {
    pub fn start(listener: TcpListener, config: &Config, worker: &Worker) -> Result<Self> {
        let (address, stop) = (listener.local_addr()?, CancellationToken::new());
        let mut config = config.clone();
        config.http.listen = address;
        let accepting = tokio::spawn(accept(listener, super::router(&config, worker)?, stop.clone()));
        Ok(Self { address, stop, accepting })
    }

    /// Lets the requests that have begun finish.
    pub async fn stop(self) {
        self.stop.cancel();
        let _ = tokio::time::timeout(GRACE, self.accepting).await;
    }
}

async fn accept(listener: TcpListener, router: Router, stop: CancellationToken) {
    let (graceful, room) = (GracefulShutdown::new(), Arc::new(Semaphore::new(MOST_CONNECTIONS)));
    let mut builder = http1::Builder::new();
    builder.timer(TokioTimer::new()).header_read_timeout(HEADERS_WITHIN).max_buf_size(LARGEST_HEADERS);
    while let Some((permit, accepted)) =
        stop.run_until_cancelled(async { (room.clone().acquire_owned().await, listener.accept().await) }).await
    {
        let Ok((stream, _)) = accepted else {
            tokio::time::sleep(Duration::from_millis(50)).await;
            continue;
        };
        let _ = stream.set_nodelay(true);
        let connection =
            graceful.watch(builder.serve_connection(TokioIo::new(stream), TowerToHyperService::new(router.clone())));
        tokio::spawn(async move { (connection.await, permit) });
    }
    drop(listener);
    graceful.shutdown().await;
}
