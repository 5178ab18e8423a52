//! Queuing and finishing jobs: mail, logouts, and sweeps. A sweep is one run of a scheduled cleanup.

use super::{Cleanup, Findings, JobKind, Logout, MembershipMail, OperationsFact, Sweep};
use crate::domain::Refusal;
use crate::domain::decision::Decision;
use crate::domain::ids::{JobId, Position, Text, UserId};
use crate::domain::membership::Membership;
use crate::domain::people::Standing;
use crate::domain::table::By;
use crate::domain::time::Timestamp;

const DEFAULT_SYNC_MINUTES: u32 = 15;

fn queue(decision: &mut Decision, kind: JobKind) {
    decision.record(OperationsFact::JobQueued { job: decision.next_id(), kind: Box::new(kind) });
}

/// Queues the mail about a membership, the first time that it is known to be active or waiting.
pub fn announce(decision: &mut Decision, membership: &Membership, user_exists: bool) {
    if membership.announced || !decision.settings().mail {
        return;
    }
    let to = decision.email_of(membership);
    if to.is_empty() {
        return;
    }
    let Some(group) = decision.groups.get(&membership.group) else { return };
    let offering = decision.offerings.get(&group.access.offering).cloned().unwrap_or_default();
    let mail = MembershipMail {
        to,
        username: membership.username.clone(),
        offering_name: if offering.name.is_empty() { offering.id.as_str().into() } else { offering.name },
        resource_name: if group.access.resource.is_some() { group.title.clone() } else { Text::default() },
        role: group.access.role.name.clone(),
        user_exists,
        sync_frequency_minutes: offering.keycloak_sync_frequency.unwrap_or(DEFAULT_SYNC_MINUTES),
    };
    queue(decision, JobKind::Mail(mail));
}

pub fn log_out(decision: &mut Decision, user: &UserId) {
    let Some(known) = decision.users.get(user).cloned() else { return };
    let profile = &known.profile;
    for connection in decision.settings().logout.clone() {
        let placed = decision
            .memberships
            .find(By::User(user))
            .flat_map(|held| &held.placements)
            .filter(|place| place.connection == connection);
        let mut keycloak_ids: Vec<_> = placed.map(|place| place.user_id.clone()).collect();
        let identity = decision.keycloak_identity(&known, &connection);
        keycloak_ids.extend(identity.stated.into_iter().chain(identity.learned));
        keycloak_ids.sort();
        keycloak_ids.dedup();
        let name_is_theirs = !profile.username.is_empty()
            && !decision.users_named(&profile.username).any(|other| other.standing == Standing::Active);
        if !keycloak_ids.is_empty() || name_is_theirs {
            queue(
                decision,
                JobKind::Logout(Logout {
                    connection,
                    user: user.clone(),
                    username: profile.username.clone(),
                    email: profile.email.clone(),
                    keycloak_ids,
                }),
            );
        }
    }
}

fn queued(decision: &Decision, sweep: &Sweep) -> usize {
    decision.jobs.iter().filter(|job| matches!(&job.kind, JobKind::Sweep(other) if other == sweep)).count()
}

/// Every replica reports each firing, and the first to commit it wins.
pub fn fire_cleanup(decision: &mut Decision, cleanup: Cleanup, at: Timestamp) {
    let last = decision.cleanups.get(&cleanup.key()).and_then(|record| record.fired_at);
    if last.is_some_and(|last| last >= at) {
        return;
    }
    decision.record(OperationsFact::CleanupFired { cleanup, at });
    let sweep = Sweep { cleanup, offering: None, repair: false };
    // The first report only starts the clock: a new installation has missed nothing.
    if last.is_some() && queued(decision, &sweep) == 0 {
        queue(decision, JobKind::Sweep(sweep));
    }
}

pub fn run_cleanup(decision: &mut Decision, sweep: &Sweep) -> Result<(), Refusal> {
    if let Some(offering) = sweep.offering.as_ref().filter(|offering| decision.offerings.get(offering).is_none()) {
        return Err(Refusal::invalid("offering", format!("\"{offering}\" is not known")));
    }
    // A first one may be half done already. If a second is queued, it has yet to start and serves this request too.
    if queued(decision, sweep) < 2 {
        queue(decision, JobKind::Sweep(sweep.clone()));
    }
    Ok(())
}

pub fn done(decision: &mut Decision, job: JobId, error: Option<Text>) {
    if decision.jobs.get(&job).is_some() {
        decision.because_of(job.position());
        decision.record(OperationsFact::JobDone { job, error });
    }
}

pub fn swept(decision: &mut Decision, job: JobId, findings: &Findings) {
    let Some(JobKind::Sweep(sweep)) = decision.jobs.get(&job).map(|job| job.kind.clone()) else { return };
    done(decision, job, None);
    let covered = (findings.unread == 0).then(|| sweep.offering.unwrap_or_default().as_str().into());
    decision.record(OperationsFact::CleanupFinished { cleanup: sweep.cleanup, findings: findings.clone(), covered });
}

/// Recorded only if it fails where the last one did not, or the other way round.
pub fn pulled(decision: &mut Decision, findings: &Findings) {
    let cleanup = Cleanup::ReconcileWaldur;
    if decision.cleanups.get(&cleanup.key()).is_none_or(|last| last.findings.error != findings.error) {
        decision.record(OperationsFact::CleanupFinished { cleanup, findings: findings.clone(), covered: None });
    }
}

pub fn failed(decision: &mut Decision, key: Position, error: &Text) {
    if let Some(job) = decision.jobs.made_at(key).filter(|job| job.error.as_ref() != Some(error)).map(|job| job.id) {
        decision.because_of(key);
        decision.record(OperationsFact::JobFailing { job, error: error.clone() });
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::domain::input::Command;
    use crate::domain::scenario::*;

    #[test]
    fn a_firing_happens_once_and_missed_ones_collapse() {
        let mut world = given([]);
        let mut fire = |at: &str| {
            world
                .command(Command::FireCleanup { cleanup: Cleanup::CleanupOrphanedGroups, at: at.parse().unwrap() })
                .state
                .jobs
                .iter()
                .count()
        };
        assert_eq!(
            [fire("2026-06-01 01:00"), fire("2026-06-01 09:00"), fire("2026-06-01 09:00"), fire("2026-06-01 08:00")],
            [0, 1, 1, 1]
        );
    }
}
