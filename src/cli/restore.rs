//! `tenure restore`

use std::path::PathBuf;

use anyhow::{Context as _, Result};

use super::Context;
use super::output::{Json, note};
use crate::audit::rebuild::restore;
use crate::domain::operations::LogOrigin;
use crate::domain::table::Record;
use crate::status::ChainHead;
use crate::store::LONG_TIMEOUT;

#[derive(clap::Args)]
pub struct Arguments {
    /// An export; - is stdin
    file: PathBuf,
    #[command(flatten)]
    json: Json,
}

pub async fn run(Arguments { file, json }: Arguments, context: &Context) -> Result<()> {
    let store = context.own_store(LONG_TIMEOUT).await?;
    let restored = restore(&store, &file).await;
    let head = restored.context("nothing was restored")?;
    if let Some(origin) = store.snapshot().await?.load(|table| table == LogOrigin::TABLE).await?.origin() {
        note(format!(
            "The next checkpoint starts a new origin, since {} may have signed a longer log. \
             Give auditors and witnesses the key from `tenure keys verifier`.",
            origin.name
        ));
    }
    store.close().await;
    let head = ChainHead { position: head.position, hash: hex::encode(head.hash) };
    json.report(&head, format!("Restored {} entries, up to the hash {}.", head.position, head.hash))
}
