//! The facts about the catalog: what each does to the records, and what it is filed under.

#![deny(clippy::wildcard_enum_match_arm, clippy::match_wildcard_for_single_variants)]

use serde::{Deserialize, Serialize};

use super::{Moves, Offering, Organization, Project, Resource, Scope, Slug};
use crate::domain::State;
use crate::domain::account::is_safe_segment;
use crate::domain::attribute::{Described, Statements};
use crate::domain::ids::{OfferingId, OrganizationId, ProjectId, ResourceId, Text};
use crate::domain::log::{Filing, Stamp, Word, is_default};
use crate::domain::source::Source;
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
    /// `is_spent` says that its holder is deleted already.
    #[serde(rename = "namespace.claimed")]
    NamespaceClaimed {
        name: Text,
        holder: Scope,
        #[serde(default, skip_serializing_if = "is_default")]
        is_spent: bool,
    },
    /// Something has been made under a deleted one's id.
    #[serde(rename = "id.reused")]
    IdReused { of: Described },
    #[serde(rename = "organization.retired")]
    OrganizationRetired {
        organization: OrganizationId,
        #[serde(default, skip_serializing_if = "is_default")]
        by: Option<Source>,
    },
    #[serde(rename = "project.retired")]
    ProjectRetired {
        project: ProjectId,
        #[serde(default, skip_serializing_if = "is_default")]
        by: Option<Source>,
    },
    #[serde(rename = "offering.retired")]
    OfferingRetired {
        offering: OfferingId,
        #[serde(default, skip_serializing_if = "is_default")]
        by: Option<Source>,
    },
    #[serde(rename = "resource.retired")]
    ResourceRetired {
        resource: ResourceId,
        #[serde(default, skip_serializing_if = "is_default")]
        by: Option<Source>,
    },
}

impl Organization {
    pub(in crate::domain) fn noted(self) -> CatalogFact {
        CatalogFact::OrganizationNoted(Self { stated: Statements::default(), remade: None, ..self })
    }
}

impl Project {
    pub(in crate::domain) fn noted(self) -> CatalogFact {
        CatalogFact::ProjectNoted(Self { stated: Statements::default(), remade: None, moves: Moves::default(), ..self })
    }
}

impl Offering {
    pub(in crate::domain) fn noted(self) -> CatalogFact {
        CatalogFact::OfferingNoted(Box::new(Self { stated: Statements::default(), remade: None, ..self }))
    }
}

impl Resource {
    pub(in crate::domain) fn noted(self) -> CatalogFact {
        CatalogFact::ResourceNoted(Self {
            stated: Statements::default(),
            remade: None,
            moves: Moves::default(),
            ..self
        })
    }
}

impl CatalogFact {
    pub(in crate::domain) fn apply(&self, state: &mut State, at: Stamp) {
        match self {
            Self::OrganizationNoted(noted) => {
                let Organization { stated, remade, .. } =
                    state.organizations.get(&noted.id).cloned().unwrap_or_default();
                state.organizations.put(Organization { stated, remade, ..noted.clone() });
            }
            Self::ProjectNoted(noted) => {
                let Project { stated, remade, moves, .. } = state.projects.get(&noted.id).cloned().unwrap_or_default();
                state.projects.put(Project { stated, remade, moves, ..noted.clone() });
                note_slug(&mut state.slugs, noted);
            }
            Self::OfferingNoted(noted) => {
                let Offering { stated, remade, .. } = state.offerings.get(&noted.id).cloned().unwrap_or_default();
                state.offerings.put(Offering { stated, remade, ..(**noted).clone() });
            }
            Self::ResourceNoted(noted) => {
                let Resource { stated, remade, moves, .. } =
                    state.resources.get(&noted.id).cloned().unwrap_or_default();
                state.resources.put(Resource { stated, remade, moves, ..noted.clone() });
            }
            Self::ProjectMoved { project, moves } => {
                state.projects.update(project, |project| project.moves = moves.clone())
            }
            Self::ResourceMoved { resource, moves, .. } => {
                state.resources.update(resource, |resource| resource.moves = moves.clone())
            }
            Self::NamespaceClaimed { name, holder, is_spent } => {
                let known = state.slugs.get(name).cloned().unwrap_or_default();
                state.slugs.put(Slug {
                    slug: name.clone(),
                    holder: Some(holder.clone()),
                    is_spent: *is_spent,
                    ..known
                });
            }
            Self::IdReused { of } => match of {
                Described::Organization(id) => state.organizations.update(id, |new| new.remade = Some(at)),
                Described::Project(id) => state.projects.update(id, |new| new.remade = Some(at)),
                Described::Offering(id) => state.offerings.update(id, |new| new.remade = Some(at)),
                Described::Resource(id) => state.resources.update(id, |new| new.remade = Some(at)),
                Described::User(id) => state.users.update(id, |new| new.remade = Some(at)),
                Described::Account(_) => {}
            },
            Self::OrganizationRetired { organization, by } => {
                state.organizations.update(organization, |organization| {
                    organization.deleted = true;
                    organization.provenance.note_deletion(by.as_ref());
                });
                state.spend_namespaces(By::Organization(organization));
            }
            Self::ProjectRetired { project, by } => {
                state.projects.update(project, |project| {
                    project.deleted = true;
                    project.provenance.note_deletion(by.as_ref());
                    project.moves = Moves::default();
                });
                state.spend_namespaces(By::Project(project));
            }
            Self::OfferingRetired { offering, by } => {
                state.offerings.update(offering, |offering| {
                    offering.deleted = true;
                    offering.provenance.note_deletion(by.as_ref());
                });
                state.let_revocations_lapse(By::Offering(offering));
            }
            Self::ResourceRetired { resource, by } => {
                state.resources.update(resource, |resource| {
                    resource.deleted = true;
                    resource.provenance.note_deletion(by.as_ref());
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
            Self::OrganizationNoted(noted) => filing
                .word(Word::OrganizationId, noted.id.as_str())
                .word(Word::OrganizationName, &noted.name)
                .word(Word::OrganizationName, &noted.slug),
            Self::ProjectNoted(noted) => filing
                .project(Some(&noted.id))
                .word(Word::ProjectName, &noted.name)
                .word(Word::ProjectName, &noted.slug),
            Self::ResourceNoted(noted) => filing
                .word(Word::ResourceId, noted.id.as_str())
                .word(Word::ResourceName, &noted.name)
                .word(Word::ResourceName, &noted.slug),
            Self::OrganizationRetired { organization, .. } => filing.word(Word::OrganizationId, organization.as_str()),
            Self::ProjectRetired { project, .. } => filing.project(Some(project)),
            Self::ResourceRetired { resource, .. } => filing.word(Word::ResourceId, resource.as_str()),
            Self::ResourceMoved { left, .. } => filing.project(left.as_ref()),
            Self::NamespaceClaimed { .. }
            | Self::IdReused { .. }
            | Self::ProjectMoved { .. }
            | Self::OfferingNoted(_)
            | Self::OfferingRetired { .. } => filing,
        }
    }
}

fn note_slug(slugs: &mut Table<Slug>, project: &Project) {
    let mut slug = Slug { slug: project.slug.clone(), ..slugs.get(&project.slug).cloned().unwrap_or_default() };
    if is_safe_segment(&project.slug) && slug.projects.len() < 2 && !slug.projects.contains(&project.id) {
        slug.projects.push(project.id.clone());
        slugs.put(slug);
    }
}
