//! The fact that sets a thing's sources outright.

#![deny(clippy::wildcard_enum_match_arm, clippy::match_wildcard_for_single_variants)]

use serde::{Deserialize, Serialize};

use super::{Item, Provenance, Source};
use crate::domain::State;
use crate::domain::attribute::Described;
use crate::domain::log::Filing;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum SourceFact {
    #[serde(rename = "sources.noted")]
    Noted { of: Item, sources: Vec<Source> },
}

impl SourceFact {
    pub(in crate::domain) fn apply(&self, state: &mut State) {
        let Self::Noted { of, sources } = self;
        let set = |provenance: &mut Provenance| provenance.sources = Source::names(sources);
        match of {
            Item::Membership(id) => state.memberships.update(id, |membership| membership.sources = sources.clone()),
            Item::Role { user, scope, role } => state.users.update(user, |user| {
                for held in user.roles.iter_mut().filter(|held| held.scope == *scope && held.role == *role) {
                    held.sources = sources.clone();
                }
            }),
            Item::Entity(Described::User(id)) => state.users.update(id, |user| set(&mut user.profile.provenance)),
            Item::Entity(Described::Organization(id)) => state.organizations.update(id, |it| set(&mut it.provenance)),
            Item::Entity(Described::Project(id)) => state.projects.update(id, |it| set(&mut it.provenance)),
            Item::Entity(Described::Offering(id)) => state.offerings.update(id, |it| set(&mut it.provenance)),
            Item::Entity(Described::Resource(id)) => state.resources.update(id, |it| set(&mut it.provenance)),
            Item::Entity(Described::Account(id)) => state.accounts.update(id, |it| set(&mut it.provenance)),
        }
    }

    pub(in crate::domain) fn filing(&self) -> Filing<'_> {
        let Self::Noted { .. } = self;
        Filing::default()
    }
}
