//! Deciding inputs against a snapshot of the database, to tell who would gain or lose what.

use std::sync::Arc;

use anyhow::Result;

use crate::clock::Clock;
use crate::domain::change::Change;
use crate::domain::erasure::ErasureKey;
use crate::domain::log::Projection;
use crate::domain::{Input, State};
use crate::ingest::reconcile::Decider;
use crate::store::{Session, Store};
use crate::writer::{self, Answer, Batch};

pub struct Snapshot {
    session: Session,
    projection: Projection,
}

pub struct DryRun<'a> {
    batch: Batch<'a>,
    /// A copy that follows one fact at a time, since each is told against the state from before it.
    told: State,
    /// So far, each with the place of its input among those that were decided with it.
    pub changes: Vec<(usize, Change)>,
}

impl Snapshot {
    pub async fn of(store: &Store) -> Result<Self> {
        let mut session = store.snapshot().await?;
        Ok(Self { projection: writer::load(&mut session).await?, session })
    }

    pub async fn begin(&mut self, erasure_key: Arc<dyn ErasureKey>) -> Result<DryRun<'_>> {
        let told = self.session.load(|_| true).await?;
        let mut batch = Batch::new(&mut self.session, &mut self.projection, Clock::System.now());
        batch.draft.erasure_key = Some(erasure_key);
        let mut dry_run = DryRun { batch, told, changes: Vec::new() };
        // As in every commit, what is overdue is dealt with first.
        dry_run.decide_all(vec![Input::Tick]).await?;
        dry_run.changes.clear();
        Ok(dry_run)
    }
}

impl DryRun<'_> {
    pub fn projection(&self) -> &Projection {
        self.batch.projection()
    }

    pub fn take_changes(&mut self) -> Vec<Change> {
        self.changes.drain(..).map(|(_, change)| change).collect()
    }
}

impl Decider for DryRun<'_> {
    async fn decide_all(&mut self, inputs: Vec<Input>) -> Result<Vec<Answer>> {
        self.batch.prefetch(inputs.iter()).await?;
        let mut answers = Vec::new();
        for (place, input) in inputs.iter().enumerate() {
            answers.push(self.batch.decide(input).await?);
            for entry in self.batch.discard() {
                let Some(fact) = entry.fact()? else { continue };
                self.changes.extend(self.told.changes_by(&fact).into_iter().map(|change| (place, change)));
                self.told.apply(&fact, entry.stamp());
                self.told.flush();
            }
        }
        Ok(answers)
    }
}
