//! What the platform gives a person besides memberships: the staff and support flags, and roles in scopes.
//!
//! No one fact tells of these. A flag is part of a profile, and a deactivation ends everything at once.

use super::{PeopleFact, Profile, User};
use crate::domain::State;
use crate::domain::catalog::Scope;
use crate::domain::ids::{Text, UserId};

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum PlatformRight {
    Staff,
    Support,
    Role { scope: Scope, name: Text },
}

pub struct RoleChange {
    pub user: UserId,
    pub person: Text,
    pub role: PlatformRight,
    pub is_gained: bool,
}

impl Profile {
    fn flags(&self) -> Vec<PlatformRight> {
        let staff = self.is_staff.then_some(PlatformRight::Staff);
        staff.into_iter().chain(self.is_support.then_some(PlatformRight::Support)).collect()
    }
}

impl State {
    pub fn platform_rights(&self, user: &User) -> Vec<PlatformRight> {
        let roles = self.roles_of(&user.profile.id);
        let roles = roles.map(|held| PlatformRight::Role { scope: held.scope.clone(), name: held.role.clone() });
        user.profile.flags().into_iter().chain(roles).collect()
    }

    pub fn describe_role(&self, role: &PlatformRight) -> String {
        match role {
            PlatformRight::Staff => "staff rights".into(),
            PlatformRight::Support => "support rights".into(),
            PlatformRight::Role { scope, name } => self.role_in(name, scope),
        }
    }

    /// This is the state from before the fact.
    pub fn role_changes_by(&self, fact: &PeopleFact) -> Vec<RoleChange> {
        let role = |scope: &Scope, name: &Text| vec![PlatformRight::Role { scope: scope.clone(), name: name.clone() }];
        let (user, before, after) = match fact {
            PeopleFact::UserNoted(new) => {
                (&new.id, self.users.get(&new.id).map(|old| old.profile.flags()).unwrap_or_default(), new.flags())
            }
            PeopleFact::UserSuspended { user, .. } => {
                (user, self.users.get(user).map(|user| self.platform_rights(user)).unwrap_or_default(), Vec::new())
            }
            PeopleFact::RoleNoted { user, scope, role: name, .. } => (user, Vec::new(), role(scope, name)),
            PeopleFact::RoleEnded { user, scope, role: name, .. } => (user, role(scope, name), Vec::new()),
            // Its name says which right it gives, so under a new one it is another role.
            PeopleFact::RoleRegranted { user, held } => {
                let Some((_, old)) = self.role_meant(user, held) else { return Vec::new() };
                (user, role(&old.scope, &old.role), role(&held.scope, &held.role))
            }
            _ => return Vec::new(),
        };

        let person: Text = match fact {
            PeopleFact::UserNoted(new) if !new.username.is_empty() => new.username.clone(),
            _ => self.users.get(user).map_or(user.as_str(), User::label).into(),
        };
        let lost = before.iter().filter(|role| !after.contains(role)).map(|role| (role, false));
        let gained = after.iter().filter(|role| !before.contains(role)).map(|role| (role, true));
        let change = |(role, is_gained): (&PlatformRight, bool)| RoleChange {
            user: user.clone(),
            person: person.clone(),
            role: role.clone(),
            is_gained,
        };
        lost.chain(gained).map(change).collect()
    }
}
