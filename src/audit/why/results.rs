//! What followed from one entry: its own facts, and the outcomes of the calls that those asked for.

use std::collections::{BTreeMap, BTreeSet};

use anyhow::Result;

use super::{Found, Search, Wanted, background};
use crate::audit::Source;
use crate::audit::timeline::{Step, Timeline};
use crate::domain::ids::Position;
use crate::domain::log::{Entry, Fact, Topic, Word};

/// So many entries after it are looked at, and so many about their records.
const MOST_READ: usize = 500;

type Plot = BTreeMap<Position, (Entry, Option<Fact>)>;

#[derive(Default)]
pub struct Results {
    pub entries: Vec<Entry>,
    pub steps: Vec<Step>,
    /// Whether there may be more.
    pub abridged: bool,
}

/// For a database only.
pub async fn results_of(source: &mut Source, entry: &Entry) -> Result<Results> {
    let Source::Database { session, head } = source else { return Ok(Results::default()) };
    let last = head.position;
    let (mut causes, mut plot) = (BTreeSet::from([entry.position]), Plot::new());
    let mut take = |entries: Vec<Entry>, plot: &mut Plot| {
        for found in entries.into_iter().filter(|found| found.cause > 0) {
            if causes.contains(&found.cause) {
                causes.insert(found.position);
                plot.insert(found.position, (found.clone(), found.fact()?));
            }
        }
        anyhow::Ok(())
    };

    let next: Vec<Position> = (entry.position + 1..=last).take(MOST_READ).collect();
    take(session.entries_at(next).await?, &mut plot)?;
    let own = entry.fact()?;
    let facts = own.iter().chain(plot.values().filter_map(|(_, fact)| fact.as_ref()));
    let records = facts.filter_map(|fact| fact.filing().record()).map(Topic::record);
    let topics: Vec<Topic> = records.collect();
    let mut later = session.trail(&topics, entry.position + 1, last).await?;
    let abridged = later.len() > MOST_READ || plot.len() == MOST_READ;
    later.truncate(MOST_READ);
    take(session.entries_at(later).await?, &mut plot)?;

    let entries = plot.values().map(|(found, _)| found.clone()).collect();
    plot.insert(entry.position, (entry.clone(), own));
    let steps = tell_alone(&plot, &mut Search::new(source, last, 4 * MOST_READ)).await?;
    Ok(Results { entries, steps, abridged })
}

/// Tells facts that have been picked without the earlier ones of their records and people.
async fn tell_alone(plot: &Plot, search: &mut Search<'_>) -> Result<Vec<Step>> {
    let mut wanted = Wanted::default();
    for fact in plot.values().filter_map(|(_, fact)| fact.as_ref()) {
        let filing = fact.filing();
        wanted.positions.extend(filing.record().map(|record| record.position()));
        let users = filing.words.iter().filter(|(kind, _)| *kind == Word::UserId && matches!(fact, Fact::People(_)));
        wanted.ids.extend(users.map(|(kind, id)| (*kind, (*id).into())));
    }
    let mut all: Found = plot.keys().copied().collect();
    search.fetch(&wanted, &mut all, |_, _| {}).await?;
    all.extend(background::of(&all, search).await?);

    let (mut timeline, mut steps) = (Timeline::default(), Vec::new());
    let take = |entry: &Entry, fact: Option<&Fact>| {
        steps.extend(timeline.take(entry, fact).into_iter().filter(|_| plot.contains_key(&entry.position)));
        Ok(())
    };
    search.read(&all, take).await?;
    Ok(steps)
}
