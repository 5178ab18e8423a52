//! Opening an event's envelope: CloudEvents, structured or binary, a plain body, or a file's item.
//!
//! `body` masks and parses the bytes, `form` separates the attributes from the data, `attributes` reads
//! the attributes, and the domain reads the data. A fault at any step travels on with the event, as the
//! reason for its rejection.

mod attributes;
mod body;
mod delivery;
mod form;
mod skim;
#[cfg(test)]
mod tests;

use serde_json::{Map, Value};

use self::attributes::Attributes;
use self::body::Body;
pub use self::delivery::Delivery;
use self::form::Parts;
use super::{masking, waldur};
use crate::domain::ids::Text;
use crate::domain::input::events::{Arrival, Event, Reading};
use crate::domain::input::lenient::LONGEST_NAME;
use crate::domain::log::{Entry, Receipt, digest};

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
    let receipt = Attributes::of(&Map::new()).receipt(delivery);
    Arrival {
        name: delivery.subject_type.unwrap_or_default().chars().take(LONGEST_NAME).collect(),
        actor: Text::default(),
        receipt: Receipt { bare: true, ..receipt },
        former_content: None,
        received: delivery.received,
        body: Vec::new(),
        reading: Reading::Unreadable(fault.into()),
        erased: None,
    }
}

/// As [`open`], but a panic is the caller's.
pub fn open_unguarded(bytes: &[u8], delivery: &Delivery) -> Option<Arrival> {
    let Assembled { arrival, data_was_json } = assemble(Body::read(bytes), delivery)?;
    let Reading::Unreadable(fault) = &arrival.reading else { return Some(arrival) };
    if data_was_json || bytes.len() > LARGEST_EVENT {
        return Some(arrival);
    }

    // Only a revocation is taken from what is broken. Anything else can be sent again under its id.
    let second_try =
        Body::salvaged(bytes, arrival.body.clone(), fault.clone()).and_then(|body| assemble(body, delivery));
    match second_try {
        Some(salvaged) if salvaged.arrival.reading.is_salvaged_revocation() => Some(salvaged.arrival),
        _ => Some(arrival),
    }
}

struct Assembled {
    arrival: Arrival,
    data_was_json: bool,
}

fn assemble(body: Body, delivery: &Delivery) -> Option<Assembled> {
    let Parts { attributes, data, bare } = form::split(body.json, delivery)?;
    let data_was_json = data.is_ok();

    let mut attributes = Attributes::of(&attributes);
    let name: Text = attributes.text("type").to_lowercase().into();
    let type_fault = attributes.take_fault();
    let content = content_digest(&name, data.as_ref().ok(), &body.kept);
    let receipt = Receipt { bare, content, ..attributes.receipt(delivery) };
    let actor = attributes.actor();

    let mut reading = match data {
        Ok(data) if !name.is_empty() => Reading::of(&name, data),
        Err(fault) if bare || !name.is_empty() => Reading::Unreadable(fault),
        _ => Reading::Unreadable(type_fault.unwrap_or_else(|| "type is missing".into())),
    };
    if let Some(flaw) = body.flaw {
        // A flaw in the bytes is the likelier cause of any fault in the data, so it is the one that is told.
        reading = if reading.fault().is_some() { Reading::Unreadable(flaw) } else { reading.despite(flaw) };
    } else if let Some(fault) = attributes.take_fault() {
        reading = reading.despite(fault);
    }
    if let Some(excess) = body.excess {
        reading = reading.past_limit(excess);
    }
    if body.is_partial {
        reading = reading.cut_short();
    }

    let former_content = body.unmasked.and_then(|json| format_1_digest(&name, json, delivery));
    let arrival = Arrival {
        name,
        actor,
        receipt,
        former_content,
        received: delivery.received,
        body: body.kept,
        reading,
        erased: None,
    };
    Some(Assembled { arrival, data_was_json })
}

/// The digest that format 1, which masked less, has stored if this event is a repeat.
fn format_1_digest(name: &str, unmasked: Value, delivery: &Delivery) -> Option<[u8; 8]> {
    let mut data = form::split(Ok(unmasked), delivery)?.data.ok()?;
    masking::mask_as_format_1(&mut data);
    Some(content_digest(name, Some(&data), &[]))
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

/// The event that an entry of the log holds, if it can be read.
pub fn reopen(entry: &Entry) -> Option<Event> {
    arrival_in(entry)?.reading.event().cloned()
}

/// An entry's event as it would arrive now, with the receipt that it got then.
pub fn arrival_in(entry: &Entry) -> Option<Arrival> {
    let receipt: Receipt = serde_json::from_str(&entry.data).unwrap_or_default();
    let headers = [("ce-type".to_owned(), entry.name.to_string())];
    let delivery = Delivery {
        headers: if receipt.bare { &headers } else { &[] },
        subject_type: Some(&entry.name),
        received: entry.time,
        ..Delivery::default()
    };
    Some(Arrival { receipt, ..open(&entry.body, &delivery)? })
}
