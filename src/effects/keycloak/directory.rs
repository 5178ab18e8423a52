//! Telling whether a directory answers, and reading what it knows past Keycloak's cache.
//!
//! While a directory is down or switched off, Keycloak hides that. It may answer a removal with 204 or 404 and
//! do nothing, leave members out of lists, and cache a user as being in no group until long afterwards.

use std::collections::HashSet;
use std::ops::Range;

use super::{Keycloak, KeycloakUser};
use crate::domain::ids::{KeycloakGroupId, KeycloakUserId, Realm};
use crate::domain::input::Member;
use crate::domain::membership::{Storage, Witnesses};
use crate::effects::transport::{Body, Method, Request};
use crate::effects::{Failure, Fault};

/// No user has a credential of this type.
const NO_CREDENTIAL: &str = "tenure-none";
const FROM_THE_DATABASE: u64 = 100;
const DATABASE_PAGES: u64 = 5;
const FROM_THE_DIRECTORY: u64 = 5;
const LIST_MAY_BE_PARTIAL: &str = "Keycloak shows the federated users whom Tenure knows as disabled or absent, so \
                                   their directory may be down, and lists of members may be partial";

/// The provider in the id of a user whom Keycloak does not import, which is `f:<provider>:<name>`.
pub fn provider_in(id: &KeycloakUserId) -> Option<&str> {
    id.as_str().strip_prefix("f:")?.split_once(':').map(|(provider, _)| provider)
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

    /// Whether this very directory answers, going by these users of it, or else by a few of the realm's.
    pub(super) async fn directory_answers(
        &self,
        storage: &Storage,
        witnesses: &[KeycloakUserId],
    ) -> Result<bool, Failure> {
        for id in witnesses {
            if self.fresh_user(self.realm(), id).await?.is_some_and(|user| user.enabled) {
                return Ok(true);
            }
        }
        self.has_a_served_user(|other| other == storage).await
    }

    /// Whether Keycloak shows these users as it does during an outage, and no other user shows otherwise.
    async fn may_be_down(&self, storage: &Storage, witnesses: &[KeycloakUserId]) -> Result<bool, Failure> {
        let (mut disabled_in, mut have_vanished) = (Vec::new(), false);
        for id in witnesses {
            match self.fresh_user(self.realm(), id).await? {
                Some(user) if user.storage() == Storage::Local => {}
                Some(user) if user.enabled => return Ok(false),
                Some(user) => disabled_in.push(user.storage()),
                None => have_vanished |= *storage != Storage::Unknown || provider_in(id).is_some(),
            }
        }

        if !disabled_in.is_empty() {
            return Ok(!self.has_a_served_user(|other| disabled_in.contains(other)).await?);
        }
        // A provider that is deleted and added again has another id, so any directory counts.
        Ok(have_vanished && !self.has_a_served_user(|_| true).await?)
    }

    /// Whether this is a federated user whose directory answers for them now.
    pub(super) async fn is_served(&self, user: Option<KeycloakUser>) -> Result<bool, Failure> {
        let Some(user) = user.filter(|user| user.storage() != Storage::Local) else { return Ok(false) };
        Ok(self.fresh_user(self.realm(), &user.id).await?.is_some_and(|user| user.enabled))
    }

    /// Whether one of these directories answers for any of a few of the realm's users.
    pub(super) async fn has_a_served_user(&self, is_meant: impl Fn(&Storage) -> bool) -> Result<bool, Failure> {
        for page in self.sample_pages().await? {
            let mut sample = self.federated_users_in(page).await?.into_iter();
            if self.is_served(sample.find(|user| user.enabled && is_meant(&user.storage()))).await? {
                return Ok(true);
            }
        }
        Ok(false)
    }

    pub(super) async fn has_federated_users(&self) -> Result<bool, Failure> {
        for page in self.sample_pages().await? {
            if !self.federated_users_in(page).await?.is_empty() {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Keycloak lists the users in its own database, imported ones among them, and then those in its directories.
    /// It imports whom it lists from there, so that sample is small and always begins at the same place.
    async fn sample_pages(&self) -> Result<Vec<Range<u64>>, Failure> {
        let stored = self.count(&[]).await?;
        let last = stored.saturating_sub(FROM_THE_DATABASE);
        let mut firsts: Vec<u64> = (0..DATABASE_PAGES).map(|page| last * page / (DATABASE_PAGES - 1)).collect();
        firsts.dedup();
        let spread = firsts.into_iter().map(|first| first..stored.min(first + FROM_THE_DATABASE));
        Ok(spread.chain(std::iter::once(stored..stored + FROM_THE_DIRECTORY)).collect())
    }

    async fn federated_users_in(&self, page: Range<u64>) -> Result<Vec<KeycloakUser>, Failure> {
        let (first, most) = (page.start.to_string(), (page.end - page.start).to_string());
        let query = [("first", first.as_str()), ("max", &most), ("briefRepresentation", "true")];

        let users = self.get::<Vec<KeycloakUser>>(self.realm(), &["users"], &query).await?;
        Ok(users.into_iter().flat_map(|(users, _)| users).filter(|user| user.storage() != Storage::Local).collect())
    }

    /// Fails if one of these directories may be down.
    pub async fn require_directories(&self, witnesses: &Witnesses) -> Result<(), Failure> {
        for (storage, ids) in &witnesses.0 {
            if self.may_be_down(storage, ids).await? {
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
