//! Who may reach a project, an offering or a resource that they name.

use super::{Offering, Scope};
use crate::domain::ids::{OfferingId, OrganizationId, ProjectId, ResourceId};
use crate::domain::rights::{Caller, Intent};
use crate::domain::{Refusal, State};

impl State {
    /// The live project that has this id or namespace.
    pub fn project_for(&self, caller: &Caller, given: &str, intent: Intent) -> Result<ProjectId, Refusal> {
        // One project's id may be another's namespace. For those who see both, it means the one that had it first.
        let by_id = self.projects.get(&ProjectId::new(given)).filter(|project| !project.deleted);
        let found = self.project_in(given).into_iter().chain(by_id);
        let project = found.min_by_key(|project| !self.may_view(caller, &Scope::Project(project.id.clone())));
        let project = project.ok_or_else(|| Refusal::unknown("project", given))?;

        let scope = Scope::Project(project.id.clone());
        match intent {
            Intent::Manage => self.may_manage(caller, &scope)?,
            Intent::View if self.may_view(caller, &scope) => {}
            Intent::View => return Err(Refusal::forbidden("this needs a role in the project")),
        }
        Ok(project.id.clone())
    }

    /// The live organization that has this id, or else this slug or name. Those that the caller manages come first.
    pub fn organization_for(&self, caller: &Caller, given: &str) -> Result<OrganizationId, Refusal> {
        let called = self.organizations.iter().filter(|found| !found.deleted && found.is_called(given));
        let (managed, others): (Vec<_>, Vec<_>) =
            called.map(|found| &found.id).partition(|id| self.is_admin(caller, &Scope::Organization((*id).clone())));
        let by_id = OrganizationId::new(given);
        match (&managed[..], others.first()) {
            (several, _) if several.contains(&&by_id) => Ok(by_id),
            ([one], _) | ([], Some(one)) => Ok((*one).clone()),
            ([], None) => Err(Refusal::unknown("organization", given)),
            _ => Err(Refusal::conflict("", format!("several organizations are called {given:?}: use the id"))),
        }
    }

    /// The scope whose admins run an offering. Without a known organization, only staff do.
    pub fn provider(&self, offering: &OfferingId) -> Scope {
        self.offerings
            .get(offering)
            .and_then(|offering| offering.organization.clone())
            .map_or(Scope::System, Scope::Organization)
    }

    pub fn may_manage_offering(&self, caller: &Caller, offering: &OfferingId) -> Result<(), Refusal> {
        self.may_manage(caller, &self.provider(offering))
    }

    /// A live offering, for those who have a role at its provider.
    pub fn visible_offering(&self, caller: &Caller, id: &OfferingId) -> Result<&Offering, Refusal> {
        self.offerings
            .get(id)
            .filter(|offering| !offering.deleted && self.may_view(caller, &self.provider(id)))
            .ok_or_else(|| Refusal::unknown("offering", id))
    }

    /// The offering of a live resource, for those who have a role at its provider.
    pub fn visible_offering_of(&self, caller: &Caller, id: &ResourceId) -> Result<OfferingId, Refusal> {
        let resource = self.resources.get(id).filter(|resource| !resource.deleted);
        resource
            .and_then(|resource| resource.offering.clone())
            .filter(|offering| self.may_view(caller, &self.provider(offering)))
            .ok_or_else(|| Refusal::unknown("resource", id))
    }

    /// Scopes give nobody access, so an account with the admin role may set them too.
    pub fn may_set_scopes(&self, caller: &Caller, resource: &ResourceId) -> Result<(), Refusal> {
        let offering = self.visible_offering_of(caller, resource)?;
        if !self.is_admin(caller, &self.provider(&offering)) {
            return Err(Refusal::forbidden("this needs the admin role in the offering's organization"));
        }
        Ok(())
    }

    /// The offering that a request names, directly or through a resource, if the caller may manage it.
    /// Rights come first, so that an outsider learns nothing from the other faults.
    pub fn managed_offering(
        &self,
        caller: &Caller,
        offering: Option<&OfferingId>,
        resource: Option<&ResourceId>,
    ) -> Result<OfferingId, Refusal> {
        let resource = resource.and_then(|id| self.resources.get(id));
        let of_resource = resource.and_then(|resource| resource.offering.as_ref());
        let offering = offering.or(of_resource).cloned().unwrap_or_default();

        self.may_manage_offering(caller, &offering)?;
        if resource.is_some() && of_resource != Some(&offering) {
            return Err(Refusal::invalid("resource", "does not belong to the offering"));
        }
        Ok(offering)
    }
}
