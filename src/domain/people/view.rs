//! People, and their flags and platform roles, as lists show them.

use std::collections::BTreeMap;

use serde::Serialize;

use super::{HeldRole, PlatformRight, Standing, User};
use crate::domain::State;
use crate::domain::catalog::Scope;
use crate::domain::ids::{Caseless, Text, UserId};
use crate::domain::revocation::Who;

#[derive(Clone, Debug, Default, Serialize)]
pub struct PersonView {
    /// `None` for someone who is known by username alone.
    pub id: Option<UserId>,
    pub username: Text,
    pub email: Text,
    pub state: Standing,
    pub is_staff: bool,
    pub is_support: bool,
    pub roles: Vec<RoleView>,
    /// How many are pending or active.
    pub memberships: usize,
}

#[derive(Clone, Debug, Default, Serialize)]
pub struct RoleView {
    /// `staff`, `support` or `role`.
    pub kind: &'static str,
    pub person: Text,
    pub user: UserId,
    pub role: Text,
    pub scope_type: &'static str,
    pub scope: Text,
    pub scope_name: Text,
}

impl State {
    /// The users by id, and then the usernames that hold a membership or are deactivated, and that no user has.
    pub fn everyone(&self) -> impl Iterator<Item = Who> {
        let users = self.users.iter().map(|user| Who::User(user.profile.id.clone()));
        users.chain(self.bare_usernames().into_iter().map(Who::Username))
    }

    pub fn bare_usernames(&self) -> Vec<Text> {
        let members = self.memberships.iter().filter(|held| held.user.is_none() && !held.stage.has_ended());
        let suspended = self.revocations.iter().filter(|found| found.suspends.is_some());
        let names = members.map(|held| held.username.as_str()).chain(suspended.map(|found| found.who.as_str()));
        let distinct: BTreeMap<String, &str> = names.map(|name| (Caseless(name).folded(), name)).collect();
        distinct.into_values().map(Text::from).collect()
    }

    pub fn person_view(&self, who: &Who) -> PersonView {
        let memberships = self.memberships_of(who);
        let user = match who {
            Who::User(id) => self.users.get(id),
            Who::Username(_) => None,
        };
        let Some(user) = user else {
            let mut addresses = memberships.iter().map(|held| &held.email).filter(|email| !email.is_empty());
            return PersonView {
                username: who.as_str().into(),
                email: addresses.next().cloned().unwrap_or_default(),
                state: self.suspension_of_name(who.as_str()).unwrap_or_default(),
                memberships: memberships.len(),
                ..PersonView::default()
            };
        };
        PersonView {
            id: Some(user.profile.id.clone()),
            username: user.profile.username.clone(),
            email: user.profile.email.clone(),
            state: user.standing,
            is_staff: user.profile.is_staff,
            is_support: user.profile.is_support,
            roles: self.role_views(user).into_iter().filter(|view| view.kind == "role").collect(),
            memberships: memberships.len(),
        }
    }

    /// Their flags, and their roles.
    pub fn role_views(&self, user: &User) -> Vec<RoleView> {
        self.platform_rights(user).into_iter().map(|right| self.role_view(user, right)).collect()
    }

    /// Everyone's roles in one scope.
    pub fn role_views_in(&self, scope: &Scope) -> Vec<RoleView> {
        let view = |(user, held): (&UserId, &HeldRole)| {
            let right = PlatformRight::Role { scope: scope.clone(), name: held.role.clone() };
            Some(self.role_view(self.users.get(user)?, right))
        };
        self.roles_held_in(scope).into_iter().filter_map(view).collect()
    }

    fn role_view(&self, user: &User, right: PlatformRight) -> RoleView {
        let (kind, role, scope) = match right {
            PlatformRight::Staff => ("staff", "staff".into(), Scope::System),
            PlatformRight::Support => ("support", "support".into(), Scope::System),
            PlatformRight::Role { scope, name } => ("role", name, scope),
        };
        RoleView {
            kind,
            person: user.label().into(),
            user: user.profile.id.clone(),
            role,
            scope_type: scope.kind(),
            scope: scope.id().into(),
            scope_name: self.scope_name(&scope).into(),
        }
    }
}
