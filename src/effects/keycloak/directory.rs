//! Telling whether a directory answers, and reading what it knows past Keycloak's cache.
//!
//! While a directory is down or switched off, Keycloak hides that. It may answer a removal with 204 or 404 and
//! do nothing, leave members out of lists, and cache a user as being in no group until long afterwards.

use std::collections::HashSet;

use super::{Keycloak, KeycloakUser};
use crate::domain::ids::{KeycloakGroupId, KeycloakUserId, Realm};
use crate::domain::input::Member;
use crate::domain::membership::{Storage, Witnesses};
use crate::effects::transport::{Body, Method, Request};
use crate::effects::{Failure, Fault};

/// No user has a credential of this type.
const NO_CREDENTIAL: &str = "tenure-none";
const FROM_THE_DATABASE: u64 = 100;
const FROM_THE_DIRECTORY: u64 = 5;
const LIST_MAY_BE_PARTIAL: &str = "Keycloak shows the federated users whom Tenure knows as disabled or absent, so \
                                   their directory may be down, and lists of members may be partial";

/// What some of a directory's users show about it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Evidence {
    Answers,
    /// Keycloak shows them as it does during an outage.
    MayBeDown,
    None,
}

/// The provider and the name in the id of a user whom Keycloak does not import, which is `f:<provider>:<name>`.
fn parts_of(id: &KeycloakUserId) -> Option<(&str, &str)> {
    id.as_str().strip_prefix("f:")?.split_once(':')
}

pub fn provider_in(id: &KeycloakUserId) -> Option<&str> {
    parts_of(id).map(|(provider, _)| provider)
}

impl Keycloak {
    /// The user as their directory has them now. If that does not answer, they are disabled or absent.
    pub(super) async fn fresh_user(&self, realm: &Realm, id: &KeycloakUserId) -> Result<Option<KeycloakUser>, Failure> {
        // Of the calls that manage-users allows, this is one that empties a user's cache entry and changes nothing.
        let request = self.request(Method::PUT, realm, &["users", id.as_str(), "disable-credential-types"])?;
        let request = Request { body: Body::Json(serde_json::json!([NO_CREDENTIAL])), ..request };
        let evicted = self.call(request, "read a user afresh").await;
        // It fails for someone who has just left the directory, and the read then shows that.
        let user = self.user_in(realm, id).await?;
        if user.is_some() {
            _ = evicted.map_err(|failure| Failure { may_land: false, ..failure })?;
        }
        Ok(user)
    }

    pub(super) async fn ask_about_directory(&self, witnesses: &[KeycloakUserId]) -> Result<Evidence, Failure> {
        let mut suspects = Vec::new();
        for id in witnesses {
            match (self.fresh_user(self.realm(), id).await?, parts_of(id)) {
                (Some(user), _) if user.storage() == Storage::Local => {}
                (Some(user), _) if user.enabled => return Ok(Evidence::Answers),
                (Some(user), _) => suspects.push(user.storage()),
                // A provider that is deleted and added again has another id.
                (None, Some((_, name))) if self.is_served(self.user_named(name).await?).await? => {
                    return Ok(Evidence::Answers);
                }
                (None, Some((provider, _))) => suspects.push(Storage::Federated(provider.into())),
                (None, None) => {}
            }
        }

        if suspects.is_empty() {
            return Ok(Evidence::None);
        }
        let answers = self.has_a_served_user(|storage| suspects.contains(storage)).await?;
        Ok(if answers { Evidence::Answers } else { Evidence::MayBeDown })
    }

    /// Whether this is a federated user whose directory answers for them now.
    async fn is_served(&self, user: Option<KeycloakUser>) -> Result<bool, Failure> {
        let Some(user) = user.filter(|user| user.storage() != Storage::Local) else { return Ok(false) };
        Ok(self.fresh_user(self.realm(), &user.id).await?.is_some_and(|user| user.enabled))
    }

    /// Whether one of these directories answers for any of a few of the realm's users.
    pub(super) async fn has_a_served_user(&self, is_meant: impl Fn(&Storage) -> bool) -> Result<bool, Failure> {
        for from_the_directory in [false, true] {
            let mut sample = self.sample_of_federated_users(from_the_directory).await?.into_iter();
            if self.is_served(sample.find(|user| user.enabled && is_meant(&user.storage()))).await? {
                return Ok(true);
            }
        }
        Ok(false)
    }

    pub(super) async fn has_federated_users(&self) -> Result<bool, Failure> {
        Ok(!self.sample_of_federated_users(false).await?.is_empty()
            || !self.sample_of_federated_users(true).await?.is_empty())
    }

    /// Keycloak lists the users in its own database, imported ones among them, and then those in its directories.
    /// It imports whom it lists from there, so the samples are small and always begin at the same place.
    async fn sample_of_federated_users(&self, from_the_directory: bool) -> Result<Vec<KeycloakUser>, Failure> {
        let stored = self.count(&[]).await?;
        let (first, most) =
            if from_the_directory { (stored, FROM_THE_DIRECTORY) } else { (0, stored.min(FROM_THE_DATABASE)) };
        let (first, most) = (first.to_string(), most.to_string());
        let query = [("first", first.as_str()), ("max", &most), ("briefRepresentation", "true")];

        let users = self.get::<Vec<KeycloakUser>>(self.realm(), &["users"], &query).await?;
        Ok(users.into_iter().flat_map(|(users, _)| users).filter(|user| user.storage() != Storage::Local).collect())
    }

    /// Fails if one of these directories may be down.
    pub async fn require_directories(&self, witnesses: &Witnesses) -> Result<(), Failure> {
        for ids in witnesses.0.values() {
            if self.ask_about_directory(ids).await? == Evidence::MayBeDown {
                return Err(Failure::new(Fault::Refused, LIST_MAY_BE_PARTIAL));
            }
        }
        Ok(())
    }

    /// As [`Self::members`], or a failure if Tenure's rights or a directory's outage may hide some.
    pub async fn all_members(
        &self,
        realm: &Realm,
        id: &KeycloakGroupId,
        placed: &HashSet<KeycloakUserId>,
        witnesses: &Witnesses,
    ) -> Result<Option<Vec<Member>>, Failure> {
        self.require_full_view().await?;
        self.require_directories(witnesses).await?;
        let members = self.members(realm, id, placed).await?;
        self.require_directories(witnesses).await?;
        Ok(members)
    }
}
