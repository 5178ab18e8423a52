//! Waldur's rows, and the events that say the same.

use std::collections::{BTreeMap, BTreeSet};

use serde::Deserialize;
use serde_json::{Value, json};

use self::Collection::*;
use crate::domain::ids::{Caseless, OfferingId, Text, canonical};
use crate::domain::input::events::entities::OfferingRef;
use crate::domain::input::lenient::LONGEST_NAME;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Collection {
    Users,
    Customers,
    Projects,
    Offerings,
    Resources,
    Permissions,
    ProjectAccounts,
    CustomerAccounts,
    /// In 8.0 only, as are `Memberships`.
    ResourceUsers,
    Memberships,
    /// In 8.1 only.
    ResourceProjects,
}

impl Collection {
    pub const IN_EVERY_VERSION: [Self; 8] =
        [Users, Customers, Projects, Offerings, Resources, Permissions, ProjectAccounts, CustomerAccounts];

    pub fn route(self) -> &'static str {
        match self {
            Users => "users",
            Customers => "customers",
            Projects => "projects",
            Offerings => "marketplace-provider-offerings",
            Resources => "marketplace-provider-resources",
            Permissions => "user-permissions",
            ProjectAccounts => "marketplace-project-service-accounts",
            CustomerAccounts => "marketplace-customer-service-accounts",
            ResourceUsers => "marketplace-resource-users",
            Memberships => "offering-keycloak-memberships",
            ResourceProjects => "marketplace-provider-resource-projects",
        }
    }

    /// Asks for what has ended too. A version ignores what it does not know.
    pub fn query(self) -> &'static [(&'static str, &'static str)] {
        match self {
            Projects => &[("include_terminated", "true")],
            Permissions => &[("show_inactive", "true")],
            _ => &[],
        }
    }
}

const USER: [&str; 6] = ["username", "email", "first_name", "last_name", "is_staff", "is_support"];
const KEYCLOAK_OPTIONS: [&str; 5] = [
    "keycloak_enabled",
    "keycloak_base_group",
    "keycloak_group_name_template",
    "keycloak_username_label",
    "keycloak_sync_frequency",
];

pub struct Snapshot {
    /// By id. A row that is read again replaces the earlier one.
    rows: BTreeMap<Collection, BTreeMap<String, Value>>,
    /// If there are any, the others are left out with all that is in them.
    offerings: Vec<OfferingId>,
}

fn key(id: &Value) -> String {
    canonical(id.as_str().unwrap_or_default()).into()
}

fn event(name: &str, data: Value) -> Value {
    json!({"type": name, "data": data})
}

/// Waldur allows longer names than Tenure does. A username says who is meant, so that is never cut.
fn shortened(field: &str, value: &Value) -> Value {
    match value.as_str() {
        Some(text) if field != "username" => text.chars().take(LONGEST_NAME).collect::<String>().into(),
        _ => value.clone(),
    }
}

fn options_of(offering: &Value) -> impl Iterator<Item = (&'static str, &Value)> {
    KEYCLOAK_OPTIONS.into_iter().map(|name| (name, &offering["plugin_options"][name])).filter(|(_, it)| !it.is_null())
}

fn fault_in_option(name: &str, value: &Value) -> Option<String> {
    OfferingRef::deserialize(&json!({"id": "any", name: value})).err().map(|fault| fault.to_string())
}

/// The row's id, and those of `fields` that it has.
fn entity(row: &Value, fields: &[&str]) -> Value {
    let stated = fields.iter().filter_map(|field| Some((*field, shortened(field, row.get(field)?))));
    stated.chain([("id", row["uuid"].clone())]).collect()
}

fn with(mut entity: Value, field: &str, value: &Value) -> Value {
    if !value.is_null() && value != "" {
        entity[field] = value.clone();
    }
    entity
}

fn has_ended(row: &Value) -> bool {
    let is_over = row["state"] == "Terminated" || row["state"] == "Closed";
    is_over || row["is_active"] == false || row["is_removed"] == true
}

/// Of the resource, as Tenure's groups are named after it.
fn scope_id(part: &Value) -> &Value {
    Some(&part["backend_id"]).filter(|id| id.as_str().is_some_and(|id| !id.is_empty())).unwrap_or(&part["uuid"])
}

impl Snapshot {
    pub fn new(offerings: Vec<OfferingId>) -> Self {
        Self { rows: BTreeMap::new(), offerings }
    }

    pub fn has(&self, collection: Collection) -> bool {
        self.rows.contains_key(&collection)
    }

    pub fn add(&mut self, collection: Collection, rows: Vec<Value>) {
        // 8.0's permissions have no id.
        let keyed = |row: Value| (row.get("uuid").map_or_else(|| row.to_string(), key), row);
        self.rows.entry(collection).or_default().extend(rows.into_iter().map(keyed));
    }

    fn all(&self, collection: Collection) -> impl Iterator<Item = &Value> {
        self.rows.get(&collection).into_iter().flat_map(BTreeMap::values)
    }

    fn live(&self, collection: Collection) -> impl Iterator<Item = &Value> {
        self.all(collection).filter(|row| !has_ended(row))
    }

    fn get(&self, collection: Collection, id: &Value) -> Option<&Value> {
        self.rows.get(&collection)?.get(&key(id))
    }

    fn is_ended(&self, collection: Collection, id: &Value) -> bool {
        self.get(collection, id).is_some_and(has_ended)
    }

    fn is_revoked(&self, permission: &Value) -> bool {
        has_ended(permission) || self.is_ended(ResourceProjects, &permission["scope_uuid"])
    }

    fn is_pulled(&self, offering: &Value) -> bool {
        self.offerings.is_empty() || self.offerings.iter().any(|id| id.as_str() == key(offering))
    }

    fn is_in_use(&self, resource: &Value) -> bool {
        let is_pulled = self.is_pulled(&resource["offering_uuid"]);
        is_pulled && !has_ended(resource) && !self.is_ended(Projects, &resource["project_uuid"])
    }

    /// What has ended comes first, and the rest each after what it refers to.
    pub fn events(&self) -> Vec<Value> {
        let mut events = self.endings();
        for row in self.live(Users) {
            events.push(event("user.created", json!({"user": entity(row, &USER)})));
            events.push(event("user.activated", json!({"user": row["uuid"]})));
        }
        self.add_catalog(&mut events);
        events.extend(self.live(Permissions).filter_map(|row| self.platform_role(row)));
        events.extend(
            self.live(Permissions).filter(|row| !self.is_revoked(row)).filter_map(|row| self.resource_role(row)),
        );
        events.extend(self.all(ResourceUsers).filter_map(|row| self.resource_user(row)));
        let name = |row: &Value| Caseless(row["username"].as_str().unwrap_or_default()).folded();
        let inactive: BTreeSet<String> = self.all(Users).filter(|row| has_ended(row)).map(name).collect();
        let memberships = self.all(Memberships).filter(|row| row["user"].is_string() || !inactive.contains(&name(row)));
        events.extend(memberships.filter_map(|row| self.keycloak_membership(row)));
        for (collection, scope, field) in
            [(ProjectAccounts, "project", "project_uuid"), (CustomerAccounts, "organization", "customer_uuid")]
        {
            let open = self.live(collection).filter(|row| !self.is_ended(Projects, &row[field]));
            let data = |row: &Value| json!({"account": entity(row, &["username"]), scope: row[field]});
            events.extend(open.map(|row| event("service_account.created", data(row))));
        }
        events
    }

    /// One such option must not keep every leaver's access in place, so it is left out and named.
    pub fn unusable_options(&self) -> Vec<Text> {
        let mut faults = Vec::new();
        for row in self.all(Offerings).filter(|row| self.is_pulled(&row["uuid"])) {
            for (name, value) in options_of(row) {
                let words = |fault| format!("{name} of the offering {} was left out: {fault}", row["name"]).into();
                faults.extend(fault_in_option(name, value).map(words));
            }
        }
        faults
    }

    /// The grants that Waldur shows as revoked.
    pub fn ended_grants(&self) -> Vec<Value> {
        let ended = self.all(Permissions).filter(|row| self.is_revoked(row));
        ended.filter_map(|row| self.platform_role(row).or_else(|| self.resource_role(row))).collect()
    }

    fn endings(&self) -> Vec<Value> {
        let mut events = Vec::new();
        for (collection, name, subject, fields) in [
            (Users, "user.deactivated", "user", &["username"][..]),
            (Projects, "project.deleted", "project", &[]),
            (Resources, "resource.deleted", "resource", &[]),
            (ProjectAccounts, "service_account.deleted", "account", &[]),
            (CustomerAccounts, "service_account.deleted", "account", &[]),
        ] {
            let is_pulled = |row: &Value| collection != Resources || self.is_pulled(&row["offering_uuid"]);
            let ended = self.all(collection).filter(|row| has_ended(row) && is_pulled(row));
            events.extend(ended.map(|row| event(name, json!({subject: entity(row, fields)}))));
        }
        events
    }

    fn add_catalog(&self, events: &mut Vec<Value>) {
        let owned = |row: &Value, fields| with(entity(row, fields), "organization", &row["customer_uuid"]);
        for row in self.all(Customers) {
            let organization = entity(row, &["name", "slug", "abbreviation", "max_service_accounts"]);
            events.push(event("organization.created", json!({"organization": organization})));
        }
        for row in self.live(Projects) {
            let project = owned(row, &["name", "slug", "max_service_accounts"]);
            events.push(event("project.created", json!({"project": project})));
        }
        for row in self.all(Offerings).filter(|row| self.is_pulled(&row["uuid"])) {
            let mut offering = owned(row, &["name", "slug"]);
            // 8.1 has none of these, so there they are Tenure's own.
            for (name, value) in options_of(row).filter(|(name, value)| fault_in_option(name, value).is_none()) {
                offering[name] = value.clone();
            }
            events.push(event("offering.created", json!({"offering": offering})));
        }

        let mut scopes = BTreeMap::<String, Vec<Value>>::new();
        for part in self.all(ResourceProjects) {
            let scope =
                json!({"scope_id": scope_id(part), "id": part["uuid"], "label": shortened("name", &part["name"])});
            scopes.entry(key(&part["resource_uuid"])).or_default().extend((!has_ended(part)).then_some(scope));
        }
        for row in self.all(Resources).filter(|row| self.is_in_use(row)) {
            let mut resource = with(entity(row, &["name", "slug"]), "project", &row["project_uuid"]);
            resource["offering"] = row["offering_uuid"].clone();
            if let Some(scopes) = scopes.remove(&key(&row["uuid"])) {
                resource["keycloak_available_scopes"] = scopes.into();
            }
            events.push(event("resource.created", json!({"resource": resource})));
        }
    }

    /// Nothing if they are deactivated.
    fn user(&self, id: &Value, username: &Value) -> Option<Value> {
        let username = self.get(Users, id).map_or(username, |user| &user["username"]);
        (!self.is_ended(Users, id)).then(|| with(json!({"id": id}), "username", username))
    }

    /// With its offering, since a late event may have made it known without one.
    fn resource(&self, id: &Value) -> Option<Value> {
        let row = self.get(Resources, id).filter(|row| self.is_in_use(row))?;
        Some(with(json!({"id": row["uuid"], "offering": row["offering_uuid"]}), "project", &row["project_uuid"]))
    }

    fn platform_role(&self, row: &Value) -> Option<Value> {
        let scope = match row["scope_type"].as_str()? {
            "project" if !self.is_ended(Projects, &row["scope_uuid"]) => "project",
            "customer" => "organization",
            _ => return None,
        };
        let user = self.user(&row["user_uuid"], &row["user_username"])?;
        Some(event("role.granted", json!({"user": user, scope: row["scope_uuid"], "role": row["role_name"]})))
    }

    fn resource_role(&self, row: &Value) -> Option<Value> {
        let (resource, scope_id) = match row["scope_type"].as_str()? {
            "resource" => (&row["scope_uuid"], &Value::Null),
            "resource_project" | "resourceproject" => {
                let part = self.get(ResourceProjects, &row["scope_uuid"])?;
                (&part["resource_uuid"], scope_id(part))
            }
            _ => return None,
        };
        let data = json!({
            "user": self.user(&row["user_uuid"], &row["user_username"])?,
            "resource": self.resource(resource)?,
            "role": row["role_name"],
            "expires_at": row["expiration_time"],
        });
        Some(event("membership.requested", with(data, "scope_id", scope_id)))
    }

    fn resource_user(&self, row: &Value) -> Option<Value> {
        let (user, resource) = (self.user(&row["user_uuid"], &row["user_username"])?, &row["resource_uuid"]);
        let data = json!({"user": user, "resource": self.resource(resource)?, "role": row["role_name"]});
        Some(event("resource_user.created", data))
    }

    fn keycloak_membership(&self, row: &Value) -> Option<Value> {
        let offering = Some(&row["group_offering_uuid"]).filter(|id| self.is_pulled(id))?;
        let mut data = json!({"offering": offering, "role": row["group_role_name"]});
        // A link, which ends in the id. Someone who was added by name alone has none.
        match row["user"].as_str().and_then(|link| link.trim_end_matches('/').rsplit('/').next()) {
            Some(id) => data["user"] = self.user(&id.into(), &row["username"])?,
            None => data = with(with(data, "username", &row["username"]), "email", &row["email"]),
        }
        if !row["group_resource_uuid"].is_null() {
            data["resource"] = self.resource(&row["group_resource_uuid"])?;
        }
        Some(event("membership.requested", with(data, "scope_id", &row["group_scope_id"])))
    }
}
