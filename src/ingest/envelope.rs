//! Opening an event's envelope: CloudEvents, structured or binary, a plain body, or a file's item.
//!
//! `body` masks and parses the bytes, `form` tells the attributes from the data, and the domain
//! reads the data. A fault at any step travels on with the event, as the reason for its rejection.

mod body;
mod delivery;
mod form;
mod skim;
#[cfg(test)]
mod tests;

use serde::Deserialize;
use serde_json::{Map, Value};

use self::body::Body;
pub use self::delivery::Delivery;
use self::form::Parts;
use super::{masking, waldur};
use crate::domain::ids::Text;
use crate::domain::input::events::{Arrival, Reading};
use crate::domain::input::lenient::{Given, LONGEST_NAME, Name};
use crate::domain::log::{Receipt, digest};
use crate::domain::time::Timestamp;

pub const LARGEST_EVENT: usize = 1 << 20;

/// Never fails: what cannot be read arrives with the reason. Nothing comes of an upstream feed's
/// item that means nothing to Tenure.
pub fn open(bytes: &[u8], delivery: &Delivery) -> Option<Arrival> {
    contained(delivery, || open_unguarded(bytes, delivery))
}

fn contained(delivery: &Delivery, open: impl FnOnce() -> Option<Arrival> + std::panic::UnwindSafe) -> Option<Arrival> {
    std::panic::catch_unwind(open).unwrap_or_else(|_| {
        Some(unopened(delivery, "Tenure failed while it opened the event, and kept none of it: please report this"))
    })
}

/// Stands for an event whose body could not be masked.
fn unopened(delivery: &Delivery, fault: &str) -> Arrival {
    let receipt = Attributes { envelope: &Map::new(), fault: None }.receipt(delivery);
    Arrival {
        name: delivery.subject_type.unwrap_or_default().chars().take(LONGEST_NAME).collect(),
        actor: Text::default(),
        receipt: Receipt { bare: true, ..receipt },
        former_content: None,
        received: delivery.received,
        body: Vec::new(),
        reading: Reading::Unreadable(fault.into()),
    }
}

/// As [`open`], but a panic is the caller's.
pub fn open_unguarded(bytes: &[u8], delivery: &Delivery) -> Option<Arrival> {
    let (arrival, was_parsed) = assemble(Body::read(bytes), delivery)?;
    let Reading::Unreadable(fault) = &arrival.reading else { return Some(arrival) };
    if was_parsed || bytes.len() > LARGEST_EVENT {
        return Some(arrival);
    }
    // Only a revocation is taken from what is broken. Anything else can be sent again under its id.
    let salvaged = Body::salvaged(bytes, arrival.body.clone(), fault.clone()).and_then(|body| assemble(body, delivery));
    match salvaged {
        Some((revocation @ Arrival { reading: Reading::Salvaged { .. }, .. }, _)) => Some(revocation),
        _ => Some(arrival),
    }
}

/// Also says whether the data could be parsed.
fn assemble(body: Body, delivery: &Delivery) -> Option<(Arrival, bool)> {
    let Body { kept, json, flaw, excess, is_partial, unmasked } = body;
    let Parts { attributes: envelope, data, bare } = form::split(json, delivery)?;
    let was_parsed = data.is_ok();

    let mut attributes = Attributes { envelope: &envelope, fault: None };
    let name: Text = attributes.text("type").to_lowercase().into();
    let type_fault = attributes.fault.take();
    let content = content_digest(&name, data.as_ref().ok(), &kept);
    let receipt = Receipt { bare, content, ..attributes.receipt(delivery) };
    let actor = attributes.actor();

    let mut reading = match data {
        Err(fault) if bare || !name.is_empty() => Reading::Unreadable(fault),
        Ok(data) if !name.is_empty() => Reading::of(&name, data),
        _ => Reading::Unreadable(type_fault.unwrap_or_else(|| "type is missing".into())),
    };
    reading = match (flaw, attributes.fault) {
        (Some(flaw), _) if reading.fault().is_some() => Reading::Unreadable(flaw),
        (Some(fault), _) | (None, Some(fault)) => reading.despite(&name, fault),
        (None, None) => reading,
    };
    if let Some(excess) = excess {
        reading = reading.past_limit(&name, excess);
    }
    // Without its role or its scope, a revocation would take something other than what was meant.
    if is_partial
        && matches!(name.as_str(), "role.revoked" | "membership.revoked")
        && let Reading::Salvaged { fault, .. } | Reading::Excessive { fault, .. } = reading
    {
        reading = Reading::Unreadable(fault);
    }
    let former_content = unmasked.and_then(|json| form::split(Ok(json), delivery)?.data.ok()).map(|mut data| {
        masking::mask_as_format_1(&mut data);
        content_digest(&name, Some(&data), &[])
    });
    let arrival = Arrival { name, actor, receipt, former_content, received: delivery.received, body: kept, reading };
    Some((arrival, was_parsed))
}

/// Objects have sorted keys, so spacing and order make no difference to a repeat.
fn content_digest(name: &str, data: Option<&Value>, body: &[u8]) -> [u8; 8] {
    let sorted = data.and_then(|data| serde_json::to_vec(data).ok());
    digest::word(&digest::of_fields([name.as_bytes(), sorted.as_deref().unwrap_or(body)]), 0).to_be_bytes()
}

/// An event's data, from the body that the log keeps. What is not JSON comes as text.
pub fn data_of(body: &[u8], bare: bool) -> Value {
    match serde_json::from_slice(body) {
        Ok(Value::Object(mut object)) if !bare && !waldur::is_feed(&object) => {
            form::take_data(&mut object).unwrap_or(Value::Object(object))
        }
        Ok(data) => data,
        Err(_) => String::from_utf8_lossy(body).into(),
    }
}

/// Reads an envelope's attributes, and keeps the first fault among them.
struct Attributes<'a> {
    envelope: &'a Map<String, Value>,
    fault: Option<String>,
}

impl Attributes<'_> {
    fn read<T: for<'de> Deserialize<'de>>(&mut self, name: &str) -> Option<T> {
        let value = self.envelope.get(name).filter(|value| !value.is_null() && value.as_str() != Some(""))?;
        T::deserialize(value).map_err(|error| _ = self.fault.get_or_insert(format!("{name}: {error}"))).ok()
    }

    fn text(&mut self, name: &str) -> Text {
        self.read::<Name>(name).unwrap_or_default().0
    }

    fn actor(&mut self) -> Text {
        let named = self.envelope.get("actor").and_then(|actor| actor.get("username").or(actor.get("id")));
        named.and_then(|name| Name::deserialize(name).ok()).map_or_else(|| self.text("actor"), Text::from)
    }

    fn receipt(&mut self, delivery: &Delivery) -> Receipt {
        let from_header = ["Nats-Msg-Id", "X-Waldur-Message-Id"]
            .iter()
            .find_map(|name| delivery.header("", name))
            .filter(|id| id.len() <= LONGEST_NAME);
        let id = Some(self.text("id")).filter(|id| !id.is_empty()).or(from_header.map(Text::from));
        let traceparent =
            self.envelope.get("traceparent").and_then(Value::as_str).or(delivery.header("", "traceparent"));
        let source = self.text("source");
        Receipt {
            via: delivery.via,
            id: id.unwrap_or_else(|| delivery.fallback_id.clone()),
            source: masking::mask_prose(&source).map_or(source, Text::from),
            time: self.read::<Given<Timestamp>>("time").map(|Given(time)| time.min(delivery.received)),
            sequence: delivery.cursor.map(|cursor| cursor.sequence),
            nanos: delivery.cursor.map(|cursor| cursor.nanos),
            caller: delivery.caller.clone(),
            traceparent: traceparent.filter(|text| is_traceparent(text)).unwrap_or_default().into(),
            ..Receipt::default()
        }
    }
}

/// It goes into outgoing headers, so anything else is dropped, as W3C Trace Context says.
fn is_traceparent(text: &str) -> bool {
    text.split('-').map(str::len).eq([2, 32, 16, 2])
        && text.bytes().all(|byte| matches!(byte, b'0'..=b'9' | b'a'..=b'f' | b'-'))
}
