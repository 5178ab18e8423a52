//! Finding the entries that a history wants, and reading them as often as it needs.
//!
//! A history may have millions, so it keeps their positions. Only a short one's entries stay in memory.

use std::collections::{BTreeMap, BTreeSet};

use anyhow::Result;

use super::Wanted;
use crate::audit::Source;
use crate::domain::ids::Position;
use crate::domain::log::{Entry, Fact};

/// An entry can be a megabyte, so this also bounds memory.
const ENTRIES_A_PAGE: usize = 256;
const BYTES_REMEMBERED: usize = 1 << 20;

pub type Found = BTreeSet<Position>;

/// Reads up to a position, and at most so many new entries in a round, the newest first.
pub struct Search<'a> {
    pub source: &'a mut Source,
    last: Position,
    pub most: usize,
    /// Whether `most` has left any out.
    pub abridged: bool,
    remembered: BTreeMap<Position, (Entry, Option<Fact>)>,
    bytes_seen: usize,
}

impl<'a> Search<'a> {
    pub fn new(source: &'a mut Source, last: Position, most: usize) -> Self {
        Self { source, last, most, abridged: false, remembered: BTreeMap::new(), bytes_seen: 0 }
    }

    /// Adds to `found` what is wanted, and shows `visit` the entries that are new there.
    pub async fn fetch(
        &mut self,
        wanted: &Wanted,
        found: &mut Found,
        mut visit: impl FnMut(&Entry, Option<&Fact>),
    ) -> Result<()> {
        let candidates = self.candidates(wanted, found).await?;
        let Self { source, remembered, bytes_seen, .. } = self;
        let keep = |entry: &Entry| {
            let (position, fact) = (entry.position, entry.fact()?);
            let is_wanted = fact.as_ref().map_or(wanted.positions.contains(&position), |it| wanted.has(position, it));
            if is_wanted && found.insert(position) {
                visit(entry, fact.as_ref());
                *bytes_seen += entry.data.len() + entry.body.len();
                if *bytes_seen <= BYTES_REMEMBERED {
                    remembered.insert(position, (entry.clone(), fact));
                }
            }
            Ok(())
        };
        walk(source, &candidates, keep).await
    }

    /// Where the trail says that more may be. An export has no trail.
    async fn candidates(&mut self, wanted: &Wanted, found: &Found) -> Result<Found> {
        let Source::Database { session, .. } = self.source else { return Ok(Found::new()) };
        let mut filed = session.trail(&wanted.all_topics(), 0, self.last).await?;
        self.abridged |= filed.len() > self.most;
        let newest = filed.split_off(filed.len().saturating_sub(self.most));
        let positions = newest.into_iter().chain(wanted.positions.iter().copied());
        Ok(positions.filter(|position| !found.contains(position) && *position <= self.last).collect())
    }

    /// Shows `visit` entries that have been found, in order.
    pub async fn read(
        &mut self,
        found: &Found,
        mut visit: impl FnMut(&Entry, Option<&Fact>) -> Result<()>,
    ) -> Result<()> {
        if found.iter().all(|position| self.remembered.contains_key(position)) {
            let mut entries = found.iter().filter_map(|position| self.remembered.get(position));
            return entries.try_for_each(|(entry, fact)| visit(entry, fact.as_ref()));
        }
        let show =
            |entry: &Entry| if found.contains(&entry.position) { visit(entry, entry.fact()?.as_ref()) } else { Ok(()) };
        walk(self.source, found, show).await
    }

    /// Keeps the facts that `keeps` picks, which is asked in order.
    pub async fn retain(&mut self, found: &mut Found, mut keeps: impl FnMut(&Entry, &Fact) -> bool) -> Result<()> {
        let mut kept = Vec::new();
        let pick = |entry: &Entry, fact: Option<&Fact>| {
            kept.extend(fact.is_some_and(|fact| keeps(entry, fact)).then_some(entry.position));
            Ok(())
        };
        self.read(found, pick).await?;
        *found = kept.into_iter().collect();
        Ok(())
    }
}

/// Of a database the entries at `positions`, and of an export all.
async fn walk(source: &mut Source, positions: &Found, mut visit: impl FnMut(&Entry) -> Result<()>) -> Result<()> {
    let Source::Database { session, .. } = source else { return source.walk(visit).await.map(drop) };
    let positions: Vec<Position> = positions.iter().copied().collect();
    for page in positions.chunks(ENTRIES_A_PAGE) {
        session.entries_at(page.to_vec()).await?.iter().try_for_each(&mut visit)?;
    }
    Ok(())
}
