//! Waldur's three feeds, as Tenure's events: its classic webhook, its event consumers, and what it
//! sends to site agents. docs/waldur.md lists what each carries.

use serde_json::{Map, Value, json};

type Object = Map<String, Value>;

/// The fields that say what an item is, and whom and what it is about.
pub const KEYS: [&str; 20] = [
    "event_type",
    "object_type",
    "context",
    "action",
    "granted",
    "created",
    "emitted_at",
    "role_name",
    "scope_type",
    "scope_uuid",
    "project_uuid",
    "customer_uuid",
    "resource_uuid",
    "account_uuid",
    "account_username",
    "user_uuid",
    "user_username",
    "affected_user_uuid",
    "affected_user_username",
    "affected_user_email",
];

pub fn is_feed(item: &Object) -> bool {
    !item.contains_key("type")
        && (item.contains_key("object_type") || item.contains_key("event_type") && item.contains_key("context"))
}

/// A feed's fields. The classic webhook writes null as `"None"`.
#[derive(Clone, Copy)]
struct Fields<'a>(&'a Object);

impl<'a> Fields<'a> {
    fn get(self, name: &str) -> Option<&'a Value> {
        self.0.get(name).filter(|value| !value.is_null() && !matches!(value.as_str(), Some("None" | "")))
    }

    fn text(self, name: &str) -> &'a str {
        self.get(name).and_then(Value::as_str).unwrap_or_default()
    }

    /// An object of those `attributes` whose fields, named `prefix` and a suffix, are present.
    fn entity(self, prefix: &str, attributes: &[(&str, &str)]) -> Value {
        attributes
            .iter()
            .filter_map(|(attribute, suffix)| {
                Some((attribute.to_string(), self.get(&format!("{prefix}_{suffix}"))?.clone()))
            })
            .collect()
    }

    fn named(self, prefix: &str) -> Value {
        self.entity(prefix, &[("id", "uuid"), ("name", "name"), ("slug", "slug")])
    }

    fn user(self, prefix: &str) -> Value {
        let mut user = self.entity(
            prefix,
            &[
                ("id", "uuid"),
                ("username", "username"),
                ("email", "email"),
                ("is_staff", "is_staff"),
                ("is_support", "is_support"),
            ],
        );
        if let Some(email) = self.get("email") {
            user["email"] = email.clone();
        }
        user
    }

    /// Gives `entity` the parent that the fields under `prefix` describe, if they have its id.
    fn under(self, mut entity: Value, parent: &str, prefix: &str) -> Value {
        if self.get(&format!("{prefix}_uuid")).is_some() {
            entity[parent] = if prefix == "project" { self.project(prefix) } else { self.named(prefix) };
        }
        entity
    }

    fn project(self, prefix: &str) -> Value {
        self.under(self.named(prefix), "organization", "customer")
    }

    /// The project or organization that a role or account is in. Other scopes mean nothing here.
    fn scope(self) -> Option<(&'static str, Value)> {
        let prefix = |own: &'static str| if self.get("scope_uuid").is_some() { "scope" } else { own };
        match self.text("scope_type") {
            "project" => Some(("project", self.project(prefix("project")))),
            "" if self.get("project_uuid").is_some() => Some(("project", self.project("project"))),
            "customer" => Some(("organization", self.named(prefix("customer")))),
            _ => None,
        }
    }

    /// Since 8.1, access to a resource or to a part of one is a role there. A part comes without its resource.
    fn level(self) -> Option<(&'static str, Value)> {
        match self.text("scope_type") {
            "resource" => Some(("resource", self.entity("scope", &[("id", "uuid"), ("name", "name")]))),
            "resourceproject" | "resource_project" => Some(("scope_id", json!(self.get("scope_uuid")))),
            _ => None,
        }
    }

    fn role(self, granted: bool, user: Value) -> Option<(&'static str, Value)> {
        if let Some((level, id)) = self.level() {
            return Some((
                if granted { "membership.requested" } else { "membership.revoked" },
                json!({"user": user, level: id, "role": self.get("role_name")}),
            ));
        }
        let (kind, scope) = self.scope()?;
        Some((
            if granted { "role.granted" } else { "role.revoked" },
            json!({"user": user, kind: scope, "role": self.get("role_name")}),
        ))
    }
}

/// The envelope of the event that an item stands for, if there is one.
pub fn translate(item: &Object) -> Option<Object> {
    let fields = Fields(item);
    let context = item.get("context").and_then(Value::as_object).map(Fields);
    let (name, data) = match context {
        Some(context) if !item.contains_key("object_type") => classic(fields.text("event_type"), context)?,
        _ => message(fields)?,
    };
    // In the classic webhook `user_*` is who did it, and `affected_user_*` is to whom.
    let actor = context.and_then(|context| context.get("user_username"));
    let time = fields.get("created").or(fields.get("emitted_at"));
    let envelope = json!({"type": name, "source": "waldur", "time": time, "actor": actor, "data": data});
    let Value::Object(mut envelope) = envelope else { return None };
    envelope.extend(item.get("nomail").map(|is_set| ("nomail".into(), is_set.clone())));
    Some(envelope)
}

fn classic(event_type: &str, context: Fields) -> Option<(&'static str, Value)> {
    let user = || context.user("affected_user");
    Some(match event_type {
        "role_granted" | "role_revoked" => context.role(event_type == "role_granted", user())?,
        "user_update_succeeded" => ("user.updated", json!({"user": user()})),
        "user_activated" => ("user.activated", json!({"user": user()})),
        "user_deactivated" | "user_deactivated_no_roles" => ("user.deactivated", json!({"user": user()})),
        "user_deletion_succeeded" => ("user.deleted", json!({"user": user()})),
        // This is all that is sent of a project's move, and of its recovery.
        "project_update_succeeded" => {
            let name =
                if context.get("restored_users_count").is_some() { "project.created" } else { "project.updated" };
            (name, json!({"project": context.project("project")}))
        }
        "project_deletion_succeeded" => ("project.deleted", json!({"project": context.project("project")})),
        "customer_deletion_succeeded" => ("organization.deleted", json!({"organization": context.named("customer")})),
        "marketplace_resource_terminate_succeeded" => {
            ("resource.deleted", json!({"resource": context.under(context.named("resource"), "project", "project")}))
        }
        _ => return None,
    })
}

fn message(fields: Fields) -> Option<(&'static str, Value)> {
    let user = || json!({"user": fields.user("user")});
    match (fields.text("object_type"), fields.text("event_type"), fields.text("action")) {
        ("user_role", event_type, _) => {
            // Without a user and a direction, it asks a site agent to resynchronise and revokes nothing.
            fields.get("user_uuid")?;
            let stated = fields
                .get("granted")
                .and_then(|granted| serde::Deserialize::deserialize(granted).ok())
                .map(|crate::domain::input::lenient::Flag(granted)| granted);
            let implied = matches!(event_type, "role_granted" | "role_revoked").then_some(event_type == "role_granted");
            fields.role(stated.or(implied)?, fields.user("user"))
        }
        ("user_lifecycle", "user_deactivated" | "user_deactivated_no_roles", _)
        | ("user_lifecycle", _, "deactivated") => Some(("user.deactivated", user())),
        ("user_lifecycle", "user_deleted" | "user_deletion_succeeded", _) | ("user_lifecycle", _, "deleted") => {
            Some(("user.deleted", user()))
        }
        ("user_lifecycle", "user_activated", _) | ("user_lifecycle", _, "activated") => {
            Some(("user.activated", user()))
        }
        ("service_account", _, action @ ("create" | "delete")) => {
            let account = fields.entity("account", &[("id", "uuid"), ("username", "username")]);
            if action == "delete" {
                return Some(("service_account.deleted", json!({"account": account})));
            }
            let (kind, scope) = fields.scope()?;
            Some(("service_account.created", json!({"account": account, kind: scope})))
        }
        _ => None,
    }
}
