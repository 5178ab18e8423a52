//! Tenure keeps Keycloak and service accounts in step with what happened on a platform, and can
//! show afterwards who had what, when and why. docs/architecture.md is the map.

mod app;
mod audit;
mod auth;
mod checkpoints;
mod cli;
mod clock;
mod config;
mod decoding;
mod domain;
mod effects;
#[cfg(test)]
mod fuzzing;
mod http;
mod ingest;
mod nats;
mod retry;
#[cfg(test)]
mod simulation;
mod status;
mod store;
mod telemetry;
mod wording;
mod worker;
mod writer;

/// Batches are built on one thread and freed on another, which this does much faster than glibc.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> std::process::ExitCode {
    cli::main()
}
