//! What `grant`, `revoke`, `deactivate`, `activate` and `rejected` share: a reason, a dry run, and waiting.

mod remarks;

use anyhow::{Context as _, Result, bail};
use serde::Serialize;

use self::remarks::Remarks;
use super::context::actor;
use super::output::{Json, printable};
use super::waiting::Wait;
use super::{Context, dry_run};
use crate::app::operator::{Awaited, Order, Unconfirmed};
use crate::domain::change::Change;
use crate::domain::ids::{Position, Text};
use crate::domain::operator::Request;
use crate::domain::rights::Caller;
use crate::domain::{Input, State, Verdict};
use crate::ingest::reconcile::Decider;
use crate::writer::{Answer, Handle};

/// The arguments of a command that takes nothing but a person.
#[derive(clap::Args)]
pub struct OnePerson {
    /// An id, a username or an address
    pub person: Text,
    #[command(flatten)]
    pub options: Options,
    #[command(flatten)]
    pub json: Json,
}

#[derive(clap::Args)]
pub struct Options {
    /// Why, for auditors. It stays in the log
    #[arg(long, value_name = "TEXT")]
    reason: Option<Text>,
    /// Show who would gain or lose what, and write nothing
    #[arg(long)]
    dry_run: bool,
    #[command(flatten)]
    wait: Wait,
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
        if !is_a_grant {
            // In a new database, made by a slip of the working folder, nobody would be found.
            context.existing_store().await?;
        }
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
        let left = self.wait.follow(awaited, context, writer).await?;
        Ok((Report { unconfirmed: left.len(), ..Report::of(&mut answer, remarks) }, left))
    }

    fn show(&self, report: &Report, left: &[Unconfirmed], json: Json) -> Result<()> {
        if !json.json && !report.changes.is_empty() {
            dry_run::show(&report.changes)?;
        }
        let ending = match report.position {
            _ if self.dry_run => "This was a dry run: nothing was written.".into(),
            None => "Nothing was written.".into(),
            Some(position) => format!("Logged at position {position}.{}", self.wait.ending(left)),
        };
        let remarks = report.outcome.iter().chain(&report.warnings);
        let lines: Vec<String> = remarks.map(|remark| printable(remark)).chain([ending]).collect();
        json.report(report, lines.join("\n"))?;
        self.wait.conclude(left)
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
