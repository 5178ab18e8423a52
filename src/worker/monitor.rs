//! Putting in the log what fails apart from calls, so that `status` and the alerts show it: the
//! stream reader, the fact publisher, and whatever else `tenure check` would refuse.
//!
//! Each is recorded as a connection, as the runner records Keycloak, the backend and the mail server.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use tokio::time::Instant;

use crate::auth::{Keys, Login};
use crate::domain::ids::Text;
use crate::domain::input::Outcome;
use crate::domain::work::{EVENTS_LANE, FACTS_LANE, keycloak_lane};
use crate::effects::{Service, Services};
use crate::telemetry::{Condition, Health};
use crate::writer::{Handle, Unavailable};

const LOOK_EVERY: Duration = Duration::from_millis(250);
/// Also the least time between two changes of one failure's wording, each of which is a fact.
const COMPARE_EVERY: Duration = Duration::from_secs(5);
const CHECK_AGAIN_AFTER: Duration = Duration::from_secs(15);
const LOGIN_LANE: &str = "login";
const BACKEND_PROBE_LANE: &str = "backend.probe";
const KEYS_LANE: &str = "keys";

#[derive(Clone)]
pub struct Monitor {
    writer: Handle,
    services: Arc<Services>,
    keys: Arc<Keys>,
    /// By the name that each has among the connections.
    parts: BTreeMap<Text, Health>,
}

impl Monitor {
    pub fn new(writer: Handle, services: Arc<Services>, keys: Keys) -> Self {
        Self { writer, services, keys: Arc::new(keys), parts: BTreeMap::new() }
    }

    fn watch(&mut self, lane: impl Into<Text>, what: &'static str) -> Health {
        self.parts.entry(lane.into()).or_insert_with(|| Health::of(what)).clone()
    }

    pub fn reader(&mut self) -> Health {
        self.watch(EVENTS_LANE, "reading the stream")
    }

    pub fn publisher(&mut self) -> Health {
        self.watch(FACTS_LANE, "publishing facts")
    }

    pub fn signer(&mut self) -> Health {
        self.watch("checkpoints", "signing a checkpoint")
    }

    /// Whether it answers, and whether it cosigns. A refusal has an alert of its own.
    pub fn witness(&mut self, name: &str) -> [Health; 2] {
        [
            self.watch(format!("witness.{name}"), "reaching a witness"),
            self.watch(format!("cosignature.{name}"), "getting a cosignature"),
        ]
    }

    /// Checks the login issuer until it passes.
    pub fn check_login(&mut self, login: Login) -> impl Future<Output = ()> + use<> {
        let health = self.watch(LOGIN_LANE, "checking login.issuer");
        async move { while has_failed(&health, login.check().await).await {} }
    }

    /// Probes the backend until it passes. That is shown apart from the connection and holds no
    /// work back, since a backend may refuse the probe and take every other call.
    pub fn check_backend(&mut self) -> impl Future<Output = ()> + use<> {
        let (health, services) = (self.watch(BACKEND_PROBE_LANE, "probing the backend"), self.services.clone());
        async move {
            let Some(backend) = &services.backend else { return health.ended() };
            while has_failed(&health, backend.probe().await).await {}
        }
    }

    /// Checks the right to make changes until it passes. That is shown apart from the connection
    /// and holds no work back, since a client that may not create groups may still remove members.
    pub fn check_rights(&mut self, connection: &Text) -> impl Future<Output = ()> + use<> {
        let health = self.watch(format!("{}.rights", keycloak_lane(connection)), "checking the rights in Keycloak");
        let (services, connection) = (self.services.clone(), connection.clone());
        async move {
            let keycloak = &services.keycloak[&connection];
            loop {
                match keycloak.lacking_right().await {
                    Ok(None) => return health.ended(),
                    Ok(Some(lack)) => health.failed(lack),
                    // The connection itself shows as failing.
                    Err(_) => {}
                }
                tokio::time::sleep(CHECK_AGAIN_AFTER).await;
            }
        }
    }

    /// Records each change at once, while this replica leads. Never returns.
    pub async fn run(self) {
        let mut recorded = None;
        loop {
            let failing: Vec<Option<bool>> = self.parts.values().map(|part| part.condition().is_failing()).collect();
            let is_current = recorded
                .as_ref()
                .is_some_and(|(then, at): &(_, Instant)| *then == failing && at.elapsed() < COMPARE_EVERY);
            if !is_current && *self.writer.leads().borrow() && self.record().await.is_ok() {
                recorded = Some((failing, Instant::now()));
            }
            tokio::time::sleep(LOOK_EVERY).await;
        }
    }

    /// Brings the log's connections in step with how things stand.
    pub async fn record(&self) -> Result<(), Unavailable> {
        let mut conditions: BTreeMap<Text, Condition> =
            self.parts.iter().map(|(lane, part)| (lane.clone(), part.condition())).collect();
        let (recorded, keyring, connections_named) = self
            .writer
            .read(|state| {
                let recorded: BTreeMap<Text, Option<Text>> = state
                    .connections
                    .iter()
                    .map(|connection| (connection.lane.clone(), connection.error.clone()))
                    .collect();
                (recorded, state.keyring(), state.connections_in_use())
            })
            .await?;
        if let Some(fault) = self.keys.mismatch(&keyring) {
            conditions.insert(KEYS_LANE.into(), Condition::Failing(fault.to_string()));
        }
        for connection in connections_named {
            if let Err(unknown) = self.services.keycloak(&connection) {
                let lane = keycloak_lane(&connection.replace(char::is_control, "_"));
                conditions.insert(lane, Condition::Failing(unknown.to_string()));
            }
        }
        // What failed under an earlier config, and is no longer anybody's to report.
        for lane in recorded.keys().filter(|lane| !self.services.has(lane)) {
            conditions.entry(lane.clone()).or_insert(Condition::Working);
        }
        for (lane, condition) in conditions {
            let error = match condition {
                Condition::Unknown => continue,
                Condition::Working => None,
                Condition::Failing(error) => Some(error.into()),
            };
            if recorded.get(&lane).cloned().flatten() != error {
                self.writer.decide(Outcome::Probed { lane, error }).await?;
            }
        }
        Ok(())
    }
}

/// Notes how a check went. After a failure, it waits until the next one is due.
async fn has_failed(health: &Health, result: Result<(), impl std::fmt::Display>) -> bool {
    let Err(error) = result else {
        health.ended();
        return false;
    };
    health.failed(error);
    tokio::time::sleep(CHECK_AGAIN_AFTER).await;
    true
}
