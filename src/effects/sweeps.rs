//! The cleanup jobs. They read, and report what they see. A failed or partial read concludes nothing.

use std::collections::BTreeMap;

use futures_util::{StreamExt, stream};

use super::backend::Standing;
use super::{Failure, Services};
use crate::domain::State;
use crate::domain::account::AccountKind;
use crate::domain::group::{Group, GroupStage};
use crate::domain::ids::{AccountSerial, Caseless, GroupId, MembershipId, OfferingId, Text};
use crate::domain::input::Outcome;
use crate::domain::membership::{Addition, Stage};
use crate::domain::operations::{Findings, Job, Sweep};
use crate::domain::table::By;
use crate::writer::Handle;

/// Few, so that a sweep leaves most of a connection's calls to revocations.
const AT_ONCE: usize = 4;

pub async fn run(services: &Services, writer: &Handle, sweep: &Sweep) -> Result<Findings, Failure> {
    let (offering, repair) = (sweep.offering.clone(), sweep.repair);
    match sweep.job {
        Job::SyncPendingMemberships => {
            let people = writer.read(move |state| waiting(state, offering.as_ref())).await?;
            tally(
                people
                    .into_iter()
                    .map(|((connection, ..), additions)| look_for(services, writer, connection, additions)),
            )
            .await
        }
        Job::CleanupOrphanedGroups | Job::CleanupOrphanedMemberships => {
            let with_members = sweep.job == Job::CleanupOrphanedMemberships;
            let (groups, watched) = writer
                .read(move |state| {
                    let groups = state.groups.iter().filter(|group| {
                        is_within(group, offering.as_ref()) && !group.is_doomed() && group.stage != GroupStage::Creating
                    });
                    (groups.map(|group| group.id).collect::<Vec<_>>(), state.memberships.keys(By::Watched))
                })
                .await?;
            writer.wake(watched.into_iter().filter(|_| with_members).map(MembershipId::position).collect()).await?;
            tally(groups.into_iter().map(|group| survey(services, writer, group, with_members, repair))).await
        }
        Job::VerifyServiceAccounts => {
            let accounts = writer
                .read(|state| {
                    state
                        .accounts
                        .iter()
                        .filter(|account| {
                            account.kind == AccountKind::Backend
                                && account.state.is_open()
                                && !account.username.is_empty()
                        })
                        .map(|account| account.serial)
                        .collect::<Vec<_>>()
                })
                .await?;
            tally(accounts.into_iter().map(|account| verify(services, writer, account))).await
        }
    }
}

/// Runs checks that each say how many things they found amiss.
async fn tally(checks: impl Iterator<Item = impl Future<Output = Result<u64, Failure>>>) -> Result<Findings, Failure> {
    let mut findings = Findings::default();
    let mut results = stream::iter(checks).buffer_unordered(AT_ONCE);
    while let Some(result) = results.next().await {
        match result {
            Ok(found) => {
                findings.checked += 1;
                findings.found += found;
            }
            Err(failure) => {
                findings.unread += 1;
                findings.error.get_or_insert(failure.message);
            }
        }
    }
    Ok(findings)
}

fn is_within(group: &Group, offering: Option<&OfferingId>) -> bool {
    offering.is_none_or(|offering| group.access.offering == *offering)
}

/// The memberships that wait, by connection and person.
fn waiting(state: &State, offering: Option<&OfferingId>) -> BTreeMap<(Text, Text, String), Vec<Addition>> {
    let mut people: BTreeMap<_, Vec<_>> = BTreeMap::new();
    for membership in state.memberships.find(By::Waiting) {
        let group = state.groups.get(&membership.group).filter(|group| is_within(group, offering));
        if let Some((group, addition)) = group.zip(state.addition(membership)) {
            people
                .entry((group.connection.clone(), addition.keycloak_id.clone(), Caseless(&addition.username).folded()))
                .or_default()
                .push(addition);
        }
    }
    people
}

async fn look_for(
    services: &Services,
    writer: &Handle,
    connection: Text,
    additions: Vec<Addition>,
) -> Result<u64, Failure> {
    let keycloak = services.keycloak(&connection)?;
    let Some(user) = keycloak.person(&additions[0].keycloak_id, &additions[0].username).await? else { return Ok(0) };
    let ready: Vec<_> = additions
        .iter()
        .filter(|addition| keycloak.reason_against(addition, &user).is_none())
        .map(|addition| addition.membership.position())
        .collect();
    let found = ready.len() as u64;
    writer.wake(ready).await?;
    Ok(found)
}

/// Compares one group with Keycloak: one call, or one for each page of its members.
pub async fn survey(
    services: &Services,
    writer: &Handle,
    id: GroupId,
    with_members: bool,
    repair: bool,
) -> Result<u64, Failure> {
    let known = writer.read_at(move |state, head| {
        let group = state.groups.get(&id)?;
        let active = state.memberships.find(By::Holding(id)).filter(|held| with_members && held.stage == Stage::Active);
        let expected: Vec<Text> = active.filter_map(|held| Some(held.placements.last()?.user_id.clone())).collect();
        Some((
            group.clone(),
            if with_members { state.placed_in(group) } else { Default::default() },
            expected,
            head.position,
        ))
    });
    let Some((group, placed, expected, as_of)) = known.await? else { return Ok(0) };
    let backend_id: Text = group.backend_id().into();
    let members = match &group.link {
        Some(link) if with_members => {
            services.keycloak(&group.connection)?.members(&link.realm, &backend_id, |id| placed.contains(id)).await?
        }
        Some(link) if services.keycloak(&group.connection)?.group(&link.realm, &backend_id).await?.is_some() => {
            return Ok(0);
        }
        _ => None,
    };
    let Some(members) = members else {
        writer.decide(Outcome::GroupVanished { group: id, backend_id, repair }).await?;
        return Ok(1);
    };
    let present: std::collections::HashSet<&Text> = members.iter().map(|member| &member.id).collect();
    let found = expected.iter().filter(|id| !present.contains(id)).count()
        + members.iter().filter(|member| !member.placed).count();
    let has_subgroups = match group.link.filter(|_| group.stage == GroupStage::Kept) {
        Some(link) => {
            !services.keycloak(&group.connection)?.children(&link.realm, Some(&backend_id), None).await?.is_empty()
        }
        None => false,
    };
    writer.decide(Outcome::Surveyed { group: id, backend_id, as_of, members, has_subgroups, repair }).await?;
    Ok(found as u64)
}

async fn verify(services: &Services, writer: &Handle, serial: AccountSerial) -> Result<u64, Failure> {
    let Some((account, witnesses)) = writer
        .read(move |state| state.accounts.get(&serial).map(|account| (account.clone(), state.witnesses(account))))
        .await?
    else {
        return Ok(0);
    };
    let problem = match services.backend()?.standing(&account.username, &witnesses).await? {
        Standing::Open => None,
        Standing::Closed => Some(Text::from("the backend has closed it: delete it here too")),
        Standing::Absent => Some(Text::from("the backend does not have it: delete it here too")),
    };
    let found = u64::from(problem.is_some());
    writer.decide(Outcome::AccountChecked { account: serial, wish: account.wish.position, problem }).await?;
    Ok(found)
}
