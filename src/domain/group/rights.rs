//! Who may see and who may manage a group.

use super::Group;
use crate::domain::State;
use crate::domain::catalog::Scope;
use crate::domain::rights::Caller;

impl State {
    /// A group and its members are seen by its provider, and by the project that its resource is in.
    pub fn may_view_group(&self, caller: &Caller, group: &Group) -> bool {
        self.may_view(caller, &self.provider(&group.access.offering))
            || group.project.clone().is_some_and(|project| self.may_view(caller, &Scope::Project(project)))
    }
}
