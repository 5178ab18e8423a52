//! `tenure bindings`

use anyhow::Result;

use super::Context;
use super::filters::{ScopeFilter, explain_if_empty};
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
    /// Only this person's, by id, username or address, or this account's or group's, by its system name
    #[arg(long)]
    subject: Option<String>,
    /// Only in this project or organization, by its id, name or slug
    #[arg(long, aliases = ["project", "organization"], value_name = "ID")]
    scope: Option<String>,
    /// Only with this role
    #[arg(long, value_parser = ["view", "edit", "admin"])]
    role: Option<String>,
    #[command(flatten)]
    format: Format,
}

pub async fn run(Arguments { all, subject, scope, role, format }: Arguments, context: &Context) -> Result<()> {
    let mut session = context.store().await?.snapshot().await?;
    let state = session.load(|table| table != Membership::TABLE).await?;
    let removed: Vec<Binding> = if all { session.retired().await? } else { Vec::new() };
    let is_filtered = subject.is_some() || scope.is_some();
    let scope = ScopeFilter::new(&state, &scope);
    let users = subject.as_ref().map(|given| state.users_called(given)).unwrap_or_default();

    let views = state.binding_views().chain(removed.iter().map(|binding| state.binding_view(binding)));
    let views = views.filter(|view| {
        let is_theirs = view.subject_type == "user" && users.iter().any(|user| user.label() == view.subject);
        (is_theirs || passes(&subject, &view.subject))
            && scope.has(view.scope_type, &view.scope)
            && passes(&role, view.role)
    });
    explain_if_empty(Listing::counted(format, COLUMNS, views)?, is_filtered, || scope.fault());
    Ok(())
}
