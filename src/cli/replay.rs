//! `tenure replay`

use std::io::Write;
use std::path::PathBuf;

use anyhow::Result;
use serde::{Serialize, Serializer};

use super::output::{self, Format, Json, Listing, written};
use super::{Context, accounts, bindings, credentials, groups, memberships};
use crate::audit::replay::{Moment, Replayed, replay};
use crate::domain::State;
use crate::domain::ids::Position;
use crate::domain::time::Timestamp;

#[derive(clap::Args)]
pub struct Arguments {
    /// An export to read in place of the database
    file: Option<PathBuf>,
    /// A position, or a time such as 2026-06-30 or "2026-06-30 17:00 +02:00".
    /// A date alone means its end, and no zone means UTC
    #[arg(long, value_name = "POSITION_OR_TIME")]
    at: Option<Moment>,
    #[command(flatten)]
    json: Json,
}

/// Rows are made one at a time as they are written.
#[derive(Serialize)]
struct Shown<'a> {
    position: Position,
    time: Option<Timestamp>,
    /// The instant that `--at` was understood as.
    at: Option<Timestamp>,
    #[serde(flatten, serialize_with = "lists")]
    state: &'a State,
}

struct Rows<F>(F);

impl<F: Fn() -> I, I: Iterator<Item: Serialize>> Serialize for Rows<F> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_seq(self.0())
    }
}

fn lists<S: Serializer>(state: &State, serializer: S) -> Result<S::Ok, S::Error> {
    use serde::ser::SerializeMap;
    let mut map = serializer.serialize_map(None)?;
    map.serialize_entry("memberships", &Rows(|| state.membership_views()))?;
    map.serialize_entry("groups", &Rows(|| state.group_views()))?;
    map.serialize_entry("accounts", &Rows(|| state.account_views(false)))?;
    map.serialize_entry("bindings", &Rows(|| state.binding_views()))?;
    map.serialize_entry("credentials", &Rows(|| state.credential_views()))?;
    map.end()
}

pub async fn run(Arguments { file, at, json }: Arguments, context: &Context) -> Result<()> {
    let Replayed { state, position, time } = replay(&mut context.source(file).await?, at).await?;
    // The process is about to end, and freeing a large state takes a while.
    let state = std::mem::ManuallyDrop::new(state);
    let at = if let Some(Moment::Time(time)) = at { Some(time) } else { None };
    let understood = format!(
        "As of {}, which is position {position}.",
        at.or(time).map_or("the start".into(), |time| time.to_string())
    );
    if json.json {
        at.inspect(|_| output::note(&understood));
        let mut out = output::stdout();
        written(serde_json::to_writer(&mut out, &Shown { position, time, at, state: &state }))?;
        return written(out.write_all(b"\n").and_then(|()| out.flush()));
    }
    output::text(format!("{understood}\n\nMemberships"))?;
    Listing::of(Format::default(), memberships::COLUMNS, state.membership_views())?;
    output::text("\nGroups")?;
    Listing::of(Format::default(), groups::COLUMNS, state.group_views())?;
    output::text("\nAccounts")?;
    Listing::of(Format::default(), accounts::COLUMNS, state.account_views(false))?;
    output::text("\nBindings")?;
    Listing::of(Format::default(), bindings::COLUMNS, state.binding_views())?;
    output::text("\nCredentials")?;
    Listing::of(Format::default(), credentials::COLUMNS, state.credential_views())
}
