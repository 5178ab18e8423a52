//! Finding groups.

use std::collections::HashSet;

use super::{Access, Group, GroupPath, GroupStage};
use crate::domain::State;
use crate::domain::ids::{AnySpelling, Caseless, GroupId, KeycloakGroupId, KeycloakUserId, MembershipId, RoleId};
use crate::domain::membership::Stage;
use crate::domain::table::{By, Level};

/// What the Keycloak listener says has happened to a group.
#[derive(Clone, Copy, Debug, Default, PartialEq, serde::Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum GroupChange {
    /// A member was added.
    Added,
    /// A member was removed.
    Removed,
    #[default]
    #[serde(other)]
    Other,
}

/// Whether a directory could take a group for another, since it knows groups by their last name alone.
#[derive(Clone, Debug, Default)]
pub struct Naming {
    pub path: GroupPath,
    pub has_federated_members: bool,
    /// Among Tenure's own groups.
    pub has_namesake: bool,
}

impl State {
    /// The groups that stand for `access`, oldest first.
    pub fn groups_for(&self, access: &Access) -> Vec<&Group> {
        let found = access.by_role().flat_map(|by| self.groups.find(by));
        let mut groups: Vec<&Group> = found.filter(|group| group.access.is(access)).collect();
        groups.sort_by_key(|group| group.id);
        groups.dedup_by_key(|group| group.id);
        groups
    }

    /// The ids that roles of this name have in the groups of a level.
    pub fn role_ids(&self, level: Level, name: &str) -> Vec<RoleId> {
        let named = By::RoleWithId(level, AnySpelling(name));
        let (mut ids, mut unseen) = (Vec::new(), self.groups.count_of(named));
        for id in self.groups.find(named).filter_map(|group| group.access.role.id.as_ref()) {
            if unseen == 0 {
                break;
            } else if !ids.contains(id) {
                unseen = unseen.saturating_sub(self.groups.count_of(By::RoleKnownAs(level, AnySpelling(name), id)));
                ids.push(id.clone());
            }
        }
        ids
    }

    /// The other groups that stand for the same Keycloak group.
    pub fn siblings<'a>(&'a self, group: &'a Group) -> impl Iterator<Item = &'a Group> {
        self.at_path_of(group).filter(|other| other.tag == group.tag)
    }

    /// Its siblings, and any group that is to have the path before or after it.
    pub fn at_path_of<'a>(&'a self, group: &'a Group) -> impl Iterator<Item = &'a Group> {
        self.groups.find(group.by_path()).filter(move |other| other.id != group.id)
    }

    /// The groups elsewhere on its connection that have its last name, in any case.
    pub fn namesakes<'a>(&'a self, group: &'a Group) -> impl Iterator<Item = &'a Group> {
        let by_name = By::GroupName(Caseless(group.name()));
        let elsewhere = self.groups.count_of(by_name).saturating_sub(self.groups.count_of(group.by_path()));
        let others = self.groups.find(by_name).filter(|other| !other.is_at(&group.connection, &group.path));
        others.take(elsewhere).filter(|other| other.connection == group.connection)
    }

    /// What a worker must know before it adds a federated user for this membership.
    pub fn naming_of(&self, membership: MembershipId) -> Option<Naming> {
        let group = self.groups.get(&self.memberships.get(&membership)?.group)?;
        let sharing = self.groups.find(By::KeycloakGroup(group.backend_id()?));
        let mut members = sharing.flat_map(|group| self.members_of(group.id));
        Some(Naming {
            path: group.path.clone(),
            has_federated_members: members.any(|member| member.confirmed && member.is_federated()),
            has_namesake: self.namesakes(group).next().is_some(),
        })
    }

    /// The Keycloak users whom Tenure has placed in a group's Keycloak group, for this group or one that shares it.
    pub fn placed_in(&self, group: &Group) -> HashSet<KeycloakUserId> {
        let Some(backend_id) = group.backend_id() else { return HashSet::new() };
        let sharing = self.groups.find(By::KeycloakGroup(backend_id));
        let placements = sharing.flat_map(|group| self.members_of(group.id)).flat_map(|member| &member.placements);
        placements.filter(|place| place.group_id == *backend_id).map(|place| place.user_id.clone()).collect()
    }

    /// The groups that a change in Keycloak may have put out of step, or back in step.
    /// Tenure's own changes are reported too. They agree with the state, and so give none.
    pub fn groups_affected_by(
        &self,
        change: GroupChange,
        group_id: &KeycloakGroupId,
        user_id: &KeycloakUserId,
    ) -> Vec<GroupId> {
        let theirs: Vec<_> = self.placed_there(group_id, user_id).collect();
        let is_stranger = theirs.is_empty();
        let is_active = theirs.iter().any(|held| held.stage == Stage::Active);
        let was_missing = theirs.iter().any(|held| held.stage == Stage::Active && held.error.is_some());
        if change == GroupChange::Added && !is_stranger && !was_missing {
            return Vec::new();
        }

        let is_affected = |group: &&Group| match change {
            GroupChange::Removed => is_active || group.drift.is_some(),
            GroupChange::Added | GroupChange::Other => true,
        };
        let linked = self.groups.find(By::KeycloakGroup(group_id));
        let settled = linked.filter(|group| matches!(group.stage, GroupStage::Ready | GroupStage::Kept));
        settled.filter(is_affected).map(|group| group.id).collect()
    }
}
