//! Following a realm that has been renamed.
//!
//! Links and placements keep the name that the realm had. A server never has one id in two realms, so
//! finding a recorded id in the configured realm shows that the recorded name is a former name of it.

use std::collections::HashSet;
use std::sync::{PoisonError, RwLock};

use serde::de::IgnoredAny;

use super::Keycloak;
use crate::domain::ids::{KeycloakGroupId, KeycloakUserId, Realm};
use crate::effects::Failure;

#[derive(Default)]
pub struct FormerNames(RwLock<HashSet<Realm>>);

impl Keycloak {
    /// Whether this is known to be the configured realm, by its present name or a former one.
    pub(super) fn is_own(&self, realm: &Realm) -> bool {
        realm == self.realm() || self.former_names.0.read().unwrap_or_else(PoisonError::into_inner).contains(realm)
    }

    /// As [`Self::is_own`], after looking for ids that were recorded in `realm`. If it is, calls for it go there.
    pub(super) async fn follow_rename(
        &self,
        realm: &Realm,
        group: &KeycloakGroupId,
        user: Option<&KeycloakUserId>,
    ) -> Result<bool, Failure> {
        if self.is_own(realm) {
            return Ok(true);
        }
        let paths = [["groups", group.as_str()]].into_iter().chain(user.map(|user| ["users", user.as_str()]));
        for path in paths {
            if self.get::<IgnoredAny>(self.realm(), &path, &[]).await?.is_some() {
                self.former_names.0.write().unwrap_or_else(PoisonError::into_inner).insert(realm.clone());
                return Ok(true);
            }
        }
        Ok(false)
    }
}
