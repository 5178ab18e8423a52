//! Finding a value in text as a whole word, however it is spelt.

use std::borrow::Cow;

use percent_encoding::percent_decode_str;
use uuid::Uuid;

use crate::domain::ids::Caseless;

pub fn folded(text: &str) -> String {
    Caseless(text).folded()
}

/// A value to look for.
pub struct Needle {
    /// Folded. A UUID has two.
    spellings: Vec<String>,
    /// Other people's values that have it in them, as `mira.k` has `mira`.
    longer: Vec<String>,
}

fn is_whole_word(text: &str, start: usize, end: usize) -> bool {
    let joins = |inside: Option<char>, outside: Option<char>| {
        // Scripts without case have no spaces between words either, as a rule.
        let is_in_a_word = |letter: char| letter.is_lowercase() || letter.is_uppercase() || letter.is_numeric();
        inside.is_some_and(is_in_a_word) && outside.is_some_and(is_in_a_word)
    };
    let word = &text[start..end];
    !joins(word.chars().next(), text[..start].chars().next_back())
        && !joins(word.chars().next_back(), text[end..].chars().next())
}

/// Whether more of one name or address goes on beside the word, as in `mira.smith` and `mira@other.org`.
fn is_in_a_longer_name(text: &str, start: usize, end: usize) -> bool {
    fn goes_on(mut beside: impl Iterator<Item = char>) -> bool {
        beside.next().is_some_and(|letter| "._-+@".contains(letter)) && beside.next().is_some_and(char::is_alphanumeric)
    }
    goes_on(text[..start].chars().rev()) || goes_on(text[end..].chars())
}

/// With the escapes of JSON undone, in text that need not be JSON.
fn unescaped(text: &str) -> String {
    let mut parts = text.split('\\');
    let first = parts.next().unwrap_or_default().to_owned();
    parts.fold(first, |text, part| {
        let coded =
            part.strip_prefix('u').and_then(|rest| char::from_u32(u32::from_str_radix(rest.get(..4)?, 16).ok()?));
        match (coded, part.strip_prefix(['n', 'r', 't'])) {
            (Some(letter), _) => text + letter.encode_utf8(&mut [0; 4]) + &part[5..],
            (None, Some(rest)) => text + " " + rest,
            (None, None) => text + part,
        }
    })
}

/// The forms of a text that are searched: as it is, and with the escapes of an address or of JSON undone.
pub fn forms_of(text: &str) -> Vec<String> {
    let mut forms = vec![text.to_owned()];
    if let Cow::Owned(decoded) = percent_decode_str(text).decode_utf8_lossy() {
        forms.push(decoded);
    }
    forms.extend(text.contains('\\').then(|| unescaped(text)));
    forms
}

/// What a text is, which says where a word in it ends.
#[derive(Clone, Copy, PartialEq)]
pub enum Reading {
    FreeText,
    /// It names one person, as an actor or an address does.
    Identifier,
}

impl Needle {
    /// `others` are folded.
    pub fn new<'a>(value: &str, others: impl Iterator<Item = &'a String>) -> Self {
        let value = folded(value);
        let longer = others.filter(|other| **other != value && other.contains(&value)).cloned().collect();
        let spellings = match Uuid::try_parse(&value) {
            Ok(uuid) => vec![uuid.simple().to_string(), uuid.hyphenated().to_string()],
            Err(_) => vec![value],
        };
        Self { spellings, longer }
    }

    /// `haystacks` are folded.
    pub fn is_in(&self, haystacks: &[String], reading: Reading) -> bool {
        haystacks.iter().any(|text| {
            let mut found = self.spellings.iter().flat_map(|spelling| text.match_indices(spelling.as_str()));
            found.any(|(start, word)| {
                let end = start + word.len();
                is_whole_word(text, start, end)
                    && !(reading == Reading::Identifier && is_in_a_longer_name(text, start, end))
                    && !self.is_part_of_anothers(text, start, end)
            })
        })
    }

    fn is_part_of_anothers(&self, text: &str, start: usize, end: usize) -> bool {
        let mut around = self.longer.iter().flat_map(|longer| text.match_indices(longer.as_str()));
        around.any(|(from, other)| {
            from <= start && end <= from + other.len() && is_whole_word(text, from, from + other.len())
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_value_is_found_in_any_spelling_and_not_within_anothers() {
        let others = ["mira.k".to_owned(), "mira@other.org".to_owned()];
        for (value, text, is_found) in [
            ("mira", "asked by MIRA.", true),
            ("mira", "cli:mira", true),
            ("mira", "leave-mira-7", true),
            ("mira", "mira.k and mira", true),
            ("mira", "miranda, samira, mira2, mira.k, mira@other.org", false),
            ("Õun", "o\u{303}un left", true),
            ("a+b@example.org", "GET /users?email=a%2Bb%40example.org", true),
            ("4326f5fa12ca85c921c7d3278cfd68d5", "4326F5FA-12CA-85C9-21C7-D3278CFD68D5", true),
            ("Õun", r"left:\n\u00d5un", true),
            ("王芳", "王芳已离职", true),
        ] {
            let haystacks: Vec<String> = forms_of(text).iter().map(|form| folded(form)).collect();
            let found = Needle::new(value, others.iter()).is_in(&haystacks, Reading::FreeText);
            assert_eq!(found, is_found, "{value} in {text}");
        }
    }
}
