//! Which user has signed in, given the subject and the username that the login issuer vouches for.

use super::{Standing, User};
use crate::domain::State;
use crate::domain::ids::{KeycloakUserId, Text, UserId};
use crate::domain::rights::Caller;
use crate::domain::table::By;

const DEACTIVATED: SignIn = SignIn::Refused("the user is deactivated");
pub const SIGNS_IN_AS_ANOTHER: &str = "that username belongs to someone who signs in as another Keycloak user";

/// What a sign-in comes to.
#[derive(Clone, Debug, PartialEq)]
pub enum SignIn {
    As(Caller),
    /// The user has yet to be tied to the token's subject.
    First {
        user: UserId,
        email: Text,
    },
    /// The user of that name was added to a group as another Keycloak user. That holds while Keycloak has that user.
    KnownAsAnother {
        user: UserId,
        connection: Text,
        id: KeycloakUserId,
    },
    Refused(&'static str),
}

impl State {
    pub fn sign_in(&self, subject: &str, username: &str) -> SignIn {
        let id = KeycloakUserId::from(subject);
        let known = self.users_known_as(&id);
        let first = |user: &User| match user.standing {
            Standing::Active => SignIn::First { user: user.profile.id.clone(), email: user.profile.email.clone() },
            Standing::Deactivated | Standing::Deleted => DEACTIVATED,
        };

        // An id wins over the name.
        if let Some(user) = known.iter().find(|user| self.stated_login_ids(user).contains(&subject)) {
            return if user.standing == Standing::Active {
                SignIn::As(Caller::Person(user.profile.id.clone()))
            } else {
                DEACTIVATED
            };
        }
        if let Some(user) = known.iter().find(|user| self.stated_login_ids(user).is_empty()) {
            return first(user);
        }

        match self.user_called(username) {
            Err(_) => SignIn::Refused(SIGNS_IN_AS_ANOTHER),
            Ok(Some(user)) if user.standing != Standing::Active => DEACTIVATED,
            Ok(Some(user)) if !self.stated_login_ids(user).is_empty() => SignIn::Refused(SIGNS_IN_AS_ANOTHER),
            Ok(Some(user)) => {
                match user.learned_ids.iter().find(|(connection, _)| self.settings().login.contains(connection)) {
                    Some((connection, id)) => SignIn::KnownAsAnother {
                        user: user.profile.id.clone(),
                        connection: connection.clone(),
                        id: id.clone(),
                    },
                    None => first(user),
                }
            }
            Ok(None) if self.suspension_of_name(username).is_some() || self.was_a_deleted_users(&id) => DEACTIVATED,
            Ok(None) => SignIn::As(Caller::Stranger(username.into())),
        }
    }

    /// The ids that were given for the realm of the login issuer, or else the one that the user is tied to.
    fn stated_login_ids<'a>(&self, user: &'a User) -> Vec<&'a str> {
        let login = &self.settings().login;
        let for_login = user.profile.keycloak_ids.iter().filter(|(connection, _)| login.contains(connection));
        let given: Vec<&str> = for_login.map(|(_, id)| id.as_str()).collect();
        if !given.is_empty() {
            return given;
        }
        user.profile.keycloak_id.iter().map(KeycloakUserId::as_str).chain(self.tie_of(user)).collect()
    }

    fn was_a_deleted_users(&self, id: &KeycloakUserId) -> bool {
        let mut users = self.users.find(By::KeycloakUser(id)).chain(self.users.find(By::LoginSubject(id.as_str())));
        users.any(|user| user.standing == Standing::Deleted)
    }
}
