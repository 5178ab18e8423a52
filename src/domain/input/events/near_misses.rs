//! Noticing a misspelt key beside a grant, which would otherwise make it permanent or wider in silence.

use serde_json::Value;

use super::EventType;

const MOST_NAMED: usize = 4;
const OF_A_MEMBERSHIP: [&str; 8] =
    ["user", "username", "role", "offering", "resource", "scope_id", "email", "expires_at"];
const OF_A_RESOURCE_USER: [&str; 3] = ["user", "resource", "role"];
const OF_A_ROLE: [&str; 4] = ["user", "project", "organization", "role"];

/// Words that people write for a key, and that no spelling rule leads to.
const OTHER_WORDS: [(&str, &str); 5] = [
    ("expir", "expires_at"),
    ("validuntil", "expires_at"),
    ("enddate", "expires_at"),
    ("scope", "scope_id"),
    ("customer", "organization"),
];

/// Names the first key of a grant that is unknown, and resembles a known one.
pub fn near_miss(event_type: EventType, data: &Value) -> Option<String> {
    let known: &[&str] = match event_type {
        EventType::MembershipRequested => &OF_A_MEMBERSHIP,
        EventType::ResourceUserCreated => &OF_A_RESOURCE_USER,
        EventType::RoleGranted => &OF_A_ROLE,
        _ => return None,
    };
    // These would have narrowed the grant, had its type taken them.
    let missed = known.iter().chain(&["expires_at", "scope_id"]).copied();

    let unknown = data.as_object()?.iter().filter(|(key, value)| !known.contains(&key.as_str()) && !value.is_null());
    let misses = unknown.filter_map(|(key, _)| {
        let meant = missed.clone().find(|meant| resembles(key, meant))?;
        let shown: String = key.chars().take(60).collect();
        Some(if known.contains(&meant) {
            format!("data.{shown} is unknown and was ignored: it looks like {meant}")
        } else {
            format!("data.{shown} was ignored: {} takes no {meant}", event_type.name())
        })
    });
    let misses: Vec<String> = misses.take(MOST_NAMED).collect();
    (!misses.is_empty()).then(|| misses.join("; "))
}

pub fn resembles(key: &str, known: &str) -> bool {
    let letters = |text: &str| -> String { text.chars().filter(char::is_ascii_alphanumeric).take(60).collect() };
    let (key, word) = (letters(key).to_ascii_lowercase(), letters(known));

    let has_suffix =
        key.strip_prefix(&word).is_some_and(|rest| matches!(rest, "" | "s" | "id" | "uuid" | "name" | "slug"));
    let is_other_word = OTHER_WORDS.iter().any(|(start, meant)| *meant == known && key.starts_with(start));
    let is_typo = word.len() > 5 && strsim::osa_distance(&key, &word) <= 1;
    has_suffix || is_other_word || is_typo
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use crate::domain::scenario::*;

    #[test]
    fn a_grant_with_a_misspelt_key_is_obeyed_and_flagged() {
        for key in ["expires", "expiresAt", "Expiry-Date", "valid_until", "resource_id", "resorce", "scope", "scopeId"]
        {
            given([])
                .when(event(
                    "membership.requested",
                    json!({"username": "mira", "offering": "hpc", "role": "A", key: "x"}),
                ))
                .then_flagged(&format!("data.{key} is unknown"))
                .then_holds("mira", ["hpc"]);
        }
    }

    #[test]
    fn an_expiry_on_a_type_that_takes_none_is_flagged() {
        let data = json!({"user": user("mira"), "resource": "ice", "role": "A", "expires_at": "2099-01-01"});
        given([]).when(event("resource_user.created", data)).then_flagged("resource_user.created takes no expires_at");
    }

    #[test]
    fn other_unknown_keys_pass() {
        let data = json!({"username": "mira", "offering": "hpc", "role": "A", "ticket": 7, "reason": "new", "rule": 1});
        given([]).when(event("membership.requested", data)).then_not_flagged();
    }

    #[test]
    fn a_misspelt_key_does_not_save_a_grant_from_a_fault_in_its_envelope() {
        let data = json!({"username": "mira", "offering": "hpc", "role": "A", "expires": "x"});
        let mut faulty = event("membership.requested", data);
        faulty.0.reading = faulty.0.reading.despite("time: is no time".into());
        given([]).when(faulty).then_rejected("time: is no time");
    }
}
