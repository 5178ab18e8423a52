//! Reading an event that is too large or is broken, for its envelope and its ids alone.
//!
//! A tree of JSON takes up to sixty times the room of its text, so none is built for the rest.

use serde_json::{Map, Value, json};

use crate::decoding::base64_prefix;
use crate::ingest::json_bytes::{Member, Members, unquoted};
use crate::ingest::waldur;

/// The keys that say what an event is, and whom and what it is about.
const KEYS: [&str; 26] = [
    "specversion",
    "type",
    "id",
    "source",
    "time",
    "actor",
    "traceparent",
    "data",
    "data_base64",
    "user",
    "username",
    "keycloak_id",
    "email",
    "role",
    "name",
    "scope_id",
    "organization",
    "project",
    "offering",
    "resource",
    "account",
    "job",
    // These tell an entry of Tenure's own log from an event.
    "position",
    "kind",
    "via",
    "content",
];
/// As deep as `data.resource.project.organization.id`.
const DEEPEST: usize = 5;
const MOST_VALUES: usize = 1000;
const LONGEST_VALUE: usize = 4096;

pub struct Skimmed {
    pub object: Map<String, Value>,
    /// Whether the text was broken or cut off, so that a key which is absent may have been given.
    pub is_partial: bool,
}

/// `None` if `json` is no object.
pub fn skim(json: &[u8]) -> Option<Skimmed> {
    let mut skimmer = Skimmer { room: MOST_VALUES, is_partial: false };
    let object = skimmer.object(json, 1)?;
    Some(Skimmed { object, is_partial: skimmer.is_partial })
}

/// Stands for a value that cannot be read. No attribute takes it for a value of its own.
pub fn unreadable() -> Value {
    json!([[]])
}

struct Skimmer {
    room: usize,
    is_partial: bool,
}

impl Skimmer {
    fn object(&mut self, json: &[u8], depth: usize) -> Option<Map<String, Value>> {
        let mut members = Members::of(json).filter(|_| depth <= DEEPEST)?;
        let mut object = Map::new();
        for member in members.by_ref() {
            let key = unquoted(member.key);
            let Some(key) = KEYS.iter().chain(&waldur::KEYS).find(|known| known.as_bytes() == &*key) else { continue };
            if self.room == 0 {
                self.is_partial = true;
                break;
            }
            self.room -= 1;
            let (key, value) = match self.unwrapped(key, member.value, depth) {
                Some(data) => ("data", data),
                None => (*key, self.value(&member, depth)),
            };
            // An envelope may have a null `data` beside its `data_base64`.
            if key != "data" || !value.is_null() {
                object.insert(key.to_owned(), value);
            }
        }
        self.is_partial |= !members.reached_the_end();
        Some(object)
    }

    /// The object in a `data` string, or in `data_base64`.
    fn unwrapped(&mut self, key: &str, value: &[u8], depth: usize) -> Option<Value> {
        let is_wrapper = depth == 1 && matches!(key, "data" | "data_base64") && value.starts_with(b"\"");
        let text = is_wrapper.then(|| unquoted(value))?;
        let json = if key == "data" { text } else { base64_prefix(&text).into() };
        self.object(&json, depth + 1).map(Value::Object)
    }

    fn value(&mut self, member: &Member, depth: usize) -> Value {
        if let Some(object) = self.object(member.value, depth + 1) {
            return Value::Object(object);
        }
        let is_scalar = member.is_whole && member.value.len() <= LONGEST_VALUE && !member.value.starts_with(b"[");
        is_scalar.then(|| serde_json::from_slice(member.value).ok()).flatten().unwrap_or_else(unreadable)
    }
}
