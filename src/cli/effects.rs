//! `tenure effects`

use anyhow::Result;

use super::Context;
use super::filters::explain_if_empty;
use super::output::{Format, Listing, passes};
use crate::status::Effect;

#[derive(clap::Args)]
pub struct Arguments {
    /// Only work that has failed, or is held up by a failure
    #[arg(long)]
    failing: bool,
    /// Show instead the work that could never succeed, and was given up
    #[arg(long, conflicts_with = "failing")]
    given_up: bool,
    /// Only on this connection, such as keycloak.default, backend or mail
    #[arg(long)]
    connection: Option<String>,
    #[command(flatten)]
    format: Format,
}

pub async fn run(Arguments { failing, given_up, connection, format }: Arguments, context: &Context) -> Result<()> {
    let mut session = context.store().await?.snapshot().await?;
    if given_up {
        let effects = session.given_up_after(0).await?.into_iter().map(Effect::given_up);
        let effects = effects.filter(|effect| passes(&connection, &effect.connection));
        return Listing::of(format, &["action", "subject", "connection", "since", "error"], effects);
    }
    let items = session.queued(i64::MAX, false).await?;
    let state = session.load(|_| !items.is_empty()).await?;
    let effects = items
        .into_iter()
        .map(|item| Effect::of(&state, item))
        .filter(|effect| passes(&connection, &effect.connection) && !(failing && effect.error.is_empty()));
    let columns = ["action", "subject", "connection", "since", "attempts", "next_try", "error"];
    explain_if_empty(Listing::counted(format, &columns, effects)?, connection.is_some(), || None);
    Ok(())
}
