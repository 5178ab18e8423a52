//! What `grant`, `revoke`, `deactivate`, `activate` and `rejected` share: a reason, a dry run, and waiting.

mod remarks;

use std::time::Duration;

use anyhow::{Context as _, Result, bail};
use serde::Serialize;

use self::remarks::Remarks;
use super::context::actor;
use super::output::{Json, note, printable};
use super::{Context, dry_run};
use crate::app::operator::{Awaited, Order, Unconfirmed};
use crate::clock::Clock;
use crate::domain::change::Change;
use crate::domain::ids::{Position, Text};
use crate::domain::operator::Request;
use crate::domain::rights::Caller;
use crate::domain::{Input, State, Verdict};
use crate::ingest::reconcile::Decider;
use crate::writer::{Answer, Handle};

const LOOK_EVERY: Duration = Duration::from_millis(100);
const MOST_NAMED: usize = 10;

#[derive(clap::Args)]
pub struct Options {
    /// Why, for auditors. It stays in the log
    #[arg(long, value_name = "TEXT")]
    reason: Option<Text>,
    /// Show who would gain or lose what, and write nothing
    #[arg(long)]
    dry_run: bool,
    /// Wait until Keycloak has confirmed it. That takes a running worker
    #[arg(long)]
    wait: bool,
    /// How long to wait. Then the exit status is 1, and the worker goes on trying
    #[arg(long, value_name = "SECONDS", default_value_t = 60, requires = "wait")]
    timeout: u32,
}

#[derive(Serialize)]
struct Report {
    /// Of the command in the log. `None` if nothing was written.
    position: Option<Position>,
    changes: Vec<Change>,
    /// How many of its calls have yet to be confirmed.
    unconfirmed: usize,
    /// Access that it leaves in place, and doubts about a retried event.
    warnings: Vec<String>,
    #[serde(skip)]
    outcome: Option<String>,
}

impl Report {
    fn of(answer: &mut Answer, remarks: Remarks) -> Self {
        let doubts = answer.report.left_out.iter().map(|doubt| format!("About the event: {doubt}."));
        Self {
            position: Some(answer.position).filter(|position| *position > 0),
            warnings: remarks.warnings.into_iter().chain(doubts).collect(),
            outcome: remarks.outcome,
            changes: std::mem::take(&mut answer.report.changes),
            unconfirmed: 0,
        }
    }
}

fn remarks_on(state: &State, order: &Order) -> Remarks {
    match order.input(state) {
        Ok(Input::Command { command, .. }) => Remarks::on(state, &command),
        _ => Remarks::default(),
    }
}

impl Options {
    pub async fn carry_out(self, request: Request, json: Json, context: &Context) -> Result<()> {
        let is_a_grant = matches!(request, Request::Grant { .. });
        let reason = self.reason.clone().unwrap_or_default();
        let order = Order { request, caller: Caller::Operator, actor: Some(actor().into()), reason };
        let (mut report, left) = if self.dry_run {
            (plan(&order, context).await?, Vec::new())
        } else {
            context.with_writer(async |writer| self.commit(order, context, writer).await).await?
        };
        if is_a_grant && report.changes.is_empty() {
            report.outcome = Some("They have that already. Granted by hand too, it outlasts any reconcile.".into());
        }
        self.show(&report, &left, json)
    }

    async fn commit(&self, order: Order, context: &Context, writer: &Handle) -> Result<(Report, Vec<Unconfirmed>)> {
        context.configure_if_new(writer).await?;
        let asked = order.clone();
        let remarks = writer.read(move |state| remarks_on(state, &asked)).await?;
        let mut answer = order.carry_out(writer).await?;

        let mut awaited = Awaited::after(&answer.facts);
        if let Some(person) = remarks.loser.clone() {
            awaited = writer.read(move |state| awaited.with_removals_of(state, &person)).await?;
        }
        let deadline = tokio::time::Instant::now() + Duration::from_secs(self.timeout.into());
        let mut has_looked = false;
        loop {
            let awaited = awaited.clone();
            let left = writer.read(move |state| awaited.unconfirmed(state)).await?;
            if !self.wait || left.iter().all(|it| it.is_waiting) || tokio::time::Instant::now() >= deadline {
                return Ok((Report { unconfirmed: left.len(), ..Report::of(&mut answer, remarks) }, left));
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

    fn show(&self, report: &Report, left: &[Unconfirmed], json: Json) -> Result<()> {
        if !json.json && !report.changes.is_empty() {
            dry_run::show(&report.changes)?;
        }
        let logged = report.position.map(|position| format!("Logged at position {position}."));
        let ending = match logged {
            _ if self.dry_run => "This was a dry run: nothing was written.".into(),
            None => "Nothing was written.".into(),
            Some(logged) if !left.is_empty() && !self.wait => format!("{logged} The worker will carry it out."),
            Some(logged) if left.is_empty() && self.wait => format!("{logged} It is confirmed."),
            Some(logged) => logged,
        };
        let remarks = report.outcome.iter().chain(&report.warnings);
        let lines: Vec<String> = remarks.map(|remark| printable(remark)).chain([ending]).collect();
        json.report(report, lines.join("\n"))?;
        if !self.wait {
            return Ok(());
        }

        for Unconfirmed { what, error, is_waiting } in left.iter().take(MOST_NAMED) {
            let otherwise = if *is_waiting { "they are not in Keycloak yet, and are added once they are" } else { "" };
            note(format!("not confirmed: {what}: {}", error.as_deref().unwrap_or(otherwise)).trim_end_matches(": "));
        }
        if left.iter().any(|it| !it.is_waiting || it.error.is_some()) {
            bail!("it is stored, and has not been confirmed\n  hint: the worker goes on trying: see `tenure status`");
        }
        Ok(())
    }
}

async fn plan(order: &Order, context: &Context) -> Result<Report> {
    dry_run::with(context, async |dry_run| {
        let state = &dry_run.projection().state;
        let (input, remarks) = (order.input(state)?, remarks_on(state, order));
        let mut answer = dry_run.decide_all(vec![input]).await?.pop().context("it was not decided")?;
        if let Verdict::Refused(refusal) = answer.verdict {
            bail!(refusal);
        }
        Ok(Report { position: None, outcome: None, ..Report::of(&mut answer, remarks) })
    })
    .await
}
