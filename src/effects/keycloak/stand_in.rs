//! A Keycloak in memory, for the demo and the simulation. It passes the same contract tests as
//! the real one.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Mutex, MutexGuard, PoisonError};

use serde_json::{Value, json};

use crate::domain::ids::same_name;
use crate::effects::transport::{NoResponse, Request, Response, Transport};

#[derive(Default)]
pub struct StandIn {
    realm: Mutex<Realm>,
    /// If this is set, anyone who is looked up exists, unless they are named in it.
    all_but: Option<Vec<String>>,
}

#[derive(Default)]
struct Realm {
    users: BTreeMap<String, Value>,
    groups: BTreeMap<String, Group>,
    made: u64,
}

struct Group {
    name: String,
    path: String,
    parent: Option<String>,
    attributes: Value,
    members: BTreeSet<String>,
}

impl StandIn {
    pub fn with_everyone_but(absent: &[&str]) -> Self {
        Self { all_but: Some(absent.iter().map(ToString::to_string).collect()), ..Self::default() }
    }

    fn realm(&self) -> MutexGuard<'_, Realm> {
        self.realm.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Makes or renames a user, whose id the caller chooses.
    #[cfg(test)]
    pub fn put_user(&self, id: &str, username: &str) {
        self.realm().users.insert(id.into(), json!({"id": id, "username": username, "createdTimestamp": 0}));
    }

    /// Each group's path, with its members' usernames.
    pub fn contents(&self) -> BTreeMap<String, BTreeSet<String>> {
        let realm = self.realm();
        let username = |id: &String| realm.users[id]["username"].as_str().unwrap_or_default().to_owned();
        realm.groups.values().map(|group| (group.path.clone(), group.members.iter().map(username).collect())).collect()
    }

    pub fn answer(&self, request: &Request) -> Response {
        let segments = request.segments();
        let segments: Vec<&str> = segments.iter().map(String::as_str).collect();
        let mut realm = self.realm();
        match segments[..] {
            ["realms", .., "token"] => Response::of(200, &json!({"access_token": "stand-in", "expires_in": 300})),
            ["admin", "realms", _, "users", ref rest @ ..] => {
                let wanted = request
                    .query("username")
                    .or(rest.first().filter(|id| **id != "count" && **id != super::NOBODY).map(ToString::to_string));
                if let Some(name) = wanted.filter(|name| {
                    self.all_but
                        .as_ref()
                        .is_some_and(|absent| !absent.contains(name) && !realm.users.contains_key(name))
                }) {
                    realm.add_user(Some(name.clone()), json!({"username": name}));
                }
                realm.about_users(request, rest)
            }
            ["admin", "realms", _, "groups", ref rest @ ..] => realm.about_groups(request, rest),
            _ => missing("Unable to find matching target resource method"),
        }
    }
}

#[async_trait::async_trait]
impl Transport for StandIn {
    async fn send(&self, request: Request) -> Result<Response, NoResponse> {
        Ok(self.answer(&request))
    }
}

fn missing(error: &str) -> Response {
    Response::of(404, &json!({"error": error}))
}

fn done() -> Response {
    Response { status: 204, ..Response::default() }
}

fn created(id: Option<String>) -> Response {
    id.map_or_else(
        || Response::of(409, &json!({"errorMessage": "It exists"})),
        |id| Response { status: 201, location: format!("/{id}"), ..Response::default() },
    )
}

fn page(request: &Request, items: impl Iterator<Item = Value>) -> Response {
    let number = |name, default| request.query(name).and_then(|text| text.parse().ok()).unwrap_or(default);
    Response::of(200, &items.skip(number("first", 0)).take(number("max", 10)).collect())
}

impl Realm {
    fn new_id(&mut self) -> String {
        self.made += 1;
        format!("stand-in-{:06}", self.made)
    }

    fn add_user(&mut self, id: Option<String>, mut user: Value) -> Option<String> {
        let username = user["username"].as_str()?.to_lowercase();
        if self.users.values().any(|other| other["username"] == username) {
            return None;
        }
        let id = id.unwrap_or_else(|| self.new_id());
        (user["id"], user["username"], user["createdTimestamp"]) = (json!(id), json!(username), json!(0));
        self.users.insert(id.clone(), user);
        Some(id)
    }

    fn about_users(&mut self, request: &Request, path: &[&str]) -> Response {
        match (request.method.as_str(), path) {
            ("POST", []) => created(self.add_user(None, request.json().clone())),
            ("GET", []) => {
                let (exact, start) =
                    (request.query("username"), request.query("search").unwrap_or_default().to_lowercase());
                let fits =
                    |name: &str| exact.as_ref().is_none_or(|exact| same_name(exact, name)) && name.starts_with(&start);
                page(request, self.users.values().filter(|user| user["username"].as_str().is_some_and(fits)).cloned())
            }
            ("GET", ["count"]) => Response::of(200, &json!(self.users.len())),
            (_, [id, ..]) if !self.users.contains_key(*id) => missing("User not found"),
            ("GET", [id]) => Response::of(200, &self.users[*id]),
            ("DELETE", [id]) => {
                self.users.remove(*id);
                self.groups.values_mut().for_each(|group| _ = group.members.remove(*id));
                done()
            }
            ("POST", [_, "logout"]) => done(),
            ("GET", [_, "consents"]) => Response::of(200, &json!([])),
            (method @ ("PUT" | "DELETE"), [id, "groups", group]) => {
                let Some(group) = self.groups.get_mut(*group) else { return missing("Group not found") };
                _ = if method == "PUT" { group.members.insert(id.to_string()) } else { group.members.remove(*id) };
                done()
            }
            _ => missing("Unable to find matching target resource method"),
        }
    }

    fn children(&self, parent: Option<&str>) -> impl Iterator<Item = (&String, &Group)> {
        self.groups.iter().filter(move |(_, group)| group.parent.as_deref() == parent)
    }

    fn describe(&self, id: &str) -> Value {
        let Group { name, path, attributes, .. } = &self.groups[id];
        json!({
            "id": id,
            "name": name,
            "path": path,
            "attributes": attributes,
            "subGroupCount": self.children(Some(id)).count(),
        })
    }

    fn about_groups(&mut self, request: &Request, path: &[&str]) -> Response {
        let parent = path.first().copied();
        match (request.method.as_str(), path) {
            (_, [id, ..]) if !self.groups.contains_key(*id) => missing("Could not find group by id"),
            ("GET", [] | [_, "children"]) => {
                let name = request.query("search");
                page(
                    request,
                    self.children(parent)
                        .filter(|(_, group)| name.as_ref().is_none_or(|name| *name == group.name))
                        .map(|(id, _)| self.describe(id)),
                )
            }
            ("POST", [] | [_, "children"]) => self.add_group(parent, request.json()),
            ("GET", [id]) => Response::of(200, &self.describe(id)),
            ("GET", [id, "members"]) => {
                page(request, self.groups[*id].members.iter().map(|member| self.users[member].clone()))
            }
            ("DELETE", [id]) => {
                let mut ending = vec![id.to_string()];
                while let Some(id) = ending.pop() {
                    ending.extend(self.children(Some(&id)).map(|(child, _)| child.clone()));
                    self.groups.remove(&id);
                }
                done()
            }
            _ => missing("Unable to find matching target resource method"),
        }
    }

    fn add_group(&mut self, parent: Option<&str>, body: &Value) -> Response {
        let Some(name) = body["name"].as_str().filter(|name| !name.is_empty()) else {
            return Response::of(400, &json!({"errorMessage": "Group name is missing"}));
        };
        if self.children(parent).any(|(_, sibling)| sibling.name == name) {
            return created(None);
        }
        let path = format!("{}/{name}", parent.map_or("", |parent| &self.groups[parent].path));
        let (id, attributes) = (self.new_id(), body.get("attributes").cloned().unwrap_or(json!({})));
        self.groups.insert(
            id.clone(),
            Group { name: name.into(), path, parent: parent.map(Into::into), attributes, members: BTreeSet::new() },
        );
        created(Some(id))
    }
}
