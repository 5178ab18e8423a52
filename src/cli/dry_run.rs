//! What the commands that have `--dry-run` share.

use anyhow::Result;

use super::Context;
use super::context::NoDatabase;
use super::output::{Format, Listing};
use crate::audit::dry_run::{DryRun, Snapshot};
use crate::auth::ErasureKeyFile;
pub use crate::domain::change::Change;
use crate::store::Store;

/// Nothing is written, and where there is no database yet, none is made.
pub async fn with<T>(context: &Context, work: impl AsyncFnOnce(&mut DryRun) -> Result<T>) -> Result<T> {
    let scratch = tempfile::tempdir()?;
    let store = match context.existing_store().await {
        Err(error) if error.is::<NoDatabase>() => Store::scratch(scratch.path()).await?,
        other => other?,
    };
    let mut snapshot = Snapshot::of(&store).await?;
    work(&mut snapshot.begin(ErasureKeyFile::new(&context.config()?.tokens)).await?).await
}

pub fn show(changes: &[Change]) -> Result<()> {
    let mut listing = Listing::new::<Change>(Format { json: false, csv: false }, &["change", "who", "what"])?;
    changes.iter().try_for_each(|change| listing.add(change))?;
    listing.finish()
}
