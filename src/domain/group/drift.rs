//! Where sweeps have found Keycloak to differ from Tenure.

use serde::Serialize;

use super::sweeps::strangers_in;
use super::{Group, GroupStage};
use crate::domain::State;
use crate::domain::ids::{GroupId, MembershipId, Text, same_name};
use crate::domain::membership::{Membership, Stage};

#[derive(Clone, Debug, Default, Serialize)]
pub struct DriftView {
    pub group_id: GroupId,
    pub group: String,
    /// Set if it is about one member, and not about the group.
    pub membership: Option<MembershipId>,
    pub person: Text,
    pub found: Text,
}

impl Group {
    /// What is in it that Tenure did not put there, or why it is no longer in Keycloak.
    pub fn known_drift(&self) -> Option<&Text> {
        match self.stage {
            GroupStage::Gone => None,
            GroupStage::Unlinked => self.error.as_ref().or(self.drift.as_ref()),
            _ => self.drift.as_ref(),
        }
    }

    /// Whether the last sweep named this username among its strangers.
    pub fn has_stranger(&self, username: &str) -> bool {
        let note = self.known_drift().map_or("", Text::as_str);
        strangers_in(note).any(|name| same_name(name, username))
    }
}

impl Membership {
    /// Why it is active here and not in Keycloak.
    pub fn known_drift(&self) -> Option<&Text> {
        self.error.as_ref().filter(|_| self.stage == Stage::Active)
    }
}

impl DriftView {
    pub fn strangers(&self) -> impl Iterator<Item = &str> {
        strangers_in(&self.found)
    }

    /// Whether there were too many to name them all.
    pub fn has_unnamed_strangers(&self) -> bool {
        self.found.ends_with(" more")
    }

    pub fn of(group: &Group, member: Option<&Membership>) -> Option<Self> {
        let found = match member {
            Some(member) => member.known_drift()?,
            None => group.known_drift()?,
        };
        Some(Self {
            group_id: group.id,
            group: group.path.to_string(),
            membership: member.map(|member| member.id),
            person: member.map_or("", Membership::person).into(),
            found: found.clone(),
        })
    }
}

impl State {
    /// The groups that have drifted, and then the members.
    pub fn drifted(&self) -> impl Iterator<Item = (&Group, Option<&Membership>)> {
        let groups = self.groups.iter().filter(|group| group.known_drift().is_some()).map(|group| (group, None));
        let members = self.memberships.iter().filter(|member| member.known_drift().is_some());
        groups.chain(members.filter_map(|member| Some((self.groups.get(&member.group)?, Some(member)))))
    }
}
