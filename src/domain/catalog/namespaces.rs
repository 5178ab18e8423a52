//! The names that stand for projects and organizations in Kubernetes and in registries.
//!
//! A project *claims* its id and each of its slugs, and an organization its id, unless another has been first.
//! A claim is never given to another. It is *spent* when its holder is deleted, so that what is made again
//! under that id does not reach what the old one left there.

use super::{CatalogFact, Project, Scope};
use crate::domain::State;
use crate::domain::account::is_safe_segment;
use crate::domain::decision::Decision;
use crate::domain::ids::{OrganizationId, ProjectId, Text, canonical};
use crate::domain::log::digest;
use crate::domain::table::By;

impl State {
    /// Whether a name is one of the cluster's own, and the config does not allow it.
    pub fn is_reserved_namespace(&self, name: &str) -> bool {
        let lower = name.trim().to_ascii_lowercase();
        let is_the_clusters = lower == "default" || lower.starts_with("kube-") || lower.starts_with("openshift");
        is_the_clusters && !self.settings().allowed_namespaces.iter().any(|allowed| allowed == name)
    }

    /// The live scope that has claimed a name and may use it.
    fn holder_of(&self, name: &str) -> Option<&Scope> {
        let claim = self.slugs.get(&canonical(name)).filter(|claim| !claim.is_spent)?;
        claim.holder.as_ref().filter(|_| !self.is_reserved_namespace(name))
    }

    /// The namespace that a project has, or would get now: its slug, or else its id.
    pub fn namespace(&self, project: &Project) -> Text {
        self.usable_namespace(project).unwrap_or(project.id.as_str()).into()
    }

    fn usable_namespace<'a>(&self, project: &'a Project) -> Option<&'a str> {
        if !project.namespace.is_empty() {
            return Some(&project.namespace);
        }
        let own = Scope::Project(project.id.clone());
        let mut names = [project.slug.as_str(), project.id.as_str()].into_iter();
        names.find(|name| is_safe_segment(name) && self.holder_of(name) == Some(&own))
    }

    /// The live project that a namespace stands for. Its id does too, if it has claimed that.
    pub fn project_in(&self, namespace: &str) -> Option<&Project> {
        let Scope::Project(id) = self.holder_of(namespace)? else { return None };
        self.projects.get(id).filter(|project| *id == ProjectId::new(namespace) || self.namespace(project) == namespace)
    }

    /// The scope that a namespace stands for, or the system if there is none.
    pub fn scope_in(&self, namespace: &str) -> Scope {
        match self.holder_of(namespace) {
            Some(Scope::Project(_)) if self.project_in(namespace).is_none() => Scope::System,
            holder => holder.cloned().unwrap_or_default(),
        }
    }

    /// Those that live projects were given before they were reserved. They give no rights.
    pub fn barred_namespaces(&self) -> Vec<Text> {
        let live = self.projects.iter().filter(|project| !project.deleted);
        live.map(|project| &project.namespace).filter(|name| self.is_reserved_namespace(name)).cloned().collect()
    }

    pub(super) fn spend_namespaces(&mut self, holder: By<'_>) {
        for name in self.slugs.keys(holder) {
            self.slugs.update(&name, |claim| claim.is_spent = true);
        }
    }
}

pub fn is_unclaimed(state: &State, name: &str) -> bool {
    !name.is_empty() && state.slugs.get(&canonical(name)).is_none_or(|claim| claim.holder.is_none())
}

fn claim(decision: &mut Decision, name: &str, holder: &Scope) {
    if !decision.is_reserved_namespace(name) {
        claim_regardless(decision, name, holder);
    }
}

fn claim_regardless(decision: &mut Decision, name: &str, holder: &Scope) {
    if is_unclaimed(decision, name) {
        let is_spent = match holder {
            Scope::Project(id) => decision.projects.get(id).is_some_and(|project| project.deleted),
            Scope::Organization(_) | Scope::System => !decision.is_live(holder),
        };
        decision.record(CatalogFact::NamespaceClaimed { name: canonical(name), holder: holder.clone(), is_spent });
    }
}

pub fn claim_for_organization(decision: &mut Decision, id: &OrganizationId) {
    claim(decision, id.as_str(), &Scope::Organization(id.clone()));
}

/// A project that can have neither its slug nor its id is given a generated name.
pub fn claim_for_project(decision: &mut Decision, id: &ProjectId) {
    let Some(project) = decision.projects.get(id).cloned() else { return };
    let holder = Scope::Project(id.clone());
    claim(decision, id.as_str(), &holder);
    if is_safe_segment(&project.slug) {
        claim(decision, &project.slug, &holder);
    }
    if project.deleted || decision.usable_namespace(&project).is_some() {
        return;
    }

    let generate = |from: &str| Text::from(format!("project-{}", hex::encode(&digest::of_fields([from])[..12])));
    let mut names = std::iter::successors(Some(generate(id.as_str())), |name| Some(generate(name)));
    let namespace = names.find(|name| is_unclaimed(decision, name)).expect("names do not run out");
    claim(decision, &namespace, &holder);
    decision.record(Project { namespace, ..project }.noted());
}

/// For when the config has come to allow more names.
pub fn claim_for_all(decision: &mut Decision) {
    for id in decision.organizations.iter().map(|organization| organization.id.clone()).collect::<Vec<_>>() {
        claim_for_organization(decision, &id);
    }
    for id in decision.projects.iter().map(|project| project.id.clone()).collect::<Vec<_>>() {
        claim_for_project(decision, &id);
    }
}

/// Format 1 stored no claims, and not who was first. A name that tokens carry stays where it is. Otherwise ids
/// come before slugs, unless a project's slug is the id of its own organization.
pub fn derive_claims(decision: &mut Decision) {
    if decision.slugs.find(By::Claimed).next().is_some() {
        return;
    }
    decision.because_of(0);
    let projects: Vec<Project> = decision.projects.iter().cloned().collect();
    let scope = |id: &ProjectId| Scope::Project(id.clone());

    for project in &projects {
        claim_regardless(decision, &project.namespace, &scope(&project.id));
    }
    for project in &projects {
        claim(decision, project.id.as_str(), &scope(&project.id));
    }
    let first_holders =
        decision.slugs.iter().filter_map(|slug| Some((slug.slug.clone(), slug.projects.first()?.clone())));
    for (slug, project) in first_holders.collect::<Vec<_>>() {
        let organization = OrganizationId::new(&slug);
        if decision.organizations.get(&organization).is_none()
            || decision.organization_of(&project) == Some(&organization)
        {
            claim(decision, &slug, &scope(&project));
        }
    }
    claim_for_all(decision);
}

#[cfg(test)]
mod tests;
