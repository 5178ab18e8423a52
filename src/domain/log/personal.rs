//! Which values of an entry are personal.
//!
//! Checkpoints sign digests that depend on this, so the answer for a stored entry never changes. A key may
//! be added only for types that have never had it. docs/log-format.md has the same table.

use std::ops::Range;

use super::Kind;

/// How a personal value is told to be a given person's.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Class {
    /// It is someone's user id.
    Id,
    /// It describes whomever the entry is about: a name, an address or a Keycloak id.
    Attribute,
    /// It may mention anyone.
    Text,
}

/// `name` is the entry's type.
fn class_of(kind: Kind, name: &str, key: &str) -> Option<Class> {
    let is_command = kind == Kind::Command;
    let subject = || name.split_once('.').map_or("", |(subject, _)| subject);
    if kind == Kind::Event {
        return matches!(key, "id" | "caller" | "content" | "covers").then_some(Class::Text);
    }
    Some(match (key, name) {
        ("user" | "users" | "requester" | "responsible_user" | "people", _) | ("id", "user.noted") => Class::Id,
        ("by", "person.erased") => Class::Text,
        ("by", _) if is_command || matches!(subject(), "account" | "device") => Class::Id,

        ("email" | "first_name" | "last_name" | "keycloak_id" | "keycloak_ids" | "user_id" | "carried_from", _)
        | ("username", "grant" | "deactivate" | "activate" | "create_membership")
        | ("subject", "bind" | "sign_in" | "user.signed_in")
        | ("name", "binding.added" | "binding.removed" | "credential.holder_left")
        | ("id", "user.identified")
        | ("value", "user.renamed")
        | ("to", "errand.queued") => Class::Attribute,
        ("username", _)
            if matches!(subject(), "membership" | "user" | "revocation" | "hold" | "binding" | "errand") =>
        {
            Class::Attribute
        }

        ("error" | "drift" | "federated_stranger" | "description" | "keys", _)
        | ("id" | "reason" | "about", "event.rejected" | "event.flagged")
        | ("reason", "membership.dismissed" | "group.kept" | "hold.opened" | "person.erased")
        | ("reason" | "revocations" | "grants", "gap.found")
        | ("holder", "number.assigned") => Class::Text,
        ("reason", _) if is_command => Class::Text,
        _ => return None,
    })
}

/// A string in an entry's data that is not a key.
pub struct Literal<'a> {
    /// The key that makes it personal, or else the nearest above it.
    pub key: &'a str,
    pub class: Option<Class>,
    /// With its quotes.
    pub span: Range<usize>,
}

/// Goes through JSON text without rewriting it, so that the rest keeps its bytes.
pub fn literals<'a>(kind: Kind, name: &'a str, data: &'a str) -> impl Iterator<Item = Literal<'a>> {
    // One for each open object or array. An array's is empty.
    let mut keys: Vec<&str> = Vec::new();
    let (bytes, mut at) = (data.as_bytes(), 0);
    std::iter::from_fn(move || {
        loop {
            let start = at;
            at += 1;
            match bytes.get(start)? {
                b'{' | b'[' => keys.push(""),
                b'}' | b']' => drop(keys.pop()),
                b'"' => {
                    while *bytes.get(at)? != b'"' {
                        at += if bytes[at] == b'\\' { 2 } else { 1 };
                    }
                    at += 1;
                    if bytes.get(at) == Some(&b':') {
                        *keys.last_mut()? = &data[start + 1..at - 1];
                        continue;
                    }
                    let mut above = keys.iter().rev().copied().filter(|key| !key.is_empty());
                    let listed = above.clone().find_map(|key| Some((key, Some(class_of(kind, name, key)?))));
                    let (key, class) = listed.unwrap_or_else(|| (above.next().unwrap_or_default(), None));
                    return Some(Literal { key, class, span: start..at });
                }
                _ => {}
            }
        }
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn personal<'a>(name: &'a str, data: &'a str) -> Vec<&'a str> {
        literals(Kind::Fact, name, data).filter(|it| it.class.is_some()).map(|it| &data[it.span]).collect()
    }

    #[test]
    fn a_value_is_personal_by_any_key_above_it_and_text_cannot_pose_as_a_key() {
        let data = r#"{"role":"\",\"user\":\"x\\","keycloak_ids":{"campus":"k1"},"robot":{"users":["a","é"]},"n":"y"}"#;
        assert_eq!(personal("user.noted", data), [r#""k1""#, r#""a""#, r#""é""#]);
        assert_eq!(personal("account.closed", r#"{"username":"ci"}"#), [""; 0]);
    }

    #[test]
    fn broken_json_ends_the_search() {
        for data in [r#"{"user":"a"#, r#"{"user":"a\"#, r#"}]"user":"a""#, "{\"user\":\"\\é"] {
            assert_eq!(personal("user.noted", data), [""; 0]);
        }
    }
}
