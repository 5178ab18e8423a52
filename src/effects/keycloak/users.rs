//! Finding users, and ending their sessions.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use serde::Deserialize;
use serde_json::Value;
use tokio::sync::OnceCell;
use tokio::time::Instant;

use super::Keycloak;
use super::directory::provider_in;
use super::lists::Listed;
use crate::domain::ids::{Caseless, KeycloakUserId, Position, Realm, Text, same_name};
use crate::domain::membership::{Addition, Candidate, Storage};
use crate::domain::time::Timestamp;
use crate::effects::Failure;
use crate::effects::transport::Method;

const REMEMBERED_FOR: Duration = Duration::from_secs(10);
const MOST_REMEMBERED: usize = 10_000;

#[derive(Clone, Debug, Default, PartialEq, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct KeycloakUser {
    pub id: KeycloakUserId,
    pub username: Text,
    #[serde(default)]
    pub email: Text,
    #[serde(default)]
    pub email_verified: bool,
    #[serde(default)]
    pub first_name: Text,
    #[serde(default)]
    pub last_name: Text,
    pub created_timestamp: Option<i64>,
    #[serde(default)]
    pub enabled: bool,
    federation_link: Option<Text>,
}

impl Listed for KeycloakUser {
    fn id(&self) -> &str {
        self.id.as_str()
    }
}

/// One call that may find a person.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Lookup {
    Id(KeycloakUserId),
    Username(String),
    /// Where email is the username, one who had another name before is reported under the address, and found only so.
    Email(String),
}

impl Lookup {
    pub fn of_person(addition: &Addition) -> Vec<Self> {
        let by_name = if addition.by_name { Self::of_name(&addition.username) } else { Vec::new() };
        addition.known_ids.iter().cloned().map(Self::Id).chain(by_name).collect()
    }

    fn of_name(username: &str) -> Vec<Self> {
        // An empty username finds everybody.
        if username.trim().is_empty() {
            return Vec::new();
        }
        // Keycloak keeps a name in whichever Unicode form it was typed, and compares it so.
        let spellings = Caseless(username).spellings().into_iter().map(Self::Username);
        spellings.chain(username.contains('@').then(|| Self::Email(username.into()))).collect()
    }
}

impl KeycloakUser {
    pub fn storage(&self) -> Storage {
        let provider = self.federation_link.as_deref().or_else(|| provider_in(&self.id));
        provider.map_or(Storage::Local, |provider| Storage::Federated(provider.into()))
    }

    pub fn created(&self) -> Option<Timestamp> {
        self.created_timestamp.map(Timestamp::from_millis)
    }
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Consent {
    client_id: Text,
}

/// Lookups that several grants to one person can share.
#[derive(Default)]
pub struct Recent(Mutex<HashMap<(Option<KeycloakUserId>, String), Shared>>);

#[derive(Clone)]
struct Shared {
    /// Every grant up to here was in the log before the lookup began.
    serves_up_to: Position,
    began: Instant,
    user: Arc<OnceCell<Option<KeycloakUser>>>,
}

/// Keycloak answers for any other with an error or with another route, and would at every try.
pub fn could_be_a_user_id(id: &KeycloakUserId) -> bool {
    let id = id.as_str();
    // A federated user's is `f:<provider>:<their own id>`.
    let is_half_federated = id.strip_prefix("f:").is_some_and(|rest| !rest.contains(':'));
    let is_another_route = matches!(id, "." | ".." | "count" | "profile");
    !(is_half_federated || is_another_route || id.contains(|letter: char| letter == ';' || letter.is_control()))
}

impl Keycloak {
    /// Why `user` is not to be added, by this connection's settings.
    pub fn reason_against(&self, addition: &Addition, user: &KeycloakUser) -> Option<&'static str> {
        let candidate = Candidate {
            id: &user.id,
            username: &user.username,
            email: &user.email,
            email_verified: user.email_verified,
        };
        addition.reason_against(&candidate, self.config.require_verified_email.0)
    }

    pub async fn user(&self, id: &KeycloakUserId) -> Result<Option<KeycloakUser>, Failure> {
        self.user_in(self.realm(), id).await
    }

    pub(super) async fn user_in(&self, realm: &Realm, id: &KeycloakUserId) -> Result<Option<KeycloakUser>, Failure> {
        if !could_be_a_user_id(id) {
            return Ok(None);
        }
        Ok(self.get(realm, &["users", id.as_str()], &[]).await?.map(|(user, _)| user))
    }

    pub async fn user_named(&self, username: &str) -> Result<Option<KeycloakUser>, Failure> {
        let lookups = Lookup::of_name(username);
        // When two calls import one user from a directory at once, the one that loses finds nobody.
        for lookup in lookups.iter().chain(&lookups) {
            if let Some(user) = self.find_user(lookup).await? {
                return Ok(Some(user));
            }
        }
        if !lookups.is_empty() {
            self.prove_rights().await?;
        }
        Ok(None)
    }

    /// One who is found by name is given under that name.
    pub async fn find_user(&self, lookup: &Lookup) -> Result<Option<KeycloakUser>, Failure> {
        let (field, name) = match lookup {
            Lookup::Id(id) => return self.user(id).await,
            Lookup::Username(name) => ("username", name),
            Lookup::Email(name) => ("email", name),
        };
        let query = [(field, name.as_str()), ("exact", "true"), ("briefRepresentation", "true")];
        let found: Vec<KeycloakUser> = self.list(self.realm(), &["users"], &query, 0).await?.unwrap_or_default();

        // A server that ignores `exact` finds the wrong people.
        if let Some(user) = found.iter().find(|user| same_name(&user.username, name)) {
            return Ok(Some(user.clone()));
        }
        match (lookup, &found[..]) {
            (Lookup::Username(_), [user])
                if same_name(&user.username, &user.email) && self.has_email_as_username().await? =>
            {
                Ok(Some(KeycloakUser { username: name.into(), ..user.clone() }))
            }
            _ => Ok(None),
        }
    }

    async fn has_email_as_username(&self) -> Result<bool, Failure> {
        let realm = self.get::<Value>(self.realm(), &[], &[]).await?;
        Ok(realm.is_some_and(|(realm, _)| realm["registrationEmailAsUsername"] == true))
    }

    /// The first of the person's known ids that the realm has, or else the user with their name.
    pub async fn person(&self, addition: &Addition) -> Result<Option<KeycloakUser>, Failure> {
        self.person_for_grant(addition, Position::MAX, 0).await
    }

    /// The first of `ids` that the realm has, or else all who have one of `usernames`.
    pub async fn people(&self, ids: &[KeycloakUserId], usernames: &[Text]) -> Result<Vec<KeycloakUser>, Failure> {
        for id in ids {
            if let Some(user) = self.user(id).await? {
                return Ok(vec![user]);
            }
        }
        let mut people = Vec::new();
        for username in usernames {
            people.extend(self.user_named(username).await?);
        }
        Ok(people)
    }

    /// As [`Self::person`], for the grant made at `generation`. It shares a lookup only if that began
    /// after the grant, so a name that has changed hands never leads to its last holder.
    pub async fn person_for_grant(
        &self,
        addition: &Addition,
        generation: Position,
        planned_at: Position,
    ) -> Result<Option<KeycloakUser>, Failure> {
        let by_name = addition.by_name.then_some(None);
        for id in addition.known_ids.iter().map(Some).chain(by_name) {
            if let Some(user) = self.look_up(id, &addition.username, generation, planned_at).await? {
                return Ok(Some(user));
            }
        }
        Ok(None)
    }

    /// By id if there is one, and otherwise by name.
    async fn look_up(
        &self,
        id: Option<&KeycloakUserId>,
        username: &str,
        generation: Position,
        planned_at: Position,
    ) -> Result<Option<KeycloakUser>, Failure> {
        let lookup = {
            let mut recent = self.recent.0.lock().unwrap_or_else(PoisonError::into_inner);
            if recent.len() >= MOST_REMEMBERED {
                recent.clear();
            }
            let new = || Shared { serves_up_to: planned_at, began: Instant::now(), user: Arc::default() };
            let lookup = recent.entry((id.cloned(), Caseless(username).folded())).or_insert_with(new);
            if lookup.serves_up_to < generation
                || lookup.began.elapsed() > REMEMBERED_FOR
                || lookup.user.get() == Some(&None)
            {
                *lookup = new();
            }
            lookup.clone()
        };
        let call = async || match id {
            Some(id) => self.user(id).await,
            None => self.user_named(username).await,
        };
        lookup.user.get_or_try_init(call).await.cloned()
    }

    pub fn forget_people(&self) {
        self.recent.0.lock().unwrap_or_else(PoisonError::into_inner).clear();
    }

    pub async fn search_users(&self, text: &str, most: usize) -> Result<Vec<KeycloakUser>, Failure> {
        let query = [("search", text), ("briefRepresentation", "true"), ("max", &most.to_string())];
        Ok(self.get(self.realm(), &["users"], &query).await?.map(|(users, _)| users).unwrap_or_default())
    }

    /// One page of the users made since `time`, and the server's clock. A server that is too old
    /// to know the filter lists everybody.
    pub async fn users_since(
        &self,
        time: Timestamp,
        first: usize,
        most: usize,
    ) -> Result<(Vec<KeycloakUser>, Option<Timestamp>), Failure> {
        let numbers = [time.millis().to_string(), first.to_string(), most.to_string()];
        let query = [
            ("createdAfter", numbers[0].as_str()),
            ("first", &numbers[1]),
            ("max", &numbers[2]),
            ("briefRepresentation", "true"),
        ];
        Ok(self
            .get(self.realm(), &["users"], &query)
            .await?
            .map(|(users, response)| (users, response.date))
            .unwrap_or_default())
    }

    /// Ends sessions in every application of the realm. Offline tokens outlive that, and go with their consents.
    pub async fn log_out(&self, id: &KeycloakUserId) -> Result<(), Failure> {
        if !could_be_a_user_id(id)
            || self
                .change(Method::POST, self.realm(), &["users", id.as_str(), "logout"], "end sessions")
                .await?
                .is_some()
        {
            return Ok(());
        }
        let consents: Vec<Consent> = self
            .get(self.realm(), &["users", id.as_str(), "consents"], &[])
            .await?
            .map(|(consents, _)| consents)
            .unwrap_or_default();
        for Consent { client_id } in consents {
            self.change(
                Method::DELETE,
                self.realm(),
                &["users", id.as_str(), "consents", &client_id],
                "revoke offline tokens",
            )
            .await?;
        }
        Ok(())
    }
}
