//! Checking the chain, and that the read models and the queue are what the log makes of them.

mod anchors;

use anyhow::{Context, Result, anyhow, bail, ensure};

pub use self::anchors::Anchors;
use self::anchors::Passage;
use super::Source;
use super::export::ExportedCursor;
use super::queue::Faults;
use super::source::{Chain, DatabaseWalk, FileWalk};
use crate::clock::Clock;
use crate::domain::erasure::ErasureView;
use crate::domain::log::{Entry, Head, Projection};
use crate::domain::table::{Row, RowKey};
use crate::store::{Checksum, Session};

pub use super::source::Broken;

const ROWS_AT_ONCE: usize = 2048;
const CURE: &str = "the chain is sound, so `tenure rebuild` mends this";

pub struct Verified {
    pub chain: Chain,
    pub erasures: Vec<ErasureView>,
    /// How many erased entries the checkpoint, if any, does not cover.
    pub unvouched: usize,
}

pub async fn verify(source: &mut Source, anchors: &Anchors) -> Result<Verified> {
    let mut passage = Passage::through(anchors);
    let mut projection = Projection::default();
    let mut take_in = |projection: &mut Projection, entry: &Entry| {
        passage.take(entry)?;
        projection.replay(entry).with_context(|| format!("the entry at position {} cannot be read", entry.position))
    };
    let (chain, read_models) = match source {
        Source::File(path) => {
            let mut walk = FileWalk::open(path)?;
            while let Some(entry) = walk.next_entry()? {
                take_in(&mut projection, &entry).with_context(|| walk.place())?;
                projection.flush();
            }
            let edited = "the chain is sound, but the stream cursor in the closing line has been changed: \
                          `tenure restore` would go on from the log's last event instead";
            (walk.chain, if walk.cursor == ExportedCursor::Edited { Err(anyhow!(edited)) } else { Ok(()) })
        }
        Source::Database { session, head } => {
            let (mut walk, mut comparison, mut result) = (DatabaseWalk::new(*head), Comparison::default(), Ok(()));
            // The whole chain is read first: a broken one explains any difference in the read models.
            while let Some(entries) = walk.page(session).await? {
                entries.iter().try_for_each(|entry| take_in(&mut projection, entry))?;
                if result.is_ok() {
                    result = comparison.retired(session, &projection).await;
                }
                projection.flush();
            }
            (walk.chain, if result.is_ok() { comparison.rest(session, &projection, head).await } else { result })
        }
    };
    let unvouched = passage.conclude(chain.position, &projection.state)?;
    read_models.map(|()| Verified { chain, erasures: projection.state.erasure_views(), unvouched })
}

#[derive(Default)]
struct Comparison {
    retired: std::collections::HashMap<&'static str, i64>,
    history: [Checksum; 2],
}

impl Comparison {
    /// Compares the rows that have reached their last form, so that they need not be kept.
    async fn retired(&mut self, session: &mut Session, projection: &Projection) -> Result<()> {
        Checksum::add_unsaved(&mut self.history, projection);
        for table in projection.state.tables() {
            let rows = table.retired_rows();
            *self.retired.entry(table.name()).or_default() += rows.len() as i64;
            compare(session, table.name(), &rows).await?;
        }
        Ok(())
    }

    async fn rest(&self, session: &mut Session, projection: &Projection, head: &Head) -> Result<()> {
        for table in projection.state.tables() {
            let (mut rows, mut expected) =
                (table.rows().peekable(), self.retired.get(table.name()).copied().unwrap_or_default());
            while rows.peek().is_some() {
                let page: Vec<Row> = rows.by_ref().take(ROWS_AT_ONCE).collect();
                expected += page.len() as i64;
                compare(session, table.name(), &page).await?;
            }
            let stored = session.count_rows(table.name()).await?;
            ensure!(
                stored == expected,
                "the read model {} has {stored} rows, and the log gives {expected}: {CURE}",
                table.name()
            );
        }
        if let Some(fault) = Faults::find(session, &projection.state, Clock::System.now()).await?.first() {
            bail!("{fault}: {CURE}");
        }
        ensure!(head.sound_cursor().is_some(), "the stream cursor is not where the reader left it: {CURE}");
        for ((stored, expected), name) in
            session.history_checksums().await?.iter().zip(&self.history).zip(["recall", "trail"])
        {
            ensure!(stored == expected, "the read model {name} differs from the log: {CURE}");
        }
        ensure!(
            (head.tally, head.time) == (projection.head.tally, projection.head.time),
            "the counts in the head row differ from the log: {CURE}"
        );
        Ok(())
    }
}

async fn compare(session: &mut Session, table: &str, expected: &[Row]) -> Result<()> {
    let keys: Vec<RowKey> = expected.iter().map(|row| row.key.clone()).collect();
    let stored = session
        .rows_at(table, &keys)
        .await
        .with_context(|| format!("the read model {table} cannot be read: {CURE}"))?;
    let mut stored = stored.iter();
    match expected.iter().find(|row| stored.next() != Some(row)) {
        Some(row) => bail!("the row {} of the read model {table} differs from the log: {CURE}", row.key),
        None => Ok(()),
    }
}
