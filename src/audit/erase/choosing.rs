//! Choosing which of an entry's personal values are the person's. docs/erasure.md has the rules.

use std::collections::BTreeSet;

use base64::prelude::*;
use serde_json::Value;

use super::owners::{Owners, Subject, Whose};
use super::search::{Needle, Reading, folded, forms_of};
use super::values::{Sort, Values};
use crate::audit::rejections::mentions;
use crate::domain::ids::{Position, Text};
use crate::domain::log::outline::{PersonalValue, is_a_pseudonym};
use crate::domain::log::personal::Class;
use crate::domain::log::{Entry, Kind, Receipt, Word};
use crate::ingest::envelope::data_of;

const MOST_LISTED: usize = 20;
/// Someone may have one of these as their username.
const USUAL_KEYS: [&str; 20] = [
    "type",
    "data",
    "id",
    "source",
    "time",
    "actor",
    "subject",
    "user",
    "username",
    "email",
    "name",
    "role",
    "project",
    "resource",
    "offering",
    "organization",
    "account",
    "owner",
    "slug",
    "job",
];

struct Sought {
    value: String,
    needle: Needle,
    sort: Sort,
    /// Whether someone else has had it too.
    is_shared: bool,
}

pub struct Chooser {
    pub owners: Owners,
    sought: Vec<Sought>,
    /// What has a value of theirs in it, and is the name of something else.
    staying: BTreeSet<String>,
}

/// Where a text stands.
#[derive(Clone, Copy)]
struct Place {
    position: Position,
    whose: Whose,
}

/// A short number could be anything's id, or a status code.
fn is_telling(value: &str) -> bool {
    value.contains(char::is_alphabetic) || value.len() >= 6
}

impl Chooser {
    pub fn new(owners: Owners, Values { mut theirs, others, staying, identifiers }: Values) -> Self {
        if let Some(id) = owners.id() {
            theirs.entry(id.to_string()).or_insert(Sort::Other);
        }
        let sought = |(value, sort): (String, Sort)| Sought {
            needle: Needle::new(&value, others.iter()),
            is_shared: others.contains(&folded(&value)),
            value,
            sort,
        };
        let mut chooser = Self { owners, sought: theirs.into_iter().map(sought).collect(), staying: BTreeSet::new() };
        chooser.staying = staying.into_iter().filter(|text| chooser.is_mentioned_in(text)).collect();
        let anywhere = Place { position: 0, whose: Whose::Theirs };
        let is_only_alike = |text: &String| chooser.is_mentioned_in(text) && !chooser.is_named_by(text, anywhere);
        let alike: Vec<String> = identifiers.into_iter().filter(is_only_alike).collect();
        chooser.staying.extend(alike);
        chooser
    }

    fn mentions(&self, text: &str, place: Place) -> bool {
        self.finds(text, place, Reading::FreeText)
    }

    fn is_named_by(&self, identifier: &str, place: Place) -> bool {
        self.finds(identifier, place, Reading::Identifier)
    }

    fn finds(&self, text: &str, place: Place, reading: Reading) -> bool {
        let forms = forms_of(text);
        let haystacks: Vec<String> = forms.iter().map(|form| folded(form)).collect();
        let means_them = |sought: &Sought| match (sought.sort, sought.is_shared, place.whose) {
            (_, _, Whose::Theirs) => true,
            // Many a first or last name is also an ordinary word.
            (Sort::PartOfName, false, _) => {
                sought.value.chars().count() > 1 && forms.iter().any(|form| form.contains(&sought.value))
            }
            (_, false, _) => true,
            (Sort::Username, true, Whose::Unknown) => self.owners.had_name(&sought.value, place.position),
            (_, true, _) => false,
        };
        let mut telling = self.sought.iter().filter(|sought| is_telling(&sought.value));
        telling.any(|sought| sought.needle.is_in(&haystacks, reading) && means_them(sought))
    }

    /// Whether it has any value of theirs, though someone else may have that too.
    pub fn is_mentioned_in(&self, text: &str) -> bool {
        self.mentions(text, Place { position: 0, whose: Whose::Theirs })
    }

    /// Whether this id or username, and nothing around it, is theirs.
    fn is_them(&self, word: &str, position: Position) -> bool {
        self.owners.has_id(word, position) || self.owners.had_name(word, position)
    }

    fn is_theirs(&self, entry: &Entry, value: &PersonalValue, place: Place) -> bool {
        let (text, is_about_them) = (&*value.text, place.whose == Whose::Theirs);
        match (value.class, value.key) {
            _ if text.is_empty() || is_a_pseudonym(text) => false,
            (Class::Id, "people") => self.is_them(text, place.position),
            (Class::Id, _) => self.owners.has_id(text, place.position),
            (Class::Attribute, _) => is_about_them || place.whose == Whose::Unknown && self.is_named_by(text, place),

            // Whoever acts need not be whom the entry is about.
            (Class::Text, "actor" | "caller" | "by" | "about") => {
                self.is_them(text, place.position) || self.is_named_by(text, Place { whose: Whose::Unknown, ..place })
            }
            (Class::Text, "holder") => text.split_once(':').is_some_and(|(_, word)| self.is_them(word, place.position)),
            (Class::Text, "covers") => {
                let person = text.split('"').nth(1).unwrap_or_default();
                text.starts_with("user") && (is_about_them || self.is_them(person, place.position))
            }
            // What an operator wrote about them is personal, with their name or without.
            (Class::Text, "reason") if is_about_them && !entry.name.starts_with("event.") => true,
            (Class::Text, _) => self.mentions(text, place),
        }
    }

    fn mentions_in_json(&self, json: &Value, place: Place) -> bool {
        match json {
            Value::String(text) => self.mentions(text, place) && !self.staying.contains(text),
            Value::Number(number) => self.mentions(&number.to_string(), place),
            Value::Array(items) => items.iter().any(|item| self.mentions_in_json(item, place)),
            Value::Object(members) => members.iter().any(|(key, member)| {
                let is_in_key =
                    !USUAL_KEYS.contains(&key.as_str()) && self.is_named_by(key, place) && !self.staying.contains(key);
                let encoded = member.as_str().filter(|_| key == "data_base64");
                is_in_key
                    || encoded.is_some_and(|text| self.mentions_in_bytes(decoded(text).as_bytes(), place))
                    || self.mentions_in_json(member, place)
            }),
            Value::Null | Value::Bool(_) => false,
        }
    }

    fn mentions_in_data(&self, entry: &Entry, place: Place) -> bool {
        let is_bare = serde_json::from_str::<Receipt>(&entry.data).is_ok_and(|receipt| receipt.bare);
        let is_named = |(kind, word): &(Word, Text)| *kind == Word::Person && self.is_them(word, place.position);
        place.whose == Whose::Theirs
            || place.whose == Whose::Unknown && mentions::in_event(entry).iter().any(is_named)
            || self.mentions_in_json(&data_of(&entry.body, is_bare), place)
    }

    fn mentions_in_bytes(&self, bytes: &[u8], place: Place) -> bool {
        match serde_json::from_slice(bytes) {
            Ok(json) => self.mentions_in_json(&json, place),
            Err(_) => self.mentions(&readable(bytes), place),
        }
    }

    /// One for each of its personal values. `None` if the entry has nothing of theirs.
    pub fn choose(&self, entry: &Entry, subject: &Subject) -> Option<Vec<bool>> {
        let place = Place { position: entry.position, whose: subject.whose };
        let has_body = entry.kind == Kind::Event && !entry.body.is_empty();
        let is_in_data = has_body && self.mentions_in_data(entry, place);

        let is_chosen = |value: &PersonalValue| value.key != "content" && self.is_theirs(entry, value, place);
        let values = entry.personal_values();
        let chosen: Vec<bool> = values.iter().map(is_chosen).collect();
        if !(chosen.contains(&true) || is_in_data || has_body && self.mentions_in_bytes(&entry.body, place)) {
            return None;
        }
        // The digest of the content goes with the body, since it could confirm a guess at anyone whom that named.
        let is_content = |value: &PersonalValue| has_body && value.key == "content";
        Some(values.iter().zip(chosen).map(|(value, is_chosen)| is_chosen || is_content(value)).collect())
    }

    /// Whether an event gives the id or name of someone else as the person whom it is about.
    pub fn names_others(&self, entry: &Entry) -> bool {
        let place = Place { position: entry.position, whose: Whose::Theirs };
        let is_theirs = |word: &str| self.is_them(word, entry.position) || self.is_named_by(word, place);
        mentions::in_event(entry).iter().any(|(kind, word)| *kind == Word::Person && !is_theirs(word))
    }

    pub fn values(&self) -> Vec<String> {
        self.sought.iter().map(|sought| sought.value.clone()).collect()
    }

    pub fn what_stays(&self) -> Vec<String> {
        let shared = self.sought.iter().filter(|sought| sought.is_shared);
        let shared =
            shared.map(|it| format!("{:?} is someone else's too, and stays where it may be theirs.", it.value));
        let staying = self.staying.iter().take(MOST_LISTED).map(|text| {
            format!("{text:?} stays, since it is the name of a project, a group, another actor or the like.")
        });
        let more = self.staying.len().checked_sub(MOST_LISTED).filter(|more| *more > 0);
        shared.chain(staying).chain(more.map(|more| format!("So do {more} more such names."))).collect()
    }
}

/// What can be made of bytes that are not JSON: they may be UTF-16 or Latin-1, or have data in base64.
fn readable(bytes: &[u8]) -> String {
    let latin_1: String = bytes.iter().filter(|byte| **byte != 0).map(|byte| char::from(*byte)).collect();
    let encoded = latin_1.split_once("data_base64").and_then(|(_, rest)| rest.split('"').nth(2)).unwrap_or_default();
    format!("{latin_1} {} {}", String::from_utf8_lossy(bytes), decoded(encoded))
}

/// As much as is whole.
fn decoded(base64: &str) -> String {
    let bytes =
        BASE64_STANDARD.decode(base64).or_else(|_| BASE64_STANDARD.decode(&base64.as_bytes()[..base64.len() / 4 * 4]));
    String::from_utf8_lossy(&bytes.unwrap_or_default()).into_owned()
}
