//! Deciding inputs against a snapshot of the database, to tell who would gain or lose what.

use anyhow::Result;
use serde::Serialize;

use super::timeline::{AccessChange, Step, Timeline};
use crate::clock::Clock;
use crate::domain::Input;
use crate::domain::log::Projection;
use crate::ingest::reconcile::Decider;
use crate::store::{Session, Store};
use crate::writer::{self, Answer, Batch};

#[derive(Default, Serialize)]
pub struct Change {
    pub change: AccessChange,
    pub who: String,
    pub what: String,
}

pub struct Snapshot {
    session: Session,
    projection: Projection,
}

pub struct DryRun<'a> {
    batch: Batch<'a>,
    timeline: Timeline,
    /// So far, each with the place of its input among those that were decided with it.
    pub changes: Vec<(usize, Change)>,
}

impl Snapshot {
    pub async fn of(store: &Store) -> Result<Self> {
        let mut session = store.snapshot().await?;
        Ok(Self { projection: writer::load(&mut session).await?, session })
    }

    pub async fn begin(&mut self) -> Result<DryRun<'_>> {
        let timeline = Timeline::from(self.session.load(|_| true).await?);
        let batch = Batch::new(&mut self.session, &mut self.projection, Clock::System.now());
        let mut dry_run = DryRun { batch, timeline, changes: Vec::new() };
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
                let step = self.timeline.take(&entry, entry.fact()?.as_ref());
                let Some(Step { change: Some(change), who, what, .. }) = step else { continue };
                self.changes.push((place, Change { change, who: who.into(), what }));
            }
        }
        Ok(answers)
    }
}
