//! `tenure rebuild`

use anyhow::Result;

use super::Context;
use super::output::Json;
use crate::audit::rebuild::rebuild;
use crate::status::ChainHead;

#[derive(clap::Args)]
pub struct Arguments {
    #[command(flatten)]
    json: Json,
}

pub async fn run(Arguments { json }: Arguments, context: &Context) -> Result<()> {
    let head = rebuild(&context.existing_store().await?).await?;
    json.report(
        &ChainHead { position: head.position, hash: hex::encode(head.hash) },
        format!("Rebuilt the read models from {} entries.", head.position),
    )
}
