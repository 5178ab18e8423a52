//! The cleanup jobs. They read, and report what they see. A failed or partial read concludes nothing.

use std::collections::{BTreeMap, HashSet};

use futures_util::{StreamExt, stream};

use super::backend::RemoteState;
use super::keycloak::Keycloak;
use super::{Failure, Services, waldur};
use crate::domain::State;
use crate::domain::group::{Group, GroupStage, Link};
use crate::domain::ids::{AccountSerial, Caseless, GroupId, KeycloakUserId, MembershipId, OfferingId, Position, Text};
use crate::domain::input::{Member, Outcome};
use crate::domain::membership::{Addition, Stage, Storage, Witnesses};
use crate::domain::operations::{Cleanup, Findings, Sweep};
use crate::domain::table::By;
use crate::writer::Handle;

/// Few, so that a sweep leaves most of a connection's calls to revocations.
const AT_ONCE: usize = 4;

pub async fn run(services: &Services, writer: &Handle, sweep: &Sweep) -> Result<Findings, Failure> {
    let (offering, repair) = (sweep.offering.clone(), sweep.repair);
    match sweep.cleanup {
        Cleanup::SyncPendingMemberships => {
            let people = writer.read(move |state| waiting(state, offering.as_ref())).await?;
            tally(
                people
                    .into_iter()
                    .map(|((connection, ..), additions)| look_for(services, writer, connection, additions)),
            )
            .await
        }
        Cleanup::CleanupOrphanedGroups | Cleanup::CleanupOrphanedMemberships => {
            let with_members = sweep.cleanup == Cleanup::CleanupOrphanedMemberships;
            let (groups, watched) = writer
                .read(move |state| {
                    let groups = state.groups.iter().filter(|group| {
                        is_within(group, offering.as_ref())
                            && !group.is_being_deleted()
                            && group.stage != GroupStage::Creating
                    });
                    (groups.map(|group| group.id).collect::<Vec<_>>(), state.memberships.keys(By::Watched))
                })
                .await?;
            if with_members {
                writer.wake(watched.into_iter().map(MembershipId::position).collect()).await?;
            }
            tally(groups.into_iter().map(|group| survey(services, writer, group, Survey { with_members, repair })))
                .await
        }
        Cleanup::ReconcileWaldur => Ok(match &services.waldur {
            Some(waldur) => Box::pin(waldur.reconcile(writer)).await,
            None => waldur::findings_of(&Err(anyhow::anyhow!("the worker's config has no [waldur]"))),
        }),
        Cleanup::VerifyServiceAccounts => {
            let accounts = writer
                .read(|state| {
                    state
                        .accounts
                        .iter()
                        .filter(|account| account.is_open_on_backend())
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
fn waiting(
    state: &State,
    offering: Option<&OfferingId>,
) -> BTreeMap<(Text, Vec<KeycloakUserId>, String), Vec<Addition>> {
    let mut people: BTreeMap<_, Vec<_>> = BTreeMap::new();
    for membership in state.memberships.find(By::Waiting) {
        let group = state.groups.get(&membership.group).filter(|group| is_within(group, offering));
        if let Some((group, addition)) = group.zip(state.addition(membership)) {
            people
                .entry((group.connection.clone(), addition.known_ids.clone(), Caseless(&addition.username).folded()))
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
    let user = keycloak.person(&additions[0]).await?;
    let (mut changed, mut found) = (Vec::new(), 0);
    for addition in &additions {
        let reason = user.as_ref().map(|user| keycloak.reason_against(addition, user));
        // A reason that was about a user no longer holds once that user is gone.
        let is_outdated = addition.error.is_some() && addition.waits_for_its_user();
        if reason.map_or(is_outdated, |reason| addition.would_change(reason)) {
            changed.push(addition.membership.position());
        }
        found += u64::from(reason == Some(None));
    }
    writer.wake(changed).await?;
    Ok(found)
}

#[derive(Clone, Copy)]
pub struct Survey {
    /// Whether its members are compared too, and not only that it exists.
    pub with_members: bool,
    /// Whether what is missing is made or added again, and not only flagged.
    pub repair: bool,
}

/// What a group is compared against, as of one position in the log.
#[derive(Default)]
struct Expected {
    group: Group,
    as_of: Position,
    /// Everyone whom Tenure has put there, or may have.
    placed: HashSet<KeycloakUserId>,
    /// Those who must be there.
    active: Vec<KeycloakUserId>,
    /// Those of them who are not known to be local or federated.
    of_unknown_storage: Vec<KeycloakUserId>,
    witnesses: Witnesses,
}

impl Expected {
    fn of(state: &State, id: GroupId, as_of: Position, with_members: bool) -> Option<Self> {
        let group = state.groups.get(&id)?;
        let mut expected = Self { group: group.clone(), as_of, ..Self::default() };
        if !with_members {
            return Some(expected);
        }

        for held in state.memberships.find(By::Holding(id)).filter(|held| held.stage == Stage::Active) {
            let user = held.placements.last().map(|place| place.user_id.clone());
            expected.of_unknown_storage.extend(user.clone().filter(|_| held.seen.storage == Storage::Unknown));
            expected.active.extend(user);
        }
        Some(Self {
            placed: state.placed_in(group),
            witnesses: state.witnesses(&group.connection, Some(id)),
            ..expected
        })
    }
}

/// Compares one group with Keycloak.
pub async fn survey(
    services: &Services,
    writer: &Handle,
    id: GroupId,
    Survey { with_members, repair }: Survey,
) -> Result<u64, Failure> {
    let expected = writer.read_at(move |state, head| Expected::of(state, id, head.position, with_members));
    let Some(expected) = expected.await? else { return Ok(0) };
    let Expected { group, as_of, placed, witnesses, .. } = &expected;
    let vanished = async || {
        writer.decide(Outcome::GroupVanished { group: id, backend_id: group.backend_id().cloned(), repair }).await?;
        Ok(1)
    };

    let Some(Link { realm, backend_id, .. }) = group.link.clone() else { return vanished().await };
    let keycloak = services.keycloak(&group.connection)?;
    keycloak.learn_former_names(writer).await?;
    let Some(remote) = keycloak.group(&realm, &backend_id).await? else { return vanished().await };
    let (members, amiss) = if with_members {
        let Some(members) = keycloak.all_members(&realm, &backend_id, placed, witnesses).await? else {
            return vanished().await;
        };
        let amiss = count_amiss(keycloak, &expected, &members).await?;
        (Some(members), amiss)
    } else {
        keycloak.require_full_view().await?;
        (None, 0)
    };

    let has_subgroups = remote.subgroups > 0;
    if with_members || has_subgroups || group.drift.is_some() {
        writer
            .decide(Outcome::Surveyed { group: id, backend_id, as_of: *as_of, members, has_subgroups, repair })
            .await?;
    }
    Ok(amiss + u64::from(has_subgroups))
}

/// The strangers, and those who are missing. It fails if those may only be hidden by a directory that is down.
async fn count_amiss(keycloak: &Keycloak, expected: &Expected, members: &[Member]) -> Result<u64, Failure> {
    let present: HashSet<_> = members.iter().map(|member| &member.id).collect();
    let mut witnesses = Witnesses::default();
    for id in expected.of_unknown_storage.iter().filter(|id| !present.contains(id)) {
        witnesses.add(&Storage::Unknown, id);
    }
    keycloak.require_directories(&witnesses).await?;

    let missing = expected.active.iter().filter(|id| !present.contains(id)).count();
    Ok((missing + members.iter().filter(|member| !member.placed).count()) as u64)
}

async fn verify(services: &Services, writer: &Handle, serial: AccountSerial) -> Result<u64, Failure> {
    let Some((account, reference_accounts)) = writer
        .read(move |state| {
            state.accounts.get(&serial).map(|account| (account.clone(), state.reference_accounts(account)))
        })
        .await?
    else {
        return Ok(0);
    };
    let problem = match services.backend()?.remote_state(&account.username, &reference_accounts).await? {
        RemoteState::Open => None,
        RemoteState::Closed => Some(Text::from("the backend has closed it: delete it here too")),
        RemoteState::Absent => Some(Text::from("the backend does not have it: delete it here too")),
    };
    let found = u64::from(problem.is_some());
    writer
        .decide(Outcome::AccountChecked { account: serial, generation: account.generation.position, problem })
        .await?;
    Ok(found)
}
