//! `tenure why`

use std::path::PathBuf;

use anyhow::{Result, ensure};

use super::Context;
use super::output::{Format, Listing};
use crate::audit::why::why;

pub const COLUMNS: &[&str] = &["time", "step", "who", "what", "detail"];

#[derive(clap::Args)]
pub struct Arguments {
    /// A username, email, name, slug, group path or id
    name: String,
    /// An export to read in place of the database
    file: Option<PathBuf>,
    #[command(flatten)]
    format: Format,
}

pub async fn run(Arguments { name, file, format }: Arguments, context: &Context) -> Result<()> {
    ensure!(
        file.as_ref().is_none_or(|file| file.as_os_str() != "-"),
        "`why` reads an export more than once, so it needs a file"
    );
    let steps = why(&mut context.source(file).await?, name.trim()).await?;
    ensure!(
        !steps.is_empty(),
        "the log has no access to tell of under {name:?}\n  \
         hint: give a username, an email, a name, a group's path or an id"
    );
    let one_subject = steps.iter().all(|step| step.who.is_empty() || step.who.eq_ignore_ascii_case(&name));
    let columns: Vec<&str> = COLUMNS.iter().copied().filter(|column| !(one_subject && *column == "who")).collect();
    Listing::of(format, &columns, steps)
}
