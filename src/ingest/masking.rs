//! Masking secrets in an event while leaving every other byte as it came.
//!
//! This works on bytes rather than on parsed JSON, because an event that does not parse is stored
//! too. This file deals with JSON's keys, and `text` with whatever a string or a body may wrap.

mod text;

use std::borrow::Cow;
use std::ops::Range;

use serde_json::Value;

use self::text::{Place, mask_text, mentions_secret};
use super::json_bytes::{skip_space, string_end, unquoted, value_end};

const MASK: &[u8] = b"\"***\"";
/// How many wrappings are undone. Whatever lies deeper is masked whole.
const MOST_LAYERS: usize = 8;
/// Levels below this are taken as one, which bounds memory. No event that deep is parsed.
const MOST_LEVELS: usize = 256;

pub struct Masked<'a> {
    pub bytes: Cow<'a, [u8]>,
    /// How deeply arrays and objects nest.
    pub depth: usize,
}

/// Replaces each value whose key mentions a secret, also within what strings wrap.
pub fn mask(json: &[u8]) -> Masked<'_> {
    mask_json(json, MOST_LAYERS)
}

/// For a body that has been through [`mask`] and turned out to be no JSON object.
pub fn mask_unparsed(body: Vec<u8>) -> Vec<u8> {
    text::mask_opaque(&body, MOST_LAYERS).unwrap_or(body)
}

/// For text that comes beside the body. `None` if it holds no secret.
pub fn mask_prose(text: &str) -> Option<String> {
    mask_text(text.as_bytes(), Place::Prose, MOST_LAYERS).map(|masked| String::from_utf8_lossy(&masked).into_owned())
}

/// Masks only what format 1 did. This is fixed for good, since stored digests depend on it.
pub fn mask_as_format_1(value: &mut Value) {
    const WORDS: [&str; 8] =
        ["password", "secret", "token", "apikey", "api_key", "api-key", "privatekey", "private_key"];
    match value {
        Value::Array(items) => items.iter_mut().for_each(mask_as_format_1),
        Value::Object(members) => {
            for (key, member) in members {
                let key = key.to_ascii_lowercase();
                if WORDS.iter().any(|word| key.contains(word)) {
                    *member = "***".into()
                } else {
                    mask_as_format_1(member)
                }
            }
        }
        _ => {}
    }
}

/// An object or array that has not been closed yet.
#[derive(Default)]
struct Level {
    /// What the strings at this point stand for.
    place: Place,
    is_array: bool,
    /// Whether the current member names another, as in `{"type": "password", "value": …}` or `["token", …]`.
    in_label: bool,
    label_is_secret: bool,
    /// Where the current member's value began, if its key is `value`.
    value_start: Option<usize>,
    value: Option<Range<usize>>,
}

impl Level {
    fn end_member(&mut self, at: usize) {
        if let Some(start) = self.value_start.take() {
            self.value = Some(start..at);
        }
        if self.is_array && std::mem::take(&mut self.in_label) {
            self.value_start = Some(at + 1);
        }
    }

    fn close(mut self, at: usize) -> Option<Edit> {
        self.in_label = false;
        self.end_member(at);
        if self.label_is_secret { self.value.map(Edit::masking) } else { None }
    }
}

struct Edit {
    range: Range<usize>,
    replacement: Cow<'static, [u8]>,
}

impl Edit {
    fn masking(range: Range<usize>) -> Self {
        Self { range, replacement: MASK.into() }
    }
}

fn mask_json(bytes: &[u8], layers: usize) -> Masked<'_> {
    let (mut level, mut outer_levels) = (Level { place: Place::Payload, ..Level::default() }, Vec::new());
    let (mut edits, mut at, mut depth, mut deepest) = (Vec::new(), 0, 0usize, 0);
    while at < bytes.len() {
        let start = at;
        at += 1;
        match bytes[start] {
            bracket @ (b'{' | b'[') => {
                depth += 1;
                deepest = deepest.max(depth);
                if depth <= MOST_LEVELS {
                    let is_array = bracket == b'[';
                    outer_levels.push(std::mem::replace(
                        &mut level,
                        Level { is_array, in_label: is_array, ..Level::default() },
                    ));
                }
            }
            b'}' | b']' => {
                if depth <= MOST_LEVELS {
                    let closed = std::mem::replace(&mut level, outer_levels.pop().unwrap_or_default());
                    edits.extend(closed.close(start));
                }
                depth = depth.saturating_sub(1);
            }
            b',' => level.end_member(start),
            b'"' => {
                at = string_end(bytes, start);
                let (text, colon) = (unquoted(&bytes[start..at]), skip_space(bytes, at));
                if bytes.get(colon) == Some(&b':') {
                    let value_start = skip_space(bytes, colon + 1);
                    level.place = Place::under(&text);
                    level.in_label = is_one_of(&text, &["name", "key", "type", "path", "field", "header"]);
                    level.value_start = is_one_of(&text, &["value", "values"]).then_some(value_start);
                    if mentions_secret(&text) {
                        at = value_end(bytes, value_start);
                        edits.push(Edit::masking(value_start..at));
                    }
                } else {
                    level.label_is_secret |= level.in_label && mentions_secret(&text);
                    if let Some(masked) = mask_text(&text, level.place, layers) {
                        let quoted = Value::from(String::from_utf8_lossy(&masked)).to_string();
                        edits.push(Edit { range: start..at, replacement: quoted.into_bytes().into() });
                    }
                }
            }
            _ => {}
        }
    }
    edits.extend(outer_levels.into_iter().chain([level]).filter_map(|level| level.close(bytes.len())));
    Masked { bytes: edited(bytes, edits), depth: deepest }
}

fn is_one_of(key: &[u8], names: &[&str]) -> bool {
    names.iter().any(|name| key.eq_ignore_ascii_case(name.as_bytes()))
}

/// An edit that lies within another is left out.
fn edited(bytes: &[u8], mut edits: Vec<Edit>) -> Cow<'_, [u8]> {
    edits.retain(|edit| bytes[edit.range.clone()] != *edit.replacement);
    if edits.is_empty() {
        return Cow::Borrowed(bytes);
    }
    edits.sort_by_key(|edit| (edit.range.start, std::cmp::Reverse(edit.range.end)));
    let (mut result, mut copied) = (Vec::with_capacity(bytes.len()), 0);
    for Edit { range, replacement } in edits {
        if range.start >= copied {
            result.extend(&bytes[copied..range.start]);
            result.extend(&*replacement);
            copied = range.end;
        }
    }
    result.extend(&bytes[copied..]);
    Cow::Owned(result)
}

#[cfg(test)]
mod tests {
    use base64::prelude::*;
    use serde_json::json;

    use super::*;

    fn masked(text: &str) -> String {
        String::from_utf8(mask(text.as_bytes()).bytes.into_owned()).unwrap()
    }

    fn unparsed(bytes: impl AsRef<[u8]>) -> String {
        String::from_utf8_lossy(&mask_unparsed(mask(bytes.as_ref()).bytes.into_owned())).into_owned()
    }

    #[test]
    fn values_under_secret_keys_go_and_nothing_else_changes() {
        let text = r#"{ "a":"token", "API_Token" : "x\"y", "secrets":{"k":["}"]},"pa\u0073sword":7,"z":1 }"#;
        assert_eq!(
            masked(text),
            r#"{ "a":"token", "API_Token" : "***", "secrets":"***","pa\u0073sword":"***","z":1 }"#
        );
    }

    #[test]
    fn a_value_goes_when_its_neighbour_calls_it_a_secret() {
        assert_eq!(
            masked(
                r#"[{"value":{"a":"b"},"type":"password"},{"Name":"DB_SECRET","Value":"x"},{"name":"a","value":1}]"#
            ),
            r#"[{"value":"***","type":"password"},{"Name":"DB_SECRET","Value":"***"},{"name":"a","value":1}]"#
        );
    }

    #[test]
    fn so_does_the_second_of_a_pair() {
        assert_eq!(
            masked(r#"{"headers":[["Authorization","Bearer x"],["Accept","token"],["token"]]}"#),
            r#"{"headers":[["Authorization","***"],["Accept","token"],["token"]]}"#
        );
    }

    #[test]
    fn wrapped_json_is_masked_and_stays_wrapped() {
        let wrappers: [fn(&str) -> String; 4] = [
            |inner| json!({"extra": inner}).to_string(),
            |inner| json!({"user": inner}).to_string(),
            |inner| json!({"extra": [BASE64_STANDARD.encode(inner)]}).to_string(),
            |inner| json!({"data": {}, "data_base64": BASE64_STANDARD.encode(inner)}).to_string(),
        ];
        let (open, hidden) = (r#"{"id":"é","password":"hunter2"}"#, r#"{"id":"é","password":"***"}"#);
        for outer in wrappers {
            assert_eq!(masked(&outer(open)), outer(hidden));
            for inner in wrappers {
                assert_eq!(masked(&outer(&inner(open))), outer(&inner(hidden)));
            }
        }
    }

    #[test]
    fn what_is_wrapped_too_often_is_masked_whole() {
        let wrapped = (0..12).fold(json!({"a": 1}).to_string(), |inner, _| json!({"a": inner}).to_string());
        assert!(masked(&wrapped).contains("***"));
    }

    #[test]
    fn secrets_within_a_string_go() {
        for (open, hidden) in [
            ("user=a&client_secret=hunter2&b=c", "user=a&client_secret***"),
            ("{'password': 'hunter2'}", "{'password***"),
            ("got {\"token\": \"hunter2\"}", "got {\"token***"),
            ("%7B%22password%22%3A%22hunter2", "%7B%22password***"),
            ("user[password]=hunter2", "user[password***"),
            ("user%5Bpassword%5D=hunter2", "user%5Bpassword***"),
            ("['password' => 'hunter2']", "['password***"),
            ("db:\n  password: hunter2", "db:\n  password***"),
            ("X-Api-Key: hunter2", "X-Api-Key***"),
            ("run --db-password hunter2", "run --db-password***"),
            ("[{'name': 'DB_PASSWORD', 'value': 'hunter2'}]", "[{'name': 'DB_PASSWORD***"),
            ("-----BEGIN RSA PRIVATE KEY-----\nhunter2", "-----BEGIN RSA PRIVATE KEY***"),
            ("<password>hunter2</password>", "<password***"),
            ("see postgres://app:hunter2@db/x", "see postgres://app:***@db/x"),
        ] {
            assert_eq!(masked(&json!({"note": open}).to_string()), json!({"note": hidden}).to_string());
        }
    }

    #[test]
    fn names_and_prose_stay_as_they_are() {
        let text = json!({
            "id": BASE64_STANDARD.encode(r#"{"token":1}"#),
            "user": "token=5",
            "role": {"name": "[Secret] readers", "id": "secret=1"},
            "roles": [{"name": "\"secret\" readers"}, {"name": "[lab] \"Token\" admins"}, {"name": "ldap://ou:1@corp"}],
            "description": "Rotates the token: weekly. See https://wiki.example.org:8443/a@b",
        });
        assert_eq!(masked(&text.to_string()), text.to_string());
    }

    #[test]
    fn what_is_not_json_loses_its_secrets_too() {
        for text in [
            r#"{"password": "hunter2"#,
            "{'password': 'hunter2'}",
            "user=a&password=hunter2",
            "password: |\n  hunter2",
            r#"{"a: 1, "password": "hunter2"}"#,
            r#"{"data": "{\"pass\u0077ord\": \"hunter2"#,
            "url: amqp://app:hunter2@queue",
        ] {
            assert!(!unparsed(text).contains("hunter2"), "{text}");
        }
        assert_eq!(unparsed(r#"{"token":"x","user":"mira""#), r#"{"token":"***","user":"mira""#);
    }

    #[test]
    fn other_encodings_hide_nothing() {
        let json = r#"{"user":"mira???","password":"hunter2"}"#;
        let wide: Vec<u8> = json.encode_utf16().flat_map(u16::to_le_bytes).collect();
        assert_eq!(unparsed(&wide[..wide.len() - 3]), r#"{"user":"mira???","password***"#);
        assert_eq!(unparsed(b"\x1f\x8b\x08\0compressed"), "***");
        for encoded in [BASE64_URL_SAFE_NO_PAD.encode(json), BASE64_STANDARD.encode(&wide)] {
            assert_eq!(unparsed(format!("{{'data_base64': '{encoded}'}}")), "{'data_base64': '***");
            let in_lines = format!("{}\r\n{}", &encoded[..28], &encoded[28..encoded.len() - 2]);
            assert_eq!(unparsed(in_lines), "***");
        }
    }
}
