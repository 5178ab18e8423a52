//! Publishing facts for other systems, in log order and at least once.
//!
//! The stream's own last message is the cursor. Each publish names the sequence that it expects to
//! follow, so neither a lost message nor a second publisher can put facts out of order.

use std::convert::Infallible;
use std::time::Duration;

use anyhow::{Result, anyhow};
use async_nats::jetstream::context::{PublishError, PublishErrorKind};
use async_nats::jetstream::message::PublishMessage;
use futures_util::FutureExt;

use crate::domain::ids::Position;
use crate::domain::log::digest::Hash;
use crate::domain::log::{Entry, PUBLISHED};
use crate::ingest::lost_log;
use crate::nats::{CloudEvent, Nats};
use crate::retry;
use crate::store::{Session, Store};
use crate::telemetry::Health;
use crate::writer::Handle;

const GONE_BACK: &str = "the log has gone back";
const POSITIONS_AT_ONCE: Position = 2000;
/// Lets a burst of commits go out together, and keeps out of the way of the calls that they start.
const GATHER_FOR: Duration = Duration::from_millis(100);
const LOOK_AGAIN_AFTER: Duration = Duration::from_secs(1);
/// Half of NATS's default limit. One fact that could not be sent would hold back all the rest.
const LARGEST_DATA: usize = 512 << 10;
/// Room for a fact's envelope and headers, where the server or the stream has a lower limit.
const ENVELOPE_BYTES: usize = 512;

pub struct Publisher {
    pub nats: Nats,
    pub store: Store,
    pub writer: Handle,
}

impl Publisher {
    /// Publishes whenever this replica is the one that reads the stream. Never returns.
    pub async fn run(self, health: Health) {
        let (mut leads, mut failures) = (self.writer.leads(), 0);
        while leads.wait_for(|leads| *leads).await.is_ok() {
            let error = tokio::select! {
                Err(error) = self.follow(&health) => error,
                _ = leads.wait_for(|leads| !*leads).map(drop) => {
                    health.forget();
                    continue;
                }
            };
            failures = if health.is_failing() { failures + 1 } else { 0 };
            health.failed(self.nats.cause_of(error));
            tokio::time::sleep(retry::delay(failures, retry::RECONNECT, 0)).await;
        }
    }

    /// Publishes all that the log holds now.
    pub async fn catch_up(&self) -> Result<()> {
        let mut progress = self.resume().await?;
        self.publish_up_to(self.writer.read_at(|_, head| head.position).await?, &mut progress).await
    }

    async fn follow(&self, health: &Health) -> Result<Infallible> {
        let (mut head, mut progress) = (self.writer.head(), self.resume().await?);
        loop {
            // A server that has crashed may have lost facts that it had acknowledged.
            if self.nats.connections_made() != progress.connections {
                progress = self.resume().await?;
            }
            let position = head.borrow_and_update().position;
            anyhow::ensure!(position >= progress.position, GONE_BACK);
            self.publish_up_to(position, &mut progress).await?;
            if self.nats.is_connected() {
                health.ended();
            }
            // A lost connection is reported by another part, and is over when this is reached again.
            if let Ok(changed) = tokio::time::timeout(LOOK_AGAIN_AFTER, head.changed()).await {
                changed?;
            }
            tokio::time::sleep(GATHER_FOR).await;
        }
    }

    async fn publish_up_to(&self, head: Position, progress: &mut Progress) -> Result<()> {
        while progress.position < head {
            let last = head.min(progress.position + POSITIONS_AT_ONCE);
            let mut session = self.store.snapshot().await?;
            // It may have gone back and grown again between two looks.
            anyhow::ensure!(hash_at(&mut session, progress.position).await? == progress.hash, GONE_BACK);
            let entries = session.facts_named(PUBLISHED, progress.position, last).await?;
            let hash = hash_at(&mut session, last).await?;
            anyhow::ensure!(hash.is_some(), GONE_BACK);
            drop(session);

            let mut acknowledgements = Vec::with_capacity(entries.len());
            for (entry, follows) in entries.iter().zip(progress.sequence..) {
                let message = PublishMessage::build()
                    .payload(body(entry, progress.largest_data)?.into())
                    .header("Content-Type", "application/cloudevents+json")
                    .expected_last_sequence(follows);
                acknowledgements
                    .push(self.nats.jetstream.send_publish(self.nats.subject("facts", &entry.name), message).await?);
            }
            for acknowledgement in acknowledgements {
                progress.sequence = acknowledgement
                    .await
                    .map_err(|error| anyhow!("NATS did not store a fact: {}", cause(&error)))?
                    .sequence;
            }
            (progress.position, progress.hash) = (last, hash);
        }
        Ok(())
    }

    async fn resume(&self) -> Result<Progress> {
        let connections = self.nats.connections_made();
        let stream = self.nats.facts().await?;
        self.nats.require_publishable(&stream)?;
        let position = lost_log::last_shared(&self.nats, &stream, &self.store, &self.writer).await?;
        let info = stream.cached_info();
        let stream_limit = usize::try_from(info.config.max_message_size).ok().filter(|limit| *limit > 0);
        let largest_message = self.nats.client.max_payload().min(stream_limit.unwrap_or(usize::MAX));
        let largest_data = LARGEST_DATA.min(largest_message.saturating_sub(ENVELOPE_BYTES));
        let hash = hash_at(&mut self.store.read().await?, position).await?;
        Ok(Progress { position, hash, sequence: info.state.last_sequence, largest_data, connections })
    }
}

/// Everything up to `position` in the log is published, and the stream ends at `sequence`.
struct Progress {
    position: Position,
    /// That of the entry there, if there is one.
    hash: Option<Hash>,
    sequence: u64,
    largest_data: usize,
    /// How many had been made to NATS when its stream was looked at.
    connections: u64,
}

async fn hash_at(session: &mut Session, position: Position) -> Result<Option<Hash>> {
    Ok(session.entries_at(vec![position]).await?.first().map(|entry| entry.hash))
}

/// The server's own words, except where they hold a sequence and so would differ at each try.
fn cause(error: &PublishError) -> String {
    if error.kind() == PublishErrorKind::Other { error.to_string() } else { error.kind().to_string() }
}

fn body(entry: &Entry, largest_data: usize) -> serde_json::Result<Vec<u8>> {
    let data = entry.own_data();
    serde_json::to_vec(&CloudEvent {
        specversion: "1.0",
        id: hex::encode(entry.hash),
        source: "tenure",
        name: &entry.name,
        time: entry.time,
        sequence: entry.position,
        datacontenttype: "application/json",
        data: serde_json::from_str(if data.len() > largest_data {
            r#"{"omitted":"too large: see the log"}"#
        } else {
            &data
        })?,
    })
}
