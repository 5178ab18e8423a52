//! One stored message, and asking a stream's leader for it.
//!
//! The server stores messages that async-nats cannot parse, such as one with a header in Latin-1,
//! and the client drops its connection when one is delivered. An answer from the leader has the
//! headers in base64, so it always arrives, and they are parsed here.

use anyhow::{Context, Result, anyhow, bail};
use async_nats::jetstream::response::Response;
use async_nats::jetstream::stream::Stream;
use async_nats::jetstream::{self, ErrorCode};
use axum::body::Bytes;
use base64::prelude::*;
use chrono::{DateTime, Utc};
use futures_util::StreamExt;
use serde::Deserialize;
use serde_json::{Value, json};

use super::consumer::{Consumer, Content};
use super::{ANSWER_WITHIN, Nats};
use crate::decoding::header_text;
use crate::domain::projection::Cursor;

/// An answer has the message in base64, and the server cuts off a client for whom 64 MiB are waiting.
const LARGEST_ANSWERED: usize = 32 << 20;

pub struct Message {
    pub cursor: Cursor,
    pub subject: String,
    pub headers: Vec<(String, String)>,
    /// Nothing, if it is too large for the server to hand over.
    pub payload: Option<Bytes>,
}

pub fn nanos(time: DateTime<Utc>) -> i64 {
    time.timestamp_nanos_opt().unwrap_or_default()
}

impl Message {
    /// `cursor` comes from the delivery's reply subject.
    pub fn delivered(message: jetstream::Message, cursor: Cursor) -> Self {
        let async_nats::Message { subject, headers, payload, .. } = message.message;
        let headers = headers.iter().flat_map(|headers| headers.iter());
        Self {
            cursor,
            subject: subject.to_string(),
            headers: headers
                .filter_map(|(name, values)| Some((name.to_string(), values.first()?.to_string())))
                .collect(),
            payload: Some(payload),
        }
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
    /// Nothing, if the stream no longer has that message.
    pub async fn message_at(&self, stream: &Stream, sequence: u64) -> Result<Option<Message>> {
        Ok(self.message_from(stream, sequence).await?.filter(|message| message.cursor.sequence == sequence))
    }

    /// The first message that the stream has from `sequence` on.
    pub async fn message_from(&self, stream: &Stream, sequence: u64) -> Result<Option<Message>> {
        match self.ask_for(stream, json!({"seq": sequence, "next_by_subj": ">"})).await {
            Err(error) => too_large_to_ask_for(stream, sequence).await.map(Some).map_err(|_| error),
            found => found,
        }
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
            cursor: Cursor { sequence: seq, nanos: nanos(DateTime::parse_from_rfc3339(&time)?.to_utc()) },
            subject,
            headers: parse_headers(&BASE64_STANDARD.decode(hdrs)?),
            payload: Some(BASE64_STANDARD.decode(data)?.into()),
        }))
    }
}

/// The message at `sequence` without its payload, if its size explains why asking for it failed.
async fn too_large_to_ask_for(stream: &Stream, sequence: u64) -> Result<Message> {
    anyhow::ensure!(stream.cached_info().state.bytes > LARGEST_ANSWERED as u64);
    let consumer = Consumer::create(stream, sequence, Content::HeadersOnly).await?;
    let mut messages = consumer.messages(1 << 20).await?;
    let delivery = tokio::time::timeout(ANSWER_WITHIN, messages.next()).await?.context("no delivery")??;
    let info = delivery.info().map_err(|error| anyhow!(error))?;
    let cursor = Cursor { sequence: info.stream_sequence, nanos: nanos(info.published) };
    let message = Message::delivered(delivery, cursor);
    let is_large = |(name, size): &(String, String)| {
        name == "Nats-Msg-Size" && size.parse().is_ok_and(|size: usize| size > LARGEST_ANSWERED)
    };
    anyhow::ensure!(message.headers.iter().any(is_large));
    Ok(Message { payload: None, ..message })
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
