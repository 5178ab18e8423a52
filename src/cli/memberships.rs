//! `tenure memberships`

use std::collections::{BTreeSet, HashMap};

use anyhow::Result;

use super::Context;
use super::filters::{Filters, NAMED_TABLES, explain_from};
use super::output::{Format, Json, Listing, passes};
use crate::domain::State;
use crate::domain::group::Group;
use crate::domain::ids::MembershipId;
use crate::domain::input::Command;
use crate::domain::membership::{Membership, MembershipState, MembershipView};
use crate::domain::operations::Connection;
use crate::domain::table::{Record, RowKey};

pub const COLUMNS: &[&str] = &["username", "role", "resource", "group", "state", "error"];

#[derive(clap::Args)]
pub struct Arguments {
    #[command(subcommand)]
    action: Option<Action>,
    /// Include revoked and dismissed ones
    #[arg(long)]
    all: bool,
    /// Only those with an error
    #[arg(long)]
    failing: bool,
    /// Only those in this state
    #[arg(long, value_parser = ["pending", "active", "revoking", "revoked", "dismissed"])]
    state: Option<String>,
    #[command(flatten)]
    filters: Filters,
    /// Only with this role, by its name or id
    #[arg(long)]
    role: Option<String>,
    /// Only in this group, by its path, name or id
    #[arg(long, value_name = "PATH")]
    group: Option<String>,
    #[command(flatten)]
    format: Format,
}

#[derive(clap::Subcommand)]
enum Action {
    /// End revocations that can never be confirmed. Nobody is removed, and audits show them as dismissed
    Dismiss {
        /// From `tenure memberships --state revoking --csv`
        #[arg(value_name = "ID", required = true)]
        ids: Vec<MembershipId>,
        /// Why it cannot be confirmed, for auditors
        #[arg(long, value_name = "TEXT")]
        reason: String,
    },
}

impl Arguments {
    fn wants(&self, state: &State, view: &MembershipView, group: &Group) -> bool {
        passes(&self.state, view.state.into())
            && (passes(&self.role, &view.role)
                || self.role.iter().any(|role| state.is_role_called(&group.access, role)))
            && (passes(&self.group, &view.group) || self.group.iter().any(|given| group.is_called(given)))
            && !(self.failing && view.error.is_empty())
    }
}

pub async fn run(arguments: Arguments, context: &Context) -> Result<()> {
    match &arguments.action {
        Some(Action::Dismiss { ids, reason }) => {
            dismiss(ids, reason, Json { json: arguments.format.json }, context).await
        }
        None => list(arguments, context).await,
    }
}

async fn dismiss(ids: &[MembershipId], reason: &str, json: Json, context: &Context) -> Result<()> {
    let memberships: Vec<MembershipId> = BTreeSet::from_iter(ids.iter().copied()).into_iter().collect();
    let words = format!("Dismissed {}. Nothing was changed in Keycloak.", memberships.len());
    let report = serde_json::json!({"dismissed": memberships});
    let connections = context.config()?.keycloak.values();
    let settle =
        connections.map(|keycloak| keycloak.timeout_seconds.0 + keycloak.settle_seconds.0).max().unwrap_or_default();
    context.obey(Command::DismissMemberships { memberships, reason: reason.trim().into(), settle }).await?;
    json.report(&report, words)
}

async fn list(arguments: Arguments, context: &Context) -> Result<()> {
    let ended = [MembershipState::Revoked, MembershipState::Dismissed].map(|state| Some(state.into()));
    let all = arguments.all || ended.contains(&arguments.state.as_deref());
    let mut session = context.store().await?.snapshot().await?;
    let filter = arguments.filters.filter();
    let needs_names = !filter.is_empty() || arguments.role.is_some();
    let is_needed = |table: &str| {
        [Group::TABLE, Connection::TABLE].contains(&table) || needs_names && NAMED_TABLES.contains(&table)
    };
    let state = session.load(is_needed).await?;
    let matcher = filter.in_state(&state);
    let mut listing = Listing::extended::<MembershipView>(arguments.format, COLUMNS, &["sources"])?;
    let mut after = RowKey::Position(0);
    while let Some(rows) = session.rows_after(Membership::TABLE, &mut after, !all).await? {
        let mut memberships = rows.iter().map(|row| row.parse()).collect::<Result<Vec<Membership>, _>>()?;
        memberships.retain(|membership| all || !membership.stage.has_ended());
        let gone: BTreeSet<_> = memberships
            .iter()
            .map(|membership| membership.group)
            .filter(|group| state.groups.get(group).is_none())
            .collect();
        let gone: HashMap<_, _> = session
            .records_at::<Group>(gone.iter().map(|group| group.position()))
            .await?
            .into_iter()
            .map(|group| (group.id, group))
            .collect();
        for membership in &memberships {
            let Some(group) = state.groups.get(&membership.group).or(gone.get(&membership.group)) else { continue };
            let view = state.membership_view(membership, group);
            if matcher.has_membership(membership, group) && arguments.wants(&state, &view, group) {
                listing.add(&view)?;
            }
        }
    }
    let has_others = arguments.role.is_some() || arguments.group.is_some();
    explain_from(&mut session, listing.finish_counted()?, &filter, has_others).await
}
