//! `tenure accounts`

use anyhow::{Context as _, Result};

use super::Context;
use super::context::obey;
use super::filters::{ScopeFilter, explain_if_empty};
use super::output::{Format, Json, Listing, passes, printable};
use crate::domain::account::Account;
use crate::domain::catalog::{Organization, Project};
use crate::domain::ids::AccountId;
use crate::domain::input::Command;
use crate::domain::operations::Connection;
use crate::domain::table::Record;

pub const COLUMNS: &[&str] = &["name", "username", "scope_type", "scope", "state", "id", "error"];

#[derive(clap::Args)]
pub struct Arguments {
    #[command(subcommand)]
    action: Option<Action>,
    /// Include closed ones
    #[arg(long)]
    all: bool,
    /// Only those in this state
    #[arg(long, value_parser = ["creating", "ok", "erred", "closing", "closed"])]
    state: Option<String>,
    /// Only in this project or organization, by its id, name or slug
    #[arg(long, aliases = ["project", "organization"], value_name = "ID")]
    scope: Option<String>,
    #[command(flatten)]
    format: Format,
}

#[derive(clap::Subcommand)]
enum Action {
    /// Say under which username the backend has an account whose creation went unanswered
    Attach {
        /// The account's, as `tenure accounts` shows it
        id: String,
        /// Its name on the backend
        username: String,
    },
    /// Say that the backend has nothing to close, for an account that could not be created or closed
    Dismiss {
        /// The account's, as `tenure accounts` shows it
        id: String,
    },
}

pub async fn run(arguments: Arguments, context: &Context) -> Result<()> {
    let (id, command) = match &arguments.action {
        Some(Action::Attach { id, username }) => {
            (id, Command::AttachAccount { account: AccountId::new(id), username: username.trim().into() })
        }
        Some(Action::Dismiss { id }) => (id, Command::DismissAccount { account: AccountId::new(id) }),
        None => return list(&arguments, context).await,
    };
    let id = AccountId::new(id);
    let view = context.with_writer(async |writer| {
        obey(writer, command).await?;
        writer
            .read(move |state| state.account(&id).map(|account| state.account_view(account)))
            .await?
            .context("the account is gone")
    });
    let view = view.await?;
    Json { json: arguments.format.json }.report(&view, printable(&format!("{} is {}.", view.name, view.state)))
}

async fn list(arguments: &Arguments, context: &Context) -> Result<()> {
    let tables = [Account::TABLE, Organization::TABLE, Project::TABLE, Connection::TABLE];
    let state = context.store().await?.snapshot().await?.load(|table| tables.contains(&table)).await?;
    let scope = ScopeFilter::new(&state, &arguments.scope);
    let views = state.account_views(arguments.all || arguments.state.is_some());
    let views = views.filter(|view| passes(&arguments.state, view.state) && scope.has(view.scope_type, &view.scope));
    explain_if_empty(Listing::counted(arguments.format, COLUMNS, views)?, arguments.scope.is_some(), || scope.fault());
    Ok(())
}
