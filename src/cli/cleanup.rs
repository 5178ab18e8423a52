//! `tenure cleanup`

use anyhow::Result;

use super::Context;
use super::output::Json;
use crate::domain::ids::OfferingId;
use crate::domain::input::Command;
use crate::domain::operations::{Cleanup, Sweep};

#[derive(clap::Args)]
pub struct Arguments {
    /// sync_pending_memberships, cleanup_orphaned_groups, cleanup_orphaned_memberships or verify_service_accounts
    job: Cleanup,
    /// Restore what Tenure itself granted. Nobody is removed
    #[arg(long)]
    repair: bool,
    #[arg(long, value_name = "ID")]
    offering: Option<String>,
    #[command(flatten)]
    json: Json,
}

pub async fn run(Arguments { job, repair, offering, json }: Arguments, context: &Context) -> Result<()> {
    let sweep = Sweep { cleanup: job, offering: offering.as_deref().map(OfferingId::new), repair };
    context.obey(Command::RunCleanup(sweep.clone())).await?;
    json.report(&sweep, format!("Queued {job}. `tenure status` shows what it finds."))
}
