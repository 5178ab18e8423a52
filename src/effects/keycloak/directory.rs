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

/// The provider in the id of a user whom Keycloak does not import, which is `f:<provider>:<their own id>`.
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

    pub(super) async fn ask_about_directory(&self, witnesses: &[KeycloakUserId]) -> Result<Evidence, Failure> {
        let mut evidence = Evidence::None;
        for id in witnesses {
            match self.fresh_user(self.realm(), id).await? {
                Some(user) if user.storage() == Storage::Local => {}
                Some(user) if user.enabled => return Ok(Evidence::Answers),
                // Keycloak deletes an imported user only on the directory's word.
                None if provider_in(id).is_none() => {}
                Some(_) | None => evidence = Evidence::MayBeDown,
            }
        }
        Ok(evidence)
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
