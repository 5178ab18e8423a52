//! When each source stated each attribute of one record.

use serde::{Deserialize, Serialize};

use crate::domain::ids::Text;
use crate::domain::log::is_default;
use crate::domain::order::Order;
use crate::domain::time::Timestamp;

/// A record forgets the times of the source that it has not heard from for longest.
const MOST_SOURCES: usize = 8;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, strum::VariantArray)]
#[serde(rename_all = "snake_case")]
pub enum Attribute {
    /// Stated when the record is deleted, and when it is made again.
    Existence,
    Name,
    Slug,
    Abbreviation,
    MaxServiceAccounts,
    Organization,
    Project,
    Offering,
    Owner,
    Scopes,
    Roles,
    Enabled,
    Connection,
    BaseGroup,
    Template,
    UsernameLabel,
    SyncFrequency,
    Username,
    Email,
    FirstName,
    LastName,
    IsStaff,
    IsSupport,
    KeycloakId,
    KeycloakIds,
    Description,
}

/// What one source has said of one attribute.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Times {
    pub attribute: Attribute,
    /// Of its latest statement.
    pub latest: Timestamp,
    /// From when the present value is known to have held without a break.
    #[serde(default, skip_serializing_if = "is_default")]
    pub since: Timestamp,
    /// The latest time at which it is known to have had another value.
    #[serde(default, skip_serializing_if = "is_default")]
    pub differed: Timestamp,
}

/// How an event's value for an attribute compared with the stored one.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Comparison {
    Changed,
    Same,
    /// It differed, and came too late to count.
    Overruled,
}

impl Times {
    pub fn after(self, comparison: Comparison, time: Timestamp) -> Self {
        let latest = self.latest.max(time);
        match comparison {
            Comparison::Changed => Self { latest, since: time, differed: self.latest, ..self },
            Comparison::Same if self.differed < time && time < self.since => Self { since: time, ..self },
            Comparison::Same => Self { latest, ..self },
            Comparison::Overruled => {
                let since = if time < self.since { self.since } else { self.latest };
                Self { since, differed: self.differed.max(time), ..self }
            }
        }
    }
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Statements(Vec<OfSource>);

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct OfSource {
    source: Text,
    times: Vec<Times>,
}

impl Statements {
    /// All zero, for an attribute that the source has never stated with a time.
    pub fn times(&self, source: &str, attribute: Attribute) -> Times {
        let own = self.0.iter().filter(|known| known.source == source).flat_map(|known| &known.times);
        let never = Timestamp::default();
        let unstated = Times { attribute, latest: never, since: never, differed: never };
        own.copied().find(|times| times.attribute == attribute).unwrap_or(unstated)
    }

    /// Whether the source of `order` says that the attribute took its present value only later.
    pub fn changed_after(&self, attribute: Attribute, order: &Order) -> bool {
        order.time.is_some_and(|time| time < self.times(&order.source, attribute).since)
    }

    pub(super) fn add(&mut self, source: &Text, attribute: Attribute, comparison: Comparison, time: Timestamp) {
        let times = self.times(source, attribute).after(comparison, time);
        let known = self.0.extract_if(.., |known| known.source == *source).next();
        let mut own = known.unwrap_or_else(|| OfSource { source: source.clone(), times: Vec::new() });

        match own.times.iter_mut().find(|known| known.attribute == attribute) {
            Some(known) => *known = times,
            None => {
                own.times.reserve_exact(1);
                own.times.push(times);
            }
        }
        self.0.drain(..self.0.len().saturating_sub(MOST_SOURCES - 1));
        self.0.reserve_exact(1);
        self.0.push(own);
    }
}
