//! Reading a revocation that has faults, as long as they leave it clear who and what is meant.

use serde_json::Value;
use serde_path_to_error::{Path, Segment, Track};

use super::{EventType, Reading};

/// How many faulty attributes a revocation may shed before it counts as unreadable.
const MOST_FAULTS: usize = 64;

/// Finds what is wrong and, for a revocation, reads it again with each fault mended or left out.
pub fn salvage(event_type: EventType, mut data: Value) -> Reading {
    let mut first_fault = None;
    for _ in 0..MOST_FAULTS {
        let mut track = Track::new();
        let error = match event_type.read(serde_path_to_error::Deserializer::new(&data, &mut track)) {
            Ok(event) => return Reading::Salvaged { event, fault: first_fault.unwrap_or_default() },
            Err(error) => error,
        };

        let path = track.path();
        let fault = describe(&path, &error);
        let keys = keys_of(&path);
        let is_mended =
            event_type.is_revocation() && (make_whole(&mut data, &keys) || shed(event_type, &mut data, &keys));
        if !is_mended {
            return Reading::Unreadable(fault);
        }
        first_fault.get_or_insert(fault);
    }
    Reading::Unreadable(first_fault.unwrap_or_default())
}

fn describe(path: &Path, error: &serde_json::Error) -> String {
    let place = if path.iter().next().is_some() { format!("data.{path}") } else { "data".to_owned() };
    let error = error.to_string();
    match error.strip_prefix("missing field `") {
        Some(field) => format!("{place}.{} is missing", field.trim_end_matches('`')),
        None => format!("{place}: {error}"),
    }
}

/// The keys that lead to a fault, as far as the first list.
fn keys_of(path: &Path) -> Vec<&str> {
    path.iter()
        .map_while(|segment| if let Segment::Map { key } = segment { Some(key.as_str()) } else { None })
        .collect()
}

fn value_at<'a>(data: &'a mut Value, keys: &[&str]) -> Option<&'a mut Value> {
    keys.iter().try_fold(data, |value, key| value.get_mut(key))
}

/// Turns `7.0` into `7`, as spreadsheets and data frames write it. Says whether that was the fault.
fn make_whole(data: &mut Value, keys: &[&str]) -> bool {
    const LARGEST_EXACT: f64 = (1u64 << 53) as f64;
    let Some(value) = value_at(data, keys) else { return false };
    match value.as_f64() {
        Some(number) if value.is_f64() && number.fract() == 0.0 && number.abs() < LARGEST_EXACT => {
            *value = (number as i64).into();
            true
        }
        _ => false,
    }
}

/// Removes the faulty attribute, unless nothing else then says who or what is revoked.
fn shed(event_type: EventType, data: &mut Value, keys: &[&str]) -> bool {
    let is_given = |value: &Value| !value.is_null() && value.as_str().is_none_or(|text| !text.trim().is_empty());

    let dispensable: &[&str] = match keys {
        ["user"] | ["user", "id"] => {
            if !is_given(&data["username"]) {
                data["username"] = data["user"]["username"].clone();
            }
            if is_given(&data["username"]) { &["user"] } else { &[] }
        }
        ["username"] if is_given(&data["user"]) => keys,
        ["role", "name"] if is_given(&data["role"]["id"]) => keys,
        ["role", "id"] if is_given(&data["role"]["name"]) => keys,
        // Without its role, this one ends all of the person's roles there.
        ["role", ..] if event_type == EventType::RoleRevoked => &["role"],
        // Beside something narrower, these say nothing about what is revoked.
        ["offering"] | ["offering", "id"] if is_given(&data["resource"]) => &["offering"],
        ["organization"] | ["organization", "id"] if is_given(&data["project"]) => &["organization"],
        ["email" | "expires_at"] => keys,
        [] | [_] | [_, "id"] | ["role", ..] => &[],
        _ => keys,
    };

    let Some((last, parents)) = dispensable.split_last() else { return false };
    value_at(data, parents).and_then(Value::as_object_mut).and_then(|object| object.remove(*last)).is_some()
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use crate::domain::scenario::*;

    #[test]
    fn a_revocation_is_obeyed_if_who_and_what_can_be_read() {
        let role = json!({"id": 7, "name": "Member"});
        for (name, data) in [
            ("resource_user.deleted", json!({"user": "17", "resource": "ice", "role": {"id": 7, "name": null}})),
            ("resource_user.deleted", json!({"user": "17", "resource": "ice", "role": {"id": 7, "name": {"en": "M"}}})),
            ("resource_user.deleted", json!({"user": "17", "resource": "ice", "role": {"id": [], "name": "Member"}})),
            ("resource_user.deleted", json!({"user": 17.0, "resource": "ice", "role": 7.0})),
            ("resource_user.deleted", json!({"user": {"username": "mira"}, "resource": "ice", "role": role})),
            ("membership.revoked", json!({"user": "", "username": "mira", "resource": "ice", "role": role})),
            ("membership.revoked", json!({"user": {"id": null}, "username": "mira", "resource": "ice", "role": role})),
            ("role.revoked", json!({"user": "17", "project": "glacier", "role": {"id": 7.5, "name": "member"}})),
            ("role.revoked", json!({"user": "17", "project": "glacier", "role": {"id": [], "name": []}})),
            ("user.deactivated", json!({"user": {"id": {}, "username": "mira"}})),
            ("user.deleted", json!({"user": false, "username": "mira"})),
        ] {
            let user = json!({"id": 17, "username": "mira"});
            given([event("resource_user.created", json!({"user": user, "resource": "ice", "role": role}))])
                .when(event(name, data))
                .then_recorded("event.flagged")
                .then_holds("mira", []);
        }
    }

    #[test]
    fn a_revocation_that_leaves_who_or_what_open_is_rejected() {
        for (data, reason) in [
            (json!({"user": {"id": null}, "resource": "ice", "role": "Member"}), "data.user.id"),
            (json!({"user": "mira", "resource": "ice", "role": {"id": [], "name": []}}), "data.role"),
            (json!({"user": "mira", "resource": "ice", "role": "Member", "scope_id": []}), "data.scope_id"),
            (json!({"user": 1e300, "resource": "ice", "role": "Member"}), "data.user"),
        ] {
            given([resource_user("mira", "ice")])
                .when(event("membership.revoked", data))
                .then_rejected(reason)
                .then_holds("mira", ["ice"]);
        }
    }
}
