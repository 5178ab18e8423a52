//! `--wait`: following what a command has asked for until it is confirmed.

use std::sync::Arc;
use std::time::Duration;

use anyhow::{Result, bail};
use tokio::time::Instant;

use super::Context;
use super::output::note;
use crate::app::operator::{Awaited, Unconfirmed};
use crate::clock::Clock;
use crate::domain::Input;
use crate::ingest::reconcile::Decider;
use crate::writer::{Answer, Handle};

const LOOK_EVERY: Duration = Duration::from_millis(100);
const MOST_NAMED: usize = 10;

#[derive(Clone, Copy, clap::Args)]
pub struct Wait {
    /// Wait until it is done and confirmed. That takes a running worker
    #[arg(long)]
    pub wait: bool,
    /// How long to wait. Then the exit status is 1, and the worker goes on trying
    #[arg(long, value_name = "SECONDS", default_value_t = 60, requires = "wait")]
    timeout: u32,
}

/// A writer that keeps note of the calls that its decisions ask for.
pub struct Watched {
    writer: Handle,
    pub awaited: Awaited,
}

impl Watched {
    pub fn new(writer: &Handle) -> Self {
        Self { writer: writer.clone(), awaited: Awaited::default() }
    }
}

impl Decider for Watched {
    async fn decide_all(&mut self, inputs: Vec<Input>) -> Result<Vec<Answer>> {
        let answers = self.writer.decide_all(inputs).await?;
        answers.iter().for_each(|answer| self.awaited.add(&answer.facts));
        Ok(answers)
    }
}

impl Wait {
    /// Returns what is still unconfirmed. Without `--wait`, it does so at once.
    pub async fn follow(self, awaited: Awaited, context: &Context, writer: &Handle) -> Result<Vec<Unconfirmed>> {
        let awaited = Arc::new(awaited);
        let deadline = Instant::now() + Duration::from_secs(self.timeout.into());
        let mut has_looked = false;
        loop {
            let awaited = awaited.clone();
            let left = writer.read(move |state| awaited.unconfirmed(state)).await?;
            if !self.wait || left.iter().all(|it| it.is_waiting) || Instant::now() >= deadline {
                return Ok(left);
            }
            if !std::mem::replace(&mut has_looked, true) {
                let (workers, _) = context.store().await?.read().await?.count_replicas(Clock::System.now()).await?;
                if workers == 0 {
                    note("warning: no worker is running, so this waits for one: start `tenure run`");
                }
            }
            tokio::time::sleep(LOOK_EVERY).await;
        }
    }

    /// The last sentence of a report, with a space before it, or nothing.
    pub fn ending(self, left: &[Unconfirmed]) -> &'static str {
        match (self.wait, left.is_empty()) {
            (true, true) => " It is confirmed.",
            (false, false) => " The worker will carry it out.",
            _ => "",
        }
    }

    /// Names what is left, and fails unless all of that only waits for people to appear in Keycloak.
    pub fn conclude(self, left: &[Unconfirmed]) -> Result<()> {
        if !self.wait {
            return Ok(());
        }
        for Unconfirmed { what, error, is_waiting } in left.iter().take(MOST_NAMED) {
            let otherwise = if *is_waiting { "they are not in Keycloak yet, and are added once they are" } else { "" };
            note(format!("not confirmed: {what}: {}", error.as_deref().unwrap_or(otherwise)).trim_end_matches(": "));
        }
        if left.len() > MOST_NAMED {
            note(format!("not confirmed: {} more", left.len() - MOST_NAMED));
        }
        if left.iter().any(|it| !it.is_waiting || it.error.is_some()) {
            bail!("it is stored, and has not been confirmed\n  hint: the worker goes on trying: see `tenure status`");
        }
        Ok(())
    }
}
