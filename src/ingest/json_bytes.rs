//! Finding one's way in JSON text without parsing it. The text may be broken or cut off anywhere.

use std::borrow::Cow;

/// The index after the string that opens at `start`.
pub fn string_end(bytes: &[u8], start: usize) -> usize {
    let mut at = start + 1;
    while at < bytes.len() && bytes[at] != b'"' {
        at += if bytes[at] == b'\\' { 2 } else { 1 };
    }
    bytes.len().min(at + 1)
}

pub fn skip_space(bytes: &[u8], at: usize) -> usize {
    at + bytes[at..].iter().take_while(|byte| byte.is_ascii_whitespace()).count()
}

/// The index of the comma or bracket after the value that begins at `at`, or else the text's length.
pub fn value_end(bytes: &[u8], mut at: usize) -> usize {
    let mut depth = 0usize;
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

/// The text of a string, with its escapes undone. Half a character, or a broken escape, becomes `?`.
pub fn unquoted(quoted: &[u8]) -> Cow<'_, [u8]> {
    let inner = quoted.strip_prefix(b"\"").unwrap_or(quoted);
    let inner = inner.strip_suffix(b"\"").unwrap_or(inner);
    if !inner.contains(&b'\\') {
        return Cow::Borrowed(inner);
    }
    let mut text = Vec::with_capacity(inner.len());
    let mut rest = inner;
    while let Some(backslash) = rest.iter().position(|byte| *byte == b'\\') {
        text.extend(&rest[..backslash]);
        let (letter, length) = escape(&rest[backslash..]).unwrap_or(('?', 1));
        text.extend(letter.encode_utf8(&mut [0; 4]).bytes());
        rest = &rest[backslash + length..];
    }
    text.extend(rest);
    Cow::Owned(text)
}

/// The character that the escape at the start of `bytes` stands for, and the escape's length.
fn escape(bytes: &[u8]) -> Option<(char, usize)> {
    let unit = |at: usize| {
        let digits = bytes.get(at..at + 6)?.strip_prefix(b"\\u")?;
        u16::from_str_radix(std::str::from_utf8(digits).ok()?, 16).ok()
    };
    let letter = match *bytes.get(1)? {
        b'n' => '\n',
        b'r' => '\r',
        b't' => '\t',
        b'b' => '\u{8}',
        b'f' => '\u{c}',
        byte @ (b'"' | b'\\' | b'/') => byte.into(),
        _ => {
            let letter = char::decode_utf16([unit(0)?, unit(6).unwrap_or_default()]).next()?.unwrap_or('?');
            return Some((letter, 6 * letter.len_utf16()));
        }
    };
    Some((letter, 2))
}

pub struct Member<'a> {
    /// With its quotes.
    pub key: &'a [u8],
    pub value: &'a [u8],
    /// Whether a comma or bracket follows it, which shows that it was not cut off.
    pub is_whole: bool,
}

/// The members of an object, up to its end or to where it is broken.
pub struct Members<'a> {
    bytes: &'a [u8],
    /// The index of the `{` or `,` before the next member.
    at: usize,
}

impl<'a> Members<'a> {
    /// `None` if `bytes` do not begin an object.
    pub fn of(bytes: &'a [u8]) -> Option<Self> {
        let bytes = bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(bytes);
        let at = skip_space(bytes, 0);
        (bytes.get(at) == Some(&b'{')).then_some(Self { bytes, at })
    }

    /// Whether the members that have been taken were all, and the object was closed.
    pub fn reached_the_end(&self) -> bool {
        let rest = self.bytes[self.at..].trim_ascii();
        rest.strip_prefix(b"{").unwrap_or(rest).trim_ascii().starts_with(b"}")
    }
}

impl<'a> Iterator for Members<'a> {
    type Item = Member<'a>;

    fn next(&mut self) -> Option<Member<'a>> {
        let bytes = self.bytes;
        bytes.get(self.at).filter(|mark| matches!(mark, b'{' | b','))?;
        let key_start = skip_space(bytes, self.at + 1);
        bytes.get(key_start).filter(|mark| **mark == b'"')?;
        let key_end = string_end(bytes, key_start);
        let colon = skip_space(bytes, key_end);
        bytes.get(colon).filter(|mark| **mark == b':')?;
        self.at = value_end(bytes, colon + 1);
        Some(Member {
            key: &bytes[key_start..key_end],
            value: bytes[colon + 1..self.at].trim_ascii(),
            is_whole: self.at < bytes.len(),
        })
    }
}

#[cfg(test)]
mod tests {
    use proptest::collection::{btree_map, vec};
    use proptest::prelude::*;

    use super::*;
    use crate::domain::scenario::seeded;

    const TEXT: &str = "[{}\\[\\]\"\\\\,:é🙂 \n\u{1}]{0,6}";

    #[test]
    fn escapes_are_undone_as_far_as_they_can_be() {
        assert_eq!(*unquoted(br#""a\u00e9\ud83d\ude42\/\ud83dz\q\u12"#), *"aé🙂/?z?q?u12".as_bytes());
    }

    proptest! {
        #![proptest_config(seeded(256))]

        #[test]
        fn members_are_those_that_a_parser_finds(object in btree_map(TEXT, vec(TEXT, 0..3), 0..4)) {
            let text = serde_json::to_vec_pretty(&object).unwrap();
            let mut members = Members::of(&text).unwrap();
            let found = members.by_ref().map(|Member { key, value, .. }| {
                (String::from_utf8(unquoted(key).into()).unwrap(), serde_json::from_slice(value).unwrap())
            });
            prop_assert_eq!(&found.collect::<std::collections::BTreeMap<_, Vec<String>>>(), &object);
            prop_assert!(members.reached_the_end());
        }
    }
}
