//! One stored message, and asking a stream's leader for it.
//!
//! The server stores messages that async-nats cannot parse, such as one with a header in Latin-1,
//! and the client drops its connection when one is delivered. An answer from the leader has the
//! headers in base64, so it always arrives, and they are parsed here.

use anyhow::{Context, Result, anyhow, bail, ensure};
use async_nats::jetstream::response::Response;
use async_nats::jetstream::stream::Stream;
use async_nats::jetstream::{self, ErrorCode};
use axum::body::Bytes;
use base64::prelude::*;
use chrono::{DateTime, Utc};
use futures_util::StreamExt;
use serde::Deserialize;
use serde_json::{Value, json};

use super::consumer::Consumer;
use super::{ANSWER_WITHIN, Nats};
use crate::decoding::header_text;

/// How often an answer must cut the connection before its message counts as undeliverable.
const TRIES: usize = 3;

pub struct Message {
    pub sequence: u64,
    /// When it was stored.
    pub nanos: i64,
    pub subject: String,
    pub headers: Vec<(String, String)>,
    pub payload: Bytes,
}

/// The server cuts off a client for whom more than `max_pending` bytes are waiting, and an answer
/// has the message in base64. If a consumer cannot deliver it either, there is no way to get it.
#[derive(Debug, thiserror::Error)]
#[error("a message is too large for NATS to hand over")]
pub struct Undeliverable;

pub fn nanos(time: DateTime<Utc>) -> i64 {
    time.timestamp_nanos_opt().unwrap_or_default()
}

impl Message {
    /// With the number of messages that wait behind it.
    pub fn delivered(delivery: jetstream::Message) -> Result<(Self, u64)> {
        let info = delivery.info().map_err(|error| anyhow!(error))?;
        let (sequence, nanos, pending) = (info.stream_sequence, nanos(info.published), info.pending);
        let async_nats::Message { subject, headers, payload, .. } = delivery.message;
        let headers = headers.iter().flat_map(|headers| headers.iter());
        let headers =
            headers.filter_map(|(name, values)| Some((name.to_string(), values.first()?.to_string()))).collect();
        Ok((Self { sequence, nanos, subject: subject.to_string(), headers, payload }, pending))
    }

    /// Whether the server left it in the place of one that aged out or was purged.
    pub fn is_marker(&self) -> bool {
        self.payload.is_empty() && self.headers.iter().any(|(name, _)| name == "Nats-Marker-Reason")
    }
}

#[derive(Deserialize)]
struct Answer {
    message: Stored,
}

#[derive(Deserialize)]
struct Stored {
    subject: String,
    seq: u64,
    time: String,
    #[serde(default)]
    hdrs: String,
    #[serde(default)]
    data: String,
}

/// Passes over the first line, which has the version, and any other that is no header.
fn parse_headers(block: &[u8]) -> Vec<(String, String)> {
    let header = |line: &[u8]| {
        let text = header_text(line);
        text.split_once(':').map(|(name, value)| (name.trim().to_owned(), value.trim().to_owned()))
    };
    block.split(|byte| *byte == b'\n').skip(1).filter_map(header).collect()
}

impl Nats {
    /// `None` if the stream no longer has that message.
    pub async fn message_at(&self, stream: &Stream, sequence: u64) -> Result<Option<Message>> {
        Ok(self.message_from(stream, sequence).await?.filter(|message| message.sequence == sequence))
    }

    /// The first message that the stream has from `sequence` on.
    pub async fn message_from(&self, stream: &Stream, sequence: u64) -> Result<Option<Message>> {
        for _ in 0..TRIES {
            let connections = self.connections_made();
            match self.ask_for(stream, json!({"seq": sequence, "next_by_subj": ">"})).await {
                Err(_) if self.connections_made() != connections => {}
                answer => return answer,
            }
            if let Ok(message) = self.consume_one(stream, sequence).await {
                return Ok(Some(message));
            }
            // If small answers fail too, it is the connection that is at fault.
            self.ask_for(stream, json!({"seq": i64::MAX})).await?;
        }
        bail!(Undeliverable)
    }

    async fn consume_one(&self, stream: &Stream, sequence: u64) -> Result<Message> {
        let consumer = Consumer::create(stream, sequence).await?;
        let mut deliveries = consumer.messages(1, self.largest_delivery()).await?;
        let delivery = tokio::time::timeout(ANSWER_WITHIN, deliveries.next()).await?.context("no delivery")??;
        let (message, _) = Message::delivered(delivery)?;
        ensure!(message.sequence == sequence);
        Ok(message)
    }

    /// The last message on the subjects that `filter` matches.
    pub async fn last_message(&self, stream: &Stream, filter: &str) -> Result<Option<Message>> {
        self.ask_for(stream, json!({"last_by_subj": filter})).await
    }

    async fn ask_for(&self, stream: &Stream, request: Value) -> Result<Option<Message>> {
        let name = &stream.cached_info().config.name;
        let failed = |error: &dyn std::fmt::Display| anyhow!("cannot get a message of the stream {name}: {error}");
        let answer = self.jetstream.request(format!("STREAM.MSG.GET.{name}"), &request).await;
        let Stored { subject, seq, time, hdrs, data } = match answer.map_err(|error| failed(&error))? {
            Response::Ok(Answer { message }) => message,
            Response::Err { error } if error.error_code() == ErrorCode::NO_MESSAGE_FOUND => return Ok(None),
            Response::Err { error } => bail!(failed(&error)),
        };
        Ok(Some(Message {
            sequence: seq,
            nanos: nanos(DateTime::parse_from_rfc3339(&time)?.to_utc()),
            subject,
            headers: parse_headers(&BASE64_STANDARD.decode(hdrs)?),
            payload: BASE64_STANDARD.decode(data)?.into(),
        }))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn headers_are_read_whatever_else_their_block_holds() {
        let block = b"NATS/1.0 404 x:y\r\nRequest Id: 7\r\nReason: left\nthe company\r\nNats-Msg-Id: J\xfcrgen\r\n\r\n";
        let expected = [("Request Id", "7"), ("Reason", "left"), ("Nats-Msg-Id", "Jürgen")];
        assert_eq!(parse_headers(block), expected.map(|(name, value)| (name.to_owned(), value.to_owned())));
    }
}
