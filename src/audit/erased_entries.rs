//! Checking that each erased entry is named by a later `person.erased`, and is as that left it.

use std::collections::BTreeMap;

use sha2::{Digest, Sha256};

use super::source::Broken;
use crate::domain::erasure::ErasureFact;
use crate::domain::ids::{Position, Text};
use crate::domain::log::outline::pseudonym;
use crate::domain::log::{Entry, Fact, Kind};

/// The entries that one erasure has changed.
#[derive(Default)]
pub struct Changed {
    pub positions: Vec<Position>,
    outlines: Sha256,
}

impl Changed {
    /// `entry` is as the erasure at position `by` has left it.
    pub fn add(&mut self, entry: &Entry, by: Position) -> Result<(), String> {
        self.positions.push(entry.position);
        self.outlines.update(entry.erasure_digest(by)?);
        Ok(())
    }

    pub fn outlines(&self) -> Text {
        hex::encode(self.outlines.clone().finalize()).into()
    }
}

/// By the position of the erasure that has yet to come.
#[derive(Default)]
pub struct ErasedEntries(BTreeMap<Position, Changed>);

fn unnamed(position: Position) -> Broken {
    Broken { position, fault: "the entry is marked as erased, and no later person.erased names it".into() }
}

impl ErasedEntries {
    pub fn take(&mut self, entry: &Entry) -> Result<(), Broken> {
        let broken = |fault: String| Broken { position: entry.position, fault };
        if let Some(remainder) = entry.remainder().map_err(broken)? {
            if remainder.by.is_empty() || remainder.by.iter().any(|by| *by <= entry.position) {
                return Err(unnamed(entry.position));
            }
            remainder.by.iter().try_for_each(|by| self.0.entry(*by).or_default().add(entry, *by)).map_err(broken)?;
        }
        if entry.kind != Kind::Fact || entry.name != ErasureFact::NAME {
            return Ok(());
        }

        let Ok(Some(Fact::Erasure(ErasureFact::Erased { erasure, positions, outlines }))) = entry.fact() else {
            return Err(broken("this person.erased cannot be read".into()));
        };
        let found = self.0.remove(&entry.position).unwrap_or_default();
        if let Some(position) = found.positions.iter().find(|it| positions.binary_search(it).is_err()) {
            return Err(unnamed(*position));
        }
        let is_as_recorded = (found.outlines(), &found.positions) == (outlines, &positions);
        if !is_as_recorded || (&erasure.pseudonym, erasure.entries) != (&pseudonym(entry.position), positions.len()) {
            return Err(broken("the entries that this erasure names are not as it left them".into()));
        }
        Ok(())
    }

    /// For the end of the log.
    pub fn must_all_be_named(&self) -> Result<(), Broken> {
        self.0.values().filter_map(|changed| changed.positions.first()).min().map_or(Ok(()), |it| Err(unnamed(*it)))
    }
}
