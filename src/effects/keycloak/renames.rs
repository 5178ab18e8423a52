//! Following a realm that has been renamed.
//!
//! Links and placements keep the name that the realm had. A server never has one id in two realms, so
//! finding a recorded id in the configured realm shows that the recorded name is a former name of it.

use std::collections::HashSet;
use std::sync::{PoisonError, RwLock};

use serde::de::IgnoredAny;
use tokio::sync::OnceCell;

use super::Keycloak;
use crate::domain::ids::{KeycloakGroupId, KeycloakUserId, Realm};
use crate::effects::Failure;
use crate::writer::Handle;

#[derive(Default)]
pub struct FormerNames {
    names: RwLock<HashSet<Realm>>,
    /// Set once the realms that the state names have been looked for.
    learned: OnceCell<()>,
}

impl Keycloak {
    /// Whether this is known to be the configured realm, by its present name or a former one.
    pub(super) fn is_own(&self, realm: &Realm) -> bool {
        realm == self.realm() || self.former_names.names.read().unwrap_or_else(PoisonError::into_inner).contains(realm)
    }

    /// Tries several ids from each other realm that the state names, once, since any one of them may be gone.
    pub async fn learn_former_names(&self, writer: &Handle) -> Result<(), Failure> {
        let learn = async || {
            let (connection, realm) = (self.name.clone(), self.realm().clone());
            for place in writer.read(move |state| state.placements_outside(&connection, &realm)).await? {
                self.follow_rename(&place.realm, &place.group_id, Some(&place.user_id)).await?;
            }
            Ok(())
        };
        self.former_names.learned.get_or_try_init(learn).await.copied()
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
                self.former_names.names.write().unwrap_or_else(PoisonError::into_inner).insert(realm.clone());
                return Ok(true);
            }
        }
        Ok(false)
    }
}
