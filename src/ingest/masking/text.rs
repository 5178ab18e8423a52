//! Secrets within a string, or within a body that is not JSON.
//!
//! Each function returns the masked text, or nothing if there was nothing to mask. `layers` is how
//! many more wrappings may be undone.

use std::ops::Range;

use base64::prelude::*;

use super::{MASK, mask_json};
use crate::decoding::{base64_prefix, is_base64_digit};

const WORDS: [&[u8]; 13] = [
    b"password",
    b"passwd",
    b"passphrase",
    b"secret",
    b"token",
    b"authorization",
    b"apikey",
    b"api_key",
    b"api-key",
    b"privatekey",
    b"private_key",
    b"private-key",
    b"private key",
];
const STARS: &[u8] = b"***";
/// How gzip, zlib, Zstandard, zip and xz begin.
const COMPRESSED: [&[u8]; 7] =
    [b"\x1f\x8b\x08", b"\x78\x01", b"\x78\x9c", b"\x78\xda", b"\x28\xb5\x2f\xfd", b"PK\x03\x04", b"\xfd7zXZ"];
/// A shorter run of base64 cannot hold a key and a secret.
const SHORTEST_BASE64: usize = 16;

/// What a string stands for, which decides how much of it may be given up.
#[derive(Clone, Copy, Default, PartialEq)]
pub enum Place {
    /// An id or a name. Changing one could send a grant or a revocation to someone else, so it is
    /// masked only if it is a JSON object.
    Name,
    #[default]
    Prose,
    /// An event's data, wrapped.
    Payload,
}

impl Place {
    pub fn under(key: &[u8]) -> Self {
        let last_word = key.rsplit(|byte| *byte == b'_').next().unwrap_or_default();
        match last_word {
            _ if key == b"data" || key == b"data_base64" => Self::Payload,
            _ if key.starts_with(b"keycloak_") => Self::Name,
            b"id" | b"uuid" | b"name" | b"username" | b"slug" | b"email" | b"label" | b"abbreviation" | b"type"
            | b"actor" | b"user" | b"role" | b"organization" | b"project" | b"offering" | b"resource" | b"account"
            | b"owner" => Self::Name,
            _ => Self::Prose,
        }
    }
}

/// The index after the first word that mentions a secret.
fn word_end(bytes: &[u8]) -> Option<usize> {
    let at = |start: usize| {
        WORDS.iter().find(|word| bytes[start..].get(..word.len()).is_some_and(|found| found.eq_ignore_ascii_case(word)))
    };
    (0..bytes.len())
        .filter(|start| matches!(bytes[*start] | 0x20, b'a' | b'p' | b's' | b't'))
        .find_map(|start| Some(start + at(start)?.len()))
}

pub fn mentions_secret(bytes: &[u8]) -> bool {
    word_end(bytes).is_some()
}

pub fn mask_text(text: &[u8], place: Place, layers: usize) -> Option<Vec<u8>> {
    let Some(layers) = layers.checked_sub(1) else { return Some(STARS.to_vec()) };
    let unmarked = text.strip_prefix("\u{feff}".as_bytes()).unwrap_or(text);
    let first = unmarked.trim_ascii_start().first();
    let is_json = || serde_json::from_slice::<serde::de::IgnoredAny>(unmarked).is_ok();
    if place == Place::Name && !(first == Some(&b'{') && is_json()) {
        return None;
    }
    if is_base64(text) {
        // With no wrapping left in it, it can still be a word and its value.
        return mask_base64(text, layers).or_else(|| mask_plain(text, place, |_| None));
    }
    if !matches!(first, Some(b'{' | b'[' | b'"')) {
        return mask_plain(text, place, |text| encoded_secret(text, layers));
    }
    let masked = mask_json(text, layers).bytes;
    let further = if is_json() { None } else { mask_plain(&masked, place, |text| encoded_secret(text, layers)) };
    further.or_else(|| (masked != text).then(|| masked.into_owned()))
}

fn is_base64(text: &[u8]) -> bool {
    let digits = text.iter().take_while(|byte| is_base64_digit(**byte)).count();
    digits >= SHORTEST_BASE64 && text[digits..].iter().all(|byte| b"=\r\n".contains(byte))
}

fn mask_base64(text: &[u8], layers: usize) -> Option<Vec<u8>> {
    let masked = mask_text(&base64_prefix(text), Place::Payload, layers)?;
    Some(BASE64_STANDARD.encode(masked).into_bytes())
}

/// `find_encoded` gives where the first secret in base64 begins.
fn mask_plain(text: &[u8], place: Place, find_encoded: impl Fn(&[u8]) -> Option<usize>) -> Option<Vec<u8>> {
    if place != Place::Payload {
        return cut(text, assignment(text).into_iter().chain(find_encoded(text)).min());
    }
    if COMPRESSED.iter().any(|start| text.starts_with(start)) {
        return Some(STARS.to_vec());
    }
    // UTF-16 and UTF-32 put NULs between the letters.
    let narrow: Vec<u8> = text.iter().copied().filter(|byte| *byte != 0).collect();
    cut(&narrow, unmasked_mention(&narrow).into_iter().chain(find_encoded(&narrow)).min())
}

/// For what is not JSON, where keys cannot be told from values: all that follows a mention of a
/// secret goes. What is compressed cannot be looked into, and goes whole.
pub fn mask_opaque(bytes: &[u8], layers: usize) -> Option<Vec<u8>> {
    mask_plain(bytes, Place::Payload, |text| encoded_secret(text, layers))
}

/// Drops all from `at` on, and masks the addresses in the rest.
fn cut(text: &[u8], at: Option<usize>) -> Option<Vec<u8>> {
    let Some(at) = at else { return mask_urls(text) };
    let kept = [&text[..at], STARS].concat();
    Some(mask_urls(&kept).unwrap_or(kept))
}

fn is_word_letter(byte: &u8) -> bool {
    byte.is_ascii_alphanumeric() || b"_-".contains(byte)
}

/// The end of the first mention of a secret of which `is_wanted` holds, given the whole word's place.
fn find_mention(text: &[u8], is_wanted: impl Fn(Range<usize>) -> bool) -> Option<usize> {
    let mut at = 0;
    loop {
        let end = at + word_end(&text[at..])?;
        let word_start = end - text[at..end].iter().rev().take_while(|byte| is_word_letter(byte)).count();
        at = end + text[end..].iter().take_while(|byte| is_word_letter(byte)).count();
        if is_wanted(word_start..at) {
            return Some(end);
        }
    }
}

/// A mention other than a JSON key whose value has been masked already.
fn unmasked_mention(text: &[u8]) -> Option<usize> {
    find_mention(text, |word| {
        let value = text[word.end..].strip_prefix(b"\"").and_then(|rest| rest.trim_ascii_start().strip_prefix(b":"));
        !value.is_some_and(|value| value.trim_ascii_start().starts_with(MASK))
    })
}

/// A mention as programs write one before its value: in a form, a dictionary, XML, YAML, a header, a
/// command line or PEM. In a sentence it is left alone.
fn assignment(text: &[u8]) -> Option<usize> {
    const SIGNS: [&[u8]; 16] = [
        b"=", b" =", b">", b"]=", b"\":", b"\" :", b"\" =", b"\", \"", b"':", b"' =", b"', '", b"\\\"", b"%22", b"%3d",
        b"%5d", b"&quot;",
    ];
    find_mention(text, |word| {
        let (before, rest) = (&text[..word.start], &text[word.end..]);
        let is_followed_by = |sign: &[u8]| rest.get(..sign.len()).is_some_and(|found| found.eq_ignore_ascii_case(sign));
        let begins_a_line = before.iter().rfind(|byte| !b" \t-".contains(byte)).is_none_or(|byte| *byte == b'\n');
        SIGNS.into_iter().any(is_followed_by)
            || is_followed_by(b": bearer ")
            || is_followed_by(b": basic ")
            || is_followed_by(b":") && begins_a_line
            || text[word.clone()].starts_with(b"--")
            || text[word].ends_with(b"-----")
    })
}

/// Where the first run of base64 begins that holds a secret.
fn encoded_secret(text: &[u8], layers: usize) -> Option<usize> {
    let mut start = 0;
    for run in text.split(|byte| !is_base64_digit(*byte)) {
        if run.len() >= SHORTEST_BASE64 && mask_base64(run, layers).is_some() {
            return Some(start);
        }
        start += run.len() + 1;
    }
    None
}

/// Masks the password in each `scheme://user:password@host`.
fn mask_urls(text: &[u8]) -> Option<Vec<u8>> {
    let (mut masked, mut copied, mut at) = (Vec::new(), 0, 0);
    while let Some(found) = text[at..].windows(3).position(|window| window == b"://") {
        at += found + 3;
        let authority = text[at..].split(|byte| b"/?#\"".contains(byte) || byte.is_ascii_whitespace()).next()?;
        if let Some(host) = authority.iter().rposition(|byte| *byte == b'@')
            && let Some(colon) = authority[..host].iter().position(|byte| *byte == b':')
        {
            masked.extend(&text[copied..=at + colon]);
            masked.extend(STARS);
            copied = at + host;
        }
        at += authority.len().saturating_sub(1);
    }
    (copied > 0).then(|| [&masked, &text[copied..]].concat())
}
