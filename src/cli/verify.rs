//! `tenure verify`

use std::path::PathBuf;

use anyhow::Result;
use serde_json::json;

use super::Context;
use super::output::{self, Json};
use crate::audit::verify::{Broken, verify};
use crate::domain::log::digest::Hash;

#[derive(clap::Args)]
pub struct Arguments {
    /// An export to check in place of the database
    file: Option<PathBuf>,
    /// A hash that was kept elsewhere, and that the chain must pass through
    #[arg(long, value_name = "HASH", value_parser = hash)]
    head: Option<Hash>,
    #[command(flatten)]
    json: Json,
}

fn hash(text: &str) -> Result<Hash, &'static str> {
    hex::FromHex::from_hex(text.trim()).map_err(|_| "a hash is 64 hexadecimal digits")
}

pub async fn run(Arguments { file, head, json }: Arguments, context: &Context) -> Result<()> {
    let checked = if file.is_some() { "The chain is sound" } else { "The chain is sound and the read models match it" };
    match verify(&mut context.source(file).await?, head).await {
        Ok(chain) => {
            let (position, hash) = (chain.position, hex::encode(chain.hash));
            json.report(
                &json!({"ok": true, "position": position, "hash": hash}),
                format!("{checked}, up to position {position} with the hash {hash}."),
            )
        }
        Err(error) => {
            if json.json {
                output::text(json!({
                    "ok": false,
                    "position": error.downcast_ref::<Broken>().map(|broken| broken.position),
                    "error": super::message(&error),
                }))?;
            }
            Err(error)
        }
    }
}
