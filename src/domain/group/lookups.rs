//! Finding groups.

use super::Group;
use crate::domain::State;
use crate::domain::table::By;

impl State {
    /// The other groups that stand for the same Keycloak group.
    pub fn siblings<'a>(&'a self, group: &'a Group) -> impl Iterator<Item = &'a Group> {
        self.at_path_of(group).filter(|other| other.tag == group.tag)
    }

    /// Its siblings, and any group that is to have the path before or after it.
    pub fn at_path_of<'a>(&'a self, group: &'a Group) -> impl Iterator<Item = &'a Group> {
        self.groups
            .find(By::GroupName(group.name()))
            .filter(move |other| other.id != group.id && other.is_at(&group.connection, &group.path))
    }
}
