//! Who may see and who may manage a group.

use super::Group;
use crate::domain::catalog::Scope;
use crate::domain::ids::{GroupId, OfferingId, ProjectId};
use crate::domain::rights::Caller;
use crate::domain::{Refusal, State};

impl State {
    /// A group and its members are seen by its provider, and by the project that its resource is in.
    pub fn may_view_group(&self, caller: &Caller, group: &Group) -> bool {
        self.may_view(caller, &self.provider_of(group))
            || self.project_of(group).is_some_and(|project| self.may_view(caller, &Scope::Project(project.clone())))
    }

    /// Whether it is the group of the offering that has this id now, and not of an earlier one.
    pub fn is_group_of(&self, group: &Group, offering: &OfferingId) -> bool {
        group.access.offering == *offering && self.offering_as_of(offering, group.id.position()).is_some()
    }

    pub fn provider_of(&self, group: &Group) -> Scope {
        self.provider_as_of(&group.access.offering, group.id.position())
    }

    /// `None` if it has none, or was an earlier project's with that id.
    pub fn project_of<'a>(&self, group: &'a Group) -> Option<&'a ProjectId> {
        let (project, made) = (group.project.as_ref()?, group.id.position());
        let resource = group.access.resource.as_ref().and_then(|id| self.resource_as_of(id, made));
        let is_there_now = resource.is_some_and(|resource| resource.project.as_ref() == Some(project));
        (is_there_now || self.scope_as_of(&Scope::Project(project.clone()), made) != Scope::System).then_some(project)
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
        self.may_manage(caller, &self.provider_of(group))?;
        Ok(group)
    }
}
