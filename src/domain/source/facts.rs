//! The fact that sets a thing's sources outright.

#![deny(clippy::wildcard_enum_match_arm, clippy::match_wildcard_for_single_variants)]

use serde::{Deserialize, Serialize};

use super::{Item, Provenance, Source};
use crate::domain::State;
use crate::domain::attribute::Described;
use crate::domain::log::{Filing, Stamp};
use crate::domain::people::HeldRole;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum SourceFact {
    #[serde(rename = "sources.noted")]
    Noted { of: Item, sources: Vec<Source> },
}

impl SourceFact {
    pub(in crate::domain) fn apply(&self, state: &mut State, at: Stamp) {
        let Self::Noted { of, sources } = self;
        let set = |provenance: &mut Provenance| provenance.sources = Source::names(sources);
        match of {
            Item::Membership(id) => state.memberships.update(id, |membership| membership.sources = sources.clone()),
            Item::Role { user, scope, role } => {
                let named = state.roles_in(user, scope).enumerate().filter(|(_, held)| held.role == *role);
                for (index, held) in named.map(|(index, held)| (index, held.clone())).collect::<Vec<_>>() {
                    state.replace_role(user, index, HeldRole { sources: sources.clone(), ..held }, at);
                }
            }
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
