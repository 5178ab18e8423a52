//! Reading the stream into the log.
//!
//! The cursor lives in the database, and the consumer is disposable: it starts after the cursor,
//! acknowledges nothing, and is replaced after any error, skip or silence. A durable consumer
//! would lose or reorder events when its reader dies.

use std::collections::VecDeque;
use std::time::Duration;

use anyhow::{Context, Result, anyhow, ensure};
use async_nats::jetstream::Message;
use async_nats::jetstream::consumer::{AckPolicy, DeliverPolicy, PullConsumer, pull};
use async_nats::jetstream::stream::Stream;
use futures_util::{FutureExt, StreamExt};

use super::envelope::{self, Delivery};
use super::{Counts, gaps, log_doubts, lost_log};
use crate::domain::Input;
use crate::domain::entry::Via;
use crate::domain::fact::Fact;
use crate::domain::projection::Cursor;
use crate::nats::Nats;
use crate::retry;
use crate::store::Store;
use crate::telemetry::Trouble;
use crate::writer::{Advance, Handle, Pending, Submission, Unavailable};

const MESSAGES_A_CHUNK: usize = 1000;
/// How far reading runs ahead of commits.
const MESSAGES_AHEAD: usize = 20_000;
const BYTES_AHEAD: usize = 24 << 20;
const CHUNKS_AHEAD: usize = 256;
/// After this much silence the stream is asked whether there really is nothing to read.
const SILENCE: Duration = Duration::from_secs(2);

/// A consumer that is deleted when it is dropped. If that fails, the server does it soon after.
pub struct Consumer {
    pub inner: PullConsumer,
    stream: Stream,
}

impl Consumer {
    pub async fn create(stream: &Stream, deliver_policy: DeliverPolicy) -> Result<Self> {
        let config = pull::Config {
            deliver_policy,
            ack_policy: AckPolicy::None,
            memory_storage: true,
            num_replicas: 1,
            inactive_threshold: Duration::from_secs(15),
            ..pull::Config::default()
        };
        let inner =
            stream.create_consumer(config).await.map_err(|error| anyhow!("cannot create a consumer: {error}"))?;
        Ok(Self { inner, stream: stream.clone() })
    }
}

impl Drop for Consumer {
    fn drop(&mut self) {
        let (stream, name) = (self.stream.clone(), self.inner.cached_info().name.clone());
        tokio::spawn(async move { stream.delete_consumer(&name).await });
    }
}

/// Reads whenever this replica is the one that should. Never returns.
pub async fn run(nats: Nats, store: Store, writer: Handle) {
    let mut reads = writer.leads();
    let mut trouble = Trouble::of("reading the stream");
    let mut failures = 0;
    while reads.wait_for(|reads| *reads).await.is_ok() {
        let mut reader = Reader {
            nats: &nats,
            store: &store,
            writer: &writer,
            cursor: Cursor::default(),
            delivered: 0,
            ahead: VecDeque::new(),
        };
        let error = tokio::select! {
            Err(error) = reader.read(|| { trouble.ended(); failures = 0; }) => error,
            _ = reads.wait_for(|reads| !*reads).map(drop) => continue,
        };
        if !matches!(error.downcast_ref(), Some(Unavailable::CursorMoved)) {
            trouble.failed(&error);
        }
        tokio::time::sleep(retry::delay(failures, retry::RECONNECT, 0)).await;
        failures += 1;
    }
}

/// Whether every message that the stream has now is in the log.
pub async fn is_read_to_end(nats: &Nats, writer: &Handle) -> Result<bool> {
    let cursor = writer.read_at(|_, head| head.cursor).await?;
    let stream = nats.events().await?;
    gaps::check_retention(&stream)?;
    Ok(stream.cached_info().state.last_sequence == cursor.sequence && gaps::find(&stream, cursor).await?.is_none())
}

/// Why Tenure could not read this stream, if there is a reason.
pub fn check(stream: &Stream) -> Result<()> {
    gaps::check_retention(stream)
}

struct Chunk {
    pending: Pending,
    messages: usize,
    bytes: usize,
}

struct Reader<'a> {
    nats: &'a Nats,
    store: &'a Store,
    writer: &'a Handle,
    /// Where the cursor will be once everything ahead is committed.
    cursor: Cursor,
    /// The consumer's own count, which shows a delivery that was lost on the way.
    delivered: u64,
    ahead: VecDeque<Chunk>,
}

impl Reader<'_> {
    async fn read(&mut self, mut on_progress: impl FnMut()) -> Result<std::convert::Infallible> {
        // The rules must know of a lost log before they see its events again. If the facts cannot
        // be read, which their publisher reports, the events are not held back for them.
        if let Ok(facts) = self.nats.facts().await {
            lost_log::last_shared(&facts, self.store, self.writer).await?;
        }
        let stream = self.align().await?;
        let consumer =
            Consumer::create(&stream, DeliverPolicy::ByStartSequence { start_sequence: self.cursor.sequence + 1 })
                .await?;
        let messages = consumer
            .inner
            .stream()
            .max_messages_per_batch(4 * MESSAGES_A_CHUNK)
            .max_bytes_per_batch(BYTES_AHEAD)
            .heartbeat(SILENCE)
            .expires(5 * SILENCE)
            .messages()
            .await?;
        let mut chunks = messages.ready_chunks(MESSAGES_A_CHUNK);
        let mut behind_and_silent = false;
        loop {
            let (messages, bytes) = self
                .ahead
                .iter()
                .fold((0, 0), |(messages, bytes), chunk| (messages + chunk.messages, bytes + chunk.bytes));
            let has_room = messages < MESSAGES_AHEAD && bytes < BYTES_AHEAD && self.ahead.len() < CHUNKS_AHEAD;
            tokio::select! {
                biased;
                committed = oldest_committed(&mut self.ahead) => {
                    committed?;
                    on_progress();
                }
                chunk = chunks.next(), if has_room => {
                    behind_and_silent = false;
                    self.submit(chunk.context("the consumer has ended")?).await?;
                }
                () = tokio::time::sleep(SILENCE), if self.ahead.is_empty() => {
                    let stream = self.nats.events().await?;
                    let behind = stream.cached_info().state.last_sequence != self.cursor.sequence;
                    if behind && behind_and_silent {
                        return Err(self.stalled(&consumer, stream.cached_info().state.last_sequence).await?);
                    }
                    let continues = gaps::find(&stream, self.cursor).await?.is_none();
                    ensure!(continues, "the stream no longer continues from the cursor");
                    ensure!(self.writer.head().borrow().cursor == self.cursor, Unavailable::CursorMoved);
                    behind_and_silent = behind;
                    on_progress();
                }
            }
        }
    }

    /// Nothing comes although the stream goes on to `last`. If the consumer has nothing to give,
    /// those messages were deleted. Returns the reason to start again.
    async fn stalled(&self, consumer: &Consumer, last: u64) -> Result<anyhow::Error> {
        let info = consumer.inner.get_info().await?;
        if last > self.cursor.sequence && info.num_pending == 0 && info.delivered.consumer_sequence == self.delivered {
            let advance =
                Some(Advance { from: self.cursor, to: Cursor { sequence: last, ..self.cursor }, stream_end: last });
            self.writer
                .submit(Submission { advance, ..Submission::of(gaps::lost(self.cursor, last)) })
                .await?
                .iter()
                .for_each(log_doubts);
        }
        Ok(anyhow!("the consumer has stalled"))
    }

    /// Finds the stream and the cursor, and records a gap if the one does not continue the other.
    async fn align(&mut self) -> Result<Stream> {
        self.cursor = self.writer.read_at(|_, head| head.cursor).await?;
        let stream = self.nats.events().await?;
        gaps::check_retention(&stream)?;
        let mut submission = Submission::default();
        let from = self.cursor;
        if let Some(found) = gaps::find(&stream, from).await? {
            let (gap, to) = gaps::bridge(&stream, from, found).await?;
            (submission, self.cursor) = (Submission::of(gap), to);
        }
        submission.advance =
            Some(Advance { from, to: self.cursor, stream_end: stream.cached_info().state.last_sequence });
        self.writer.submit(submission).await?.iter().for_each(log_doubts);
        Ok(stream)
    }

    async fn submit(&mut self, chunk: Vec<Result<Message, pull::MessagesError>>) -> Result<()> {
        let (from, prefix) = (self.cursor, self.nats.subject("events", ""));
        let (mut inputs, mut bytes, mut stream_end) = (Vec::with_capacity(chunk.len()), 0, 0);
        for message in chunk {
            let message = message.map_err(|error| anyhow!("the consumer failed: {error}"))?;
            let info = message.info().map_err(|error| anyhow!("a message came without its sequence: {error}"))?;
            self.delivered += 1;
            ensure!(
                info.consumer_sequence == self.delivered && info.stream_sequence > self.cursor.sequence,
                "a delivery was lost on the way"
            );
            if info.stream_sequence > self.cursor.sequence + 1 {
                inputs.push(gaps::lost(self.cursor, info.stream_sequence - 1).into());
            }
            self.cursor = Cursor { sequence: info.stream_sequence, nanos: gaps::nanos(info.published) };
            (bytes, stream_end) = (bytes + message.payload.len(), info.stream_sequence + info.pending);
            // An operator's own stream may hold other subjects too.
            let Some(subject_type) = message.subject.strip_prefix(&prefix) else { continue };
            let headers = message.headers.iter().flat_map(|headers| headers.iter());
            let headers: Vec<_> =
                headers.filter_map(|(name, values)| Some((name.to_string(), values.first()?.to_string()))).collect();
            let delivery = Delivery {
                via: Via::Nats,
                received: info.published.into(),
                headers: &headers,
                subject_type: Some(subject_type),
                cursor: Some(self.cursor),
                fallback_id: smol_str::format_smolstr!("{}@{}", self.cursor.sequence, self.cursor.nanos),
                ..Delivery::default()
            };
            match envelope::open(&message.payload, &delivery) {
                Some(arrival) => inputs.push(Input::Event(Box::new(arrival))),
                None => Counts::default().ignore(),
            }
        }
        let messages = inputs.len();
        let pending = self
            .writer
            .enqueue(Submission {
                inputs,
                advance: Some(Advance { from, to: self.cursor, stream_end }),
                ..Submission::default()
            })
            .await?;
        self.ahead.push_back(Chunk { pending, messages, bytes });
        Ok(())
    }
}

/// Never ready while nothing is ahead.
async fn oldest_committed(ahead: &mut VecDeque<Chunk>) -> Result<(), Unavailable> {
    let Some(oldest) = ahead.front_mut() else { return std::future::pending().await };
    let answers = oldest.pending.committed().await;
    ahead.pop_front();
    for answer in answers? {
        if !matches!(answer.facts[..], [Fact::GapFound(_), ..]) {
            Counts::default().add(&answer.verdict);
        }
        log_doubts(&answer);
    }
    Ok(())
}
