//! The ids and names in an event that could not be read. Its keys may be misspelt, so this is a guess.

use serde_json::Value;

use crate::domain::ids::{Text, canonical};
use crate::domain::input::events::resembles;
use crate::domain::input::lenient::LONGEST_NAME;
use crate::domain::log::{Entry, Receipt, Word};
use crate::ingest::envelope::data_of;

const DEEPEST: usize = 4;
const MOST: usize = 1000;
const KEYS: [(&str, Word); 14] = [
    ("user", Word::Person),
    ("username", Word::Person),
    ("email", Word::Person),
    ("login", Word::Person),
    ("affected_user", Word::Person),
    ("affected_user_username", Word::Person),
    ("user_username", Word::Person),
    ("project", Word::ProjectId),
    ("organization", Word::OrganizationId),
    ("customer", Word::OrganizationId),
    ("offering", Word::OfferingId),
    ("resource", Word::ResourceId),
    ("account", Word::Account),
    ("service_account", Word::Account),
];

fn kind_of(key: &str) -> Option<Word> {
    KEYS.into_iter().find(|(known, _)| resembles(key, known)).map(|(_, kind)| kind)
}

pub fn in_event(entry: &Entry) -> Vec<(Word, Text)> {
    let is_bare = serde_json::from_str::<Receipt>(&entry.data).is_ok_and(|receipt| receipt.bare);
    in_data(&entry.name, &data_of(&entry.body, is_bare))
}

fn in_data(name: &str, data: &Value) -> Vec<(Word, Text)> {
    // `user.deleted` may carry the user alone, unless this is an envelope, whose `id` is the event's.
    let own = name.split_once('.').and_then(|(entity, _)| kind_of(entity)).filter(|_| data.get("type").is_none());
    let mut found = Vec::new();
    collect(data, own, 0, &mut found);
    if found.is_empty() && own.is_some() {
        // No key is one that Tenure knows, so any value may be the id.
        data.as_object().into_iter().flatten().for_each(|(_, value)| collect(value, own, 0, &mut found));
    }
    found.sort();
    found.dedup();
    found
}

/// `kind` is what `value` stands for, if that is known.
fn collect(value: &Value, kind: Option<Word>, depth: usize, found: &mut Vec<(Word, Text)>) {
    let word = match value {
        _ if depth > DEEPEST || found.len() >= MOST => return,
        Value::String(text) => canonical(text),
        Value::Number(number) => number.to_string().into(),
        Value::Array(items) => return items.iter().for_each(|item| collect(item, kind, depth + 1, found)),
        Value::Object(members) => {
            // Where Waldur names an affected user, its `user_*` are whoever acted.
            let has_actor = members.keys().any(|key| key.starts_with("affected_user"));
            for (key, member) in members.iter().filter(|(key, _)| !(has_actor && key.starts_with("user"))) {
                let kind = match (key.to_lowercase().as_str(), kind) {
                    ("id" | "uuid", _) | ("name" | "username", Some(Word::Person | Word::Account)) => kind,
                    _ => kind_of(key),
                };
                collect(member, kind, depth + 1, found);
            }
            return;
        }
        Value::Null | Value::Bool(_) => return,
    };
    if !word.is_empty() && word.chars().count() <= LONGEST_NAME {
        found.extend(kind.map(|kind| (kind, word)));
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn people_and_things_are_found_under_their_keys_however_those_are_spelt() {
        for (name, data, expected) in [
            ("resource_user.deleted", json!({"user": "u1", "resource": 1}), "Person u1, ResourceId 1"),
            ("user.deactivate", json!({"userId": 7, "note": "x"}), "Person 7"),
            ("user.deactivated", json!({"users": [{"name": "ann"}, "bob"]}), "Person ann, Person bob"),
            ("user.removed", json!({"id": "u1", "email": "a@example.org"}), "Person a@example.org, Person u1"),
            ("user.deactivated", json!({"usr": "u1"}), "Person u1"),
            ("role.revoked", json!({"context": {"user_uuid": "olga", "affected_user_username": "ann"}}), "Person ann"),
            ("user.deleted", json!({"type": "user.deleted", "id": "e-1"}), ""),
            ("project.removed", json!({"project": {"id": 1, "name": "Glacier"}}), "ProjectId 1"),
            ("service_account.deleted", json!({"account": {"username": "ci"}}), "Account ci"),
        ] {
            let found: Vec<_> = in_data(name, &data).iter().map(|(kind, word)| format!("{kind:?} {word}")).collect();
            assert_eq!(found.join(", "), expected, "{data}");
        }
    }
}
