//! Masking secrets in an event while leaving every other byte as it came.
//!
//! This works on bytes rather than on parsed JSON, because an event that does not parse is
//! stored too.

use std::borrow::Cow;

const WORDS: [&[u8]; 8] =
    [b"password", b"secret", b"token", b"apikey", b"api_key", b"api-key", b"privatekey", b"private_key"];
const MASK: &[u8] = b"\"***\"";

pub struct Masked<'a> {
    pub bytes: Cow<'a, [u8]>,
    /// How deeply arrays and objects nest.
    pub depth: usize,
}

fn word_end(bytes: &[u8]) -> Option<usize> {
    let at = |start: usize| {
        WORDS.iter().find(|word| bytes[start..].get(..word.len()).is_some_and(|found| found.eq_ignore_ascii_case(word)))
    };
    (0..bytes.len())
        .filter(|start| matches!(bytes[*start] | 0x20, b'a' | b'p' | b's' | b't'))
        .find_map(|start| Some(start + at(start)?.len()))
}

fn is_secret_key(quoted: &[u8]) -> bool {
    word_end(quoted).is_some()
        || quoted.contains(&b'\\')
            && serde_json::from_slice::<String>(quoted).is_ok_and(|key| word_end(key.as_bytes()).is_some())
}

/// The index after the string that opens at `start`.
fn string_end(bytes: &[u8], start: usize) -> usize {
    let mut at = start + 1;
    while at < bytes.len() && bytes[at] != b'"' {
        at += if bytes[at] == b'\\' { 2 } else { 1 };
    }
    bytes.len().min(at + 1)
}

fn skip_space(bytes: &[u8], at: usize) -> usize {
    at + bytes[at..].iter().take_while(|byte| byte.is_ascii_whitespace()).count()
}

/// The index after the value that begins at `at`.
fn value_end(bytes: &[u8], mut at: usize) -> usize {
    let mut depth = 0;
    while at < bytes.len() {
        match bytes[at] {
            b'"' => at = string_end(bytes, at) - 1,
            b'{' | b'[' => depth += 1,
            b'}' | b']' | b',' if depth == 0 => break,
            b'}' | b']' => depth -= 1,
            _ => {}
        }
        at += 1;
    }
    at
}

/// Replaces each value whose key mentions a secret.
pub fn mask(bytes: &[u8]) -> Masked<'_> {
    let (mut masked, mut copied) = (Vec::new(), 0);
    let (mut at, mut depth, mut deepest) = (0, 0usize, 0);
    while at < bytes.len() {
        let start = at;
        at += 1;
        match bytes[start] {
            b'{' | b'[' => (depth, deepest) = (depth + 1, deepest.max(depth + 1)),
            b'}' | b']' => depth = depth.saturating_sub(1),
            b'"' => {
                at = string_end(bytes, start);
                let colon = skip_space(bytes, at);
                if bytes.get(colon) == Some(&b':') && is_secret_key(&bytes[start..at]) {
                    let value = skip_space(bytes, colon + 1);
                    masked.extend([&bytes[copied..value], MASK].concat());
                    at = value_end(bytes, value);
                    copied = at;
                }
            }
            _ => {}
        }
    }
    let bytes = if copied == 0 { Cow::Borrowed(bytes) } else { Cow::Owned([&masked, &bytes[copied..]].concat()) };
    Masked { bytes, depth: deepest }
}

/// For what is not JSON, where keys cannot be told from values: after a word that mentions a
/// secret, the rest of the line goes, unless [`mask`] has dealt with it.
pub fn mask_loosely(bytes: &[u8]) -> Vec<u8> {
    let mut masked = Vec::with_capacity(bytes.len());
    let mut rest = bytes;
    while let Some(end) = word_end(rest) {
        masked.extend(&rest[..end]);
        rest = &rest[end..];
        let key_end = rest.iter().take_while(|byte| byte.is_ascii_alphanumeric() || **byte == b'_').count();
        let after_key = rest[key_end..].strip_prefix(b"\"").and_then(|rest| rest.trim_ascii_start().strip_prefix(b":"));
        if !after_key.is_some_and(|value| value.trim_ascii_start().starts_with(MASK)) {
            masked.extend(b"***");
            rest = &rest[rest.iter().take_while(|byte| **byte != b'\n').count()..];
        }
    }
    masked.extend(rest);
    masked
}

#[cfg(test)]
mod tests {
    use super::*;

    fn masked(text: &str) -> String {
        String::from_utf8(mask(text.as_bytes()).bytes.into_owned()).unwrap()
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
    fn what_is_not_json_loses_its_secrets_too() {
        for text in [
            r#"{"password": "hunter2"#,
            "{'password': 'hunter2'}",
            "user=a&password=hunter2",
            r#"{"a: 1, "password": "hunter2"}"#,
        ] {
            assert!(!String::from_utf8(mask_loosely(masked(text).as_bytes())).unwrap().contains("hunter2"), "{text}");
        }
        assert_eq!(mask_loosely(br#"{"token":"***","user":"mira""#), br#"{"token":"***","user":"mira""#);
    }
}
