//! Telling whether the stream still continues from the cursor.
//!
//! Only the stream's leader is believed. A consumer may sit on a follower that lags, where a message
//! that is safe looks the same as one that is gone.

use anyhow::{Result, ensure};
use async_nats::jetstream::stream::{Info, Stream};
use chrono::DateTime;

use crate::domain::ids::Position;
use crate::domain::outcome::Outcome;
use crate::domain::projection::Cursor;
use crate::nats::{Nats, nanos};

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
    if cursor.nanos == 0 || ends_at_the_cursor {
        return Ok(false);
    }
    if cursor.sequence >= state.first_sequence.max(1)
        && let Some(own) = nats.message_at(stream, cursor.sequence).await?
    {
        return Ok(own.cursor != cursor);
    }
    // The cursor's own message is gone. The creation time comes last, since servers have been known to reset it.
    let (created, first) = (nanos(*created), first_time(stream));
    let has_earlier_messages_later =
        state.first_sequence > cursor.sequence && first.is_some_and(|first| first < cursor.nanos);
    let is_younger = created > cursor.nanos && first.is_none_or(|first| first >= created);
    Ok(has_earlier_messages_later && created != cursor.nanos || is_younger)
}

fn first_time(stream: &Stream) -> Option<i64> {
    let state = &stream.cached_info().state;
    (state.messages > 0).then(|| nanos(state.first_timestamp))
}

/// The cursor before the first message that the stream ever had. Numbers below its configured start never existed.
pub fn origin(stream: &Stream) -> Cursor {
    let Info { config, created, .. } = stream.cached_info();
    let start = config.first_sequence.or(config.mirror.as_ref().and_then(|mirror| mirror.start_sequence));
    // A mirror's messages, and those of a restored stream, are older than it is.
    let began = nanos(*created).min(first_time(stream).unwrap_or(i64::MAX));
    Cursor { sequence: start.unwrap_or_default().saturating_sub(1), nanos: began }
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
