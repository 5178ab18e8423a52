//! The facts about the catalog: what each does to the records, and what it is filed under.

#![deny(clippy::wildcard_enum_match_arm, clippy::match_wildcard_for_single_variants)]

use serde::{Deserialize, Serialize};

use super::{Offering, Organization, Project, Resource, Slug};
use crate::domain::State;
use crate::domain::account::is_safe_segment;
use crate::domain::ids::{OfferingId, OrganizationId, ProjectId, ResourceId};
use crate::domain::log::Filing;
use crate::domain::table::Table;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum CatalogFact {
    #[serde(rename = "organization.noted")]
    OrganizationNoted(Organization),
    #[serde(rename = "project.noted")]
    ProjectNoted(Project),
    #[serde(rename = "offering.noted")]
    OfferingNoted(Box<Offering>),
    #[serde(rename = "resource.noted")]
    ResourceNoted(Resource),
    #[serde(rename = "organization.retired")]
    OrganizationRetired { organization: OrganizationId },
    #[serde(rename = "project.retired")]
    ProjectRetired { project: ProjectId },
    #[serde(rename = "offering.retired")]
    OfferingRetired { offering: OfferingId },
    #[serde(rename = "resource.retired")]
    ResourceRetired { resource: ResourceId },
}

impl CatalogFact {
    pub(in crate::domain) fn apply(&self, state: &mut State) {
        match self {
            Self::OrganizationNoted(organization) => state.organizations.put(organization.clone()),
            Self::ProjectNoted(project) => {
                state.projects.put(project.clone());
                note_slug(&mut state.slugs, project);
            }
            Self::OfferingNoted(offering) => state.offerings.put((**offering).clone()),
            Self::ResourceNoted(resource) => state.resources.put(resource.clone()),
            Self::OrganizationRetired { organization } => {
                state.organizations.update(organization, |organization| organization.deleted = true)
            }
            Self::ProjectRetired { project } => state.projects.update(project, |project| project.deleted = true),
            Self::OfferingRetired { offering } => state.offerings.update(offering, |offering| offering.deleted = true),
            Self::ResourceRetired { resource } => state.resources.update(resource, |resource| {
                resource.deleted = true;
                resource.owner = None;
            }),
        }
    }

    pub(in crate::domain) fn filing(&self) -> Filing<'_> {
        let filing = Filing::default();
        match self {
            Self::OrganizationNoted(noted) => filing.word(noted.id.as_str()).word(&noted.name).word(&noted.slug),
            Self::ProjectNoted(noted) => filing.project(Some(&noted.id)).word(&noted.name).word(&noted.slug),
            Self::ResourceNoted(noted) => filing.word(noted.id.as_str()).word(&noted.name).word(&noted.slug),
            Self::OrganizationRetired { organization } => filing.word(organization.as_str()),
            Self::ProjectRetired { project } => filing.project(Some(project)),
            Self::ResourceRetired { resource } => filing.word(resource.as_str()),
            Self::OfferingNoted(_) | Self::OfferingRetired { .. } => filing,
        }
    }
}

fn note_slug(slugs: &mut Table<Slug>, project: &Project) {
    let mut projects = slugs.get(&project.slug).map(|slug| slug.projects.clone()).unwrap_or_default();
    // Two are enough to show that it was never one project's alone.
    if is_safe_segment(&project.slug) && projects.len() < 2 && !projects.contains(&project.id) {
        projects.push(project.id.clone());
        slugs.put(Slug { slug: project.slug.clone(), projects });
    }
}
