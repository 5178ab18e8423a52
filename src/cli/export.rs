//! `tenure export`

use std::io::Write;

use anyhow::Result;

use super::Context;
use super::output::{self, written};
use crate::audit::export::export;

#[derive(clap::Args)]
pub struct Arguments {}

pub async fn run(_: Arguments, context: &Context) -> Result<()> {
    let mut out = output::stdout();
    written(export(&mut context.source(None).await?, &mut out).await)?;
    written(out.flush())
}
