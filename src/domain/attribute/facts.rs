//! The fact that says when attributes were stated. Their values are in each subject's own facts.

#![deny(clippy::wildcard_enum_match_arm, clippy::match_wildcard_for_single_variants)]

use serde::{Deserialize, Serialize};

use super::{Attribute, Comparison, Statements};
use crate::domain::State;
use crate::domain::ids::{AccountSerial, OfferingId, OrganizationId, ProjectId, ResourceId, Text, UserId};
use crate::domain::log::{Filing, is_default};
use crate::domain::time::Timestamp;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum AttributeFact {
    #[serde(rename = "attributes.stated")]
    Stated { source: Text, time: Timestamp, statements: Vec<Statement> },
}

/// A record that events describe.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Described {
    User(UserId),
    Organization(OrganizationId),
    Project(ProjectId),
    Offering(OfferingId),
    Resource(ResourceId),
    Account(AccountSerial),
}

/// The attributes that one event stated of one record, by their [`Comparison`].
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Statement {
    pub of: Described,
    #[serde(default, skip_serializing_if = "is_default")]
    pub changed: Vec<Attribute>,
    #[serde(default, skip_serializing_if = "is_default")]
    pub same: Vec<Attribute>,
    #[serde(default, skip_serializing_if = "is_default")]
    pub overruled: Vec<Attribute>,
}

impl AttributeFact {
    pub const STATED: &str = "attributes.stated";

    pub(in crate::domain) fn apply(&self, state: &mut State) {
        let Self::Stated { source, time, statements } = self;
        for Statement { of, changed, same, overruled } in statements {
            let add = |stated: &mut Statements| {
                let lists =
                    [(Comparison::Changed, changed), (Comparison::Same, same), (Comparison::Overruled, overruled)];
                for (comparison, attributes) in lists {
                    attributes.iter().for_each(|attribute| stated.add(source, *attribute, comparison, *time));
                }
            };
            match of {
                Described::User(id) => state.users.update(id, |record| add(&mut record.stated)),
                Described::Organization(id) => state.organizations.update(id, |record| add(&mut record.stated)),
                Described::Project(id) => state.projects.update(id, |record| add(&mut record.stated)),
                Described::Offering(id) => state.offerings.update(id, |record| add(&mut record.stated)),
                Described::Resource(id) => state.resources.update(id, |record| add(&mut record.stated)),
                Described::Account(id) => state.accounts.update(id, |record| add(&mut record.stated)),
            }
        }
    }

    pub(in crate::domain) fn filing(&self) -> Filing<'_> {
        let Self::Stated { .. } = self;
        Filing::default()
    }
}
