//! Handing the stream's messages to the writer, each with the move of the cursor that covers it.

use std::collections::VecDeque;

use anyhow::Result;
use chrono::DateTime;

use super::envelope::{self, Delivery};
use super::{Counts, log_doubts};
use crate::domain::Input;
use crate::domain::input::Outcome;
use crate::domain::input::events::Arrival;
use crate::domain::log::{Cursor, Via};
use crate::nats::Message;
use crate::writer::{Advance, Handle, Pending, Submission, Unavailable};

/// How far reading runs ahead of commits.
const MESSAGES_AHEAD: usize = 5000;
pub const BYTES_AHEAD: usize = 24 << 20;
const CHUNKS_AHEAD: usize = 256;

pub struct Commits<'a> {
    writer: &'a Handle,
    /// What comes before an event's type in its subject.
    prefix: String,
    /// Where the cursor will be once everything ahead is committed.
    pub cursor: Cursor,
    ahead: VecDeque<Chunk>,
}

struct Chunk {
    pending: Pending,
    events: usize,
    bytes: usize,
}

impl<'a> Commits<'a> {
    pub fn new(writer: &'a Handle, prefix: String) -> Self {
        Self { writer, prefix, cursor: Cursor::default(), ahead: VecDeque::new() }
    }

    /// An operator's own stream may hold other subjects too.
    pub fn is_foreign(&self, message: &Message) -> bool {
        !message.subject.starts_with(&self.prefix)
    }

    pub fn is_idle(&self) -> bool {
        self.ahead.is_empty()
    }

    pub fn has_room(&self) -> bool {
        self.ahead.len() < CHUNKS_AHEAD
            && self.ahead.iter().map(|chunk| chunk.events).sum::<usize>() < MESSAGES_AHEAD
            && self.ahead.iter().map(|chunk| chunk.bytes).sum::<usize>() < BYTES_AHEAD
    }

    /// `messages` must follow the cursor and each other without a hole.
    pub async fn take(&mut self, messages: &[Message], stream_end: u64) -> Result<()> {
        let Some(last) = messages.last() else { return Ok(()) };
        let mut inputs = Vec::with_capacity(messages.len());
        for message in messages {
            match self.open(message) {
                Some(arrival) => inputs.push(Input::Event(Box::new(arrival))),
                None => Counts::default().ignore(),
            }
        }
        let bytes = messages.iter().map(|message| message.payload.len()).sum();
        let events = inputs.len();
        let pending = self.enqueue(inputs, self.cursor_at(last), stream_end).await?;
        self.ahead.push_back(Chunk { pending, events, bytes });
        Ok(())
    }

    /// Moves the cursor over no message, with the gap that this leaves, if any.
    pub async fn jump(&mut self, to: Cursor, gap: Option<Outcome>, stream_end: u64) -> Result<()> {
        let pending = self.enqueue(gap.into_iter().map(Input::from).collect(), to, stream_end).await?;
        self.ahead.push_back(Chunk { pending, events: 0, bytes: 0 });
        Ok(())
    }

    async fn enqueue(&mut self, inputs: Vec<Input>, to: Cursor, stream_end: u64) -> Result<Pending, Unavailable> {
        let from = std::mem::replace(&mut self.cursor, to);
        let advance = Advance { from, to, stream_end: stream_end.max(to.sequence) };
        self.writer.enqueue(Submission::FromStream { inputs, advance }).await
    }

    fn cursor_at(&self, message: &Message) -> Cursor {
        Cursor { sequence: message.sequence, nanos: message.nanos, ..self.cursor }
    }

    /// `None` for a message that is not for Tenure.
    pub fn open(&self, message: &Message) -> Option<Arrival> {
        if message.is_marker() {
            return None;
        }
        let Message { sequence, nanos, .. } = *message;
        let delivery = Delivery {
            via: Via::Nats,
            received: DateTime::from_timestamp_nanos(nanos).into(),
            headers: &message.headers,
            subject_type: Some(message.subject.strip_prefix(&self.prefix)?),
            cursor: Some(self.cursor_at(message)),
            fallback_id: smol_str::format_smolstr!("{sequence}@{nanos}"),
            ..Delivery::default()
        };
        envelope::open(&message.payload, &delivery)
    }

    /// Waits for the oldest chunk. Never ready while nothing is ahead, and safe to cancel.
    pub async fn oldest_committed(&mut self) -> Result<(), Unavailable> {
        let Some(oldest) = self.ahead.front_mut() else { return std::future::pending().await };
        let (answers, events) = (oldest.pending.committed().await, oldest.events);
        self.ahead.pop_front();
        for answer in answers? {
            if events > 0 {
                Counts::default().add(&answer);
            }
            log_doubts(&answer);
        }
        Ok(())
    }

    pub async fn all_committed(&mut self) -> Result<(), Unavailable> {
        while !self.is_idle() {
            self.oldest_committed().await?;
        }
        Ok(())
    }
}
