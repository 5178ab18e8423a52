//! Reading an envelope's attributes: the event's identity, source, time and actor.

use std::time::Duration;

use serde::Deserialize;
use serde_json::{Map, Value};

use super::Delivery;
use crate::domain::ids::{Text, non_empty};
use crate::domain::input::lenient::{Flag, Given, LONGEST_NAME, Name};
use crate::domain::log::Receipt;
use crate::domain::time::Timestamp;
use crate::ingest::masking;

/// A clock that is set to the wrong zone is up to 14 hours ahead.
const MOST_AHEAD: Duration = Duration::from_hours(24);

/// Reads an envelope's attributes, and keeps the first fault among them.
pub struct Attributes<'a> {
    envelope: &'a Map<String, Value>,
    fault: Option<String>,
}

impl<'a> Attributes<'a> {
    pub fn of(envelope: &'a Map<String, Value>) -> Self {
        Self { envelope, fault: None }
    }

    /// The first fault since this was last asked.
    pub fn take_fault(&mut self) -> Option<String> {
        self.fault.take()
    }

    fn read<T: for<'de> Deserialize<'de>>(&mut self, name: &str) -> Option<T> {
        let value = self.envelope.get(name).filter(|value| !value.is_null() && value.as_str() != Some(""))?;
        match T::deserialize(value) {
            Ok(read) => Some(read),
            Err(error) => {
                self.fault.get_or_insert(format!("{name}: {error}"));
                None
            }
        }
    }

    pub fn text(&mut self, name: &str) -> Text {
        self.read::<Name>(name).unwrap_or_default().0
    }

    pub fn actor(&mut self) -> Text {
        let named = self.envelope.get("actor").and_then(|actor| actor.get("username").or(actor.get("id")));
        named.and_then(|name| Name::deserialize(name).ok()).map_or_else(|| self.text("actor"), Text::from)
    }

    pub fn receipt(&mut self, delivery: &Delivery) -> Receipt {
        let from_header = ["Nats-Msg-Id", "X-Waldur-Message-Id"]
            .iter()
            .find_map(|name| delivery.header("", name))
            .filter(|id| id.len() <= LONGEST_NAME);
        let id = non_empty(self.text("id")).or(from_header.map(Text::from));
        let traceparent =
            self.envelope.get("traceparent").and_then(Value::as_str).or(delivery.header("", "traceparent"));
        let source = self.text("source");
        Receipt {
            via: delivery.via,
            id: id.unwrap_or_else(|| delivery.fallback_id.clone()),
            source: masking::mask_prose(&source).map_or(source, Text::from),
            time: self.read::<Given<Timestamp>>("time").map(|Given(time)| believed(time, delivery.received)),
            sequence: delivery.cursor.map(|cursor| cursor.sequence),
            nanos: delivery.cursor.map(|cursor| cursor.nanos),
            silent: self.read::<Flag>("nomail").is_some_and(bool::from),
            caller: delivery.caller.clone(),
            traceparent: traceparent.filter(|text| is_traceparent(text)).unwrap_or_default().into(),
            ..Receipt::default()
        }
    }
}

/// A source's times are compared with each other, so they count even if its clock runs ahead. One that
/// is far ahead would make all that source's later grants stale.
fn believed(stated: Timestamp, received: Timestamp) -> Timestamp {
    if stated > received + MOST_AHEAD { received } else { stated }
}

/// It goes into outgoing headers, so anything else is dropped, as W3C Trace Context says.
fn is_traceparent(text: &str) -> bool {
    text.split('-').map(str::len).eq([2, 32, 16, 2])
        && text.bytes().all(|byte| matches!(byte, b'0'..=b'9' | b'a'..=b'f' | b'-'))
}
