//! `tenure credentials`

use anyhow::Result;

use super::Context;
use super::filters::{ScopeFilter, explain_if_empty};
use super::output::{Format, Listing, passes};
use crate::domain::account::Account;
use crate::domain::catalog::{Organization, Project};
use crate::domain::credential::{Credential, CredentialView};
use crate::domain::table::Record;

pub const COLUMNS: &[&str] = &["account_name", "kind", "name", "scope", "created", "expires_at", "state"];

#[derive(clap::Args)]
pub struct Arguments {
    /// Include revoked ones
    #[arg(long)]
    all: bool,
    /// Only this account's, by its id or name
    #[arg(long)]
    account: Option<String>,
    /// Only in this project or organization, by its id, name or slug
    #[arg(long, aliases = ["project", "organization"], value_name = "ID")]
    scope: Option<String>,
    /// Only of this kind
    #[arg(long, value_parser = ["named_token", "api_token", "registry", "device_grant", "backend_key"])]
    kind: Option<String>,
    #[command(flatten)]
    format: Format,
}

pub async fn run(Arguments { all, account, scope, kind, format }: Arguments, context: &Context) -> Result<()> {
    let mut session = context.store().await?.snapshot().await?;
    let state = session
        .load(|table| [Account::TABLE, Organization::TABLE, Project::TABLE, Credential::TABLE].contains(&table))
        .await?;
    let revoked: Vec<Credential> = if all { session.retired().await? } else { Vec::new() };
    let is_filtered = account.is_some() || scope.is_some();
    let scope = ScopeFilter::new(&state, &scope);
    let wanted = |view: &CredentialView| {
        (passes(&account, view.account.as_str()) || passes(&account, &view.account_name))
            && scope.has(view.scope_type, &view.scope)
            && passes(&kind, view.kind)
    };
    let views = state.credential_views().chain(revoked.iter().filter_map(|found| state.credential_view(found)));
    explain_if_empty(Listing::counted(format, COLUMNS, views.filter(wanted))?, is_filtered, || scope.fault());
    Ok(())
}
