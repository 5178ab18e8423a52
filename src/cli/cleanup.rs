//! `tenure cleanup`

use anyhow::{Result, ensure};

use super::Context;
use super::context::obey;
use super::output::Json;
use crate::config::ConfigError;
use crate::domain::input::Command;
use crate::domain::operations::{Cleanup, Sweep};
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
    json: Json,
}

pub async fn run(Arguments { job, repair, offering, json }: Arguments, context: &Context) -> Result<()> {
    ensure!(
        job != Cleanup::ReconcileWaldur || offering.is_none(),
        ConfigError("--offering: reconcile_waldur takes its offerings from waldur.offerings in the config".into())
    );
    let queue = async |writer: &Handle| {
        let offering = writer.read(|state| offering.map(|given| state.offerings.id_for(&given))).await?;
        let sweep = Sweep { cleanup: job, offering, repair };
        obey(writer, Command::RunCleanup(sweep.clone())).await.map(|_| sweep)
    };
    let sweep = context.with_writer(queue).await?;
    json.report(&sweep, format!("Queued {job}. `tenure status` shows what it finds."))
}
