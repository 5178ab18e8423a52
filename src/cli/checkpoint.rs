//! `tenure checkpoint`

use anyhow::{Result, ensure};
use base64::prelude::*;
use futures_util::future::join_all;
use serde_json::json;

use super::Context;
use super::context::actor;
use super::output::{Json, note};
use crate::checkpoints::{Signed, Signer, Witness, WitnessFault};

#[derive(clap::Args)]
pub struct Arguments {
    #[command(flatten)]
    json: Json,
}

pub async fn run(Arguments { json }: Arguments, context: &Context) -> Result<()> {
    let mut signed = sign(context).await?;
    let cosigned = add_cosignatures(&mut signed, context).await;
    let Signed { checkpoint, note, key, .. } = signed;
    let report = json!({
        "origin": checkpoint.origin,
        "size": checkpoint.size,
        "root": BASE64_STANDARD.encode(checkpoint.root),
        "key": key.to_string(),
        "note": note,
    });
    json.report(&report, note.trim_end())?;
    cosigned
}

pub async fn sign(context: &Context) -> Result<Signed> {
    let (config, store) = (&context.config()?.checkpoints, context.existing_store().await?);
    let signed = context.with_writer(async |writer| Signer::new(config, store, writer.clone(), actor()).sign().await);
    let signed = signed.await?;
    signed.warnings.iter().for_each(|warning| note(format!("warning: {warning}")));
    Ok(signed)
}

/// Adds those that can be had, and then fails if a witness has refused.
pub async fn add_cosignatures(signed: &mut Signed, context: &Context) -> Result<()> {
    let (mut witnesses, store) = (Witness::all(&context.config()?.checkpoints)?, context.existing_store().await?);
    let answers = join_all(witnesses.iter_mut().map(|witness| witness.cosign(signed, &store))).await;

    let mut refusals = Vec::new();
    for (witness, answer) in witnesses.iter().zip(answers) {
        match answer {
            Ok(lines) => signed.note += &lines,
            Err(fault @ WitnessFault::Refuses(_)) => refusals.push(format!("the witness {}: {fault}", witness.name())),
            Err(fault) => note(format!("warning: no cosignature from the witness {}: {fault}", witness.name())),
        }
    }
    ensure!(refusals.is_empty(), refusals.join("; "));
    Ok(())
}
