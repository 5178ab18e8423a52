//! `tenure groups`, and taking over groups that exist in Keycloak.

use anyhow::{Context as _, Result, bail};
use serde::Serialize;

use super::Context;
use super::context::{actor, obey};
use super::filters::{Filters, explain_if_empty};
use super::output::{Format, Json, Listing};
use crate::app::groups::{self, find_remote};
use crate::domain::catalog::Offering;
use crate::domain::group::{Group, GroupFact};
use crate::domain::ids::{OfferingId, Text};
use crate::domain::input::{Command, Level};
use crate::domain::operations::Connection;
use crate::domain::table::{By, Record};
use crate::domain::{Refusal, State};
use crate::effects::Services;
use crate::writer::Handle;

pub const COLUMNS: &[&str] = &["path", "role", "resource", "state", "owned", "id", "error"];

#[derive(clap::Args)]
pub struct Arguments {
    #[command(subcommand)]
    action: Option<Action>,
    #[command(flatten)]
    filters: Filters,
    /// Only for this role, by its name or id
    #[arg(long)]
    role: Option<String>,
    /// Only those with an error or drift
    #[arg(long)]
    failing: bool,
    #[command(flatten)]
    format: Format,
}

const GROUP: &str = "The group's id, path or name, as `tenure groups` shows them";

#[derive(clap::Subcommand)]
enum Action {
    /// Make a Keycloak group stand for a role. Its members are not taken in: see pull
    Import {
        /// The Keycloak group's id or path
        remote: String,
        /// The offering, by its id or name, for a role on all of it
        #[arg(long, value_name = "ID", required_unless_present = "resource")]
        offering: Option<String>,
        /// The role that it is to stand for
        #[arg(long)]
        role: String,
        /// The resource that the role is on, by its id or name
        #[arg(long, value_name = "ID")]
        resource: Option<String>,
        /// A part of the resource, such as a project within a cluster
        #[arg(long, default_value = "", hide_default_value = true)]
        scope_id: String,
    },
    /// Point a group at a Keycloak group
    Link {
        #[arg(help = GROUP)]
        group: String,
        /// The Keycloak group's id or path
        remote: String,
    },
    /// Forget which Keycloak group it is, and leave that as it is. This also ends a deletion that fails
    Unlink {
        #[arg(help = GROUP)]
        group: String,
    },
    /// Take the Keycloak group's members in as active memberships. Nobody is removed
    Pull {
        #[arg(help = GROUP)]
        group: String,
    },
    /// Compare groups with those in Keycloak, for one offering or all
    Diff {
        /// Its id or name [default: all]
        #[arg(value_name = "OFFERING")]
        only: Option<String>,
        #[arg(long, hide = true, conflicts_with = "only")]
        offering: Option<String>,
    },
    /// Revoke its memberships, and delete it in Keycloak if Tenure created it and that is safe
    Delete {
        #[arg(help = GROUP)]
        group: String,
    },
}

pub async fn run(mut arguments: Arguments, context: &Context) -> Result<()> {
    let Some(action) = arguments.action.take() else { return list(arguments, context).await };
    let services = Services::new(context.config()?)?;
    context.with_writer(async |writer| act(action, &services, writer, arguments.format).await).await
}

async fn list(Arguments { filters, role, failing, format, .. }: Arguments, context: &Context) -> Result<()> {
    let filter = filters.filter();
    let is_filtered = !filter.is_empty() || role.is_some();
    let is_needed = |table: &str| is_filtered || [Group::TABLE, Connection::TABLE].contains(&table);
    let state = context.store().await?.snapshot().await?.load(is_needed).await?;
    let matcher = filter.in_state(&state);

    let groups = state.groups.iter().filter(|group| {
        matcher.has_group_or_a_member(&state, group)
            && role.as_ref().is_none_or(|role| state.is_role_called(&group.access, role))
    });
    let views = groups.map(|group| state.group_view(group)).filter(|view| !(failing && view.error.is_empty()));
    let count = Listing::counted(format, COLUMNS, views)?;
    explain_if_empty(count, is_filtered, || Some(filter.why_nothing_passes(&state)));
    Ok(())
}

fn named(state: &State, given: &str) -> Result<Group> {
    match state.groups.iter().filter(|group| group.is_called(given)).collect::<Vec<_>>()[..] {
        [group] => Ok(group.clone()),
        [] => bail!(Refusal::unknown("group", given)),
        ref several => bail!(
            "{given:?} could be any of {}: give the id",
            several.iter().map(|group| format!("{} ({})", group.id, group.label())).collect::<Vec<_>>().join(", ")
        ),
    }
}

async fn act(action: Action, services: &Services, writer: &Handle, format: Format) -> Result<()> {
    let json = Json { json: format.json };
    let find = async |given: String| writer.read(move |state| named(state, &given)).await?;
    let (command, known, done) = match action {
        Action::Import { remote, offering, role, resource, scope_id } => {
            let find = move |state: &State| {
                (offering.map(|given| state.offerings.id_for(&given)), resource.map(|it| state.resources.id_for(&it)))
            };
            let (offering, resource) = writer.read(find).await?;
            let level =
                Level { offering, resource, role: role.trim().into(), role_id: None, scope_id: scope_id.trim().into() };
            let asked = level.clone();
            let connection = writer
                .read(move |state| crate::domain::membership::offering_at(state, &asked).map(Offering::connection))
                .await??;
            (
                Command::ImportGroup {
                    level,
                    remote: find_remote(services.keycloak(&connection)?, &remote, "remote").await?,
                },
                None,
                "Imported",
            )
        }
        Action::Link { group, remote } => {
            let group = find(group).await?;
            let remote = find_remote(services.keycloak(&group.connection)?, &remote, "remote").await?;
            (Command::LinkGroup { group: group.id, remote, resource: None, scope_id: None }, Some(group), "Linked")
        }
        Action::Unlink { group } => {
            find(group).await.map(|group| (Command::UnlinkGroup { group: group.id }, Some(group), "Unlinked"))?
        }
        Action::Delete { group } => {
            find(group).await.map(|group| (Command::DeleteGroup { group: group.id }, Some(group), "Deleting"))?
        }
        Action::Pull { group } => {
            let pulled = groups::pull_members(services, writer, find(group).await?.id, &actor()).await?;
            return json.report(
                &pulled,
                format!(
                    "Of {} members in Keycloak, {} are new here and {} were pending.",
                    pulled.total_remote, pulled.created, pulled.updated
                ),
            );
        }
        Action::Diff { only, offering } => {
            let only = writer.read(|state| only.or(offering).map(|given| state.offerings.id_for(&given))).await?;
            return diff(services, writer, only, format).await;
        }
    };
    let facts = obey(writer, command).await?;
    let id = known.as_ref().map(|group| group.id).or_else(|| facts.iter().find_map(GroupFact::linked_by));
    let view = writer
        .read(move |state| {
            id.and_then(|id| state.groups.get(&id)).or(known.as_ref()).map(|group| state.group_view(group))
        })
        .await?
        .context("the group is gone")?;
    json.report(&view, super::output::printable(&format!("{done} {} ({}).", view.path, view.id)))
}

#[derive(Default, Serialize)]
struct Compared {
    offering: Text,
    name: String,
    /// `synced`, `local_only` or `remote_only`.
    state: &'static str,
    backend_id: String,
}

async fn diff(services: &Services, writer: &Handle, only: Option<OfferingId>, format: Format) -> Result<()> {
    let wanted = only.clone();
    let offerings = writer.read(move |state| {
        let offerings = state.offerings.iter().filter(|offering| {
            wanted.as_ref().map_or(!offering.deleted && !offering.keycloak_disabled, |id| *id == offering.id)
        });
        offerings
            .map(|offering| {
                (offering.clone(), state.groups.find(By::Offering(&offering.id)).cloned().collect::<Vec<_>>())
            })
            .collect::<Vec<_>>()
    });
    let offerings = offerings.await?;
    if let (Some(id), true) = (&only, offerings.is_empty()) {
        bail!(Refusal::unknown("offering", id));
    }
    let mut rows = Vec::new();
    for (offering, local) in offerings {
        let keycloak = services.keycloak(&offering.connection())?;
        let difference =
            groups::difference(keycloak, &groups::remote_groups(keycloak, &offering, only.is_some()).await?, &local)
                .await?;
        let row = |state, name, backend_id| Compared { offering: offering.id.as_str().into(), name, state, backend_id };
        rows.extend(difference.synced.into_iter().map(|synced| row("synced", synced.local_name, synced.backend_id)));
        rows.extend(difference.local_only.into_iter().map(|name| row("local_only", name, String::new())));
        rows.extend(
            difference
                .remote_only
                .into_iter()
                .zip(difference.remote_only_ids)
                .map(|(name, id)| row("remote_only", name, id)),
        );
    }
    Listing::of(format, &["offering", "name", "state", "backend_id"], rows)
}
