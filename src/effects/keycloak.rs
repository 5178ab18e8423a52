//! Keycloak's admin API, as far as Tenure uses it, and the tasks that are done with it.

#[cfg(test)]
mod contract;
mod directory;
mod groups;
mod lists;
mod renames;
mod rights;
mod stand_in;
pub mod tasks;
mod users;
mod version;

use std::sync::Arc;

use serde::de::DeserializeOwned;

pub use self::stand_in::StandIn;
pub use self::users::{KeycloakUser, Lookup};
use super::api::{Api, Login};
use super::breaker::Breaker;
use super::transport::{Method, Request, Response, Transport};
use super::{Failure, Fault, Service, ServiceKind};
use crate::config::{self, Secret};
use crate::domain::ids::{Realm, Text};
use crate::domain::work::keycloak_lane;

/// An id that no user has.
const NOBODY: &str = "00000000-0000-0000-0000-000000000000";

/// One connection.
pub struct Keycloak {
    pub name: Text,
    pub config: config::Keycloak,
    realm: Realm,
    api: Api,
    recent: users::Recent,
    former_names: renames::FormerNames,
}

/// What a 404 says is gone. Any other 404 means a wrong address, and completes nothing.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Gone {
    User,
    Group,
}

impl Keycloak {
    pub fn new(name: &Text, config: &config::Keycloak, transport: Arc<dyn Transport>) -> Self {
        let text = |value: &Option<String>| value.as_deref().map(Secret::from);
        let as_user = config.username.is_some();
        let form = [
            ("grant_type", Some(if as_user { "password" } else { "client_credentials" }.into())),
            ("client_id", text(&config.client_id).or(Some("admin-cli".into()))),
            ("client_secret", config.client_secret.clone()),
            ("username", text(&config.username)),
            ("password", config.password.clone()),
        ];
        let realm = config.user_realm.as_deref().unwrap_or(if as_user { "master" } else { &config.realm });
        let login = Login {
            url: config.url.join(&["realms", realm, "protocol", "openid-connect", "token"]),
            form: form.into_iter().filter_map(|(name, value)| Some((name, value?))).collect(),
        };
        let api = Api::new(ServiceKind::Keycloak, keycloak_lane(name), transport, login, config.concurrency.0 as usize);
        Self {
            name: name.clone(),
            config: config.clone(),
            realm: config.realm.clone().into(),
            api,
            recent: users::Recent::default(),
            former_names: renames::FormerNames::default(),
        }
    }

    pub fn realm(&self) -> &Realm {
        &self.realm
    }

    fn request(&self, method: Method, realm: &Realm, path: &[&str]) -> Result<Request, Failure> {
        let realm = if self.is_own(realm) { &self.realm } else { realm };
        let url = self.config.url.join(&[&["admin", "realms", realm.as_str()], path].concat());
        Ok(Request::new(
            method,
            url.ok_or_else(|| Failure::new(Fault::Refused, format!("{path:?} is not a Keycloak id")))?,
        ))
    }

    /// Makes a call that succeeds, unless what it is about is gone.
    async fn call(&self, request: Request, doing: &str) -> Result<Result<Response, Gone>, Failure> {
        self.judge(self.api.call(request).await?, doing)
    }

    fn judge(&self, response: Response, doing: &str) -> Result<Result<Response, Gone>, Failure> {
        if response.is_success() {
            return Ok(Ok(response));
        }
        match (response.status, response.json()["error"].as_str().unwrap_or_default()) {
            (404, "User not found") => Ok(Err(Gone::User)),
            (404, "Group not found" | "Could not find group by id") => Ok(Err(Gone::Group)),
            (404 | 405, _) => Err(self.api.wrong_address(&response)),
            // Two identical changes at once, of which the other has won.
            (409, _) => Err(Failure { fault: Fault::Outage, ..self.api.refusal(doing, &response) }),
            _ => Err(self.api.refusal(doing, &response)),
        }
    }

    /// Makes a change that Keycloak confirms with 204. A proxy's own page comes with 200.
    async fn change(&self, method: Method, realm: &Realm, path: &[&str], doing: &str) -> Result<Option<Gone>, Failure> {
        match self.call(self.request(method, realm, path)?, doing).await? {
            Ok(response) if response.status != 204 => Err(self.api.wrong_address(&response)),
            result => Ok(result.err()),
        }
    }

    /// `None` if what `path` leads through is gone.
    async fn get<T: DeserializeOwned>(
        &self,
        realm: &Realm,
        path: &[&str],
        query: &[(&str, &str)],
    ) -> Result<Option<(T, Response)>, Failure> {
        let mut request = self.request(Method::GET, realm, path)?;
        if !query.is_empty() {
            request.url.query_pairs_mut().extend_pairs(query);
        }
        let Ok(response) = self.call(request, "show what Tenure asked for").await? else { return Ok(None) };
        let value = serde_json::from_slice(&response.body).map_err(|_| self.api.wrong_address(&response))?;
        Ok(Some((value, response)))
    }
}

#[async_trait::async_trait]
impl Service for Keycloak {
    fn breaker(&self) -> &Breaker {
        &self.api.breaker
    }

    async fn probe(&self) -> Result<(), Failure> {
        let response = self.api.call_regardless(self.request(Method::GET, self.realm(), &["users", NOBODY])?).await?;
        self.judge(response, "read a user").map(drop)
    }
}
