//! `tenure rejected`

use anyhow::Result;

use super::Context;
use super::by_hand::Options;
use super::filters::{explain_if_empty, position};
use super::output::{Format, Json, Listing, passes};
use crate::app::operator::{dismissal_of, retry_of};
use crate::audit::rejections::Rejection;
use crate::domain::ids::Position;
use crate::store::RejectionQuery;

#[derive(clap::Args)]
pub struct Arguments {
    #[command(subcommand)]
    action: Option<Action>,
    /// Only those that have not been retried or dismissed
    #[arg(long)]
    open: bool,
    /// Show instead the events that were obeyed despite a fault or a doubt
    #[arg(long)]
    flagged: bool,
    /// From this position on
    #[arg(long, default_value_t = 0, value_name = "POSITION")]
    from: Position,
    /// Only events of this type, such as user.deactivated
    #[arg(long = "type", value_name = "TYPE")]
    name: Option<String>,
    /// Only events from this source
    #[arg(long)]
    source: Option<String>,
    #[command(flatten)]
    format: Format,
}

#[derive(clap::Subcommand)]
enum Action {
    /// Decide a rejected event again, once what it lacked is there
    Retry {
        /// The event's, as `tenure rejected` shows it
        #[arg(value_parser = position)]
        position: Position,
        #[command(flatten)]
        options: Options,
    },
    /// Mark rejected or flagged events as dealt with. They stay in the log, and no access changes
    Dismiss {
        /// The events', as `tenure rejected` shows them
        #[arg(value_name = "POSITION", required = true, value_parser = position)]
        positions: Vec<Position>,
        #[command(flatten)]
        options: Options,
    },
}

pub async fn run(mut arguments: Arguments, context: &Context) -> Result<()> {
    let Some(action) = arguments.action.take() else { return list(arguments, context).await };
    let store = context.existing_store().await?;
    let (request, options) = match action {
        Action::Retry { position, options } => (retry_of(&store, position).await?, options),
        Action::Dismiss { positions, options } => (dismissal_of(&store, positions).await?, options),
    };
    options.carry_out(request, Json { json: arguments.format.json }, context).await
}

async fn list(Arguments { open, flagged, from, name, source, format, .. }: Arguments, context: &Context) -> Result<()> {
    let mut session = context.store().await?.snapshot().await?;
    let head = session.head().await?.position;
    let mut columns = vec!["position", "time", "type", "id", "reason"];
    if !open && !format.csv {
        columns.insert(4, "settled");
    }
    let mut listing = Listing::extended::<Rejection>(format, &columns, &["settled", "settled_at"])?;

    let mut rows = session.rejections(&RejectionQuery { open, ..RejectionQuery::as_of(head) }).await?;
    rows.retain(|row| row.position >= from);
    for rows in rows.chunks(1000) {
        let wanted = |rejection: &&Rejection| {
            rejection.obeyed == flagged
                && rejection.position >= from
                && passes(&name, &rejection.name)
                && passes(&source, &rejection.source)
        };
        Rejection::at(&mut session, rows).await?.iter().filter(wanted).try_for_each(|found| listing.add(found))?;
    }
    explain_if_empty(listing.finish_counted()?, name.is_some() || source.is_some(), || None);
    Ok(())
}
