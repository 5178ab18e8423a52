//! People, and the roles that the platform gives them.

use serde::{Deserialize, Serialize};

use crate::domain::State;
use crate::domain::catalog::Scope;
use crate::domain::ids::{Caseless, KeycloakUserId, ProjectId, Text, UserId};
use crate::domain::log::stored;
use crate::domain::table::{By, Record};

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
    }

    pub struct User {
        profile: Profile,
        standing: Standing,
        roles: Vec<HeldRole>,
        /// Projects where a role was revoked, and access lasts only while another admits them.
        spared: Vec<ProjectId>,
        /// Scopes where a role was revoked before the username was known. Memberships that were granted
        /// by username alone could not be found then, so the revocation is applied again when it is learned.
        unreached: Vec<Scope>,
        /// The subject of the token that they first signed in with.
        login_subject: Text,
    }

    pub struct HeldRole {
        scope: Scope,
        role: Text,
    }
}

impl User {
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
        let Profile { username, keycloak_id, .. } = &self.profile;
        let names = [
            (!username.is_empty()).then(|| By::Username(Caseless(username))),
            keycloak_id.as_ref().map(By::KeycloakUser),
        ];
        let scopes = self.roles.iter().filter_map(|held| held.scope.lookup());
        let subject = (!self.login_subject.is_empty()).then(|| By::LoginSubject(&self.login_subject));
        names.into_iter().flatten().chain(subject).chain(scopes).chain(self.spared.iter().map(By::Project))
    }
}

impl State {
    pub fn users_named<'a>(&'a self, username: &'a str) -> impl Iterator<Item = &'a User> {
        self.users.find(By::Username(Caseless(username)))
    }
}
