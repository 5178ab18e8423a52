//! Looking at a realm's groups, taking them over, and deleting Tenure's own.

mod provider;

use serde::Serialize;

pub use self::provider::Provider;
use super::{App, Error, Result};
use crate::domain::account::is_safe_segment;
use crate::domain::catalog::Offering;
use crate::domain::group::{Group, GroupPath, GroupStage, offering_parents};
use crate::domain::ids::{GroupId, Text, canonical};
use crate::domain::input::{Command, RemoteGroup};
use crate::domain::log::Fact;
use crate::domain::membership::MembershipFact;
use crate::domain::rights::Caller;
use crate::domain::{Input, Refusal};
use crate::effects::keycloak::Keycloak;
use crate::effects::{Failure, Services};
use crate::writer::Handle;

#[derive(Debug, Serialize, schemars::JsonSchema)]
pub struct Synced {
    pub local_name: String,
    pub remote_name: String,
    pub backend_id: String,
}

#[derive(Debug, Default, Serialize, schemars::JsonSchema)]
pub struct Difference {
    pub local_only: Vec<String>,
    pub remote_only: Vec<String>,
    pub remote_only_ids: Vec<String>,
    pub synced: Vec<Synced>,
}

#[derive(Debug, Default, Serialize, schemars::JsonSchema)]
pub struct Pulled {
    pub created: usize,
    pub updated: usize,
    pub total_remote: usize,
}

/// An offering's groups in Keycloak: those under its parents. With `beyond`, an offering that has
/// none there gets the top-level groups named after it, or else every top-level group.
pub async fn remote_groups(
    keycloak: &Keycloak,
    offering: &Offering,
    beyond: bool,
) -> Result<Vec<RemoteGroup>, Failure> {
    let realm = keycloak.realm();
    let own = match keycloak.group_at(&offering_parents(offering)).await? {
        Some(parent) => keycloak.children(realm, Some(&parent.id), None).await?,
        None => Vec::new(),
    };
    if !beyond || !own.is_empty() {
        return Ok(own);
    }
    let prefix = format!("/{}_", offering.id);
    let (named, others): (Vec<_>, Vec<_>) = keycloak
        .children(realm, None, None)
        .await?
        .into_iter()
        .partition(|group| group.path.to_string().starts_with(&prefix));
    Ok(if named.is_empty() { others } else { named })
}

/// `given` is a Keycloak id, or a path.
pub async fn find_remote(keycloak: &Keycloak, given: &str, field: &'static str) -> Result<RemoteGroup> {
    let could_be_an_id = given.len() <= 255 && is_safe_segment(given) && canonical(given) != "count";
    let found = match given.strip_prefix('/') {
        Some(path) => keycloak.group_at(&GroupPath(path.split('/').map(Text::from).collect())).await,
        None if could_be_an_id => keycloak.group(keycloak.realm(), &given.into()).await,
        None => Ok(None),
    };
    let found = found.map_err(Error::keycloak)?;
    Ok(found.ok_or_else(|| Refusal::invalid(field, format!("Keycloak has no group {given:?}")))?)
}

/// Compares by group id. A linked group outside the offering's parents is looked up by itself.
pub async fn difference(keycloak: &Keycloak, remote: &[RemoteGroup], local: &[Group]) -> Result<Difference, Failure> {
    let name = |group: &RemoteGroup| group.path.name().to_owned();
    let mut difference = Difference::default();
    for group in local {
        let found = match (remote.iter().find(|remote| group.is_linked_to(&remote.id)), &group.link) {
            (None, Some(link)) if group.connection == keycloak.name => {
                keycloak.group(&link.realm, &link.backend_id).await?
            }
            (found, _) => found.cloned(),
        };
        match found {
            Some(found) => difference.synced.push(Synced {
                local_name: group.name().into(),
                remote_name: name(&found),
                backend_id: found.id.to_string(),
            }),
            None => difference.local_only.push(group.name().into()),
        }
    }
    let unlinked = remote.iter().filter(|remote| !local.iter().any(|group| group.is_linked_to(&remote.id)));
    (difference.remote_only, difference.remote_only_ids) =
        unlinked.map(|remote| (name(remote), remote.id.to_string())).unzip();
    Ok(difference)
}

/// Takes a Keycloak group's members in as active memberships.
pub async fn pull_members(services: &Services, writer: &Handle, id: GroupId, actor: &str) -> Result<Pulled> {
    let known =
        writer.read(move |state| state.groups.get(&id).map(|group| (group.clone(), state.placed_in(group)))).await?;
    let (group, placed) = known.ok_or_else(|| Refusal::unknown("group", id))?;
    let link =
        group.link.ok_or_else(|| Refusal::invalid("backend_id", "the group is not linked to a Keycloak group"))?;
    let keycloak = services.keycloak(&group.connection).map_err(Error::keycloak)?;
    let members = keycloak.members(&link.realm, &link.backend_id, &placed).await.map_err(Error::keycloak)?;
    let members = members.ok_or_else(|| Refusal::invalid("backend_id", "Keycloak no longer has the group"))?;
    let total_remote = members.len();
    let facts = writer
        .decide(Input::command(actor, Command::PullMembers { group: id, backend_id: link.backend_id, members }))
        .await?
        .obeyed()?;
    let count = |is: fn(&Fact) -> bool| facts.iter().filter(|fact| is(fact)).count();
    let created = count(|fact| matches!(fact, Fact::Membership(MembershipFact::Granted(_))));
    Ok(Pulled {
        created,
        updated: count(|fact| matches!(fact, Fact::Membership(MembershipFact::Activated { .. }))) - created,
        total_remote,
    })
}

/// Revokes a group's memberships, and waits a moment for it to go or to be kept.
pub async fn delete(app: &App, caller: &Caller, id: GroupId) -> Result<()> {
    app.act(caller, move |state, caller| state.managed_group(caller, id).map(|_| Command::DeleteGroup { group: id }))
        .await?;
    app.await_effect(move |state| {
        state.groups.get(&id).is_none_or(|group| group.stage == GroupStage::Kept || state.group_error(group).is_some())
    })
    .await;
    Ok(())
}
