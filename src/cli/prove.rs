//! `tenure prove`

use std::path::PathBuf;

use anyhow::Result;

use super::checkpoint::{add_cosignatures, sign};
use super::verify::text_in;
use super::{Context, output};
use crate::audit::proof::Proof;
use crate::domain::ids::Position;

#[derive(clap::Args)]
pub struct Arguments {
    /// The entry to prove, as `tenure log` and `tenure why` show it
    #[arg(required_unless_present = "since", value_parser = super::filters::position)]
    position: Option<Position>,
    /// Prove instead that the log extends the checkpoint in this file
    #[arg(long, value_name = "NOTE", conflicts_with = "position")]
    since: Option<PathBuf>,
}

pub async fn run(Arguments { position, since }: Arguments, context: &Context) -> Result<()> {
    let earlier = since.as_deref().map(text_in).transpose()?;
    let mut signed = sign(context).await?;
    let cosigned = add_cosignatures(&mut signed, context).await;
    let store = context.existing_store().await?;
    let proof = match earlier {
        Some(earlier) => Proof::of_consistency(&store, &signed.tree, signed.note, earlier).await?,
        None => Proof::of_inclusion(&store, &signed.tree, signed.note, position.unwrap_or_default()).await?,
    };
    output::text(serde_json::to_string_pretty(&proof)?)?;
    cosigned
}
