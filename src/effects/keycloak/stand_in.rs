//! A Keycloak in memory, for the demo and the simulation. It passes the same contract tests as
//! the real one. Its directory behaves as LDAP does with import on and an `LDAP_ONLY` group mapper.

#[cfg(test)]
mod controls;
mod groups;
mod users;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Mutex, MutexGuard, PoisonError};

use base64::Engine;
use base64::prelude::BASE64_URL_SAFE_NO_PAD;
use serde_json::{Value, json};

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
    is_directory_down: bool,
    /// Federated users whose groups were read during an outage, and who are cached as having none.
    miscached: BTreeSet<String>,
}

#[derive(Default)]
struct Group {
    name: String,
    path: String,
    parent: Option<String>,
    attributes: Value,
    roles: Vec<Value>,
    members: BTreeSet<String>,
}

impl StandIn {
    pub fn with_everyone_but(absent: &[&str]) -> Self {
        Self { all_but: Some(absent.iter().map(ToString::to_string).collect()), ..Self::default() }
    }

    fn realm(&self) -> MutexGuard<'_, Realm> {
        self.realm.lock().unwrap_or_else(PoisonError::into_inner)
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
            ["realms", .., "token"] => {
                let claims = json!({"resource_access": {"realm-management": {"roles": ["manage-users"]}}});
                let token = format!("stand-in.{}.", BASE64_URL_SAFE_NO_PAD.encode(claims.to_string()));
                Response::of(200, &json!({"access_token": token, "expires_in": 300}))
            }
            ["admin", "realms", _, "users", ref rest @ ..] => {
                let id = rest.first().filter(|id| !["count", super::NOBODY].contains(id)).map(ToString::to_string);
                if let Some((name, absent)) = request.query("username").or(id).zip(self.all_but.as_ref())
                    && !absent.contains(&name)
                    && !realm.users.contains_key(&name)
                {
                    realm.add_user(Some(name.clone()), json!({"username": name, "enabled": true}));
                }
                realm.about_users(request, rest)
            }
            ["admin", "realms", _, "groups", ref rest @ ..] => realm.about_groups(request, rest),
            _ => no_such_route(),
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

fn no_such_route() -> Response {
    missing("Unable to find matching target resource method")
}

impl Realm {
    fn new_id(&mut self) -> String {
        self.made += 1;
        format!("stand-in-{:06}", self.made)
    }
}
