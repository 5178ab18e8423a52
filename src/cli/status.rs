//! `tenure status`

use std::time::Duration;

use anyhow::Result;

use super::Context;
use super::output::{Json, printable};
use crate::clock::Clock;
use crate::domain::credential::CredentialView;
use crate::status::{Exposure, Status};
use crate::wording::spoken;

#[derive(clap::Args)]
pub struct Arguments {
    #[command(flatten)]
    json: Json,
}

pub async fn run(Arguments { json }: Arguments, context: &Context) -> Result<()> {
    let status = Status::read(&context.store().await?, context.config()?.lanes(), Clock::System.now()).await?;
    json.report(&status, words(&status))
}

fn words(status: &Status) -> String {
    let oldest = spoken(Duration::from_secs_f64(status.oldest_revocation_seconds));
    let mut lines = vec![
        (
            "revocations",
            match (status.unconfirmed_revocations, status.rejected_revocations) {
                (0, 0) if status.holds > 0 => "some are held".into(),
                (0, 0) => "all confirmed".into(),
                (0, rejected) => format!("{rejected} rejected or flagged"),
                (count, 0) => format!("{count} unconfirmed, the oldest for {oldest}"),
                (count, rejected) => {
                    format!("{count} unconfirmed, the oldest for {oldest}; {rejected} rejected or flagged")
                }
            },
        ),
        ("events", format!("{}, of which {} rejected; lag {}", status.events, status.rejected, status.lag)),
        (
            "work",
            format!("{} queued, {} failing, {} given up this week", status.queued, status.failing, status.given_up),
        ),
        ("gaps", status.gaps.to_string()),
        ("holds", status.holds.to_string()),
        ("workers", status.workers.to_string()),
        ("head", format!("{} {}", status.head.position, status.head.hash)),
    ];
    for connection in &status.connections {
        let since = connection.since.map(|time| format!(" since {}", time.brief())).unwrap_or_default();
        lines.push((
            &connection.name,
            match &connection.error {
                None => format!("no failure{since}"),
                Some(error) => format!("failing{since}: {error}"),
            },
        ));
    }
    for job in &status.cleanups {
        let findings = &job.findings;
        let result = job.finished_at.map(|time| {
            format!(
                "{}: {} checked, {} found, {} unread",
                time.brief(),
                findings.checked,
                findings.found,
                findings.unread
            )
        });
        lines.push((job.name.as_str(), result.unwrap_or_else(|| "has not run".into())));
    }
    for gap in &status.open_gaps {
        lines.extend(gap.revocations.iter().map(|revocation| ("missing from the log", revocation.to_string())));
        lines.extend(gap.grants.iter().map(|grant| ("grant missing from the log", grant.to_string())));
    }
    for Exposure { person, credential, .. } in &status.exposed_credentials {
        let CredentialView { kind, name, account_name, scope, .. } = credential;
        lines.push(("exposed", format!("{person} may hold the {kind} {name} of {account_name} in {scope}")));
    }
    let mut text: Vec<String> = lines.iter().map(|(name, value)| printable(&format!("{name:<30}{value}"))).collect();
    text.extend(status.advice.iter().map(|advice| format!("\n{}", printable(advice))));
    text.join("\n")
}
