//! Publishing facts for other systems, in log order and at least once.
//!
//! The stream's own last message is the cursor. Each publish names the sequence that it expects to
//! follow, so neither a lost message nor a second publisher can put facts out of order.

use std::convert::Infallible;
use std::time::Duration;

use anyhow::{Result, anyhow};
use async_nats::jetstream::message::PublishMessage;
use futures_util::FutureExt;

use crate::domain::entry::Entry;
use crate::domain::fact::PUBLISHED;
use crate::domain::ids::Position;
use crate::ingest::lost_log;
use crate::nats::{CloudEvent, Nats};
use crate::retry;
use crate::store::Store;
use crate::telemetry::Trouble;
use crate::writer::Handle;

const POSITIONS_AT_ONCE: Position = 2000;
/// Lets a burst of commits go out together, and keeps out of the way of the calls that they start.
const GATHER_FOR: Duration = Duration::from_millis(100);
const CHECKPOINT_EVERY: Duration = Duration::from_secs(60);
/// Half of NATS's default limit. One fact that could not be sent would hold back all the rest.
const LARGEST_DATA: usize = 512 << 10;

pub struct Publisher {
    pub nats: Nats,
    pub store: Store,
    pub writer: Handle,
}

/// Puts the chain's hash in the log, and so on the stream, whenever the log has grown. Never returns.
pub async fn checkpoint(writer: Handle) {
    let mut checkpointed = writer.head().borrow().position;
    loop {
        tokio::time::sleep(CHECKPOINT_EVERY).await;
        if *writer.leads().borrow() && writer.head().borrow().position != checkpointed {
            checkpointed = writer.checkpoint().await.unwrap_or(checkpointed);
        }
    }
}

impl Publisher {
    /// Publishes whenever this replica is the one that reads the stream. Never returns.
    pub async fn run(self) {
        let (mut leads, mut trouble, mut failures) = (self.writer.leads(), Trouble::of("publishing facts"), 0);
        while leads.wait_for(|leads| *leads).await.is_ok() {
            tokio::select! {
                Err(error) = self.follow(|| { trouble.ended(); failures = 0; }) => trouble.failed(error),
                _ = leads.wait_for(|leads| !*leads).map(drop) => continue,
            }
            tokio::time::sleep(retry::delay(failures, retry::RECONNECT, 0)).await;
            failures += 1;
        }
    }

    /// Publishes all that the log holds now.
    pub async fn catch_up(&self) -> Result<()> {
        let mut progress = self.resume().await?;
        self.publish_up_to(self.writer.read_at(|_, head| head.position).await?, &mut progress).await
    }

    async fn follow(&self, mut on_progress: impl FnMut()) -> Result<Infallible> {
        let (mut head, mut progress) = (self.writer.head(), self.resume().await?);
        loop {
            let position = head.borrow_and_update().position;
            anyhow::ensure!(position >= progress.position, "the log has gone back");
            self.publish_up_to(position, &mut progress).await?;
            on_progress();
            head.changed().await?;
            tokio::time::sleep(GATHER_FOR).await;
        }
    }

    async fn publish_up_to(&self, head: Position, progress: &mut Progress) -> Result<()> {
        while progress.position < head {
            let last = head.min(progress.position + POSITIONS_AT_ONCE);
            let entries = self.store.read().await?.facts_named(PUBLISHED, progress.position, last).await?;
            let mut acknowledgements = Vec::with_capacity(entries.len());
            for (entry, follows) in entries.iter().zip(progress.sequence..) {
                let message = PublishMessage::build()
                    .payload(body(entry)?.into())
                    .header("Content-Type", "application/cloudevents+json")
                    .expected_last_sequence(follows);
                acknowledgements
                    .push(self.nats.jetstream.send_publish(self.nats.subject("facts", &entry.name), message).await?);
            }
            for acknowledgement in acknowledgements {
                progress.sequence = acknowledgement
                    .await
                    .map_err(|error| anyhow!("NATS did not store a fact: {}", error.kind()))?
                    .sequence;
            }
            progress.position = last;
        }
        Ok(())
    }

    async fn resume(&self) -> Result<Progress> {
        let stream = self.nats.facts().await?;
        let position = lost_log::last_shared(&stream, &self.store, &self.writer).await?;
        Ok(Progress { position, sequence: stream.cached_info().state.last_sequence })
    }
}

/// Everything up to `position` in the log is published, and the stream ends at `sequence`.
struct Progress {
    position: Position,
    sequence: u64,
}

fn body(entry: &Entry) -> serde_json::Result<Vec<u8>> {
    serde_json::to_vec(&CloudEvent {
        specversion: "1.0",
        id: hex::encode(entry.hash),
        source: "tenure",
        name: &entry.name,
        time: entry.time,
        sequence: entry.position,
        datacontenttype: "application/json",
        data: serde_json::from_str(if entry.data.len() > LARGEST_DATA {
            r#"{"omitted":"too large: see the log"}"#
        } else {
            &entry.data
        })?,
    })
}
