//! `tenure log`

use anyhow::Result;
use serde::Serialize;
use serde_json::Value;

use super::Context;
use super::output::{Format, Listing, passes};
use crate::domain::ids::{Position, Text};
use crate::domain::log::{Entry, Kind, Receipt};
use crate::domain::time::Timestamp;
use crate::ingest::envelope::data_of;
use crate::store::Reader;

#[derive(clap::Args)]
pub struct Arguments {
    /// From this position on
    #[arg(long, default_value_t = 1, value_name = "POSITION")]
    from: Position,
    /// Up to and including this position
    #[arg(long, value_name = "POSITION")]
    to: Option<Position>,
    /// Only among the last COUNT entries
    #[arg(long, value_name = "COUNT")]
    last: Option<u32>,
    /// At most COUNT entries
    #[arg(long, value_name = "COUNT")]
    limit: Option<usize>,
    #[arg(long, value_parser = ["event", "command", "fact"])]
    kind: Option<String>,
    #[arg(long = "type", value_name = "TYPE")]
    name: Option<String>,
    #[arg(long)]
    actor: Option<String>,
    #[command(flatten)]
    format: Format,
}

#[derive(Default, Serialize)]
struct Shown {
    position: Position,
    time: Timestamp,
    kind: &'static str,
    #[serde(rename = "type")]
    name: Text,
    actor: Option<Text>,
    cause: Option<Position>,
    data: Value,
    /// These four are an event's.
    id: Option<Text>,
    source: Option<Text>,
    sequence: Option<u64>,
    caller: Option<Text>,
    hash: String,
}

fn shown(entry: Entry) -> Result<Shown> {
    let present = |text: Text| Some(text).filter(|text| !text.is_empty());
    let receipt: Receipt =
        if entry.kind == Kind::Event { serde_json::from_str(&entry.data)? } else { Receipt::default() };
    let data =
        if entry.kind == Kind::Event { data_of(&entry.body, receipt.bare) } else { serde_json::from_str(&entry.data)? };
    Ok(Shown {
        position: entry.position,
        time: entry.time,
        kind: entry.kind.as_str(),
        name: entry.name,
        actor: present(entry.actor),
        cause: Some(entry.cause).filter(|cause| *cause > 0),
        data,
        id: present(receipt.id),
        source: present(receipt.source),
        sequence: receipt.sequence,
        caller: present(receipt.caller),
        hash: hex::encode(entry.hash),
    })
}

pub async fn run(arguments: Arguments, context: &Context) -> Result<()> {
    let mut session = context.store().await?.snapshot().await?;
    let head = session.head().await?.position;
    let mut reader = Reader::after(
        arguments.from.saturating_sub(1).max(arguments.last.map_or(0, |last| head - Position::from(last))),
    );
    let (last, mut room) = (arguments.to.unwrap_or(head), arguments.limit.unwrap_or(usize::MAX));
    let mut listing = Listing::new::<Shown>(arguments.format, &["position", "time", "type", "actor", "cause", "data"])?;
    while let Some(entries) = reader.page(&mut session).await?.filter(|entries| room > 0 && entries[0].position <= last)
    {
        let wanted = |entry: &Entry| {
            entry.position <= last
                && passes(&arguments.kind, entry.kind.as_str())
                && passes(&arguments.name, &entry.name)
                && passes(&arguments.actor, &entry.actor)
        };
        for entry in entries.into_iter().filter(wanted).take(room) {
            listing.add(&shown(entry)?)?;
            room -= 1;
        }
    }
    listing.finish()
}
