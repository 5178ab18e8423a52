//! Telling whether the stream still continues from the cursor.

use anyhow::{Result, bail};
use async_nats::jetstream::consumer::DeliverPolicy;
use async_nats::jetstream::stream::{RetentionPolicy, Stream};
use chrono::{DateTime, Utc};

use super::stream::Consumer;
use crate::domain::outcome::Outcome;
use crate::domain::projection::Cursor;
use crate::nats::message_at;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Break {
    /// It was replaced or rolled back, so its numbers no longer mean what they did.
    Replaced,
    /// Unread messages up to this one have been purged or have aged out.
    Lost(u64),
}

pub fn nanos(time: DateTime<Utc>) -> i64 {
    time.timestamp_nanos_opt().unwrap_or_default()
}

pub fn check_retention(stream: &Stream) -> Result<()> {
    let config = &stream.cached_info().config;
    match config.retention {
        RetentionPolicy::Limits => Ok(()),
        RetentionPolicy::WorkQueue => bail!(
            "the stream {} is a work queue, which refuses a consumer that does not acknowledge: \
             it needs limits retention",
            config.name
        ),
        RetentionPolicy::Interest => bail!(
            "the stream {} has interest retention, which drops events that Tenure has not committed: \
             it needs limits retention",
            config.name
        ),
    }
}

/// The cursor must have been read before the stream's info, or it could be ahead of it.
/// The stream's creation time is not reliable, so the cursor's own message is compared.
pub async fn find(stream: &Stream, cursor: Cursor) -> Result<Option<Break>> {
    let state = &stream.cached_info().state;
    let own = if cursor.sequence > 0 && cursor.sequence <= state.last_sequence {
        message_at(stream, cursor.sequence).await?
    } else {
        None
    };
    let starts_earlier =
        state.messages > 0 && state.first_sequence > cursor.sequence && nanos(state.first_timestamp) < cursor.nanos;
    Ok(
        if state.last_sequence < cursor.sequence
            || own.is_some_and(|message| nanos(message.time) != cursor.nanos)
            || starts_earlier && cursor.sequence > 0
        {
            Some(Break::Replaced)
        } else {
            (state.first_sequence > cursor.sequence + 1).then(|| Break::Lost(state.first_sequence - 1))
        },
    )
}

/// The gap to record, and the cursor to go on from.
pub async fn bridge(stream: &Stream, cursor: Cursor, found: Break) -> Result<(Outcome, Cursor)> {
    if let Break::Lost(last) = found {
        return Ok((lost(cursor, last), Cursor { sequence: last, ..cursor }));
    }
    // The server works out where a time falls in the stream when it makes a consumer.
    let consumer = Consumer::create(
        stream,
        DeliverPolicy::ByStartTime { start_time: DateTime::from_timestamp_nanos(cursor.nanos + 1) },
    )
    .await?;
    let sequence = consumer.inner.cached_info().delivered.stream_sequence.min(stream.cached_info().state.last_sequence);
    let before = if sequence > 0 { message_at(stream, sequence).await? } else { None };
    let reason = format!(
        "the stream was replaced or rolled back after message {}; events published since {} may be missing",
        cursor.sequence,
        DateTime::from_timestamp_nanos(cursor.nanos).format("%Y-%m-%d %H:%M:%S UTC")
    );
    Ok((
        gap(cursor, "replaced", reason),
        Cursor { sequence, nanos: before.map_or(cursor.nanos, |message| nanos(message.time)) },
    ))
}

pub fn lost(cursor: Cursor, last: u64) -> Outcome {
    gap(cursor, "lost", format!("messages {} to {last} left the stream before they were read", cursor.sequence + 1))
}

fn gap(cursor: Cursor, kind: &str, reason: String) -> Outcome {
    Outcome::Gap {
        reason: reason.into(),
        mark: format!("{kind} after {}@{}", cursor.sequence, cursor.nanos).into(),
        revocations: Vec::new(),
        acted_until: None,
    }
}
