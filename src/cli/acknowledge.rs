//! `tenure acknowledge`

use anyhow::Result;

use super::Context;
use super::output::Json;
use crate::domain::ids::Position;
use crate::domain::input::Command;

#[derive(clap::Args)]
pub struct Arguments {
    /// The gap's position, as `tenure status` shows it
    position: Position,
    #[command(flatten)]
    json: Json,
}

pub async fn run(Arguments { position, json }: Arguments, context: &Context) -> Result<()> {
    context.obey(Command::AcknowledgeGap { position }).await?;
    json.report(&serde_json::json!({"acknowledged": position}), format!("Acknowledged the gap at position {position}."))
}
