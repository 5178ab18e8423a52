//! People, and the roles that the platform gives them.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::domain::attribute::{Attribute, Statements};
use crate::domain::catalog::{OfferingRole, Scope};
use crate::domain::ids::{Caseless, KeycloakUserId, Position, ProjectId, RoleId, Text, UserId, same_name};
use crate::domain::log::{Stamp, stored};
use crate::domain::order::{Former, Order};
use crate::domain::source::Provenance;
use crate::domain::source::Source;
use crate::domain::table::{By, Record};
use crate::domain::time::Timestamp;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Standing {
    #[default]
    Active,
    Deactivated,
    Deleted,
}

stored! {
    /// What the platform says about a person.
    pub struct Profile {
        id: UserId,
        username: Text,
        email: Text,
        first_name: Text,
        last_name: Text,
        is_staff: bool,
        is_support: bool,
        keycloak_id: Option<KeycloakUserId>,
        /// By connection.
        keycloak_ids: BTreeMap<Text, KeycloakUserId>,
        provenance: Provenance,
    }

    pub struct User {
        profile: Profile,
        standing: Standing,
        /// From format 1: roles that have not changed since. The others are records of their own.
        #[serde(rename = "roles")]
        format_1_roles: Vec<HeldRole>,
        /// Roles that came just before their own return, or their project's.
        deferred: Vec<HeldRole>,
        /// The sources that lowered a flag that has not been raised since.
        lowered_by: Vec<(Attribute, Text)>,
        /// From format 1: projects where a revoked role's access lasted because another admitted them.
        spared: Vec<ProjectId>,
        /// From format 1: scopes where a role was revoked before the username was known.
        unreached: Vec<Scope>,
        /// The subject of the token that they first signed in with.
        login_subject: Text,
        /// The Keycloak user whom an add was last confirmed for, by connection.
        learned_ids: BTreeMap<Text, KeycloakUserId>,
        former_names: Vec<Former<Text>>,
        /// When the id was last used again after a deletion.
        remade: Option<Stamp>,
        /// The position of their latest return. Sessions from before it are over.
        resumed: Position,
        stated: Statements,
    }

    pub struct HeldRole {
        scope: Scope,
        role: Text,
        id: Option<RoleId>,
        /// Its latest grant.
        granted: Order,
        /// The time that the same source gave its first.
        since: Option<Timestamp>,
        sources: Vec<Source>,
    }
}

impl HeldRole {
    /// Ids decide where both have one. Otherwise a name may also stand for an id.
    pub fn is(&self, role: &OfferingRole) -> bool {
        match (&self.id, &role.id) {
            (Some(own), Some(other)) => own == other,
            (own, other) => {
                same_name(&self.role, &role.name)
                    || *own == Some(RoleId::new(&role.name))
                    || *other == Some(RoleId::new(&self.role))
            }
        }
    }
}

impl User {
    /// Whether anything is known by which Keycloak could be asked for them.
    pub fn can_be_found(&self) -> bool {
        !self.profile.username.is_empty() || self.profile.keycloak_id.is_some() || !self.profile.keycloak_ids.is_empty()
    }

    pub fn has_format_1_revocations(&self) -> bool {
        !self.spared.is_empty() || !self.unreached.is_empty()
    }

    /// Those that were given or learned, on any connection.
    pub fn keycloak_ids(&self) -> impl Iterator<Item = &KeycloakUserId> {
        self.profile.keycloak_id.iter().chain(self.profile.keycloak_ids.values()).chain(self.learned_ids.values())
    }

    /// The username, or the id of someone without one.
    pub fn label(&self) -> &str {
        if self.profile.username.is_empty() { self.profile.id.as_str() } else { &self.profile.username }
    }
}

impl Record for User {
    type Key = UserId;
    const TABLE: &'static str = "users";

    fn key(&self) -> &UserId {
        &self.profile.id
    }

    fn found_by(&self) -> impl Iterator<Item = By<'_>> {
        let username = &self.profile.username;
        let single = [
            (!username.is_empty()).then(|| By::Username(Caseless(username))),
            (!self.login_subject.is_empty()).then(|| By::LoginSubject(&self.login_subject)),
            self.has_format_1_revocations().then_some(By::Format1),
        ];
        let former_names = self.former_names.iter().map(|former| By::FormerName(Caseless(&former.value)));
        let scopes = self.format_1_roles.iter().filter_map(|held| held.scope.lookup());
        single
            .into_iter()
            .flatten()
            .chain(self.keycloak_ids().map(By::KeycloakUser))
            .chain(former_names)
            .chain(scopes)
            .chain(self.deferred.iter().map(|held| By::Deferred(held.scope.id())))
    }
}
