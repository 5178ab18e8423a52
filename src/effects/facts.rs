//! Publishing facts for other systems, in log order and at least once.
//!
//! The stream's own last message is the cursor. Each publish names the sequence that it expects to
//! follow, so neither a lost message nor a second publisher can put facts out of order.

use std::convert::Infallible;
use std::time::Duration;

use anyhow::{Result, anyhow};
use async_nats::jetstream::message::PublishMessage;
use async_nats::jetstream::stream::Stream;
use futures_util::FutureExt;
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;

use crate::domain::entry::Entry;
use crate::domain::fact::{Fact, PUBLISHED};
use crate::domain::ids::{Position, Text};
use crate::domain::outcome::Outcome;
use crate::domain::time::Timestamp;
use crate::nats::{Nats, message_at};
use crate::retry;
use crate::store::Store;
use crate::telemetry::Trouble;
use crate::writer::Handle;

const POSITIONS_AT_ONCE: Position = 2000;
/// Lets a burst of commits go out together, and keeps out of the way of the calls that they start.
const GATHER_FOR: Duration = Duration::from_millis(100);
const CHECKPOINT_EVERY: Duration = Duration::from_secs(60);
const MOST_REVOCATIONS_LISTED: usize = 10_000;

#[derive(Serialize, Deserialize)]
struct CloudEvent<'a> {
    specversion: &'a str,
    id: String,
    source: &'a str,
    #[serde(rename = "type")]
    name: &'a str,
    time: Timestamp,
    sequence: Position,
    datacontenttype: &'a str,
    #[serde(borrow)]
    data: &'a RawValue,
}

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

    /// Finds the last published fact that this log has. Any after it come from a log that was
    /// lost, as when the database is restored from a backup, and are recorded as a gap.
    async fn resume(&self) -> Result<Progress> {
        let stream: Stream = self.nats.facts().await?;
        let state = &stream.cached_info().state;
        let (mut position, mut newest_lost, mut revocations) = (0, None, Vec::new());
        for sequence in (state.first_sequence.max(1)..=state.last_sequence).rev() {
            let Some(message) = message_at(&stream, sequence).await? else { continue };
            let Ok(event) = serde_json::from_slice::<CloudEvent>(&message.payload) else { continue };
            let own = self.store.read().await?.entries_at(vec![event.sequence]).await?;
            if own.first().is_some_and(|entry| hex::encode(entry.hash) == event.id) {
                position = event.sequence;
                break;
            }
            revocations.extend(revocation(&event).filter(|_| revocations.len() < MOST_REVOCATIONS_LISTED));
            newest_lost.get_or_insert((event.id, event.sequence));
        }
        if let Some((hash, lost)) = newest_lost {
            revocations.reverse();
            let reason = format!(
                "the published facts go up to position {lost}, and this log shares them only up to {position}: what came over HTTP or from files in between is missing"
            );
            let answer = self
                .writer
                .decide(Outcome::Gap { reason: reason.as_str().into(), mark: hash.into(), revocations })
                .await?;
            if !answer.facts.is_empty() {
                tracing::error!(
                    position = answer.position,
                    error = reason,
                    "found a gap, so a revocation may be missing"
                );
            }
        }
        Ok(Progress { position, sequence: state.last_sequence })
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
        data: serde_json::from_str(&entry.data)?,
    })
}

fn revocation(event: &CloudEvent) -> Option<Text> {
    let what = match Fact::from_parts(event.name, event.data.get()).ok()? {
        Fact::MembershipRevoking { about, reason, .. } => format!("{} in {} ({reason})", about.username, about.group),
        Fact::AccountClosing { about, reason, .. } => {
            format!("the account {} in {} ({reason})", about.name, about.scope)
        }
        Fact::UserSuspended { user, .. } => format!("the user {user} (deactivated or deleted)"),
        _ => return None,
    };
    Some(format!("{} {what}", event.time.brief()).into())
}
