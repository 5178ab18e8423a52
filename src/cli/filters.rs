//! The filters that lists and reports share, and saying so when nothing passes them.

use anyhow::Result;

use super::output::note;
use crate::domain::State;
use crate::domain::catalog::{Offering, Organization, Project, Resource};
use crate::domain::finding::Filter;
use crate::domain::ids::Position;
use crate::domain::ids::Text;
use crate::domain::people::User;
use crate::domain::table::Record;
use crate::store::Session;

/// What names are looked up in.
pub const NAMED_TABLES: [&str; 5] =
    [User::TABLE, Organization::TABLE, Project::TABLE, Offering::TABLE, Resource::TABLE];

#[derive(clap::Args)]
pub struct Filters {
    /// Only this person's, by id, username or address
    #[arg(long, visible_alias = "user", alias = "username")]
    person: Option<Text>,
    /// Only in this project, by its id, name or slug
    #[arg(long)]
    project: Option<Text>,
    /// Only in this offering, by its id, name or slug
    #[arg(long)]
    offering: Option<Text>,
    /// Only on this resource, by its id, name or slug
    #[arg(long)]
    resource: Option<Text>,
}

impl Filters {
    pub fn filter(&self) -> Filter {
        let [person, project, offering, resource] =
            [&self.person, &self.project, &self.offering, &self.resource].map(Clone::clone);
        Filter { person, project, offering, resource }
    }
}

/// An empty list could be taken for "nobody has access", when a name was only misspelt.
pub fn explain_if_empty(count: usize, is_filtered: bool, why: impl FnOnce() -> Option<String>) {
    if count == 0 && is_filtered {
        note(format!("warning: {}", why().unwrap_or_else(|| "nothing matches the filters".into())));
    }
}

/// As [`explain_if_empty`], for a list that has not loaded the whole state.
pub async fn explain_from(session: &mut Session, count: usize, filter: &Filter, has_others: bool) -> Result<()> {
    let state = session.load(|_| count == 0 && !filter.is_empty()).await?;
    explain_if_empty(count, has_others || !filter.is_empty(), || Some(filter.why_nothing_passes(&state)));
    Ok(())
}

/// For `--scope`, which takes a project or an organization.
pub struct ScopeFilter<'a> {
    given: &'a Option<String>,
    scopes: Vec<(&'static str, Text)>,
}

impl<'a> ScopeFilter<'a> {
    pub fn new(state: &State, given: &'a Option<String>) -> Self {
        let mut scopes = Vec::new();
        if let Some(given) = given {
            let (projects, organizations) = (state.projects.called(given), state.organizations.called(given));
            scopes.extend(projects.iter().map(|found| ("project", found.id.as_str().into())));
            scopes.extend(organizations.iter().map(|found| ("organization", found.id.as_str().into())));
        }
        Self { given, scopes }
    }

    pub fn has(&self, kind: &str, id: &str) -> bool {
        self.given.is_none() || self.scopes.iter().any(|(own_kind, own_id)| *own_kind == kind && own_id == id)
    }

    pub fn fault(&self) -> Option<String> {
        let given = self.given.as_ref().filter(|_| self.scopes.is_empty())?;
        Some(format!("no project or organization has the id or name {given:?}"))
    }
}

/// A position, with or without the `#` that `why` shows before it.
pub fn position(text: &str) -> Result<Position, std::num::ParseIntError> {
    text.trim().trim_start_matches('#').parse()
}
