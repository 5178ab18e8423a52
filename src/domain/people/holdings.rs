//! Finding a person's pending and active memberships: those that they are among the [`State::owners_of`].
//!
//! One person may hold thousands, and one place may have thousands of groups. So a question about both goes through
//! whichever are fewer. All answers have the oldest first.

use super::Standing;
use crate::domain::State;
use crate::domain::catalog::Scope;
use crate::domain::group::{Access, Group};
use crate::domain::ids::{Caseless, GroupId, KeycloakUserId, ProjectId};
use crate::domain::membership::Membership;
use crate::domain::revocation::Who;
use crate::domain::table::By;

/// So many are gone through without a look at the other way.
const FEW: usize = 16;

/// A person, with the Keycloak users whom they are known to be.
struct Owner<'a> {
    who: &'a Who,
    keycloak_ids: Vec<KeycloakUserId>,
}

impl Owner<'_> {
    fn anywhere(&self) -> impl Iterator<Item = By<'_>> {
        self.keycloak_ids.iter().map(By::NamedAs).chain([self.who.lookup()])
    }

    fn within(&self, group: GroupId) -> impl Iterator<Item = By<'_>> {
        let own = match self.who {
            Who::User(user) => By::UserIn(group, user),
            Who::Username(username) => By::UsernameIn(group, Caseless(username)),
        };
        self.keycloak_ids.iter().map(move |id| By::NamedAsIn(group, id)).chain([own])
    }
}

impl State {
    pub fn memberships_of(&self, who: &Who) -> Vec<&Membership> {
        oldest_first(self.owner(who).anywhere().flat_map(|by| self.memberships.find(by)))
    }

    /// Those that have been in `scope` since they were granted.
    pub(in crate::domain) fn memberships_in(&self, who: &Who, scope: &Scope) -> Vec<&Membership> {
        let projects: Box<dyn Iterator<Item = &ProjectId>> = match scope {
            Scope::System => return Vec::new(),
            Scope::Project(id) => Box::new([id].into_iter()),
            Scope::Organization(id) => {
                let lookups = [By::Organization(id), By::Left(id.as_str())].into_iter();
                Box::new(lookups.flat_map(|by| self.projects.find(by)).map(|project| &project.id))
            }
        };
        let lookups = projects.flat_map(|project| [By::Project(project), By::Left(project.as_str())]);
        let resources = lookups.flat_map(|by| self.resources.find(by));
        let mut found = self.held_among(who, resources.flat_map(|it| self.groups.find(By::Resource(&it.id))));
        found.retain(|held| self.granted(held).is_some_and(|granted| self.has_been_in(&granted, scope)));
        found
    }

    /// Those of any role in the place of `access`.
    pub(in crate::domain) fn memberships_at(&self, who: &Who, access: &Access) -> Vec<&Membership> {
        let mut found = self.held_among(who, self.groups.find(By::Place(access.place())));
        found.retain(|held| self.groups.get(&held.group).is_some_and(|group| group.access.place() == access.place()));
        found
    }

    /// Those in `groups`, and perhaps others.
    fn held_among<'a>(&self, who: &Who, mut groups: impl Iterator<Item = &'a Group>) -> Vec<&Membership> {
        let (owner, mut theirs, mut passed) = (self.owner(who), Vec::new(), Vec::new());
        for held in owner.anywhere().flat_map(|by| self.memberships.find(by)) {
            if theirs.len() >= FEW {
                let Some(group) = groups.next() else {
                    let lookups = passed.into_iter().flat_map(|group| owner.within(group));
                    return oldest_first(lookups.flat_map(|by| self.memberships.find(by)));
                };
                passed.push(group.id);
            }
            theirs.push(held);
        }
        oldest_first(theirs.into_iter())
    }

    fn owner<'a>(&self, who: &'a Who) -> Owner<'a> {
        let user = if let Who::User(id) = who { self.users.get(id) } else { None };
        let user = user.filter(|user| user.standing != Standing::Deleted).into_iter();
        let ids = user.flat_map(|user| user.keycloak_ids().cloned().chain(self.tie_of(user).map(KeycloakUserId::from)));
        Owner { who, keycloak_ids: ids.collect() }
    }
}

fn oldest_first<'a>(memberships: impl Iterator<Item = &'a Membership>) -> Vec<&'a Membership> {
    let mut sorted: Vec<_> = memberships.collect();
    sorted.sort_by_key(|held| held.id);
    sorted.dedup_by_key(|held| held.id);
    sorted
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::FEW;
    use crate::domain::membership::MembershipState;
    use crate::domain::scenario::*;

    /// Gives Mira so many memberships elsewhere that a question about one place goes through its groups.
    fn crowd(world: &mut World) {
        for number in 0..4 * FEW {
            let resource = json!({"id": format!("far{number}"), "project": "desert", "offering": "hpc"});
            world
                .when(event("resource_user.created", json!({"user": user("mira"), "resource": resource, "role": "M"})));
        }
    }

    fn held_nearby(world: &World) -> Vec<String> {
        let held = world.views().into_iter().filter(|view| view.state == MembershipState::Pending);
        held.filter_map(|view| Some(view.resource?.to_string())).filter(|id| !id.starts_with("far")).collect()
    }

    #[test]
    fn a_revocation_reaches_the_same_however_much_else_its_person_holds() {
        let in_polar = || event("role.revoked", json!({"user": "mira", "organization": "polar"}));
        let resource_moves = event("resource.updated", json!({"resource": {"id": "ice", "project": "elsewhere"}}));
        let project_moves = event("project.updated", json!({"project": {"id": "glacier", "organization": "other"}}));
        let cases: [(Vec<Published>, &[&str]); 5] = [
            (vec![resource_user_deleted("mira", "ice")], &["moss"]),
            (vec![role_revoked("mira", "tundra")], &["ice"]),
            (vec![in_polar()], &[]),
            (vec![resource_moves, role_revoked("mira", "glacier")], &["moss"]),
            (vec![project_moves, in_polar()], &[]),
        ];
        for (events, left) in cases {
            let mut world = given([resource_user("mira", "ice"), resource_user("mira", "moss")]);
            crowd(&mut world);
            events.into_iter().for_each(|event| _ = world.when(event));
            assert_eq!(held_nearby(&world), left);
            assert_eq!(world.views().len(), 4 * FEW + left.len());
        }
    }

    #[test]
    fn so_does_one_of_what_another_name_was_granted_on_their_keycloak_user() {
        let by_name = event("membership.requested", json!({"username": "m.old", "resource": "ice", "role": "Member"}));
        let mut world = given([by_name]);
        world.group_exists().activate("m.old");
        crowd(&mut world);
        world.when(event("user.updated", json!({"user": {"id": "mira", "keycloak_id": in_keycloak("m.old").id}})));
        world.when(role_revoked("mira", "glacier")).then_recorded("membership.revoking");
    }
}
