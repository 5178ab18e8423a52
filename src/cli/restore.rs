//! `tenure restore`

use std::path::PathBuf;

use anyhow::{Context as _, Result};

use super::Context;
use super::output::Json;
use crate::audit::rebuild::restore;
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
    store.close().await;
    let head = restored.context("nothing was restored")?;
    let head = ChainHead { position: head.position, hash: hex::encode(head.hash) };
    json.report(&head, format!("Restored {} entries, up to the hash {}.", head.position, head.hash))
}
