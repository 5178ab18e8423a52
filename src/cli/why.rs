//! `tenure why`

use std::collections::BTreeSet;
use std::path::PathBuf;

use anyhow::{Result, ensure};

use super::Context;
use super::output::{self, Format, Listing, printable};
use crate::audit::timeline::{Step, Verb};
use crate::audit::why::{Subject, why};
use crate::domain::log::outline::is_a_pseudonym;
use crate::wording::erasure_notice;

pub const COLUMNS: &[&str] = &["time", "step", "who", "what", "detail"];

#[derive(clap::Args)]
pub struct Arguments {
    /// A username, email, name, slug, group path or id
    name: String,
    /// An export to read in place of the database
    file: Option<PathBuf>,
    /// Only the history of this kind of thing, where several kinds have the name or id
    #[arg(long)]
    kind: Option<Subject>,
    #[command(flatten)]
    format: Format,
}

pub async fn run(Arguments { name, file, kind, format }: Arguments, context: &Context) -> Result<()> {
    ensure!(
        file.as_ref().is_none_or(|file| file.as_os_str() != "-"),
        "`why` reads an export more than once, so it needs a file"
    );
    let mut source = context.source(file).await?;
    let steps = why(&mut source, name.trim(), kind).await?;
    ensure!(
        !steps.is_empty(),
        "the log has no access to tell of under {name:?}\n  \
         hint: give a username, an email, a name, a group's path or an id"
    );
    let named: BTreeSet<&str> = steps.iter().flat_map(|step| [&*step.who, &*step.actor]).collect();
    if named.iter().any(|name| is_a_pseudonym(name)) {
        let erasures = source.erasures().await?;
        let concerned = erasures.iter().filter(|erasure| named.contains(&*erasure.pseudonym));
        concerned.for_each(|erasure| output::note(printable(&erasure_notice(erasure))));
    }
    let is_one_person = steps.iter().all(|step| step.who.is_empty() || step.who.eq_ignore_ascii_case(&name));
    let columns: Vec<&str> = COLUMNS.iter().copied().filter(|column| !(is_one_person && *column == "who")).collect();
    if format.json || format.csv {
        let mut listing = Listing::extended::<Step>(format, &columns, &["subject", "reason"])?;
        steps.iter().try_for_each(|step| listing.add(step))?;
        return listing.finish();
    }

    let stories: Vec<&[Step]> = steps.chunk_by(|one, other| one.subject == other.subject).collect();
    for story in &stories {
        if stories.len() > 1 {
            output::text(printable(&format!("The {} {name}", story[0].subject)))?;
        }
        Listing::of(format, &columns, story.iter().map(with_its_reason))?;
        if stories.len() > 1 {
            output::text("")?;
        }
    }
    Ok(())
}

fn with_its_reason(step: &Step) -> Step {
    if step.reason.is_empty() || step.detail.contains(step.reason.as_str()) && step.verb == Verb::Dismissed {
        return step.clone();
    }
    Step { detail: format!("{}: {}", step.detail, step.reason), ..step.clone() }
}
