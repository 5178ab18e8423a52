//! `tenure cleanup`

use anyhow::{Result, ensure};
use serde::Serialize;

use super::Context;
use super::context::obey;
use super::output::Json;
use super::waiting::Wait;
use crate::app::operator::Awaited;
use crate::config::ConfigError;
use crate::domain::input::Command;
use crate::domain::operations::{Cleanup, Findings, Sweep};
use crate::writer::Handle;

#[derive(clap::Args)]
pub struct Arguments {
    /// sync_pending_memberships, cleanup_orphaned_groups, cleanup_orphaned_memberships, verify_service_accounts
    /// or reconcile_waldur
    job: Cleanup,
    /// Restore what Tenure itself granted. Nobody is removed
    #[arg(long)]
    repair: bool,
    /// Only this offering, by its id or name
    #[arg(long, value_name = "ID")]
    offering: Option<String>,
    #[command(flatten)]
    wait: Wait,
    #[command(flatten)]
    json: Json,
}

#[derive(Serialize)]
struct Report {
    #[serde(flatten)]
    sweep: Sweep,
    /// Present once the run has been waited for.
    #[serde(skip_serializing_if = "Option::is_none")]
    findings: Option<Findings>,
}

pub async fn run(Arguments { job, repair, offering, wait, json }: Arguments, context: &Context) -> Result<()> {
    ensure!(
        job != Cleanup::ReconcileWaldur || offering.is_none(),
        ConfigError("--offering: reconcile_waldur takes its offerings from waldur.offerings in the config".into())
    );
    let queue = async |writer: &Handle| {
        let offering = writer.read(|state| offering.map(|given| state.offerings.id_for(&given))).await?;
        let sweep = Sweep { cleanup: job, offering, repair };
        obey(writer, Command::RunCleanup(sweep.clone())).await?;
        let queued = sweep.clone();
        let runs = writer.read(move |state| Awaited::runs_of(state, &queued)).await?;
        let mut left = wait.follow(runs, context, writer).await?;
        if !wait.wait || !left.is_empty() {
            return Ok((Report { sweep, findings: None }, left));
        }
        let findings = writer.read(move |state| Some(state.cleanups.get(&job.key())?.findings.clone())).await?;
        if repair {
            left = wait.follow(writer.read(Awaited::adds).await?, context, writer).await?;
        }
        Ok((Report { sweep, findings }, left))
    };
    let (report, left) = context.with_writer(queue).await?;
    json.report(&report, words(&report))?;
    wait.conclude(&left)?;
    let Findings { unread, error, .. } = report.findings.unwrap_or_default();
    ensure!(unread == 0, "{unread} could not be read, so nothing is known of them: {}", error.unwrap_or_default());
    Ok(())
}

fn words(Report { sweep, findings }: &Report) -> String {
    let Some(Findings { checked, found, unread, .. }) = findings else {
        return format!("Queued {}. `tenure status` shows what it finds.", sweep.cleanup);
    };
    let lists = match sweep.cleanup {
        _ if *found == 0 => "",
        Cleanup::SyncPendingMemberships | Cleanup::ReconcileWaldur => "",
        Cleanup::CleanupOrphanedGroups => "\nSee `tenure groups --failing`.",
        Cleanup::CleanupOrphanedMemberships => "\nSee `tenure memberships --failing` and `tenure groups --failing`.",
        Cleanup::VerifyServiceAccounts => "\nSee `tenure accounts --state erred`.",
    };
    let repaired = if sweep.repair && *found > 0 { " What Tenure itself had granted is being restored." } else { "" };
    format!("Ran {}: {checked} checked, {found} found, {unread} unread.{repaired}{lists}", sweep.cleanup)
}
