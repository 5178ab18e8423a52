//! Comparing Tenure with all that a source holds.
//!
//! A *listing* is the source's whole state as of one instant, as granting events. Each is decided as an ordinary
//! event, except that `bars` keeps it from reversing others' revocations, and that it is logged only if it makes
//! a difference. Then one command finds the `absences`: what the source had reported and no longer lists.

pub(super) mod absences;
pub(super) mod bars;
pub mod slips;
#[cfg(test)]
mod tests;

use std::collections::BTreeSet;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::ids::{OfferingId, Position, Text};
use super::source::Item;
use super::time::Timestamp;

/// What can end by its absence.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, strum::VariantArray, strum::IntoStaticStr)]
#[serde(rename_all = "snake_case")]
#[strum(serialize_all = "snake_case")]
pub enum Covered {
    Memberships,
    Roles,
    Users,
    Projects,
    Resources,
    Accounts,
}

impl std::str::FromStr for Covered {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let kinds = <Self as strum::VariantArray>::VARIANTS;
        let names: Vec<&str> = kinds.iter().map(Into::into).collect();
        let found = names.iter().position(|name| name.eq_ignore_ascii_case(text.trim()));
        found.map(|index| kinds[index]).ok_or_else(|| format!("{text:?} is none of {}", names.join(", ")))
    }
}

/// One reconcile, once its listing has been decided.
#[derive(Clone, Debug, Default, Serialize)]
#[cfg_attr(test, derive(Deserialize))]
pub struct Run {
    pub source: Text,
    pub as_of: Timestamp,
    pub covers: Vec<Covered>,
    /// If there are any, only their memberships and resources can be absent.
    pub offerings: Vec<OfferingId>,
    /// The log's position before the source was read.
    #[serde(skip)]
    pub began: Position,
    #[serde(skip)]
    pub listed: Arc<BTreeSet<Item>>,
    /// What the source itself says has ended. That is no mere absence, so the guard lets it pass.
    #[serde(skip)]
    pub ended: Arc<BTreeSet<Item>>,
    #[serde(skip)]
    pub limits: Limits,
}

/// Absences are held when they take from more than so many people, and more than such a share of the source's.
#[derive(Clone, Copy, Debug, Default)]
pub struct Limits {
    pub people: u32,
    pub percent: u32,
}
