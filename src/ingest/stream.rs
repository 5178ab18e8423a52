//! Reading the stream into the log.
//!
//! The cursor lives in the database, and there are two ways to get the messages after it.
//!
//! A *consumer* is the quick way. It is disposable, since a durable one would lose or reorder events
//! when its reader dies. It is believed only while each message follows the last, and is dropped at
//! any error, hole or silence, with no conclusion drawn.
//!
//! *Asking* the stream's leader for one message at a time is the sure way, and is what follows. It
//! gets past a message that the client cannot parse, and it alone can say that a message is lost.

use std::convert::Infallible;
use std::time::Duration;

use anyhow::{Result, ensure};
use async_nats::jetstream;
use async_nats::jetstream::consumer::pull::MessagesError;
use async_nats::jetstream::stream::Stream;
use futures_util::{FutureExt, StreamExt};
use tokio::time::Instant;

use super::commits::{BYTES_AHEAD, Commits};
use super::{gaps, lost_log};
use crate::domain::input::events::Arrival;
use crate::domain::log::{Cursor, Head};
use crate::nats::{Consumer, Message, Nats, Undeliverable};
use crate::retry;
use crate::store::{DatabaseFault, Store};
use crate::telemetry::Health;
use crate::writer::{Handle, Unavailable};

const MESSAGES_A_CHUNK: usize = 1000;
/// How many messages are asked for before a consumer is tried again. A publisher whose one message
/// the client cannot parse usually sends many.
const MESSAGES_ASKED_FOR: usize = 1000;
/// After this much silence the stream is asked whether there really is nothing to read.
const SILENCE: Duration = Duration::from_secs(2);
const LOOK_UP_EVERY: Duration = Duration::from_millis(100);
/// A leader that has lost its followers goes on answering for about ten seconds, from an old state.
const STALE_LEADER_LASTS: Duration = Duration::from_secs(12);

/// Reads whenever this replica is the one that should. Never returns.
pub async fn run(nats: Nats, store: Store, writer: Handle, health: Health) {
    let (mut leads, mut failures) = (writer.leads(), 0);
    while leads.wait_for(|leads| *leads).await.is_ok() {
        let mut reader = Reader {
            nats: &nats,
            store: &store,
            writer: &writer,
            commits: Commits::new(&writer, nats.subject("events", "")),
            health: &health,
            is_known_to_hold_events: false,
            stream_is_short_since: None,
        };
        let error = tokio::select! {
            Err(error) = reader.read() => error,
            _ = leads.wait_for(|leads| !*leads).map(drop) => {
                health.forget();
                continue;
            }
        };
        failures = if health.is_failing() { failures + 1 } else { 0 };
        if !matches!(error.downcast_ref(), Some(Unavailable::CursorMoved)) {
            health.failed(nats.cause_of(error));
        }
        tokio::time::sleep(retry::delay(failures, retry::RECONNECT, 0)).await;
    }
}

/// Whether every message that the stream has now is in the log.
pub async fn is_read_to_end(nats: &Nats, writer: &Handle) -> Result<bool> {
    let head = writer.read_at(|_, head| *head).await?;
    let stream = nats.events().await?;
    nats.require_readable(&stream).await?;
    nats.require_dependable(Some(&stream))?;
    Ok(head.sound_cursor().is_some_and(|cursor| cursor.sequence == stream.cached_info().state.last_sequence)
        && head.cursor.stream_created != 0
        && !gaps::is_replaced(nats, &stream, head.cursor, head.stream_end).await?)
}

struct Reader<'a> {
    nats: &'a Nats,
    store: &'a Store,
    writer: &'a Handle,
    commits: Commits<'a>,
    health: &'a Health,
    /// Until it is, a message on another subject may mean that the prefix is wrong.
    is_known_to_hold_events: bool,
    stream_is_short_since: Option<Instant>,
}

impl Reader<'_> {
    async fn read(&mut self) -> Result<Infallible> {
        self.look_for_a_lost_log().await?;
        let mut idle_rounds = 0;
        loop {
            let stream = self.align().await?;
            let before = self.commits.cursor;
            let interruption = self.consume(&stream).await?;
            tracing::debug!(interruption, "dropped the consumer");
            self.commits.all_committed().await?;

            let stream = self.align().await?;
            self.ask_the_leader(&stream).await?;
            self.commits.all_committed().await?;
            self.report_progress(&stream);
            if self.commits.cursor == before {
                tokio::time::sleep(retry::delay(idle_rounds, retry::RECONNECT, 0)).await;
                idle_rounds += 1;
            } else {
                idle_rounds = 0;
            }
        }
    }

    /// The rules must know of a lost log before they see its events again. If the facts cannot be
    /// read, which their publisher reports, the events are not held back for them.
    async fn look_for_a_lost_log(&self) -> Result<()> {
        let looked =
            async { lost_log::last_shared(self.nats, &self.nats.facts().await?, self.store, self.writer).await };
        match looked.await {
            Err(error) if error.is::<Unavailable>() || DatabaseFault::of(&error).is_some() => Err(error),
            _ => Ok(()),
        }
    }

    fn report_progress(&self, stream: &Stream) {
        match self.nats.require_dependable(Some(stream)) {
            Ok(()) => self.health.ended(),
            Err(error) => self.health.failed(error),
        }
    }

    /// Finds the stream and the cursor, and records a gap if the one is not the other's any more.
    async fn align(&mut self) -> Result<Stream> {
        loop {
            let head = self.writer.read_at(|_, head| *head).await?;
            let stream = self.nats.events().await?;
            self.nats.require_readable(&stream).await?;
            let cursor = self.trusted_cursor(&head, &stream).await?;
            let end = stream.cached_info().state.last_sequence;
            let (gap, start) = if cursor == Cursor::default() {
                (None, gaps::origin(&stream))
            } else if !gaps::is_replaced(self.nats, &stream, cursor, head.stream_end).await? {
                (None, Cursor { stream_created: gaps::origin(&stream).stream_created, ..cursor })
            } else if end >= cursor.sequence.max(head.stream_end) || self.is_surely_short(&stream) {
                self.stream_is_short_since = None;
                let (gap, start) = gaps::replaced(&stream, cursor, head.position);
                (Some(gap), start)
            } else {
                tokio::time::sleep(SILENCE / 4).await;
                continue;
            };
            self.commits.cursor = head.cursor;
            self.commits.jump(start, gap, end).await?;
            self.commits.all_committed().await?;
            return Ok(stream);
        }
    }

    /// The head's cursor, or else that of the log's last event.
    async fn trusted_cursor(&self, head: &Head, stream: &Stream) -> Result<Cursor> {
        let mut cursor = match head.sound_cursor() {
            Some(cursor) => cursor,
            None => {
                tracing::warn!("the stream cursor has been edited; reading on from the log's last event");
                self.store.read().await?.cursor_of_last_event().await?
            }
        };
        // Format 1 logged no message's time, so the message is known by what it holds.
        if (cursor.nanos, cursor.stream_created) == (0, 0)
            && let Some(own) = gaps::own_message(self.nats, stream, cursor).await?
            && let Some(Arrival { receipt, .. }) = self.commits.open(&own)
            && let Some(logged) = self.store.read().await?.last_stream_receipt().await?
            && (logged.sequence, logged.identity(), logged.content)
                == (receipt.sequence, receipt.identity(), receipt.content)
        {
            cursor.nanos = own.nanos;
        }
        Ok(cursor)
    }

    /// For a stream that lacks its last messages. In a cluster, that is believed once it has lasted.
    fn is_surely_short(&mut self, stream: &Stream) -> bool {
        let since = *self.stream_is_short_since.get_or_insert_with(Instant::now);
        stream.cached_info().config.num_replicas <= 1 || since.elapsed() > STALE_LEADER_LASTS
    }

    /// Returns why the consumer is of no more use. An error is one that a new consumer would not mend.
    async fn consume(&mut self, stream: &Stream) -> Result<String> {
        let connections = self.nats.connections_made();
        let consumer = Consumer::create(stream, self.commits.cursor.sequence + 1).await?;
        let bytes_a_pull = BYTES_AHEAD.max(self.nats.largest_delivery());
        let mut chunks = consumer.messages(2 * MESSAGES_A_CHUNK, bytes_a_pull).await?.ready_chunks(MESSAGES_A_CHUNK);
        let mut last_heard = Instant::now();
        loop {
            let (has_room, is_idle) = (self.commits.has_room(), self.commits.is_idle());
            tokio::select! {
                biased;
                committed = self.commits.oldest_committed() => {
                    committed?;
                    self.report_progress(stream);
                }
                chunk = chunks.next(), if has_room => {
                    last_heard = Instant::now();
                    let Some(chunk) = chunk else { return Ok("it has ended".into()) };
                    if let Some(interruption) = self.take_deliveries(stream, chunk).await? {
                        return Ok(interruption);
                    }
                }
                () = tokio::time::sleep(LOOK_UP_EVERY), if is_idle => {
                    if self.nats.connections_made() != connections {
                        return Ok("the connection was dropped".into());
                    }
                    if last_heard.elapsed() > SILENCE {
                        if !self.has_nothing_to_read().await? {
                            return Ok("it is silent, and the stream is not as it was".into());
                        }
                        last_heard = Instant::now();
                    }
                }
            }
        }
    }

    async fn has_nothing_to_read(&mut self) -> Result<bool> {
        let (cursor, stream) = (self.commits.cursor, self.nats.events().await?);
        ensure!(self.writer.head().borrow().cursor == cursor, Unavailable::CursorMoved);
        self.nats.require_readable(&stream).await?;
        let is_at_the_end = stream.cached_info().state.last_sequence == cursor.sequence
            && !gaps::is_replaced(self.nats, &stream, cursor, cursor.sequence).await?;
        if is_at_the_end {
            self.stream_is_short_since = None;
            self.report_progress(&stream);
        }
        Ok(is_at_the_end)
    }

    /// Takes the deliveries that follow the cursor one by one, and says what ended them, if anything did.
    async fn take_deliveries(
        &mut self,
        stream: &Stream,
        chunk: Vec<Result<jetstream::Message, MessagesError>>,
    ) -> Result<Option<String>> {
        let (mut messages, mut stream_end, mut interruption) = (Vec::with_capacity(chunk.len()), 0, None);
        for (delivery, expected) in chunk.into_iter().zip(self.commits.cursor.sequence + 1..) {
            match in_its_turn(delivery, expected) {
                Ok((message, pending)) => {
                    stream_end = expected + pending;
                    messages.push(message);
                }
                Err(reason) => {
                    interruption = Some(reason.to_string());
                    break;
                }
            }
        }
        self.take(stream, &messages, stream_end).await?;
        Ok(interruption)
    }

    async fn take(&mut self, stream: &Stream, messages: &[Message], stream_end: u64) -> Result<()> {
        if !self.is_known_to_hold_events && messages.iter().any(|message| self.commits.is_foreign(message)) {
            self.nats.require_events(stream).await?;
            self.is_known_to_hold_events = true;
        }
        if !messages.is_empty() {
            self.stream_is_short_since = None;
        }
        self.commits.take(messages, stream_end).await
    }

    /// Gets the next messages one by one, and records a gap for those that the leader does not have.
    async fn ask_the_leader(&mut self, stream: &Stream) -> Result<()> {
        let end = stream.cached_info().state.last_sequence;
        for _ in 0..MESSAGES_ASKED_FOR {
            let cursor = self.commits.cursor;
            if cursor.sequence >= end {
                break;
            }
            let next = match self.nats.message_from(stream, cursor.sequence + 1).await {
                Err(error) if error.is::<Undeliverable>() => {
                    let (gap, beyond) = gaps::undeliverable(stream, cursor);
                    self.commits.jump(beyond, Some(gap), end).await?;
                    continue;
                }
                answer => answer?,
            };
            let last_absent = match &next {
                Some(message) => message.sequence - 1,
                None if self.is_surely_short(stream) => end,
                None => break,
            };
            if last_absent > cursor.sequence {
                let beyond = Cursor { sequence: last_absent, ..cursor };
                self.commits.jump(beyond, Some(gaps::lost(cursor, last_absent)), end).await?;
            }
            self.take(stream, next.as_slice(), end).await?;
            while !self.commits.has_room() {
                self.commits.oldest_committed().await?;
            }
        }
        Ok(())
    }
}

/// The message, and how many more wait behind it.
fn in_its_turn(delivery: Result<jetstream::Message, MessagesError>, expected: u64) -> Result<(Message, u64)> {
    let (message, pending) = Message::delivered(delivery?)?;
    ensure!(message.sequence == expected, "message {} came in place of {expected}", message.sequence);
    Ok((message, pending))
}
