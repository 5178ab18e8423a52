//! `tenure why`

use std::collections::BTreeSet;
use std::path::PathBuf;

use anyhow::{Result, ensure};

use super::Context;
use super::output::{self, Format, Listing, printable};
use crate::audit::timeline::{Step, Verb};
use crate::audit::why::{Histories, Subject};
use crate::domain::ids::Text;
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
    let mut histories = Histories::of(&mut source, name.trim(), kind).await?;
    let mut overview = Overview::default();
    histories.tell(None, |step| overview.add(step, &name)).await?;
    let Overview { subjects, pseudonyms, names_others } = overview;
    ensure!(
        !subjects.is_empty(),
        "the log has no access to tell of under {name:?}\n  \
         hint: give a username, an email, a name, a group's path or an id"
    );
    if !pseudonyms.is_empty() {
        let erasures = histories.source().erasures().await?;
        let concerned = erasures.iter().filter(|erasure| pseudonyms.contains(&*erasure.pseudonym));
        concerned.for_each(|erasure| output::note(printable(&erasure_notice(erasure))));
    }
    let columns: Vec<&str> = COLUMNS.iter().copied().filter(|column| names_others || *column != "who").collect();
    if format.json || format.csv {
        let mut listing = Listing::extended::<Step>(format, &columns, &["subject", "reason"])?;
        histories.tell(None, |step| listing.add(&step)).await?;
        return listing.finish();
    }

    for subject in &subjects {
        if subjects.len() > 1 {
            output::text(printable(&format!("The {subject} {name}")))?;
        }
        let mut listing = Listing::new::<Step>(format, &columns)?;
        histories.tell(Some(subject), |step| listing.add(&with_its_reason(step))).await?;
        listing.finish()?;
        if subjects.len() > 1 {
            output::text("")?;
        }
    }
    Ok(())
}

/// What must be known of all the steps before the first is printed. They may be too many to keep.
#[derive(Default)]
struct Overview {
    subjects: Vec<&'static str>,
    pseudonyms: BTreeSet<Text>,
    /// Whether any is about someone other than whom the name means.
    names_others: bool,
}

impl Overview {
    fn add(&mut self, step: Step, name: &str) -> Result<()> {
        self.subjects.extend((self.subjects.last() != Some(&step.subject)).then_some(step.subject));
        self.names_others |= !step.who.is_empty() && !step.who.eq_ignore_ascii_case(name);
        self.pseudonyms.extend([step.who, step.actor].into_iter().filter(|name| is_a_pseudonym(name)));
        Ok(())
    }
}

fn with_its_reason(step: Step) -> Step {
    if step.reason.is_empty() || step.detail.contains(step.reason.as_str()) && step.verb == Verb::Dismissed {
        return step;
    }
    Step { detail: format!("{}: {}", step.detail, step.reason), ..step }
}
