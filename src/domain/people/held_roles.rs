//! Where platform roles are kept, and finding them.
//!
//! Each is a record of its own, so that one more costs the same however many its person has. Format 1 kept them in
//! their user's record, where each stays until a fact changes it.

use super::HeldRole;
use crate::domain::State;
use crate::domain::catalog::{OfferingRole, Scope};
use crate::domain::ids::{HeldRoleId, RecordId, Serial, UserId};
use crate::domain::log::{Stamp, stored};
use crate::domain::table::{By, Record};

stored! {
    pub struct RoleRecord {
        id: HeldRoleId,
        user: UserId,
        held: HeldRole,
        ended: bool,
    }
}

impl Record for RoleRecord {
    type Key = HeldRoleId;
    const TABLE: &'static str = "platform_roles";

    fn key(&self) -> &HeldRoleId {
        &self.id
    }

    fn found_by(&self) -> impl Iterator<Item = By<'_>> {
        [By::User(&self.user), By::HeldIn(&self.user, &self.held.scope)].into_iter().chain(self.held.scope.lookup())
    }

    fn is_live(&self) -> bool {
        !self.ended
    }
}

impl State {
    /// Oldest first.
    pub fn roles_of<'a, 'b>(&'a self, user: &'b UserId) -> impl Iterator<Item = &'a HeldRole> + use<'a, 'b> {
        self.format_1_roles(user).iter().chain(self.roles.find(By::User(user)).map(|role| &role.held))
    }

    pub fn roles_in<'a, 'b>(
        &'a self,
        user: &'b UserId,
        scope: &'b Scope,
    ) -> impl Iterator<Item = &'a HeldRole> + use<'a, 'b> {
        let old = self.format_1_roles(user).iter().filter(move |held| held.scope == *scope);
        old.chain(self.roles.find(By::HeldIn(user, scope)).map(|role| &role.held))
    }

    /// The role that a grant of `new` renews, with its place among those that [`Self::roles_in`] gives.
    pub(super) fn role_meant(&self, user: &UserId, new: &HeldRole) -> Option<(usize, &HeldRole)> {
        let role = OfferingRole { id: new.id.clone(), name: new.role.clone(), ..OfferingRole::default() };
        let alike = self.roles_in(user, &new.scope).enumerate().filter(|(_, held)| held.is(&role));
        alike.min_by_key(|(_, held)| held.id != new.id)
    }

    /// Everyone's roles in a project or an organization, by user.
    pub fn roles_held_in(&self, scope: &Scope) -> Vec<(&UserId, &HeldRole)> {
        let Some(within) = scope.lookup() else { return Vec::new() };
        let old = self.users.find(within).flat_map(|user| user.format_1_roles.iter().map(|it| (&user.profile.id, it)));
        let new = self.roles.find(within).map(|role| (&role.user, &role.held));
        let mut roles: Vec<_> = old.filter(|(_, held)| held.scope == *scope).chain(new).collect();
        roles.sort_by_key(|(user, _)| *user);
        roles
    }

    /// Everyone's roles, by user.
    pub fn all_roles(&self) -> impl Iterator<Item = (&UserId, &HeldRole)> {
        let users = self.users.iter().map(|user| &user.profile.id);
        users.flat_map(|user| self.roles_of(user).map(move |held| (user, held)))
    }

    fn format_1_roles(&self, user: &UserId) -> &[HeldRole] {
        self.users.get(user).map(|user| &user.format_1_roles[..]).unwrap_or_default()
    }

    pub(super) fn add_role(&mut self, user: &UserId, held: HeldRole, at: Stamp) {
        if held.granted.position == 0 {
            self.users.update(user, |user| user.format_1_roles.push(held));
        } else {
            self.make_role_record(user, held, at);
        }
    }

    fn make_role_record(&mut self, user: &UserId, held: HeldRole, at: Stamp) {
        if self.users.get(user).is_some() {
            let id = HeldRoleId::from_serial(Serial::new(at.position, at.time));
            self.roles.put(RoleRecord { id, user: user.clone(), held, ended: false });
        }
    }

    /// Puts `new` in place of the role at `index` among those that [`Self::roles_in`] gives for its scope.
    pub(in crate::domain) fn replace_role(&mut self, user: &UserId, index: usize, new: HeldRole, at: Stamp) {
        let old = self.format_1_roles(user).iter().enumerate().filter(|(_, held)| held.scope == new.scope);
        let old: Vec<usize> = old.map(|(place, _)| place).collect();
        if let Some(place) = old.get(index) {
            self.users.update(user, |user| _ = user.format_1_roles.remove(*place));
            self.make_role_record(user, new, at);
        } else if let Some(id) = self.roles.keys(By::HeldIn(user, &new.scope)).get(index - old.len()) {
            self.roles.update(id, |role| role.held = new);
        }
    }

    /// Ends those that `ends` picks among a user's roles in one scope, or in all.
    pub(super) fn end_roles(&mut self, user: &UserId, scope: Option<&Scope>, ends: impl Fn(&HeldRole) -> bool) {
        let ends = |held: &HeldRole| scope.is_none_or(|scope| held.scope == *scope) && ends(held);
        if self.format_1_roles(user).iter().any(ends) {
            self.users.update(user, |user| user.format_1_roles.retain(|held| !ends(held)));
        }
        let theirs = self.roles.find(scope.map_or(By::User(user), |scope| By::HeldIn(user, scope)));
        for id in theirs.filter(|role| ends(&role.held)).map(|role| role.id).collect::<Vec<_>>() {
            self.roles.update(&id, |role| role.ended = true);
        }
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use crate::domain::log::{Fact, Stamp};
    use crate::domain::scenario::*;

    fn roles(world: &World) -> Vec<String> {
        world.state.roles_of(&id("mira")).map(|held| format!("{} {}", held.scope.id(), held.role)).collect()
    }

    #[test]
    fn roles_from_format_1_count_like_any_other_and_move_out_when_they_change() {
        let mut world = given([resource_user("mira", "ice")]);
        for (project, role) in [("tundra", "member"), ("glacier", "admin"), ("glacier", "member")] {
            let data = json!({"user": "mira", "scope": {"project": project}, "role": role});
            world.state.apply(&Fact::from_parts("role.noted", &data.to_string()).unwrap(), Stamp::default());
        }
        world.when(owner("mira")).when(member("mira", "glacier")).then_recorded("role.regranted");
        assert_eq!(roles(&world), ["tundra member", "glacier admin", "polar owner", "glacier member"]);
        assert_eq!(world.user("mira").format_1_roles.len(), 2);

        world.when(event("role.revoked", json!({"user": "mira", "project": "glacier"})));
        assert_eq!(roles(&world), ["tundra member", "polar owner"]);
        assert!(roles(world.when(deactivated("mira"))).is_empty());
    }
}
