//! `tenure publish`

use std::collections::VecDeque;
use std::path::PathBuf;

use anyhow::{Result, anyhow, ensure};
use async_nats::jetstream::context::PublishAckFuture;
use serde_json::json;

use super::Context;
use super::events_file::FileOptions;
use super::output::{Json, note};
use crate::clock::Clock;
use crate::ingest::envelope::{self, Delivery, LARGEST_EVENT};
use crate::nats::Nats;

const UNACKNOWLEDGED: usize = 512;

#[derive(clap::Args)]
pub struct Arguments {
    /// JSON Lines, a JSON array, one object or a member table; - is stdin
    file: PathBuf,
    #[command(flatten)]
    options: FileOptions,
    #[command(flatten)]
    json: Json,
}

pub async fn run(Arguments { file, options, json }: Arguments, context: &Context) -> Result<()> {
    let (config, items) = (context.config()?, options.open_marked(&file)?);
    let nats = Nats::connect(&config.nats).await?;
    // A publisher's credentials may not reach the stream's API, and need not if the stream exists.
    let stream_fault = nats.events().await.err().map(|error| format!(" ({error:#})")).unwrap_or_default();
    let stored = async |(line, acknowledgement): (u64, PublishAckFuture)| {
        acknowledgement
            .await
            .map(drop)
            .map_err(|error| anyhow!("{}:{line}: NATS did not store the event: {error}{stream_fault}", file.display()))
    };
    let (mut sent, mut published, mut unsent) = (VecDeque::new(), 0, 0);
    for item in items {
        let item = item?;
        let Some(arrival) =
            envelope::open(&item.bytes, &Delivery { received: Clock::System.now(), ..Delivery::default() })
        else {
            continue;
        };
        // Whatever has a type is sent, so that the log has it with the reason if it is rejected.
        let is_subject = arrival.name.split('.').all(|word| {
            !word.is_empty() && word.chars().all(|letter| letter.is_ascii_alphanumeric() || "_-".contains(letter))
        });
        let sendable = is_subject && !arrival.receipt.bare && item.bytes.len() <= LARGEST_EVENT;
        if let Some(fault) = arrival.reading.fault() {
            note(format!("{}: {}:{}: {fault}", if sendable { "warning" } else { "error" }, file.display(), item.line));
        }
        if !sendable {
            unsent += 1;
            continue;
        }
        sent.push_back((
            item.line,
            nats.jetstream.publish(nats.subject("events", &arrival.name), arrival.body.into()).await?,
        ));
        published += 1;
        if let Some(oldest) = (sent.len() > UNACKNOWLEDGED).then(|| sent.pop_front()).flatten() {
            stored(oldest).await?;
        }
    }
    for waiting in sent {
        stored(waiting).await?;
    }
    json.report(
        &json!({"published": published, "unsent": unsent}),
        format!("Published {published} {}.", if published == 1 { "event" } else { "events" }),
    )?;
    ensure!(unsent == 0, "{unsent} could not be sent");
    Ok(())
}
