//! The facts about the catalog: what each does to the records, and what it is filed under.

#![deny(clippy::wildcard_enum_match_arm, clippy::match_wildcard_for_single_variants)]

use serde::{Deserialize, Serialize};

use super::{Moves, Offering, Organization, Project, Resource, Slug};
use crate::domain::State;
use crate::domain::account::is_safe_segment;
use crate::domain::attribute::Statements;
use crate::domain::ids::{OfferingId, OrganizationId, ProjectId, ResourceId};
use crate::domain::log::Filing;
use crate::domain::table::{By, Table};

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
    /// Its organizations so far.
    #[serde(rename = "project.moved")]
    ProjectMoved { project: ProjectId, moves: Moves<OrganizationId> },
    /// Its projects so far. `left` is the one that it has just left, if this is no late word on an earlier one.
    #[serde(rename = "resource.moved")]
    ResourceMoved { resource: ResourceId, left: Option<ProjectId>, moves: Moves<ProjectId> },
    #[serde(rename = "organization.retired")]
    OrganizationRetired { organization: OrganizationId },
    #[serde(rename = "project.retired")]
    ProjectRetired { project: ProjectId },
    #[serde(rename = "offering.retired")]
    OfferingRetired { offering: OfferingId },
    #[serde(rename = "resource.retired")]
    ResourceRetired { resource: ResourceId },
}

impl Organization {
    pub(in crate::domain) fn noted(self) -> CatalogFact {
        CatalogFact::OrganizationNoted(Self { stated: Statements::default(), ..self })
    }
}

impl Project {
    pub(in crate::domain) fn noted(self) -> CatalogFact {
        CatalogFact::ProjectNoted(Self { stated: Statements::default(), moves: Moves::default(), ..self })
    }
}

impl Offering {
    pub(in crate::domain) fn noted(self) -> CatalogFact {
        CatalogFact::OfferingNoted(Box::new(Self { stated: Statements::default(), ..self }))
    }
}

impl Resource {
    pub(in crate::domain) fn noted(self) -> CatalogFact {
        CatalogFact::ResourceNoted(Self { stated: Statements::default(), moves: Moves::default(), ..self })
    }
}

impl CatalogFact {
    pub(in crate::domain) fn apply(&self, state: &mut State) {
        match self {
            Self::OrganizationNoted(noted) => {
                let Organization { stated, .. } = state.organizations.get(&noted.id).cloned().unwrap_or_default();
                state.organizations.put(Organization { stated, ..noted.clone() });
            }
            Self::ProjectNoted(noted) => {
                let Project { stated, moves, .. } = state.projects.get(&noted.id).cloned().unwrap_or_default();
                state.projects.put(Project { stated, moves, ..noted.clone() });
                note_slug(&mut state.slugs, noted);
            }
            Self::OfferingNoted(noted) => {
                let Offering { stated, .. } = state.offerings.get(&noted.id).cloned().unwrap_or_default();
                state.offerings.put(Offering { stated, ..(**noted).clone() });
            }
            Self::ResourceNoted(noted) => {
                let Resource { stated, moves, .. } = state.resources.get(&noted.id).cloned().unwrap_or_default();
                state.resources.put(Resource { stated, moves, ..noted.clone() });
            }
            Self::ProjectMoved { project, moves } => {
                state.projects.update(project, |project| project.moves = moves.clone())
            }
            Self::ResourceMoved { resource, moves, .. } => {
                state.resources.update(resource, |resource| resource.moves = moves.clone())
            }
            Self::OrganizationRetired { organization } => {
                state.organizations.update(organization, |organization| organization.deleted = true)
            }
            Self::ProjectRetired { project } => state.projects.update(project, |project| {
                project.deleted = true;
                project.moves = Moves::default();
            }),
            Self::OfferingRetired { offering } => {
                state.offerings.update(offering, |offering| offering.deleted = true);
                state.let_revocations_lapse(By::Offering(offering));
            }
            Self::ResourceRetired { resource } => {
                state.resources.update(resource, |resource| {
                    resource.deleted = true;
                    resource.owner = None;
                    resource.moves = Moves::default();
                });
                state.let_revocations_lapse(By::Resource(resource));
            }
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
            Self::ResourceMoved { left, .. } => filing.project(left.as_ref()),
            Self::ProjectMoved { .. } | Self::OfferingNoted(_) | Self::OfferingRetired { .. } => filing,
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
