//! What a script's events should come to, worked out with no code from the rules.
//! The tests on real processes use it too.
//!
//! It takes events in the order in which they happened, and so needs no rule for late ones.

use std::collections::{BTreeMap, BTreeSet};

use serde_json::Value;

/// A group's name, and what [`person`] calls a member.
pub type Access = BTreeSet<(String, String)>;

/// The first username of the user whose id is `u` and this number.
pub fn person(number: usize) -> String {
    format!("person{number}")
}

/// A group's name as the model knows it, without its parents or the suffix of a name that was taken.
pub fn plain_name(path: &str) -> String {
    path.rsplit('/').next().unwrap().split('-').next().unwrap().to_owned()
}

/// A value, or the id of an object.
fn text(value: &Value) -> String {
    value.as_str().or(value["id"].as_str()).unwrap_or_default().to_owned()
}

fn role_name(role: &Value) -> String {
    match role.as_u64() {
        Some(id) => ["M", "V"][id as usize - 1].into(),
        None => role.as_str().or(role["name"].as_str()).unwrap_or_default().into(),
    }
}

#[derive(Clone, Default)]
pub struct Person {
    /// Empty until an event has given it together with the id.
    pub username: String,
    pub is_suspended: bool,
    pub is_deleted: bool,
    /// `is_staff` and `is_support`, while they are set.
    flags: BTreeSet<String>,
    /// Scopes and names.
    roles: BTreeSet<(String, String)>,
}

#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
struct Grant {
    person: usize,
    /// Empty if it is offering-wide.
    resource: String,
    role: String,
}

#[derive(Default)]
struct Terms {
    expires_at: Option<String>,
    /// The projects and organizations that its resource has been in since it was granted.
    scopes: BTreeSet<String>,
    /// A role in one of those has been revoked, so it lasts only while its person is admitted.
    needs_admission: bool,
    /// It ends as soon as its person's id and username are known to belong together.
    is_revoked: bool,
}

#[derive(Default)]
pub struct Model {
    shared_groups: bool,
    /// The ids of the events that the log should have, in order.
    pub log: Vec<String>,
    people: BTreeMap<usize, Person>,
    held: BTreeMap<Grant, Terms>,
    /// Each resource's project, and each project's organization.
    pub parents: BTreeMap<String, String>,
    /// Deleted resources, projects and organizations.
    pub deleted: BTreeSet<String>,
    /// Empty while the offering takes any.
    pub listed_roles: Vec<String>,
    /// For each tracked account, its project while it is open.
    pub accounts: BTreeMap<String, Option<String>>,
    pub ever_granted: Access,
}

impl Model {
    pub fn new(shared_groups: bool) -> Self {
        Self { shared_groups, ..Self::default() }
    }

    pub fn access(&self) -> Access {
        self.held.keys().map(|grant| self.place(grant)).collect()
    }

    pub fn person(&self, number: usize) -> Person {
        self.people.get(&number).cloned().unwrap_or_default()
    }

    /// `now` is in RFC 3339.
    pub fn expire(&mut self, now: &str) {
        self.held.retain(|_, terms| terms.expires_at.as_deref().is_none_or(|time| time > now));
    }

    fn place(&self, Grant { person: number, resource, role }: &Grant) -> (String, String) {
        let group = match resource.as_str() {
            _ if self.shared_groups => role.clone(),
            "" => format!("hpc_{role}"),
            resource => format!("hpc_{resource}_{role}"),
        };
        (group, person(*number))
    }

    /// A resource's project and organization, or a project's organization.
    fn scopes_above(&self, id: &str) -> Vec<String> {
        std::iter::successors(self.parents.get(id), |id| self.parents.get(*id)).cloned().collect()
    }

    /// The person whom an event names, by id or else by username.
    fn who(&self, data: &Value) -> Option<usize> {
        if let Some(number) = text(&data["user"]).strip_prefix('u') {
            return number.parse().ok();
        }
        let name = data["username"].as_str()?;
        let named = self.people.iter().find(|(_, known)| known.username == name && !known.is_deleted);
        named.map(|(number, _)| *number).or_else(|| name.strip_prefix("person")?.parse().ok())
    }

    pub fn take(&mut self, event: &Value) {
        let (name, data) = (event["type"].as_str().unwrap(), &event["data"]);
        match self.who(data) {
            Some(number) => self.take_for_person(name, data, number),
            None => self.take_for_catalog(name, data),
        }

        let held = std::mem::take(&mut self.held);
        self.held = held.into_iter().filter(|(grant, terms)| self.lasts(grant, terms)).collect();
    }

    fn lasts(&self, grant: &Grant, terms: &Terms) -> bool {
        let person = &self.people[&grant.person];
        let is_admitted = || {
            let scopes = self.scopes_above(&grant.resource);
            !person.flags.is_empty() || person.roles.iter().any(|(scope, _)| scopes.contains(scope))
        };
        let has_ended = person.is_suspended || terms.is_revoked || terms.needs_admission && !is_admitted();
        !self.deleted.contains(&grant.resource) && (person.username.is_empty() || !has_ended)
    }

    fn take_for_person(&mut self, name: &str, data: &Value, number: usize) {
        let scope = [text(&data["project"]), text(&data["organization"])].concat();
        let grant = Grant { person: number, resource: text(&data["resource"]), role: role_name(&data["role"]) };
        let person = self.people.entry(number).or_default();
        if let Some(username) = data["user"]["username"].as_str() {
            person.username = username.into();
        }
        let theirs = self.held.iter_mut().filter(|(held, _)| held.person == number);

        match name {
            "resource_user.created" | "membership.requested" => self.grant(grant, data),
            "resource_user.deleted" | "membership.revoked" if data["user"].is_null() => _ = self.held.remove(&grant),
            "resource_user.deleted" | "membership.revoked" => {
                theirs.filter(|(held, _)| **held == grant).for_each(|(_, terms)| terms.is_revoked = true)
            }
            "role.granted" if person.is_suspended || self.deleted.contains(&scope) => {}
            "role.granted" => _ = person.roles.insert((scope, grant.role)),
            "role.revoked" => {
                person.roles.retain(|(within, role)| *within != scope || !grant.role.is_empty() && *role != grant.role);
                theirs.for_each(|(_, terms)| terms.needs_admission |= terms.scopes.contains(&scope));
            }
            "user.deactivated" | "user.deleted" => {
                let (username, is_deleted) = (person.username.clone(), name == "user.deleted");
                *person = Person { username, is_suspended: true, is_deleted, ..Person::default() };
                theirs.for_each(|(_, terms)| terms.is_revoked = true);
            }
            "user.activated" => person.is_suspended = false,
            "user.created" if person.is_deleted => (person.is_suspended, person.is_deleted) = (false, false),
            "user.created" | "user.updated" => {
                for flag in ["is_staff", "is_support"] {
                    match data["user"][flag].as_bool() {
                        Some(true) => _ = person.flags.insert(flag.into()),
                        Some(false) => _ = person.flags.remove(flag),
                        None => {}
                    }
                }
            }
            other => panic!("the model lacks {other}"),
        }
    }

    fn grant(&mut self, grant: Grant, data: &Value) {
        let person = &self.people[&grant.person];
        let is_listed = self.listed_roles.is_empty() || self.listed_roles.contains(&grant.role);
        if !is_listed || person.is_suspended && !person.username.is_empty() || self.deleted.contains(&grant.resource) {
            return;
        }
        self.ever_granted.insert(self.place(&grant));

        let scopes = self.scopes_above(&grant.resource);
        let terms = self.held.entry(grant).or_default();
        terms.scopes.extend(scopes);
        (terms.needs_admission, terms.is_revoked) = (false, false);
        if let Some(expiry) = data.get("expires_at") {
            terms.expires_at = expiry.as_str().map(Into::into);
        }
    }

    fn take_for_catalog(&mut self, name: &str, data: &Value) {
        let (kind, verb) = name.split_once('.').unwrap();
        let (entity, id) = (&data[kind], text(&data[kind]));
        match (kind, verb) {
            ("offering", "deleted") => self.held.clear(),
            ("offering", _) => {
                self.listed_roles = entity["roles"].as_array().into_iter().flatten().map(role_name).collect()
            }
            ("organization" | "project" | "resource", "deleted") => self.delete(&id),
            ("organization" | "project" | "resource", _) => {
                self.deleted.remove(&id);
                let parent = [text(&entity["organization"]), text(&entity["project"])].concat();
                if !parent.is_empty() {
                    self.put_in(id, parent);
                }
            }
            ("service_account", "created") if !self.deleted.contains(&text(&data["project"])) => {
                self.accounts.insert(text(&data["account"]), Some(text(&data["project"])));
            }
            ("service_account", "deleted") => _ = self.accounts.insert(text(&data["account"]), None),
            ("service_account" | "cleanup", _) => {}
            _ => panic!("the model lacks {name}"),
        }
    }

    fn put_in(&mut self, id: String, parent: String) {
        self.parents.insert(id, parent);
        let mut held = std::mem::take(&mut self.held);
        held.iter_mut().for_each(|(grant, terms)| terms.scopes.extend(self.scopes_above(&grant.resource)));
        self.held = held;
    }

    fn delete(&mut self, id: &str) {
        let within = self.parents.keys().filter(|child| self.scopes_above(child).iter().any(|above| above == id));
        let ended: Vec<String> = within.cloned().chain([id.to_owned()]).collect();
        self.people.values_mut().for_each(|person| person.roles.retain(|(scope, _)| !ended.contains(scope)));
        self.accounts.values_mut().for_each(|open| _ = open.take_if(|project| ended.contains(project)));
        self.deleted.extend(ended);
    }
}
