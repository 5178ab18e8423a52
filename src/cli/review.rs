//! `tenure review`

use std::io::{Read, Write};
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Result, ensure};

use super::Context;
use super::filters::Filters;
use super::output::{self, Format, Listing, printable, written};
use crate::audit::Source;
use crate::audit::report::Report;
use crate::audit::review::{Interval, IntervalKind, Period, Summary, review};
use crate::config::ConfigError;
use crate::domain::finding::Filter;
use crate::domain::time::Span;
use crate::wording::{erasure_notice, filter_notice, spoken};

const COLUMNS: &[&str] =
    &["person", "kind", "project", "role", "resource", "from", "until", "age_days", "reason", "seconds_to_revoke"];
const ADDED_COLUMNS: &[&str] = &[
    "dismissed_at",
    "dismissed_by",
    "dismissal_reason",
    "hold",
    "granted_because",
    "revoked_because",
    "former_projects",
    "doubt",
];
pub const REJECTED_TITLE: &str = "Revocations that were rejected or flagged, so the access may have stayed";
pub const REJECTED_COLUMNS: &[&str] = &["position", "time", "type", "about", "settled", "reason"];
pub const DRIFT_TITLE: &str = "Where Keycloak was found to differ";

#[derive(clap::Args)]
pub struct Arguments {
    /// An export to read in place of the database
    file: Option<PathBuf>,
    /// A date alone means its start, and no zone means UTC
    #[arg(long, value_name = "TIME")]
    from: Option<Span>,
    /// A date alone means its end
    #[arg(long, value_name = "TIME")]
    to: Option<Span>,
    #[command(flatten)]
    filters: Filters,
    /// Write one self-contained page with a timeline
    #[arg(long, value_name = "FILE", conflicts_with_all = ["json", "csv"])]
    html: Option<PathBuf>,
    #[command(flatten)]
    format: Format,
}

pub async fn run(arguments: Arguments, context: &Context) -> Result<()> {
    let period = Period { from: arguments.from.map(|span| span.first), to: arguments.to.map(|span| span.last) };
    ensure!(period.from.zip(period.to).is_none_or(|(from, to)| from <= to), ConfigError("--from is after --to".into()));
    let mut source = context.source(arguments.file.clone()).await?;
    let filter = arguments.filters.filter();

    let summary = match &arguments.html {
        Some(path) => {
            refuse_to_overwrite(path)?;
            let mut report = Report::new()?;
            let summary = review(&mut source, period, &filter, |interval| report.add(interval)).await?;
            report.write(path, &summary)?;
            output::text(format!("{}\nWrote {}.", words(&summary), printable(&path.display().to_string())))?;
            summary
        }
        None if arguments.format.json => as_json(&mut source, period, &filter).await?,
        None => as_rows(&mut source, period, &filter, arguments.format).await?,
    };
    summary.unmatched.inspect(|why| output::note(format!("warning: {why}")));
    Ok(())
}

/// With its name forgotten, the export after `--html` would be taken for the page.
fn refuse_to_overwrite(path: &Path) -> Result<()> {
    let mut start = Vec::new();
    if path.is_file() {
        std::fs::File::open(path)?.take(64).read_to_end(&mut start)?;
    }
    let is_a_page = start.trim_ascii_start().starts_with(b"<") || path.extension().is_some_and(|it| it == "html");
    let is_data = !start.is_empty() && !is_a_page;
    ensure!(!is_data, ConfigError(format!("--html names the page to write, and {} holds data", path.display())));
    Ok(())
}

async fn as_rows(source: &mut Source, period: Period, filter: &Filter, format: Format) -> Result<Summary> {
    let mut listing = Listing::extended::<Interval>(format, COLUMNS, ADDED_COLUMNS)?;
    let summary = review(source, period, filter, |interval| listing.add(interval)).await?;
    listing.finish()?;
    if format.csv {
        caveats(&summary).iter().for_each(output::note);
        return Ok(summary);
    }
    if !summary.rejected_revocations.is_empty() {
        output::text(format!("\n{REJECTED_TITLE}"))?;
        Listing::of(format, REJECTED_COLUMNS, summary.rejected_revocations.iter().cloned())?;
    }
    if !summary.drift.is_empty() {
        output::text(format!("\n{DRIFT_TITLE}"))?;
        Listing::of(format, &["group", "person", "since", "until", "found"], summary.drift.iter().cloned())?;
    }
    output::text(format!("\n{}", words(&summary)))?;
    Ok(summary)
}

/// The summary is known last, so it follows the lists.
async fn as_json(source: &mut Source, period: Period, filter: &Filter) -> Result<Summary> {
    let (mut out, mut accounts, mut roles, mut separator) = (output::stdout(), Vec::new(), Vec::new(), "");
    written(out.write_all(b"{\"access\":["))?;
    let summary = review(source, period, filter, |interval| match interval.kind {
        IntervalKind::Account => {
            accounts.push(interval.clone());
            Ok(())
        }
        IntervalKind::Staff | IntervalKind::Support | IntervalKind::Role => {
            roles.push(interval.clone());
            Ok(())
        }
        _ => written(write!(out, "{}\n{}", std::mem::replace(&mut separator, ","), serde_json::to_string(interval)?)),
    });
    let summary = summary.await?;
    let rest = serde_json::to_string(&summary)?;
    let (roles, accounts) = (serde_json::to_string(&roles)?, serde_json::to_string(&accounts)?);
    written(
        writeln!(out, "\n],\"roles\":{roles},\n\"accounts\":{accounts},\n{}", &rest[1..]).and_then(|()| out.flush()),
    )?;
    Ok(summary)
}

/// What the rows alone would not show.
fn caveats(summary: &Summary) -> Vec<String> {
    let filtered =
        summary.filter.as_ref().map(|it| format!("{} The figures are those of everyone.", filter_notice(it)));
    let (rejected, drift) = (summary.rejected_revocations.len(), summary.drift.len());
    let open = summary.rejected_revocations.iter().filter(|found| found.rejection.settled.is_none()).count();
    let doubts = format!(
        "Revocations that were rejected or flagged: {rejected}, of which {open} open. Findings of drift: {drift}."
    );
    let erasures = summary.erasures.iter().map(erasure_notice);
    filtered
        .into_iter()
        .chain((rejected + drift > 0).then_some(doubts))
        .chain(erasures)
        .map(|line| printable(&line))
        .collect()
}

fn words(summary: &Summary) -> String {
    let Summary { from, to, time_to_revoke: figures, .. } = summary;
    let time = |seconds: Option<f64>| seconds.map_or("none".into(), |seconds| spoken(Duration::from_secs_f64(seconds)));
    let (median, worst) = (time(figures.median_seconds), time(figures.worst_seconds));
    let dismissed = if figures.dismissed > 0 { format!("; {} dismissed", figures.dismissed) } else { String::new() };
    let figures = format!(
        "From {from} to {to}.\n\
         Time to revoke: median {median}, worst {worst}, over {} confirmed; {} still open{dismissed}.",
        figures.confirmed, figures.still_open
    );
    [figures].into_iter().chain(caveats(summary)).collect::<Vec<_>>().join("\n")
}
