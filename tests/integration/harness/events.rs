//! Events about the offering `hpc`, whose resource `ice` is in the project `glacier` of `polar`.
//! A person's id is their username.

use serde_json::{Value, json};

/// The group that [`grant`] puts people in.
pub const ICE: &str = "/hpc/hpc_ice_Member";

pub fn event(name: &str, data: Value) -> Value {
    json!({"type": name, "data": data})
}

pub fn user(name: &str) -> Value {
    json!({"id": name, "username": name, "email": format!("{name}@example.org")})
}

pub fn catalog() -> Value {
    let project = json!({
        "id": "glacier",
        "slug": "glacier",
        "name": "Glacier",
        "organization": {"id": "polar", "name": "Polar"},
    });
    event(
        "resource.created",
        json!({"resource": {"id": "ice", "project": project, "offering": {"id": "hpc", "organization": "provider"}}}),
    )
}

pub fn grant(name: &str) -> Value {
    grant_role(name, "Member")
}

pub fn grant_role(name: &str, role: &str) -> Value {
    event(
        "resource_user.created",
        json!({"user": user(name), "resource": {"id": "ice", "project": "glacier", "offering": "hpc"}, "role": role}),
    )
}

pub fn revoke(name: &str) -> Value {
    event("resource_user.deleted", json!({"user": name, "resource": "ice", "role": "Member"}))
}

pub fn deactivate(name: &str) -> Value {
    event("user.deactivated", json!({"user": user(name)}))
}

pub fn delete_project() -> Value {
    event("project.deleted", json!({"project": "glacier"}))
}

pub fn offering(mut attributes: Value) -> Value {
    attributes["id"] = json!("hpc");
    event("offering.updated", json!({"offering": attributes}))
}

/// `kind` is `project` or `organization`.
pub fn role(name: &str, role: &str, kind: &str, scope: &str) -> Value {
    event("role.granted", json!({"user": user(name), kind: scope, "role": role}))
}

pub fn tracked_account(name: &str) -> Value {
    event("service_account.created", json!({"account": {"id": name, "username": name}, "project": "glacier"}))
}

pub fn lines(events: &[Value]) -> String {
    events.iter().map(|event| format!("{event}\n")).collect()
}
