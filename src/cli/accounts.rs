//! `tenure accounts`

use anyhow::{Context as _, Result};

use super::Context;
use super::context::obey;
use super::output::{Format, Json, Listing, passes, printable};
use crate::domain::account::Account;
use crate::domain::catalog::Project;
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
    #[arg(long, value_parser = ["creating", "ok", "erred", "closing", "closed"])]
    state: Option<String>,
    /// A project's or organization's id
    #[arg(long, aliases = ["project", "organization"], value_name = "ID")]
    scope: Option<String>,
    #[command(flatten)]
    format: Format,
}

#[derive(clap::Subcommand)]
enum Action {
    /// Say under which username the backend has an account whose creation went unanswered
    Attach { id: String, username: String },
    /// Say that the backend has nothing to close, for an account that could not be created or closed
    Dismiss { id: String },
}

pub async fn run(arguments: Arguments, context: &Context) -> Result<()> {
    let (id, command) = match &arguments.action {
        Some(Action::Attach { id, username }) => {
            (id, Command::AttachAccount { account: AccountId::new(id), username: username.trim().into() })
        }
        Some(Action::Dismiss { id }) => (id, Command::DismissAccount { account: AccountId::new(id) }),
        None => {
            let state = context
                .store()
                .await?
                .snapshot()
                .await?
                .load(|table| [Account::TABLE, Project::TABLE, Connection::TABLE].contains(&table))
                .await?;
            let views = state.account_views(arguments.all || arguments.state.is_some());
            return Listing::of(
                arguments.format,
                COLUMNS,
                views.filter(|view| passes(&arguments.state, view.state) && passes(&arguments.scope, &view.scope)),
            );
        }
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
