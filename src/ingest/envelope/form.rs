//! Telling which form an event has come in, and so where its attributes and its data are.

use serde_json::{Map, Value};

use super::Delivery;
use crate::decoding::{base64_prefix, is_base64_digit};
use crate::domain::events::is_known_type;
use crate::ingest::waldur;

type Object = Map<String, Value>;

/// The keys of an event's data that name what it is about. No envelope or feed item needs them.
const DATA_KEYS: [&str; 8] = ["user", "username", "organization", "project", "offering", "resource", "account", "job"];

pub struct Parts {
    pub attributes: Object,
    pub data: Result<Value, String>,
    /// Whether the body is the data alone.
    pub bare: bool,
}

impl Parts {
    fn bare(data: Result<Value, String>, delivery: &Delivery) -> Self {
        Self { attributes: delivery.attributes(), data, bare: true }
    }

    fn structured(mut envelope: Object) -> Self {
        Self { data: take_data(&mut envelope), attributes: envelope, bare: false }
    }

    fn no_event(fault: &str) -> Self {
        Self { attributes: Object::new(), data: Err(fault.into()), bare: true }
    }
}

/// Nothing, for an item of an upstream feed that means nothing to Tenure.
pub fn split(json: Result<Value, String>, delivery: &Delivery) -> Option<Parts> {
    const NO_FEED: &str =
        "this is not an item of one of Waldur's feeds: it has neither event_type and context, nor object_type";
    let is_binary = delivery.header("ce-", "type").is_some();
    Some(match json {
        Err(fault) => Parts::bare(Err(fault), delivery),
        Ok(Value::Object(item)) if delivery.feeds_only && waldur::is_feed(&item) => {
            Parts::structured(waldur::translate(&item)?)
        }
        Ok(_) if delivery.feeds_only => Parts::bare(Err(NO_FEED.into()), delivery),
        Ok(Value::Object(item)) if is_log_entry(&item) => {
            Parts::no_event("this is an entry of Tenure's own log: an export is for `tenure restore`")
        }
        Ok(Value::Object(envelope)) if is_binary && delivery.says_structured() && has_type_and_data(&envelope) => {
            Parts::structured(envelope)
        }
        Ok(data) if is_binary => Parts::bare(Ok(data), delivery),
        Ok(Value::Object(object)) => split_object(object, delivery)?,
        Ok(data) if delivery.subject_type.is_some() => Parts::bare(Ok(data), delivery),
        Ok(_) => Parts::bare(Err("the event must be a JSON object with `type` and `data`".into()), delivery),
    })
}

/// On the subject of a known type, a body is that type's data whatever other keys it has, unless
/// it is plainly an envelope or a feed item.
fn split_object(object: Object, delivery: &Delivery) -> Option<Parts> {
    let on_known_subject = delivery.subject_type.is_some_and(is_known_type);
    let is_data = on_known_subject && DATA_KEYS.iter().any(|key| object.contains_key(*key));
    if waldur::is_feed(&object) && !is_data {
        match waldur::translate(&object) {
            Some(envelope) => return Some(Parts::structured(envelope)),
            None if !on_known_subject => return None,
            None => {}
        }
    }
    let own_type = object.get("type").and_then(Value::as_str);
    let has_version = object.contains_key("specversion");
    let is_envelope = match delivery.subject_type {
        None => true,
        Some(_) if is_data => has_type_and_data(&object) && (has_version || own_type.is_some_and(is_known_type)),
        Some(_) => has_version || has_type_and_data(&object) || own_type.is_some_and(is_known_type),
    };
    Some(if is_envelope { Parts::structured(object) } else { Parts::bare(Ok(Value::Object(object)), delivery) })
}

fn has_type_and_data(object: &Object) -> bool {
    object.get("type").is_some_and(Value::is_string)
        && ["data", "data_base64"].iter().any(|key| object.contains_key(*key))
}

/// An exported event has a `type`, and its `data` is a receipt, whose `id` would pass for a user's.
/// `tenure log --json` shows the event's own data there, and those events can be sent again.
fn is_log_entry(item: &Object) -> bool {
    let is_entry = ["position", "kind", "hash"].iter().all(|key| item.contains_key(*key));
    let has_receipt = || item.get("data").is_some_and(|data| data.get("via").and(data.get("content")).is_some());
    is_entry && (item["kind"] != "event" || has_receipt())
        || item.get("format").is_some_and(|format| format == "tenure-log")
}

/// SDKs wrap data that they were given as text or as bytes.
pub fn take_data(envelope: &mut Object) -> Result<Value, String> {
    let wrapped = match (envelope.remove("data"), envelope.remove("data_base64")) {
        (Some(Value::String(text)), _) => text.into_bytes(),
        (None | Some(Value::Null), Some(Value::String(text))) => {
            if !text.trim_end().trim_end_matches('=').bytes().all(is_base64_digit) {
                return Err("data_base64 is not base64".into());
            }
            base64_prefix(text.as_bytes())
        }
        (None | Some(Value::Null), _) => return Err("data is missing".into()),
        (Some(data), _) => return Ok(data),
    };
    serde_json::from_slice(&wrapped).map_err(|_| "data: must be a JSON object".into())
}
