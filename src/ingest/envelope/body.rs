//! From the bytes that came to the bytes that are kept, and to as much JSON as they hold.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::io::Read;

use serde_json::Value;
use serde_json::value::RawValue;

use super::LARGEST_EVENT;
use super::skim::{self, Skimmed};
use crate::decoding;
use crate::ingest::masking::{Masked, mask, mask_unparsed};

const DEEPEST_EVENT: usize = 32;
/// How far down a flaw is looked for, so that the values beside it can be read.
const DEEPEST_FLAW: usize = 5;

pub struct Body {
    /// What the log keeps: at most 1 MiB of it, with secrets masked.
    pub kept: Vec<u8>,
    pub json: Result<Value, String>,
    /// Why `json` is not quite what came.
    pub flaw: Option<String>,
    /// Which limit it is past.
    pub excess: Option<String>,
    /// Whether `json` may lack attributes that were given.
    pub is_partial: bool,
    /// The JSON as it came, if masking has changed it. None of this may be stored.
    pub unmasked: Option<Value>,
}

impl Body {
    pub fn read(bytes: &[u8]) -> Self {
        let bytes = as_utf8(bytes);
        if bytes.len() > LARGEST_EVENT { Self::skimmed(&bytes) } else { Self::parsed(&bytes) }
    }

    fn parsed(bytes: &[u8]) -> Self {
        let Masked { bytes: masked, depth } = mask(bytes);
        let (json, flaw) = match serde_json::from_slice(&masked) {
            Ok(json) => (Ok(json), None),
            Err(error) => {
                let fault = describe(&masked, &error);
                let rest = readable_parts(&String::from_utf8_lossy(&masked), 0);
                if rest.is_object() { (Ok(rest), Some(fault)) } else { (Err(fault), None) }
            }
        };
        let unmasked = if masked == bytes { None } else { serde_json::from_slice(bytes).ok() };
        let is_object = json.as_ref().is_ok_and(Value::is_object);
        let kept = if is_object { masked.into_owned() } else { mask_unparsed(masked.into_owned()) };
        let excess = (depth > DEEPEST_EVENT).then(|| {
            format!("data: the event is nested {depth} levels deep, and the limit on depth is {DEEPEST_EVENT}")
        });
        Self { kept, json, flaw, excess, is_partial: false, unmasked }
    }

    fn skimmed(bytes: &[u8]) -> Self {
        let excess = "data: the event is too large: its size is over 1 MiB, and that much of it is kept".to_owned();
        let mut kept = mask_unparsed(mask(&bytes[..LARGEST_EVENT]).bytes.into_owned());
        kept.truncate(LARGEST_EVENT);
        let (json, is_partial) =
            ids_in(bytes).map_or((Err(excess.clone()), true), |(json, partial)| (Ok(json), partial));
        Self { kept, json, flaw: None, excess: Some(excess), is_partial, unmasked: None }
    }

    /// A second reading of what could not be parsed, for its ids alone. `kept` and `flaw` are the first one's.
    pub fn salvaged(bytes: &[u8], kept: Vec<u8>, flaw: String) -> Option<Self> {
        let (json, is_partial) = ids_in(&as_utf8(bytes))?;
        Some(Self { kept, json: Ok(json), flaw: Some(flaw), excess: None, is_partial, unmasked: None })
    }
}

/// With whether they may be only some of those that were given.
fn ids_in(bytes: &[u8]) -> Option<(Value, bool)> {
    let Skimmed { object, is_partial } = skim::skim(bytes)?;
    let text = Value::Object(object).to_string();
    Some((serde_json::from_slice(&mask(text.as_bytes()).bytes).ok()?, is_partial))
}

/// Files are decoded as a whole, and a NATS message in UTF-16 is decoded here.
fn as_utf8(bytes: &[u8]) -> Cow<'_, [u8]> {
    let is_wide = matches!(bytes, [0xff, 0xfe, ..] | [0xfe, 0xff, ..] | [b'{', 0, ..] | [0, b'{', ..]);
    let mut decoded = Vec::new();
    if is_wide && decoding::as_utf8(bytes).and_then(|mut text| text.read_to_end(&mut decoded)).is_ok() {
        return Cow::Owned(decoded);
    }
    Cow::Borrowed(bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(bytes))
}

/// JSON that is well formed may still hold what cannot be read: half a character, a number out of
/// range, endless nesting. The values beside those are kept.
fn readable_parts(json: &str, depth: usize) -> Value {
    if !json.contains('\u{fffd}')
        && let Ok(whole) = serde_json::from_str(json)
    {
        return whole;
    }
    match serde_json::from_str::<BTreeMap<String, &RawValue>>(json) {
        Ok(members) if depth < DEEPEST_FLAW => {
            members.into_iter().map(|(key, raw)| (key, readable_parts(raw.get(), depth + 1))).collect()
        }
        _ => skim::unreadable(),
    }
}

fn describe(body: &[u8], error: &serde_json::Error) -> String {
    match std::str::from_utf8(body) {
        Err(error) => {
            format!("the event is not valid JSON: byte {} is not UTF-8, so save it as UTF-8", error.valid_up_to() + 1)
        }
        Ok(text) => {
            let is_comment = ["#", "//"].iter().any(|mark| text.trim_start().starts_with(mark));
            let cause = decoding::pasting_fault(text).or(is_comment.then_some("JSON has no comments"));
            let hint = cause.map(|cause| format!(" ({cause})")).unwrap_or_default();
            format!("the event is not valid JSON: {}{hint}", error.to_string().replace("at line 1 column", "at column"))
        }
    }
}
