//! Gathering what the log says of the person, and of everyone else.

use std::collections::{BTreeMap, BTreeSet, HashSet};

use super::owners::{Subject, Whose};
use super::search::folded;
use crate::domain::log::outline::{PersonalValue, is_a_pseudonym, unquoted};
use crate::domain::log::personal::{Class, literals};
use crate::domain::log::{Entry, Kind};
use crate::domain::time::Timestamp;

/// What a value of theirs is, in the order of how surely it means them.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Sort {
    /// A first or a last name alone.
    PartOfName,
    Username,
    /// An id, an address or a full name.
    Other,
}

#[derive(Default)]
pub struct Values {
    /// As they were spelt.
    pub theirs: BTreeMap<String, Sort>,
    /// Folded.
    pub others: HashSet<String>,
    /// What is not personal, and so stays whatever it holds: the names of projects, roles and the like.
    pub staying: BTreeSet<String>,
    /// The actors, and the addresses of accounts.
    pub identifiers: BTreeSet<String>,
}

impl Values {
    pub fn learn(&mut self, entry: &Entry, subject: &Subject) {
        let values = entry.personal_values();
        let attributes = values.iter().filter(|value| value.class == Class::Attribute);
        let attributes = attributes.map(|value| (value.key, &*value.text));
        let attributes: Vec<(&str, &str)> =
            attributes.chain(subject.attributes.iter().map(|(key, value)| (*key, value.as_str()))).collect();

        for (key, value) in &attributes {
            let sort = match *key {
                "first_name" | "last_name" => Sort::PartOfName,
                "username" | "value" | "name" => Sort::Username,
                _ => Sort::Other,
            };
            self.add(subject.whose, value, sort);
        }
        let part = |wanted| attributes.iter().find(|(key, value)| *key == wanted && !value.is_empty());
        if let Some(((_, first), (_, last))) = part("first_name").zip(part("last_name")) {
            for full_name in [format!("{first} {last}"), format!("{last} {first}"), format!("{last}, {first}")] {
                self.add(subject.whose, &full_name, Sort::Other);
            }
        }
        if subject.whose == Whose::Anothers && entry.name == "user.noted" {
            values
                .iter()
                .filter(|it| it.class == Class::Id)
                .for_each(|id| self.add(Whose::Anothers, &id.text, Sort::Other));
        }
        let is_nobodys = |value: &&PersonalValue| value.class == Class::Attribute && subject.whose == Whose::Unknown;
        let identifiers = values.iter().filter(|value| value.key == "actor" || is_nobodys(value));
        self.identifiers.extend(identifiers.map(|value| value.text.to_string()));
        self.note_what_stays(entry);
    }

    fn add(&mut self, whose: Whose, value: &str, sort: Sort) {
        match whose {
            _ if value.trim().is_empty() || value.split([' ', ',']).any(is_a_pseudonym) => {}
            Whose::Theirs => {
                let known = self.theirs.entry(value.to_owned()).or_insert(sort);
                // A username stays one, since whose that is depends on the time.
                if *known != Sort::Username && (sort == Sort::Username || sort > *known) {
                    *known = sort;
                }
            }
            Whose::Anothers => _ = self.others.insert(folded(value)),
            Whose::Unknown => {}
        }
    }

    fn note_what_stays(&mut self, entry: &Entry) {
        let data = entry.own_data();
        let plain = literals(entry.kind, &entry.name, &data).filter(|it| it.class.is_none() && it.key != "traceparent");
        let own_type = (entry.kind == Kind::Event).then(|| entry.name.as_str().into());
        for text in plain.map(|literal| unquoted(&data[literal.span])).chain(own_type) {
            // Times and the ids of records are as many as the entries, and hold no names.
            let is_an_id = text.len() >= 32 && text.bytes().all(|byte| byte.is_ascii_hexdigit());
            let is_a_time = text.ends_with('Z') && Timestamp::from_stored(&text).is_ok();
            if !is_an_id && !is_a_time && !self.staying.contains(&*text) {
                self.staying.insert(text.into_owned());
            }
        }
    }
}
