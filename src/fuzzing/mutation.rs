//! Ways to spoil an example.

use base64::prelude::*;
use fastrand::Rng;
use serde_json::{Value, json};

use crate::decoding::{base64_prefix, is_base64_digit};
use crate::ingest::envelope::LARGEST_EVENT;

/// Each has been, or could be, special to some parser.
const FRAGMENTS: [&str; 56] = [
    "",
    " ",
    "\0",
    "\n",
    "\r",
    "\u{a0}",
    "\u{feff}",
    "\u{fffd}",
    "İ",
    "ß",
    "e\u{301}",
    "🙂",
    "\"",
    "\\",
    "\\u",
    "\\ud83d",
    "\\u0000",
    "{",
    "}",
    "[",
    "]",
    ",",
    ":",
    "/",
    "..",
    "%",
    "%00",
    "$",
    "${",
    "$role_name",
    "*",
    "-",
    "+",
    "?",
    "@",
    "0",
    "60",
    "24",
    "-1",
    "1e999",
    "4294967296",
    "99999999999999999999",
    "262142",
    "null",
    "None",
    "true",
    "T",
    "Z",
    "+23:59",
    "-262143-01-01 00:00 +05:00",
    "4326F5FA-12CA-85C9-21C7-D3278CFD68D5",
    "system:serviceaccount:a:b",
    "://a:b@",
    "token",
    "\"value\":",
    "eyJ0b2tlbiI6",
];
const KEYS: [&str; 24] = [
    "id",
    "name",
    "slug",
    "type",
    "data",
    "data_base64",
    "time",
    "user",
    "username",
    "role",
    "roles",
    "scope_id",
    "expires_at",
    "project",
    "organization",
    "offering",
    "resource",
    "owner",
    "object_type",
    "context",
    "keycloak_id",
    "keycloak_connection",
    "keycloak_base_group",
    "keycloak_group_name_template",
];

pub fn odd_text(random: &mut Rng) -> String {
    let text: String = (0..random.usize(1..4)).map(|_| random.choice(FRAGMENTS).unwrap()).collect();
    match random.u16(..4000) {
        0 => "y".repeat(LARGEST_EVENT),
        1..300 => text.chars().cycle().take(random.usize(250..260)).collect(),
        _ => text,
    }
}

fn odd_value(random: &mut Rng, old: Value) -> Value {
    match random.u8(..14) {
        0 => Value::Null,
        1 => json!(random.choice([json!(0), json!(-1), json!(u64::MAX), json!(0.5), json!(true), json!({})])),
        2 => json!([old]),
        3 => json!({"id": odd_text(random), "name": old}),
        4 => json!({"id": old, random.choice(KEYS).unwrap(): odd_text(random)}),
        5 => old.to_string().into(),
        6 => BASE64_STANDARD.encode(old.to_string()).into(),
        7 => (0..random.usize(..150)).fold(old, |inner, _| json!({"a": inner})),
        8..11 => format!("{}{}", old.as_str().unwrap_or_default(), odd_text(random)).into(),
        _ => odd_text(random).into(),
    }
}

/// Replaces, removes or adds one value somewhere within.
pub fn mutate_value(random: &mut Rng, value: &mut Value) {
    match value {
        Value::Object(members) if !members.is_empty() && random.u8(..12) > 0 => {
            let key = match members.get("data").filter(|_| random.bool()) {
                Some(_) => "data".to_owned(),
                None => random.choice(members.keys()).unwrap().clone(),
            };
            match random.u8(..8) {
                0 => _ = members.remove(&key),
                1 | 2 => {
                    let added = odd_value(random, members[&key].clone());
                    members.insert(random.choice(KEYS).unwrap().into(), added);
                }
                _ => mutate_value(random, &mut members[&key]),
            }
        }
        Value::Array(items) if !items.is_empty() && random.bool() => {
            let index = random.usize(..items.len());
            mutate_value(random, &mut items[index]);
        }
        _ => *value = odd_value(random, value.take()),
    }
}

pub fn mutate_bytes(random: &mut Rng, bytes: &mut Vec<u8>) {
    for _ in 0..random.usize(1..4) {
        let start = random.usize(..=bytes.len());
        let end = bytes.len().min(start + random.usize(..4));
        let replacement = match random.u8(..8) {
            0 => return bytes.truncate(start),
            1 => vec![random.u8(..)],
            2 => vec![random.digit(10) as u8],
            3 => bytes[random.usize(..=start)..end].to_vec(),
            _ => random.choice(FRAGMENTS).unwrap().into(),
        };
        bytes.splice(start..end, replacement);
    }
}

/// One of the ways in which SDKs and careless publishers wrap JSON.
pub fn wrap(random: &mut Rng, json: &str) -> String {
    let key = random.choice(["data", "data_base64", "payload"]).unwrap();
    match random.u8(..7) {
        0 => json!(json).to_string(),
        1 => BASE64_STANDARD.encode(json),
        2 => json!({key: BASE64_URL_SAFE_NO_PAD.encode(json)}).to_string(),
        3 => json!({key: BASE64_STANDARD.encode(json.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>())})
            .to_string(),
        4 => json!({key: BASE64_STANDARD.encode(json)}).to_string().replace('"', "'"),
        5 => json!({"type": "user.updated", key: [json]}).to_string(),
        _ => json!({"type": "user.updated", key: json}).to_string(),
    }
}

/// Whether `secret` is in `bytes`, or in any run of base64 within them, however deep.
pub fn hides(bytes: &[u8], secret: &str) -> bool {
    let narrow: Vec<u8> = bytes.iter().copied().filter(|byte| *byte != 0).collect();
    let mut runs = narrow.split(|byte| !is_base64_digit(*byte)).filter(|run| run.len() > secret.len());
    String::from_utf8_lossy(&narrow).contains(secret) || runs.any(|run| hides(&base64_prefix(run), secret))
}
