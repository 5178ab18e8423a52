//! Telling which form an event has come in, and so where its attributes and its data are.

use serde_json::{Map, Value};

use super::Delivery;
use crate::decoding::{base64_prefix, is_base64_digit};
use crate::domain::input::events::is_known_type;
use crate::domain::log::Kind;
use crate::ingest::waldur;

type Object = Map<String, Value>;

/// The keys of an event's data that name what it is about. No envelope or feed item needs them.
const DATA_KEYS: [&str; 7] = ["user", "organization", "project", "offering", "resource", "account", "job"];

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

/// `None` for an item of an upstream feed that means nothing to Tenure.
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

fn split_object(mut object: Object, delivery: &Delivery) -> Option<Parts> {
    let Some(subject) = delivery.subject_type else {
        return Some(Parts::structured(if waldur::is_feed(&object) { waldur::translate(&object)? } else { object }));
    };
    if waldur::is_feed(&object) && !(is_known_type(subject) && has_data_keys(&object)) {
        if let Some(envelope) = waldur::translate(&object) {
            return Some(Parts::structured(envelope));
        }
        // A misspelt subject is still meant for an event.
        if !(is_known_type(subject) || subject.contains('.') && has_data_keys(&object)) {
            return None;
        }
        // Beside a feed's own fields, `id` is the message's, and must not pass for a person's.
        if object.keys().any(|key| key == "context" || key.ends_with("_uuid")) {
            object.remove("id");
        }
    }
    if !is_envelope(&object) {
        return Some(Parts::bare(Ok(Value::Object(object)), delivery));
    }
    if object
        .get("data")
        .and_then(Value::as_object)
        .is_some_and(|data| has_data_keys(data) || data.contains_key("username"))
    {
        object.entry("type").or_insert(subject.into());
    }
    Some(Parts::structured(object))
}

/// On NATS a body is the subject's data whatever other keys it has, unless it is plainly an envelope.
fn is_envelope(object: &Object) -> bool {
    let has_version = object.contains_key("specversion");
    let has_known_type = object.get("type").and_then(Value::as_str).is_some_and(is_known_type);
    let data = object.get("data").or(object.get("data_base64"));
    if !has_data_keys(object) {
        return has_version || has_known_type || data.is_some();
    }
    // Those keys may be an envelope's extension attributes.
    let is_about_something =
        |data: &Value| data.as_object().is_none_or(|data| has_data_keys(data) || data.contains_key("id"));
    data.is_some_and(|data| has_version || has_known_type && is_about_something(data))
}

fn has_data_keys(object: &Object) -> bool {
    DATA_KEYS.iter().any(|key| object.contains_key(*key))
}

fn has_type_and_data(object: &Object) -> bool {
    object.get("type").is_some_and(Value::is_string)
        && ["data", "data_base64"].iter().any(|key| object.contains_key(*key))
}

/// An exported event has a `type`, and its `data` is a receipt, whose `id` would pass for a user's.
/// `tenure log --json` shows the event's own data there, and those events can be sent again.
fn is_log_entry(item: &Object) -> bool {
    let is_entry = item.get("position").is_some_and(Value::is_number);
    let has_receipt = || item.get("data").is_some_and(|data| data.get("via").and(data.get("content")).is_some());
    let is_stored_only = match item.get("kind").and_then(Value::as_str).and_then(Kind::parse) {
        Some(Kind::Event) => has_receipt(),
        Some(Kind::Command | Kind::Fact) => item.contains_key("hash"),
        None => false,
    };
    is_entry && is_stored_only || item.get("format").is_some_and(|format| format == "tenure-log")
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
