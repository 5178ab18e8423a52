//! An entry's *outline*: all that it says, with a commitment in place of each personal value.
//!
//! A commitment is a digest of the value under a salt of its own, which is derived from the entry's *salt*.
//! That is the last member of its data. Checkpoints cover outlines, and an erasure leaves them as they were:
//! it puts a pseudonym in place of some values, and a [`Remainder`] in place of the salt.

use std::borrow::Cow;
use std::ops::Range;

use base64::prelude::*;
use serde::{Deserialize, Serialize};

use super::digest::{self, Hash};
use super::personal::{Class, literals};
use super::{Entry, Kind};
use crate::domain::ids::{Position, Text};

pub type Salt = [u8; 16];

const SALT_KEY: &str = "\"salt\":\"";
const SALT_LENGTH: usize = 22;
const REMAINDER_KEY: &str = "\"erased\":";
const PSEUDONYM_PREFIX: &str = "erased-";

/// What stands for the person whom the `person.erased` at this position erased.
pub fn pseudonym(erasure: Position) -> Text {
    smol_str::format_smolstr!("{PSEUDONYM_PREFIX}{erasure}")
}

pub fn is_a_pseudonym(text: &str) -> bool {
    text.strip_prefix(PSEUDONYM_PREFIX).is_some_and(|position| position.parse::<Position>().is_ok())
}

/// What an erased entry keeps, so that its hash and its outline can still be checked.
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Remainder {
    /// The entry's own, as it was written.
    #[serde(with = "hex")]
    pub digest: Hash,
    /// The positions of the erasures that have changed it.
    pub by: Vec<Position>,
    /// One for each personal value.
    values: Vec<Kept>,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Kept {
    /// Of a value that is still there.
    Salt(#[serde(with = "hex")] Hash),
    /// To one that is erased.
    Commitment(#[serde(with = "hex")] Hash),
}

/// The actor, or a string in the data.
pub struct PersonalValue<'a> {
    pub key: &'a str,
    pub class: Class,
    pub text: Cow<'a, str>,
    /// Where it stands in the data, with its quotes. The actor has no place there.
    span: Option<Range<usize>>,
}

/// What follows an entry's own members in its data.
enum Trailer<'a> {
    None,
    Salt(&'a str),
    Remainder(&'a str),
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
    let erased = || {
        let members = data.strip_suffix('}').filter(|members| members.ends_with("]}"))?;
        let (rest, remainder) = members.rsplit_once(REMAINDER_KEY)?;
        remainder.starts_with('{').then_some((before_member(rest)?, Trailer::Remainder(remainder)))
    };
    salted().or_else(erased).unwrap_or((data.strip_suffix('}').unwrap_or(data), Trailer::None))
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

    /// The data as it is shown and published, which is without its salt or its remainder.
    pub fn own_data(&self) -> String {
        [split(&self.data).0, "}"].concat()
    }

    /// The actor, and then those of the data in their order.
    pub fn personal_values(&self) -> Vec<PersonalValue<'_>> {
        let data = split(&self.data).0;
        let in_data = literals(self.kind, &self.name, data).filter_map(|literal| {
            let text = unquoted(&data[literal.span.clone()]);
            Some(PersonalValue { key: literal.key, class: literal.class?, text, span: Some(literal.span) })
        });
        let actor = PersonalValue { key: "actor", class: Class::Text, text: self.actor.as_str().into(), span: None };
        [actor].into_iter().chain(in_data).collect()
    }

    pub fn has_salt(&self) -> bool {
        matches!(split(&self.data).1, Trailer::Salt(_))
    }

    pub fn is_erased(&self) -> bool {
        matches!(split(&self.data).1, Trailer::Remainder(_))
    }

    /// `None` unless it is erased.
    pub fn remainder(&self) -> Result<Option<Remainder>, String> {
        let Trailer::Remainder(json) = split(&self.data).1 else { return Ok(None) };
        serde_json::from_str(json).map_err(|error| format!("what is kept of the erased entry cannot be read: {error}"))
    }

    /// For each of its `count` personal values.
    fn kept(&self, count: usize) -> Result<Vec<Kept>, String> {
        let salt = if let Trailer::Salt(salt) = split(&self.data).1 { salt } else { "" };
        match self.remainder()? {
            None => Ok((0..count).map(|index| Kept::Salt(derived_salt(salt, index))).collect()),
            Some(remainder) if remainder.values.len() == count => Ok(remainder.values),
            Some(_) => Err("personal values have been added to the erased entry, or taken from it".into()),
        }
    }

    /// Fails if an erased entry holds anything that an erasure does not leave.
    fn commitments(&self, values: &[PersonalValue]) -> Result<Vec<Hash>, String> {
        let by = self.remainder()?.map(|remainder| remainder.by);
        if by.is_some() && !self.body.is_empty() {
            return Err("the entry is marked as erased and has a body, which nothing vouches for".into());
        }
        let open = |(value, kept): (&PersonalValue, Kept)| match kept {
            Kept::Salt(salt) => Ok(commitment(&salt, &value.text)),
            Kept::Commitment(kept) if by.iter().flatten().any(|by| pseudonym(*by) == *value.text) => Ok(kept),
            Kept::Commitment(_) => Err(format!("its erased {} is not the erasure's pseudonym", value.key)),
        };
        values.iter().zip(self.kept(values.len())?).map(open).collect()
    }

    /// Puts the pseudonym of the erasure at position `by` in place of each personal value that is `chosen`,
    /// and drops the salt and the body.
    pub fn erased(&self, chosen: &[bool], by: Position) -> Result<Self, String> {
        let values = self.personal_values();
        let mut remainder =
            self.remainder()?.unwrap_or(Remainder { digest: self.digest(), by: vec![], values: vec![] });
        remainder.by.push(by);
        remainder.values = self.kept(values.len())?;
        for ((kept, commitment), is_chosen) in remainder.values.iter_mut().zip(self.commitments(&values)?).zip(chosen) {
            if *is_chosen {
                *kept = Kept::Commitment(commitment);
            }
        }

        let changed = values.iter().zip(chosen).filter(|(_, is_chosen)| **is_chosen);
        let own = replaced(split(&self.data).0, changed.map(|(value, _)| (value, pseudonym(by).into())));
        let remainder = serde_json::to_string(&remainder).expect("a remainder has string keys");
        Ok(Self {
            actor: if chosen[0] { pseudonym(by) } else { self.actor.clone() },
            data: [own.as_str(), if own == "{" { "" } else { "," }, REMAINDER_KEY, &remainder, "}"].concat(),
            body: Vec::new(),
            ..self.clone()
        })
    }

    /// What the erasure at position `by` records of this entry: its outline, and which values are that erasure's.
    pub fn erasure_digest(&self, by: Position) -> Result<Hash, String> {
        let values = self.personal_values();
        let is_its_own = |(value, kept): (&PersonalValue, Kept)| {
            u8::from(matches!(kept, Kept::Commitment(_)) && *value.text == *pseudonym(by))
        };
        let marks: Vec<u8> = values.iter().zip(self.kept(values.len())?).map(is_its_own).collect();
        Ok(digest::of_fields([&self.outline()?[..], &marks]))
    }

    /// The digest of its outline.
    pub fn outline(&self) -> Result<Hash, String> {
        let (data, values) = (split(&self.data).0, self.personal_values());
        let commitments = self.commitments(&values)?;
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

#[cfg(test)]
mod tests {
    use super::*;

    fn entry(data: &str, salt: u8) -> Entry {
        let (name, actor, body) = ("grant".into(), "olga".into(), b"body".to_vec());
        let (time, hash, data) = (Default::default(), [0; 32], data.to_owned());
        let mut entry = Entry { position: 3, time, kind: Kind::Command, name, actor, cause: 0, data, body, hash };
        entry.add_salt(&[salt; 16]);
        entry
    }

    #[test]
    fn two_erasures_leave_the_outline_and_the_digest_as_they_were() {
        let written = entry(r#"{"person":{"username":"m\"õ"},"role":"Member"}"#, 1);
        let erased = written.erased(&[false, true], 8).unwrap().erased(&[true, false], 9).unwrap();
        assert_eq!(erased.own_data(), r#"{"person":{"username":"erased-8"},"role":"Member"}"#);
        assert_eq!((erased.actor.as_str(), erased.body.len()), ("erased-9", 0));
        assert_eq!(erased.outline(), written.outline());
        assert_eq!(erased.remainder().unwrap().unwrap().digest, written.digest());

        let empty = entry("{}", 1);
        assert_eq!([empty.own_data(), empty.erased(&[true], 8).unwrap().own_data()], ["{}", "{}"]);
    }

    #[test]
    fn what_is_kept_confirms_a_guess_only_with_the_salt() {
        let data = r#"{"person":{"username":"mira"}}"#;
        let erased = entry(data, 1).erased(&[false, true], 8).unwrap();
        let Remainder { digest, values, .. } = erased.remainder().unwrap().unwrap();
        let [Kept::Salt(actors_salt), Kept::Commitment(kept)] = values[..] else { panic!("one of two is erased") };
        let confirms = |guess: Entry| [guess.digest() == digest, guess.outline() == erased.outline()];

        assert_eq!(confirms(entry(data, 1)), [true, true]);
        assert_eq!(confirms(entry(data, 2)), [false, false]);
        assert_eq!(confirms(Entry { data: data.into(), ..entry(data, 1) }), [false, false]);
        assert!([actors_salt, derived_salt("", 1)].iter().all(|salt| commitment(salt, "mira") != kept));
    }
}
