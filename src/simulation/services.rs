//! Keycloak and the backend behind a network that the simulation controls.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Arc, Mutex};

use serde_json::Value;
use tokio::sync::oneshot;
use tokio::time::Instant;

use super::model::{Access, person, plain_name};
use super::script::keycloak_id;
use crate::effects::transport::{Body, Method, NoResponse, Request, Response, Transport};
use crate::effects::{backend, keycloak};

/// The id and username of a Keycloak user whom no event names.
pub const STRANGER: &str = "stranger";

pub struct Call {
    pub replica: usize,
    pub request: Request,
    pub reply: oneshot::Sender<Result<Response, NoResponse>>,
}

/// One replica's end of the network. A call waits here until the simulation gives it a fate.
pub struct Wire {
    pub replica: usize,
    pub calls: Arc<Mutex<Vec<Call>>>,
}

#[async_trait::async_trait]
impl Transport for Wire {
    async fn send(&self, request: Request) -> Result<Response, NoResponse> {
        let (reply, answer) = oneshot::channel();
        self.calls.lock().unwrap().push(Call { replica: self.replica, request, reply });
        answer.await.unwrap_or(Err(NoResponse::Unanswered))
    }
}

#[derive(Default)]
pub struct ModelServices {
    pub keycloak: keycloak::StandIn,
    pub has_directory: bool,
    pub backend: backend::StandIn,
    pub waiting: Arc<Mutex<Vec<Call>>>,
    /// Calls that went unanswered, and land at these times.
    pub late: Vec<(Instant, Request)>,
    pub down: bool,
    pub calls: usize,
    /// The ids of the groups that the stranger has been put in.
    pub with_stranger: BTreeSet<String>,
    /// The ids of the groups that a role has been mapped to.
    pub with_role: BTreeSet<String>,
    pub ever_granted: Access,
    creates: BTreeSet<String>,
    /// The number of the person who has each Keycloak username.
    people: BTreeMap<String, usize>,
    /// What has landed, for comparing two runs.
    pub history: Vec<String>,
}

impl ModelServices {
    /// With a directory, two in three of them are federated.
    pub fn with_people(people: usize, has_directory: bool) -> Self {
        let mut services = Self { has_directory, ..Self::default() };
        services.keycloak.put_user(STRANGER, STRANGER, false);
        (0..people).for_each(|number| services.name_person(number, &person(number)));
        services
    }

    /// Makes their Keycloak user, or renames it.
    pub fn name_person(&mut self, number: usize, username: &str) {
        self.keycloak.put_user(&keycloak_id(number), username, self.has_directory && !number.is_multiple_of(3));
        self.people.insert(username.into(), number);
    }

    pub fn by_hand(&self, method: Method, path: &str, body: Value) -> Response {
        let url = format!("http://keycloak.invalid/admin/realms/simulated/{path}").parse().unwrap();
        self.keycloak.answer(&Request { body: Body::Json(body), ..Request::new(method, url) })
    }

    /// Gives every group and person a new id.
    pub fn import_again(&mut self) {
        let anew = |id: &str| if id == STRANGER { id.into() } else { format!("{id}-again") };
        self.keycloak.import_again(anew);
        for ids in [&mut self.with_stranger, &mut self.with_role] {
            *ids = ids.iter().map(|id| anew(id)).collect();
        }
        self.history.push("the realm is imported again".into());
    }

    pub fn access(&self) -> Access {
        let mut access = Access::new();
        for (path, members) in self.keycloak.contents() {
            let people = members.iter().filter(|member| *member != STRANGER).map(|member| person(self.people[member]));
            access.extend(people.map(|person| (plain_name(&path), person)));
        }
        access
    }

    /// Whether Tenure has read it, and so may have decided to delete it.
    pub fn has_been_looked_at(&self, group: &str) -> bool {
        self.history.iter().any(|call| call.starts_with("GET") && call.contains(group))
    }

    /// Carries out one of Tenure's calls, and checks that it touches nobody whom it should not.
    pub fn land(&mut self, request: &Request) -> Response {
        if request.url.host_str() == Some("mock.invalid") {
            if let Some(name) = request.json()["preferred_identifier"].as_str() {
                assert!(self.creates.insert(name.into()), "the account {name} was created twice");
            }
            return self.backend.answer(request);
        }
        self.history.push(format!("{} {}", request.method, request.url.path()));
        let response = self.keycloak.answer(request);
        if request.method != Method::GET {
            let (groups, stranger) = (self.keycloak.subgroups(), STRANGER.to_owned());
            let keeps_stranger =
                |id: &String| groups.iter().any(|(group, members)| group == id && members.contains(&stranger));
            assert!(
                self.with_stranger.iter().all(keeps_stranger),
                "the last of these took a stranger's access:\n{}",
                self.history.join("\n")
            );
            assert!(
                self.with_role.iter().all(|id| groups.iter().any(|(group, _)| group == id)),
                "the last of these deleted a role mapping:\n{}",
                self.history.join("\n")
            );
            assert!(
                self.access().is_subset(&self.ever_granted),
                "the last of these added the wrong person:\n{}",
                self.history.join("\n")
            );
        }
        response
    }
}
