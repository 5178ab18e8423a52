//! `tenure review`

use std::io::Write;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Result, ensure};

use super::Context;
use super::output::{self, Format, Listing, passes, written};
use crate::audit::Source;
use crate::audit::report::Report;
use crate::audit::review::{Interval, IntervalKind, Period, Summary, review};
use crate::config::ConfigError;
use crate::domain::time::Span;
use crate::wording::spoken;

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
    /// List only this username or account. The figures stay those of everyone
    #[arg(long, alias = "user")]
    person: Option<String>,
    /// List only the project of this name
    #[arg(long)]
    project: Option<String>,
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
    let wanted = |interval: &Interval| {
        passes(&arguments.person, &interval.person) && passes(&arguments.project, &interval.project)
    };
    if let Some(path) = &arguments.html {
        let mut report = Report::new()?;
        let summary =
            review(&mut source, period, |interval| if wanted(interval) { report.add(interval) } else { Ok(()) })
                .await?;
        report.write(path, &summary)?;
        return output::text(format!("{}\nWrote {}.", words(&summary), path.display()));
    }
    if arguments.format.json {
        return as_json(&mut source, period, wanted).await;
    }
    let columns =
        ["person", "kind", "project", "role", "resource", "from", "until", "age_days", "reason", "seconds_to_revoke"];
    let added = ["dismissed_at", "dismissed_by", "dismissal_reason", "hold"];
    let mut listing = Listing::extended::<Interval>(arguments.format, &columns, &added)?;
    let summary =
        review(&mut source, period, |interval| if wanted(interval) { listing.add(interval) } else { Ok(()) }).await?;
    listing.finish()?;
    if arguments.format.csv { Ok(()) } else { output::text(format!("\n{}", words(&summary))) }
}

/// The summary is known last, so it follows the lists.
async fn as_json(source: &mut Source, period: Period, wanted: impl Fn(&Interval) -> bool) -> Result<()> {
    let (mut out, mut accounts, mut separator) = (output::stdout(), Vec::new(), "");
    written(out.write_all(b"{\"access\":["))?;
    let summary = review(source, period, |interval| match interval.kind {
        _ if !wanted(interval) => Ok(()),
        IntervalKind::Account => {
            accounts.push(interval.clone());
            Ok(())
        }
        _ => written(write!(out, "{}\n{}", std::mem::replace(&mut separator, ","), serde_json::to_string(interval)?)),
    });
    let summary = serde_json::to_string(&summary.await?)?;
    written(
        writeln!(out, "\n],\"accounts\":{},\n{}", serde_json::to_string(&accounts)?, &summary[1..])
            .and_then(|()| out.flush()),
    )
}

fn words(Summary { from, to, time_to_revoke: figures, .. }: &Summary) -> String {
    let time = |seconds: Option<f64>| seconds.map_or("none".into(), |seconds| spoken(Duration::from_secs_f64(seconds)));
    let (median, worst) = (time(figures.median_seconds), time(figures.worst_seconds));
    let dismissed = if figures.dismissed > 0 { format!("; {} dismissed", figures.dismissed) } else { String::new() };
    format!(
        "From {from} to {to}.\n\
         Time to revoke: median {median}, worst {worst}, over {} confirmed; {} still open{dismissed}.",
        figures.confirmed, figures.still_open
    )
}
