//! `tenure erase`

use anyhow::Result;

use super::Context;
use super::context::actor;
use super::output::{Json, printable};
use crate::audit::erase::{self, Report, Request};
use crate::auth::{ErasureKeyFile, Keys};
use crate::domain::ids::Text;

#[derive(clap::Args)]
pub struct Arguments {
    /// An id, a username or an address. They must be deactivated or deleted
    person: Text,
    /// Why, for auditors. It stays in the log, unless it names the person
    #[arg(long, value_name = "TEXT")]
    reason: Option<Text>,
    /// Show what would be erased and what would stay, and write nothing
    #[arg(long)]
    dry_run: bool,
    #[command(flatten)]
    json: Json,
}

pub async fn run(Arguments { person, reason, dry_run, json }: Arguments, context: &Context) -> Result<()> {
    let (store, tokens) = (context.existing_store().await?, &context.config()?.tokens);
    let (key, request) =
        (ErasureKeyFile::new(tokens), Request { person, by: actor().into(), reason: reason.unwrap_or_default() });

    // A refusal is found here, so that it makes no key and holds up no writer.
    let mut report = erase::plan(&store, &*key, &request).await?;
    if !dry_run {
        let keys = Keys::load(tokens)?;
        let hmac = context.with_writer(async |writer| Ok(keys.hmac_for_issuing(writer).await?)).await?;
        report = erase::erase(&store, &*key, &hmac.fingerprint(), &request).await?;
    }
    store.close().await;
    json.report(&report, words(&report, dry_run).iter().map(|line| printable(line)).collect::<Vec<_>>().join("\n"))
}

fn words(report: &Report, dry_run: bool) -> Vec<String> {
    let Report { pseudonym, entries, values, warnings, elsewhere, .. } = report;
    let mut lines = match report.position {
        Some(position) => vec![format!("They are {pseudonym} in {entries} entries. Logged at position {position}.")],
        None if report.was_erased_already => {
            vec![format!("They were erased already, as {pseudonym}. This does not look for later mentions.")]
        }
        None => vec![format!("This would erase from {entries} entries: {}", values.join(", "))],
    };
    lines.extend(warnings.iter().cloned());
    lines.push("Tenure cannot reach these copies:".into());
    lines.extend(elsewhere.iter().map(|place| format!("  - {place}")));
    lines.extend(dry_run.then(|| "This was a dry run: nothing was written.".into()));
    lines
}
