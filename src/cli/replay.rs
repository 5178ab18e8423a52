//! `tenure replay`

use std::io::Write;
use std::path::PathBuf;

use anyhow::Result;
use serde::{Serialize, Serializer};

use super::filters::{Filters, explain_if_empty};
use super::output::{self, Format, Listing, printable, written};
use super::review::{DRIFT_TITLE, REJECTED_COLUMNS, REJECTED_TITLE};
use super::{Context, accounts, bindings, credentials, groups, memberships};
use crate::audit::replay::{Line, Lists, Moment, Replayed, replay};
use crate::clock::Clock;
use crate::domain::erasure::ErasureView;
use crate::domain::finding::Filter;
use crate::domain::ids::Position;
use crate::domain::time::Timestamp;
use crate::wording::{erasure_notice, filter_notice};

const CSV_COLUMNS: &[&str] =
    &["kind", "person", "role", "scope_type", "scope", "offering", "resource", "group", "state", "expires_at", "note"];

#[derive(clap::Args)]
pub struct Arguments {
    /// An export to read in place of the database
    file: Option<PathBuf>,
    /// A position, or a time such as 2026-06-30 or "2026-06-30 17:00 +02:00".
    /// A date alone means its end, and no zone means UTC
    #[arg(long, value_name = "POSITION_OR_TIME")]
    at: Option<Moment>,
    #[command(flatten)]
    filters: Filters,
    #[command(flatten)]
    format: Format,
}

/// Rows are made one at a time as they are written.
#[derive(Serialize)]
struct Shown<'a> {
    position: Position,
    time: Option<Timestamp>,
    /// The instant that `--at` was understood as.
    at: Option<Timestamp>,
    filter: Option<&'a Filter>,
    erasures: &'a [ErasureView],
    #[serde(flatten, serialize_with = "each_list")]
    lists: &'a Lists<'a>,
}

struct Rows<F>(F);

impl<F: Fn() -> I, I: Iterator<Item: Serialize>> Serialize for Rows<F> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_seq(self.0())
    }
}

fn each_list<S: Serializer>(lists: &Lists, serializer: S) -> Result<S::Ok, S::Error> {
    use serde::ser::SerializeMap;
    let mut map = serializer.serialize_map(None)?;
    map.serialize_entry("memberships", &Rows(|| lists.memberships()))?;
    map.serialize_entry("roles", &Rows(|| lists.roles()))?;
    map.serialize_entry("groups", &Rows(|| lists.groups()))?;
    map.serialize_entry("accounts", &Rows(|| lists.accounts()))?;
    map.serialize_entry("bindings", &Rows(|| lists.bindings()))?;
    map.serialize_entry("credentials", &Rows(|| lists.credentials()))?;
    map.serialize_entry("rejected_revocations", &Rows(|| lists.rejected()))?;
    map.serialize_entry("drift", &Rows(|| lists.drift()))?;
    map.serialize_entry("dismissed", &Rows(|| lists.dismissed()))?;
    map.end()
}

pub async fn run(Arguments { file, at, filters, format }: Arguments, context: &Context) -> Result<()> {
    // The process is about to end, and freeing a large state takes a while.
    let replayed = std::mem::ManuallyDrop::new(replay(&mut context.source(file).await?, at).await?);
    let Replayed { position, time, .. } = *replayed;
    let filter = filters.filter();
    let lists = Lists::new(&replayed, &filter);

    let at = if let Some(Moment::Time(time)) = at { Some(time) } else { None };
    if at.is_some() && position == 0 {
        output::note("warning: the log begins after that time, so Tenure knows of no access then");
    } else if at.is_some_and(|at| at > Clock::System.now()) {
        output::note("warning: that time has not come yet, so this is how things stand at the log's end");
    }
    let moment = at.or(time).map_or("the start".into(), |time| time.to_string());
    let mut heading = vec![format!("As of {moment}, which is position {position}.")];
    heading.extend((!filter.is_empty()).then(|| filter_notice(&filter)));
    heading.extend(replayed.erasures.iter().map(erasure_notice));

    if format.json {
        heading.iter().skip(usize::from(at.is_none())).for_each(output::note);
        let (mut out, filter) = (output::stdout(), Some(&filter).filter(|filter| !filter.is_empty()));
        written(serde_json::to_writer(
            &mut out,
            &Shown { position, time, at, filter, erasures: &replayed.erasures, lists: &lists },
        ))?;
        written(out.write_all(b"\n").and_then(|()| out.flush()))?;
    } else if format.csv {
        heading.iter().for_each(output::note);
        Listing::of::<Line>(format, CSV_COLUMNS, lists.lines())?;
    } else {
        heading.iter().try_for_each(|line| output::text(printable(line)))?;
        show_tables(&lists)?;
    }
    if !filter.is_empty() {
        explain_if_empty(lists.lines().take(1).count(), true, || Some(filter.why_nothing_passes(&replayed.state)));
    }
    Ok(())
}

fn table<T: Serialize + Default>(title: &str, columns: &[&str], rows: impl Iterator<Item = T>) -> Result<()> {
    output::text(format!("\n{title}"))?;
    Listing::of(Format::default(), columns, rows)
}

fn show_tables(lists: &Lists) -> Result<()> {
    table("Memberships", memberships::COLUMNS, lists.memberships())?;
    table("Staff, support and platform roles", &["person", "role", "scope_type", "scope_name"], lists.roles())?;
    table("Groups", groups::COLUMNS, lists.groups())?;
    table("Accounts", accounts::COLUMNS, lists.accounts())?;
    table("Bindings", bindings::COLUMNS, lists.bindings())?;
    table("Credentials", credentials::COLUMNS, lists.credentials())?;
    if lists.rejected().next().is_some() {
        table(REJECTED_TITLE, REJECTED_COLUMNS, lists.rejected().cloned())?;
    }
    if lists.drift().next().is_some() {
        table(DRIFT_TITLE, &["group", "person", "found"], lists.drift())?;
    }
    if lists.dismissed().next().is_some() {
        let title = "Dismissed and never confirmed, so the access may still be there";
        table(title, &["time", "person", "what", "reason"], lists.dismissed().cloned())?;
    }
    Ok(())
}
