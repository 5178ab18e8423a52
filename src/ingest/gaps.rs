//! Telling whether the stream still continues from the cursor.
//!
//! Only the stream's leader is believed. A consumer may sit on a follower that lags, where a message
//! that is safe looks the same as one that is gone.

use anyhow::{Result, ensure};
use async_nats::jetstream::stream::{Info, Stream};
use chrono::DateTime;

use crate::domain::ids::Position;
use crate::domain::input::Outcome;
use crate::domain::log::Cursor;
use crate::nats::{Message, Nats, Undeliverable, nanos};

/// Whether the stream has been replaced or rolled back, so that its numbers no longer mean what they did.
///
/// `end_seen` is the last sequence that it was known to have. That and the cursor must have been
/// read before the stream's info, or they could be ahead of it.
pub async fn is_replaced(nats: &Nats, stream: &Stream, cursor: Cursor, end_seen: u64) -> Result<bool> {
    let Info { state, created, cluster, config, .. } = stream.cached_info();
    ensure!(
        cluster.as_ref().is_none_or(|cluster| cluster.leader.is_some()),
        "the stream {} has no leader",
        config.name
    );
    if state.last_sequence < cursor.sequence.max(end_seen) {
        return Ok(true);
    }
    let ends_at_the_cursor = (state.last_sequence, nanos(state.last_timestamp)) == (cursor.sequence, cursor.nanos);
    if ends_at_the_cursor && cursor.nanos != 0 {
        return Ok(false);
    }
    if let Some(own) = own_message(nats, stream, cursor).await? {
        return Ok(own.nanos != cursor.nanos);
    }
    // The creation time comes last, since servers have been known to reset it.
    if cursor.stream_created != 0 {
        return Ok(nanos(*created) != cursor.stream_created);
    }
    let starts_earlier =
        state.messages > 0 && state.first_sequence > cursor.sequence && nanos(state.first_timestamp) < cursor.nanos;
    Ok(starts_earlier || cursor.nanos == 0)
}

/// The message that the cursor stands at. `None` if it is gone or cannot be handed over.
pub async fn own_message(nats: &Nats, stream: &Stream, cursor: Cursor) -> Result<Option<Message>> {
    if cursor.sequence < stream.cached_info().state.first_sequence.max(1) {
        return Ok(None);
    }
    match nats.message_at(stream, cursor.sequence).await {
        Err(error) if error.is::<Undeliverable>() => Ok(None),
        other => other,
    }
}

/// The cursor before the first message that the stream ever had. Numbers below its configured start never existed.
pub fn origin(stream: &Stream) -> Cursor {
    let Info { config, created, .. } = stream.cached_info();
    let start = config.first_sequence.or(config.mirror.as_ref().and_then(|mirror| mirror.start_sequence));
    Cursor { sequence: start.unwrap_or_default().saturating_sub(1), nanos: 0, stream_created: nanos(*created) }
}

/// The gap for a replaced stream, and the cursor before all that it holds. What the log has of
/// that already are repeats. `position` is the log's, which tells this time from any earlier one.
pub fn replaced(stream: &Stream, cursor: Cursor, position: Position) -> (Outcome, Cursor) {
    let since = match cursor.nanos {
        0 => "then".to_owned(),
        nanos => DateTime::from_timestamp_nanos(nanos).format("%Y-%m-%d %H:%M:%S UTC").to_string(),
    };
    let reason = format!(
        "the stream was replaced or rolled back after message {}; events published since {since} may be missing",
        cursor.sequence
    );
    let restart = Cursor { sequence: stream.cached_info().state.first_sequence.saturating_sub(1), ..origin(stream) };
    (Outcome::gap(&reason, &format!("replaced at position {position}")), restart)
}

/// The gap for the messages after `cursor`, up to `last`. It is recorded once, however often it is passed.
pub fn lost(cursor: Cursor, last: u64) -> Outcome {
    let reason = format!("messages {} to {last} left the stream before they were read", cursor.sequence + 1);
    Outcome::gap(&reason, &format!("lost after {}@{} up to {last}", cursor.sequence, cursor.nanos))
}

/// The gap for a message that is there, and the cursor at it.
pub fn undeliverable(stream: &Stream, cursor: Cursor) -> (Outcome, Cursor) {
    let (state, sequence) = (&stream.cached_info().state, cursor.sequence + 1);
    let reason = format!("message {sequence} is too large for NATS to hand over");
    let nanos = if sequence == state.last_sequence { nanos(state.last_timestamp) } else { cursor.nanos };
    (
        Outcome::gap(&reason, &format!("undeliverable after {}@{}", cursor.sequence, cursor.nanos)),
        Cursor { sequence, nanos, ..cursor },
    )
}
