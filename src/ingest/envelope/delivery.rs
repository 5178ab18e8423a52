//! What is known of an event apart from its body.

use serde_json::{Map, Value};

use crate::domain::ids::Text;
use crate::domain::log::{Cursor, Via};
use crate::domain::time::Timestamp;

const ATTRIBUTES: [&str; 6] = ["type", "id", "source", "time", "actor", "traceparent"];

#[derive(Clone, Debug, Default)]
pub struct Delivery<'a> {
    pub via: Via,
    pub received: Timestamp,
    /// Names in any case.
    pub headers: &'a [(String, String)],
    /// The type that a NATS subject gives.
    pub subject_type: Option<&'a str>,
    /// Where it stands in the stream.
    pub cursor: Option<Cursor>,
    /// The id of an event that brings none.
    pub fallback_id: Text,
    pub caller: Text,
    /// Whether anything but an item of an upstream feed is rejected.
    pub feeds_only: bool,
}

impl Delivery<'_> {
    pub(super) fn header(&self, prefix: &str, name: &str) -> Option<&str> {
        let is_wanted = |found: &str| {
            found
                .split_at_checked(prefix.len())
                .is_some_and(|(start, rest)| start.eq_ignore_ascii_case(prefix) && rest.eq_ignore_ascii_case(name))
        };
        let (_, value) = self.headers.iter().find(|(found, _)| is_wanted(found))?;
        Some(value.trim()).filter(|value| !value.is_empty())
    }

    /// Whether the content type is that of CloudEvents' structured mode, in which `ce-` headers are only copies.
    pub(super) fn says_structured(&self) -> bool {
        self.header("", "content-type")
            .is_some_and(|content_type| content_type.to_ascii_lowercase().starts_with("application/cloudevents"))
    }

    /// The envelope of an event whose body is its data alone.
    pub(super) fn attributes(&self) -> Map<String, Value> {
        let mut attributes = Map::new();
        for name in ATTRIBUTES {
            if let Some(value) = self.header("ce-", name) {
                attributes.insert(name.to_owned(), decoded(value).into());
            }
        }
        if let Some(name) = self.subject_type {
            attributes.entry("type").or_insert(name.into());
        }
        attributes
    }
}

/// CloudEvents' bindings percent-encode a header's value, and allow HTTP's quotes around it.
fn decoded(value: &str) -> String {
    let unquoted = match value.strip_prefix('"').and_then(|rest| rest.strip_suffix('"')) {
        Some(inner) => inner.split("\\\\").map(|part| part.replace('\\', "")).collect::<Vec<_>>().join("\\"),
        None => value.to_owned(),
    };
    percent_encoding::percent_decode_str(&unquoted).decode_utf8_lossy().into_owned()
}
