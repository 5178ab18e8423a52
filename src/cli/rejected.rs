//! `tenure rejected`

use anyhow::Result;

use super::Context;
use super::output::{Format, Listing, passes};
use crate::domain::ids::Position;
use crate::domain::log::Topic;
use crate::status::Rejection;

#[derive(clap::Args)]
pub struct Arguments {
    /// Show instead the events that were obeyed despite a fault or a doubt
    #[arg(long)]
    flagged: bool,
    /// From this position on
    #[arg(long, default_value_t = 0, value_name = "POSITION")]
    from: Position,
    #[arg(long = "type", value_name = "TYPE")]
    name: Option<String>,
    #[arg(long)]
    source: Option<String>,
    #[command(flatten)]
    format: Format,
}

pub async fn run(Arguments { flagged, from, name, source, format }: Arguments, context: &Context) -> Result<()> {
    let mut session = context.store().await?.snapshot().await?;
    let head = session.head().await?.position;
    let mut listing = Listing::new::<Rejection>(format, &["position", "time", "type", "id", "reason"])?;
    for positions in session.trail(&[Topic::REJECTED], from.max(0), head).await?.chunks(1000) {
        let wanted = |rejection: &&Rejection| {
            rejection.obeyed == flagged
                && rejection.position >= from
                && passes(&name, &rejection.name)
                && passes(&source, &rejection.source)
        };
        Rejection::at(&mut session, positions)
            .await?
            .iter()
            .filter(wanted)
            .try_for_each(|rejection| listing.add(rejection))?;
    }
    listing.finish()
}
