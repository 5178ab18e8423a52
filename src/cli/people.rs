//! `tenure people`

use anyhow::Result;
use serde_json::json;

use super::Context;
use super::filters::{Filters, explain_if_empty};
use super::output::{Format, Listing};
use crate::domain::people::{PersonView, RoleView};

const COLUMNS: &[&str] = &["username", "id", "email", "state", "is_staff", "is_support", "memberships", "roles"];

#[derive(clap::Args)]
pub struct Arguments {
    #[command(flatten)]
    filters: Filters,
    /// Only those in this state
    #[arg(long, value_parser = ["active", "deactivated", "deleted"])]
    state: Option<String>,
    /// Only staff and support
    #[arg(long)]
    staff: bool,
    #[command(flatten)]
    format: Format,
}

pub async fn run(Arguments { filters, state: standing, staff, format }: Arguments, context: &Context) -> Result<()> {
    let state = context.store().await?.snapshot().await?.load(|_| true).await?;
    let filter = filters.filter();
    let matcher = filter.in_state(&state);
    let people = state.everyone().filter(|who| matcher.has_anything_of(&state, who)).map(|who| state.person_view(&who));
    let mut people: Vec<PersonView> = people
        .filter(|view| standing.as_deref().is_none_or(|wanted| json!(view.state) == wanted))
        .filter(|view| !staff || view.is_staff || view.is_support)
        .collect();
    people.sort_by_cached_key(|view| view.username.to_lowercase());

    let mut listing = Listing::new::<PersonView>(format, COLUMNS)?;
    for view in &people {
        let mut row = json!(view);
        if !format.json {
            let words = |held: &RoleView| format!("{} in {} {}", held.role, held.scope_type, held.scope_name);
            row["roles"] = view.roles.iter().map(words).collect::<Vec<_>>().join("; ").into();
        }
        listing.add(&row)?;
    }
    listing.finish()?;
    explain_if_empty(people.len(), !filter.is_empty(), || Some(filter.why_nothing_passes(&state)));
    Ok(())
}
