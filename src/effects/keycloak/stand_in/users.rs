//! The stand-in's routes under `users`.

use serde_json::{Value, json};

use super::{Realm, created, done, missing, no_such_route, page};
use crate::domain::ids::same_name;
use crate::effects::transport::{Request, Response};

impl Realm {
    pub(super) fn add_user(&mut self, id: Option<String>, mut user: Value) -> Option<String> {
        let username = user["username"].as_str()?.to_lowercase();
        if self.users.values().any(|other| other["username"] == username) {
            return None;
        }
        let id = id.unwrap_or_else(|| self.new_id());
        (user["id"], user["username"], user["createdTimestamp"]) = (json!(id), json!(username), json!(0));
        self.users.insert(id.clone(), user);
        Some(id)
    }

    pub(super) fn is_federated(&self, id: &str) -> bool {
        self.users[id].get("federationLink").is_some()
    }

    pub(super) fn is_out_of_reach(&self, id: &str) -> bool {
        self.is_directory_down && self.is_federated(id)
    }

    pub(super) fn describe_user(&self, id: &str) -> Value {
        let mut user = self.users[id].clone();
        if self.is_out_of_reach(id) {
            user["enabled"] = json!(false);
        }
        user
    }

    /// Whether Keycloak believes the user to be in no group, whatever the directory holds.
    fn has_lost_sight_of(&mut self, id: &str) -> bool {
        if self.is_out_of_reach(id) {
            self.miscached.insert(id.into());
        }
        self.miscached.contains(id)
    }

    pub(super) fn about_users(&mut self, request: &Request, path: &[&str]) -> Response {
        match (request.method.as_str(), path) {
            ("POST", []) => created(self.add_user(None, request.json().clone())),
            ("GET", []) => self.list_users(request),
            ("GET", ["count"]) => Response::of(200, &json!(self.users.len())),
            (_, [id, ..]) if !self.users.contains_key(*id) => missing("User not found"),
            ("GET", [id]) => Response::of(200, &self.describe_user(id)),
            ("DELETE", [id]) => {
                self.users.remove(*id);
                self.groups.values_mut().for_each(|group| _ = group.members.remove(*id));
                done()
            }
            ("PUT", [id, "disable-credential-types"]) => {
                self.miscached.remove(*id);
                done()
            }
            ("POST", [_, "logout"]) => done(),
            ("GET", [_, "consents"]) => Response::of(200, &json!([])),
            ("GET", [id, "groups"]) => {
                let sees = !self.has_lost_sight_of(id);
                let theirs = self.groups.iter().filter(|(_, group)| sees && group.members.contains(*id));
                page(request, theirs.map(|(group, _)| self.describe_group(group)))
            }
            (_, [_, "groups", group]) if !self.groups.contains_key(*group) => missing("Group not found"),
            ("PUT", [id, "groups", _]) if self.is_out_of_reach(id) => {
                Response::of(500, &json!({"error": "unknown_error"}))
            }
            ("PUT", [id, "groups", group]) => {
                self.miscached.remove(*id);
                self.groups.entry(group.to_string()).or_default().members.insert(id.to_string());
                done()
            }
            ("DELETE", [id, "groups", group]) => {
                if !self.has_lost_sight_of(id) {
                    self.groups.entry(group.to_string()).or_default().members.remove(*id);
                }
                done()
            }
            _ => no_such_route(),
        }
    }

    fn list_users(&self, request: &Request) -> Response {
        let start = request.query("search").unwrap_or_default().to_lowercase();
        let fits = |user: &Value| {
            let own = |field| user[field].as_str().unwrap_or_default();
            let has = |field| request.query(field).is_none_or(|exact| same_name(&exact, own(field)));
            has("username") && has("email") && own("username").starts_with(&start)
        };
        page(request, self.users.iter().filter(|(_, user)| fits(user)).map(|(id, _)| self.describe_user(id)))
    }
}
