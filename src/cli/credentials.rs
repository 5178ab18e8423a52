//! `tenure credentials`

use anyhow::Result;

use super::Context;
use super::output::{Format, Listing, passes};
use crate::domain::account::Account;
use crate::domain::catalog::Project;
use crate::domain::credential::{Credential, CredentialView};
use crate::domain::table::Record;

pub const COLUMNS: &[&str] = &["account_name", "kind", "name", "scope", "created", "expires_at", "state"];

#[derive(clap::Args)]
pub struct Arguments {
    /// Include revoked ones
    #[arg(long)]
    all: bool,
    /// An account's id or name
    #[arg(long)]
    account: Option<String>,
    /// A project's or organization's id
    #[arg(long, aliases = ["project", "organization"], value_name = "ID")]
    scope: Option<String>,
    #[arg(long, value_parser = ["named_token", "api_token", "registry", "device_grant", "backend_key"])]
    kind: Option<String>,
    #[command(flatten)]
    format: Format,
}

pub async fn run(Arguments { all, account, scope, kind, format }: Arguments, context: &Context) -> Result<()> {
    let mut session = context.store().await?.snapshot().await?;
    let state = session.load(|table| [Account::TABLE, Project::TABLE, Credential::TABLE].contains(&table)).await?;
    let revoked: Vec<Credential> = if all { session.retired().await? } else { Vec::new() };
    let wanted = |view: &CredentialView| {
        (passes(&account, view.account.as_str()) || passes(&account, &view.account_name))
            && passes(&scope, &view.scope)
            && passes(&kind, view.kind)
    };
    Listing::of(
        format,
        COLUMNS,
        state
            .credential_views()
            .chain(revoked.iter().filter_map(|credential| state.credential_view(credential)))
            .filter(wanted),
    )
}
