//! The projects and organizations that something has been in since it was granted.

use super::{Project, Resource, Scope};
use crate::domain::State;
use crate::domain::ids::{ProjectId, ResourceId};
use crate::domain::order::Order;
use crate::domain::revocation::Granted;

/// The time that a resource spent in one project.
pub struct Stay {
    pub project: ProjectId,
    pub since: Order,
    /// `None` for its present project.
    pub until: Option<Order>,
}

impl Stay {
    /// For what belongs to a project itself, and so never leaves it.
    pub fn in_project(project: &ProjectId) -> Self {
        Self { project: project.clone(), since: Order::default(), until: None }
    }
}

impl State {
    /// Its present project, and those that it has left since `granted`.
    pub(in crate::domain) fn stays_of(&self, resource: &ResourceId, granted: &Order) -> Vec<Stay> {
        let Some(Resource { project: Some(present), moves, .. }) = self.resources.get(resource) else {
            return Vec::new();
        };
        let mut stays = vec![Stay { project: present.clone(), since: moves.since.clone(), until: None }];
        for former in moves.former.iter().filter(|former| granted.is_before(&former.until)) {
            stays.push(Stay {
                project: former.value.clone(),
                since: former.since.clone(),
                until: Some(former.until.clone()),
            });
        }
        stays
    }

    /// A stay's project, and each organization that the project was in meanwhile, with when it came there.
    pub(in crate::domain) fn scopes_during(&self, stay: &Stay, granted: &Order) -> Vec<(Scope, Order)> {
        let mut scopes = vec![(Scope::Project(stay.project.clone()), Order::default())];
        let Some(Project { organization, moves, .. }) = self.projects.get(&stay.project) else { return scopes };
        let began_in_time = |since: &Order| stay.until.as_ref().is_none_or(|until| since.is_before(until));

        if let Some(present) = organization
            && began_in_time(&moves.since)
        {
            scopes.push((Scope::Organization(present.clone()), moves.since.clone()));
        }
        for former in &moves.former {
            if began_in_time(&former.since) && granted.is_before(&former.until) && stay.since.is_before(&former.until) {
                scopes.push((Scope::Organization(former.value.clone()), former.since.clone()));
            }
        }
        scopes
    }

    /// Each scope that a membership has been in since it was granted.
    pub(in crate::domain) fn scopes_since(&self, granted: &Granted) -> Vec<Scope> {
        let stays = granted.access.resource.iter().flat_map(|resource| self.stays_of(resource, granted.first));
        stays.flat_map(|stay| self.scopes_during(&stay, granted.first)).map(|(scope, _)| scope).collect()
    }

    pub(in crate::domain) fn has_been_in(&self, granted: &Granted, scope: &Scope) -> bool {
        self.scopes_since(granted).contains(scope)
    }
}
