//! `tenure log`

use anyhow::Result;

use super::Context;
use super::filters::explain_if_empty;
use super::output::{Format, Listing, passes};
use crate::audit::entries::EntryView;
use crate::domain::ids::Position;
use crate::domain::log::Entry;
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
    /// Only entries of this kind
    #[arg(long, value_parser = ["event", "command", "fact"])]
    kind: Option<String>,
    /// Only entries of this type, such as user.deactivated
    #[arg(long = "type", value_name = "TYPE")]
    name: Option<String>,
    /// Only entries with this actor
    #[arg(long)]
    actor: Option<String>,
    #[command(flatten)]
    format: Format,
}

pub async fn run(arguments: Arguments, context: &Context) -> Result<()> {
    let mut session = context.store().await?.snapshot().await?;
    let head = session.head().await?.position;
    let mut reader = Reader::after(
        arguments.from.saturating_sub(1).max(arguments.last.map_or(0, |last| head - Position::from(last))),
    );
    let (last, mut room) = (arguments.to.unwrap_or(head), arguments.limit.unwrap_or(usize::MAX));
    let mut listing =
        Listing::new::<EntryView>(arguments.format, &["position", "time", "type", "actor", "cause", "data"])?;
    while let Some(entries) = reader.page(&mut session).await?.filter(|entries| room > 0 && entries[0].position <= last)
    {
        let wanted = |entry: &Entry| {
            entry.position <= last
                && passes(&arguments.kind, entry.kind.as_str())
                && passes(&arguments.name, &entry.name)
                && passes(&arguments.actor, &entry.actor)
        };
        for entry in entries.into_iter().filter(wanted).take(room) {
            listing.add(&EntryView::of(entry)?)?;
            room -= 1;
        }
    }
    explain_if_empty(listing.finish_counted()?, arguments.name.is_some() || arguments.actor.is_some(), || None);
    Ok(())
}
