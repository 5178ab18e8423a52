//! Who is meant: the one place where usernames, users and Keycloak users are matched with each other.
//!
//! Grants, revocations, sign-in, access reviews and commands all ask here. docs/identity.md has the rules.

use super::{Standing, User};
use crate::domain::attribute::Attribute;
use crate::domain::ids::{Caseless, KeycloakUserId, Text, UserId, same_name};
use crate::domain::membership::Membership;
use crate::domain::order::Order;
use crate::domain::revocation::Who;
use crate::domain::table::{By, Place};
use crate::domain::{Refusal, State};

/// How a user is looked for on one connection.
#[derive(Clone, Debug, Default)]
pub struct KeycloakIdentity {
    /// The id that the platform gave, or that they signed in with.
    pub stated: Option<KeycloakUserId>,
    /// The id that an add was confirmed for. It is tried if the realm lacks the stated one.
    pub learned: Option<KeycloakUserId>,
    /// Whether the username is tried if the realm has neither.
    pub by_name: bool,
}

impl State {
    /// For people: the username, or else the id.
    pub fn name_of_person<'a>(&'a self, who: &'a Who) -> &'a str {
        match who {
            Who::User(id) => self.users.get(id).map_or(id.as_str(), User::label),
            Who::Username(username) => username,
        }
    }

    /// Deleted ones too.
    pub fn users_named<'a>(&'a self, username: &'a str) -> impl Iterator<Item = &'a User> {
        self.users.find(By::Username(Caseless(username)))
    }

    /// The one user whom a username means. A deleted one counts only if no other has the name.
    pub fn user_called(&self, username: &str) -> Result<Option<&User>, Refusal> {
        let ids = self.users.keys(By::Username(Caseless(username)));
        let (present, deleted): (Vec<_>, Vec<_>) =
            ids.iter().filter_map(|id| self.users.get(id)).partition(|user| user.standing != Standing::Deleted);
        if present.len() > 1 {
            return Err(Refusal::invalid(
                "username",
                format!("several users are called {username:?}: say which, with `user`"),
            ));
        }
        Ok(present.first().or(deleted.first()).copied())
    }

    /// All whom a revocation by username means: those who have the name, and those who still had it at its time.
    /// One who took it from such a person only afterwards is left out.
    pub fn users_named_at(&self, username: &str, order: &Order) -> Vec<UserId> {
        let had_it = |user: &&User| {
            user.former_names.iter().any(|former| same_name(&former.value, username) && former.held_at(order))
        };
        let mut users: Vec<&User> = self.users.find(By::FormerName(Caseless(username))).filter(had_it).collect();

        let was_anothers = !users.is_empty() || self.was_deleted_since(username, order);
        // Whoever has an id that was made again since is someone else.
        users.retain(|user| {
            order.time.is_none_or(|time| user.stated.times(&order.source, Attribute::Existence).latest <= time)
        });
        let took_it_later = |user: &User| was_anothers && user.stated.changed_after(Attribute::Username, order);
        users.extend(self.users_named(username).filter(|user| !took_it_later(user)));

        let mut ids: Vec<UserId> = users
            .iter()
            .filter(|user| user.standing != Standing::Deleted)
            .map(|user| user.profile.id.clone())
            .collect();
        ids.sort();
        ids.dedup();
        ids
    }

    /// Whether the source of `order` says that a user of this name was deleted then or later.
    pub fn was_deleted_since(&self, username: &str, order: &Order) -> bool {
        let deleted = self.users_named(username).filter(|user| user.standing == Standing::Deleted);
        let mut deletions =
            deleted.flat_map(|user| self.revocations.find(By::RevokedFromUser(&user.profile.id, Place::EVERYWHERE)));
        order.time.is_some()
            && deletions.any(|found| found.order.source == order.source && found.order.time >= order.time)
    }

    /// Whether the source of `order` says that someone gave this name up afterwards.
    pub fn was_given_up_after(&self, username: &str, order: &Order) -> bool {
        let mut former_names = self.users.find(By::FormerName(Caseless(username))).flat_map(|user| &user.former_names);
        former_names.any(|former| same_name(&former.value, username) && order.is_stated_before(&former.until))
    }

    /// The subject that a user is tied to by signing in, unless a given id has ended that.
    pub(super) fn tie_of<'a>(&self, user: &'a User) -> Option<&'a str> {
        let has_given_id = user.profile.keycloak_id.is_some()
            || self.settings().login.iter().any(|connection| user.profile.keycloak_ids.contains_key(connection));
        (!has_given_id && !user.login_subject.is_empty()).then_some(&user.login_subject)
    }

    /// The users whom a Keycloak user is known to be. Only given ids make that more than one.
    /// Deleted users are left out.
    pub fn users_known_as(&self, id: &KeycloakUserId) -> Vec<&User> {
        let tied = self.users.find(By::LoginSubject(id.as_str())).filter(|user| self.tie_of(user).is_some());
        let mut ids: Vec<UserId> = tied.map(|user| user.profile.id.clone()).collect();
        ids.extend(self.users.keys(By::KeycloakUser(id)));
        ids.sort();
        ids.dedup();
        ids.iter().filter_map(|id| self.users.get(id)).filter(|user| user.standing != Standing::Deleted).collect()
    }

    pub fn other_user_known_as(&self, id: &KeycloakUserId, own: &UserId) -> Option<&User> {
        self.users_known_as(id).into_iter().find(|user| user.profile.id != *own)
    }

    pub fn keycloak_identity(&self, user: &User, connection: &Text) -> KeycloakIdentity {
        if let Some(given) = user.profile.keycloak_ids.get(connection) {
            return KeycloakIdentity { stated: Some(given.clone()), learned: None, by_name: false };
        }
        if let Some(subject) = self.tie_of(user)
            && self.settings().login.contains(connection)
        {
            return KeycloakIdentity { stated: Some(subject.into()), learned: None, by_name: false };
        }

        // `keycloak_id` names no realm. Only once it has been found in another may the name be tried in this one.
        let stated = user.profile.keycloak_id.clone();
        let is_of_another_realm =
            |id| user.learned_ids.iter().any(|(other, learned)| other != connection && learned == id);
        let learned = user.learned_ids.get(connection).cloned();
        let by_name = stated.as_ref().is_none_or(|id| is_of_another_realm(id) && learned.as_ref() != Some(id));
        KeycloakIdentity { stated, learned, by_name }
    }

    /// Its user or its bare username. One that was granted by username also belongs to each user
    /// whose Keycloak id it has been placed on.
    pub fn owners_of(&self, membership: &Membership) -> Vec<Who> {
        let mut owners = vec![membership.who()];
        if membership.is_by_username() {
            let users = membership.placements.iter().flat_map(|placement| self.users_known_as(&placement.user_id));
            owners.extend(users.map(|user| Who::User(user.profile.id.clone())));
        }
        owners
    }
}
