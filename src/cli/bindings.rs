//! `tenure bindings`

use anyhow::Result;

use super::Context;
use super::output::{Format, Listing, passes};
use crate::domain::binding::Binding;
use crate::domain::membership::Membership;
use crate::domain::table::Record;

pub const COLUMNS: &[&str] = &["subject", "role", "scope_type", "scope", "created", "state"];

#[derive(clap::Args)]
pub struct Arguments {
    /// Include removed ones
    #[arg(long)]
    all: bool,
    #[arg(long)]
    subject: Option<String>,
    /// A project's or organization's id
    #[arg(long, aliases = ["project", "organization"], value_name = "ID")]
    scope: Option<String>,
    #[arg(long, value_parser = ["view", "edit", "admin"])]
    role: Option<String>,
    #[command(flatten)]
    format: Format,
}

pub async fn run(Arguments { all, subject, scope, role, format }: Arguments, context: &Context) -> Result<()> {
    let mut session = context.store().await?.snapshot().await?;
    let state = session.load(|table| table != Membership::TABLE).await?;
    let removed: Vec<Binding> = if all { session.retired().await? } else { Vec::new() };
    let views = state.binding_views().chain(removed.iter().map(|binding| state.binding_view(binding)));
    Listing::of(
        format,
        COLUMNS,
        views.filter(|view| passes(&subject, &view.subject) && passes(&scope, &view.scope) && passes(&role, view.role)),
    )
}
