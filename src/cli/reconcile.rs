//! `tenure reconcile`

use std::path::{Path, PathBuf};

use anyhow::{Context as _, Result, bail, ensure};
use serde::Serialize;

use super::Context;
use super::context::actor;
use super::dry_run::{self, Change};
use super::events_file::FileOptions;
use super::output::{self, Json, note, printable};
use super::waiting::{Wait, Watched};
use crate::app::operator::Unconfirmed;
use crate::audit::{progress, sources};
use crate::clock::Clock;
use crate::config::ConfigError;
use crate::domain::Input;
use crate::domain::hold::Loss;
use crate::domain::ids::{OfferingId, Position};
use crate::domain::input::Outcome;
use crate::domain::reconcile::{Covered, Run};
use crate::domain::time::Timestamp;
use crate::effects::waldur::{self, Waldur};
use crate::ingest::envelope::Delivery;
use crate::ingest::reconcile::{Decider, Listing, Reconciled};
use crate::writer::Handle;

#[derive(clap::Args)]
pub struct Arguments {
    /// All that the source holds, as events or as a table; - is stdin
    #[arg(required_unless_present = "waldur", requires = "source")]
    file: Option<PathBuf>,
    /// Pull it from the Waldur that the config names
    #[arg(long, conflicts_with_all = ["file", "source", "covers", "offering", "as_of", "encoding"])]
    waldur: bool,
    /// What can end by its absence: memberships, roles, users, projects, resources, accounts
    /// [default: memberships and roles, each if the file has one]
    #[arg(long, value_name = "KINDS", value_delimiter = ',')]
    covers: Vec<Covered>,
    /// Only this offering's memberships and resources can be absent. It is given by its id or name
    #[arg(long, value_name = "ID")]
    offering: Vec<OfferingId>,
    /// When the file was made. Later changes are left alone [default: its modification time, else now]
    #[arg(long, value_name = "TIME")]
    as_of: Option<Timestamp>,
    /// Show the plan, and write nothing
    #[arg(long)]
    dry_run: bool,
    #[command(flatten)]
    options: FileOptions,
    #[command(flatten)]
    wait: Wait,
    #[command(flatten)]
    json: Json,
}

#[derive(Serialize)]
struct Report {
    #[serde(flatten)]
    done: Reconciled,
    as_of: Timestamp,
    #[serde(flatten)]
    plan: Option<Plan>,
    #[serde(skip)]
    left: Vec<Unconfirmed>,
}

#[derive(Serialize)]
struct Plan {
    changes: Vec<Change>,
    would_hold: Vec<Loss>,
}

pub async fn run(arguments: Arguments, context: &Context) -> Result<()> {
    let from_file = arguments.file.as_ref().map(|file| arguments.read(file, context)).transpose()?;
    let report = if arguments.dry_run {
        let listing = match from_file {
            Some(listing) => listing,
            None => context.with_writer(async |writer| arguments.pull(context, writer).await).await?,
        };
        plan(listing, context).await?
    } else {
        context.with_writer(async |writer| arguments.carry_out(from_file, context, writer).await).await?
    };
    show(&report, arguments.wait, arguments.json)
}

impl Arguments {
    fn read(&self, file: &Path, context: &Context) -> Result<Listing> {
        let now = Clock::System.now();
        ensure!(self.as_of.is_none_or(|as_of| as_of <= now), "--as-of is in the future");
        let modified = file.metadata().ok().filter(|it| it.is_file()).and_then(|it| it.modified().ok());
        let modified = modified.map(|time| Timestamp::from(chrono::DateTime::<chrono::Utc>::from(time)).min(now));
        let run = Run {
            source: self.options.source.clone().unwrap_or_default(),
            as_of: self.as_of.or(modified).unwrap_or(now),
            covers: self.covers.clone(),
            offerings: self.offering.clone(),
            limits: context.config()?.guard.limits(),
            ..Run::default()
        };
        let delivery = Delivery { received: now, ..Delivery::default() };
        Listing::read(run, self.options.open(file)?, &delivery, self.options.no_mail)
            .with_context(|| format!("nothing was taken from {}", file.display()))
    }

    async fn pull(&self, context: &Context, writer: &Handle) -> Result<Listing> {
        let config = context.config()?;
        let missing = || ConfigError("waldur: is missing: give [waldur] a url and a token".into());
        let waldur = Waldur::new(config.waldur.as_ref().ok_or_else(missing)?, config.guard.limits())?;
        let mut listing = waldur.read(writer).await.context("nothing was concluded")?;
        listing.events.iter_mut().for_each(|arrival| arrival.receipt.silent = self.options.no_mail);
        Ok(listing)
    }

    async fn carry_out(&self, from_file: Option<Listing>, context: &Context, writer: &Handle) -> Result<Report> {
        context.configure_if_new(writer).await?;
        sources::find_if_missing(writer, &context.store().await?).await?;
        let mut as_of = Clock::System.now();
        let mut watched = Watched::new(writer);
        let reconcile = async {
            let listing = match from_file {
                Some(listing) => {
                    warn_of(writer.read(listing.slip_finder()).await?);
                    beginning_at(listing, writer.read_at(|_, head| head.position).await?)
                }
                None => self.pull(context, writer).await?,
            };
            as_of = listing.run.as_of;
            decide(listing, &mut watched).await
        };
        let done = reconcile.await;
        if self.waldur && context.config()?.waldur.is_some() {
            writer.decide(Input::Outcome(Box::new(Outcome::Pulled(waldur::findings_of(&done))))).await?;
        }
        let done = done?;
        Ok(Report { done, as_of, plan: None, left: self.wait.follow(watched.awaited, context, writer).await? })
    }
}

fn warn_of(slips: Vec<String>) {
    slips.iter().for_each(|slip| note(format!("warning: {slip}")));
}

fn beginning_at(listing: Listing, began: Position) -> Listing {
    Listing { run: Run { began, ..listing.run }, ..listing }
}

async fn decide(listing: Listing, decider: &mut impl Decider) -> Result<Reconciled> {
    let progress = progress(listing.events.len() as u64);
    listing.decide(decider, &actor(), &progress).await
}

async fn plan(listing: Listing, context: &Context) -> Result<Report> {
    let as_of = listing.run.as_of;
    dry_run::with(context, async |dry_run| {
        if dry_run.projection().state.items_without_sources().next().is_some() {
            let found = sources::find(&context.existing_store().await?).await?;
            dry_run.decide_all(vec![Input::Outcome(Box::new(found))]).await?;
        }
        warn_of(listing.slip_finder()(&dry_run.projection().state));
        let mut done = decide(beginning_at(listing, dry_run.projection().head.position), dry_run).await?;
        // No hold has been opened, so there is no id to give.
        let would_hold = done.hold.take().into_iter().flat_map(|id| dry_run.projection().state.losses(id)).collect();
        Ok(Report { done, as_of, plan: Some(Plan { changes: dry_run.take_changes(), would_hold }), left: Vec::new() })
    })
    .await
}

fn show(report: &Report, wait: Wait, json: Json) -> Result<()> {
    let Reconciled { granted, revoked, unchanged, held, conflicts, hold, left_out } = &report.done;
    if let Some(Plan { changes, would_hold }) = report.plan.as_ref().filter(|_| !json.json) {
        dry_run::show(changes)?;
        for Loss { who, what } in would_hold {
            output::text(printable(&format!("held for approval: {who} {what}")))?;
        }
    }
    for conflict in left_out {
        note(format!("conflict: {conflict}"));
    }
    note(format!("The source was taken as of {}.", report.as_of));
    let counts = format!("{granted} granted, {revoked} revoked, {unchanged} unchanged, {held} held");
    let ending = match report.plan {
        Some(_) => " Nothing was written.",
        None if *held > 0 => "",
        None => wait.ending(&report.left),
    };
    json.report(report, format!("{counts}, {conflicts} in conflict.{ending}"))?;
    let confirmed = wait.conclude(&report.left);
    match hold {
        Some(id) => bail!("removals wait for approval: see `tenure holds show {id}`"),
        None if *held > 0 => bail!("removals would wait for approval"),
        None => confirmed,
    }
}
