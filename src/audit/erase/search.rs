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

/// The forms of a text that are searched: as it is, and with the escapes of an address undone.
pub fn haystacks(text: &str) -> Vec<String> {
    let decoded = match percent_decode_str(text).decode_utf8_lossy() {
        Cow::Owned(decoded) => Some(folded(&decoded)),
        Cow::Borrowed(_) => None,
    };
    [folded(text)].into_iter().chain(decoded).collect()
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

    pub fn is_in(&self, haystacks: &[String]) -> bool {
        haystacks.iter().any(|text| {
            let mut found = self.spellings.iter().flat_map(|spelling| text.match_indices(spelling.as_str()));
            found.any(|(start, word)| {
                let end = start + word.len();
                is_whole_word(text, start, end) && !self.is_part_of_anothers(text, start, end)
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
            ("王芳", "王芳已离职", true),
        ] {
            assert_eq!(Needle::new(value, others.iter()).is_in(&haystacks(text)), is_found, "{value} in {text}");
        }
    }
}
