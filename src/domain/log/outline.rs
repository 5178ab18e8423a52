//! An entry's *outline*: all that it says, with a commitment in place of each personal value.
//!
//! A commitment is a digest of the value under a salt of its own, which is derived from the entry's *salt*.
//! That is the last member of its data. Checkpoints cover outlines, and an erasure leaves them as they were.

use std::borrow::Cow;
use std::ops::Range;

use base64::prelude::*;

use super::digest::{self, Hash};
use super::personal::{Class, literals};
use super::{Entry, Kind};

pub type Salt = [u8; 16];

const SALT_KEY: &str = "\"salt\":\"";
const SALT_LENGTH: usize = 22;

/// The actor, or a string in the data.
pub struct PersonalValue<'a> {
    pub text: Cow<'a, str>,
    /// Where it stands in the data, with its quotes. The actor has no place there.
    span: Option<Range<usize>>,
}

/// What follows an entry's own members in its data.
enum Trailer<'a> {
    None,
    Salt(&'a str),
}

/// `data` up to the end of its last own member, and what follows.
fn split(data: &str) -> (&str, Trailer<'_>) {
    fn before_member(text: &str) -> Option<&str> {
        text.strip_suffix(',').or((text == "{").then_some(text))
    }
    let salted = || {
        let rest = data.strip_suffix("\"}")?;
        let (rest, salt) = rest.split_at_checked(rest.len().checked_sub(SALT_LENGTH)?)?;
        let is_a_salt = salt.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(&byte));
        is_a_salt.then_some((before_member(rest.strip_suffix(SALT_KEY)?)?, Trailer::Salt(salt)))
    };
    salted().unwrap_or((data.strip_suffix('}').unwrap_or(data), Trailer::None))
}

fn derived_salt(salt: &str, index: usize) -> Hash {
    digest::of_fields([salt.as_bytes(), &(index as u64).to_be_bytes()])
}

fn commitment(salt: &Hash, value: &str) -> Hash {
    digest::of_fields([&salt[..], value.as_bytes()])
}

impl Entry {
    pub fn may_name_a_person(&self) -> bool {
        self.kind != Kind::Fact || literals(self.kind, &self.name, &self.data).any(|it| it.class.is_some())
    }

    pub fn add_salt(&mut self, salt: &Salt) {
        self.data.pop();
        if self.data.len() > 1 {
            self.data.push(',');
        }
        self.data.push_str(SALT_KEY);
        BASE64_URL_SAFE_NO_PAD.encode_string(salt, &mut self.data);
        self.data.push_str("\"}");
    }

    /// The data as it is shown and published, which is without its salt.
    pub fn own_data(&self) -> String {
        [split(&self.data).0, "}"].concat()
    }

    /// The actor, and then those of the data in their order.
    pub fn personal_values(&self) -> Vec<PersonalValue<'_>> {
        let data = split(&self.data).0;
        let in_data = literals(self.kind, &self.name, data).filter_map(|literal| {
            let _: Class = literal.class?;
            Some(PersonalValue { text: unquoted(&data[literal.span.clone()]), span: Some(literal.span) })
        });
        let actor = PersonalValue { text: self.actor.as_str().into(), span: None };
        [actor].into_iter().chain(in_data).collect()
    }

    /// The digest of its outline.
    pub fn outline(&self) -> Result<Hash, String> {
        let (data, trailer) = split(&self.data);
        let salt = match trailer {
            Trailer::None => "",
            Trailer::Salt(salt) => salt,
        };
        let values = self.personal_values();
        let commit = |(index, value): (usize, &PersonalValue)| commitment(&derived_salt(salt, index), &value.text);
        let commitments: Vec<Hash> = values.iter().enumerate().map(commit).collect();

        let outlined = replaced(data, values.iter().zip(&commitments).map(|(value, it)| (value, hex::encode(it))));
        Ok(digest::of_fields([
            &self.position.to_be_bytes()[..],
            &self.time.micros().to_be_bytes(),
            self.kind.as_str().as_bytes(),
            self.name.as_bytes(),
            &commitments[0],
            &self.cause.to_be_bytes(),
            (outlined + "}").as_bytes(),
        ]))
    }
}

/// What a JSON string says. One that cannot be read stands for itself.
pub fn unquoted(literal: &str) -> Cow<'_, str> {
    match literal.contains('\\') {
        true => serde_json::from_str::<String>(literal).map_or(literal.into(), Cow::Owned),
        false => literal[1..literal.len() - 1].into(),
    }
}

/// `data` with other strings in the places of some values. They must need no escaping.
fn replaced<'a>(data: &str, changes: impl Iterator<Item = (&'a PersonalValue<'a>, String)>) -> String {
    let (mut result, mut copied) = (String::with_capacity(data.len() * 2), 0);
    for (value, text) in changes {
        let Some(span) = &value.span else { continue };
        result.extend([&data[copied..span.start], "\"", &text, "\""]);
        copied = span.end;
    }
    result + &data[copied..]
}
