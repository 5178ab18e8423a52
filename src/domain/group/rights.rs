//! Who may see and who may manage a group.

use super::Group;
use crate::domain::catalog::Scope;
use crate::domain::ids::GroupId;
use crate::domain::rights::Caller;
use crate::domain::{Refusal, State};

impl State {
    /// A group and its members are seen by its provider, and by the project that its resource is in.
    pub fn may_view_group(&self, caller: &Caller, group: &Group) -> bool {
        self.may_view(caller, &self.provider(&group.access.offering))
            || group.project.clone().is_some_and(|project| self.may_view(caller, &Scope::Project(project)))
    }

    pub fn visible_group(&self, caller: &Caller, id: GroupId) -> Result<&Group, Refusal> {
        self.groups
            .get(&id)
            .filter(|group| self.may_view_group(caller, group))
            .ok_or_else(|| Refusal::unknown("group", id))
    }

    /// Only its provider manages a group.
    pub fn managed_group(&self, caller: &Caller, id: GroupId) -> Result<&Group, Refusal> {
        let group = self.visible_group(caller, id)?;
        self.may_manage_offering(caller, &group.access.offering)?;
        Ok(group)
    }
}
