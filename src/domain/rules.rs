//! Which rule answers which input.

mod accounts;
mod backend;
mod catalog;
mod covers;
mod deletions;
mod errands;
mod grants;
mod groups;
mod naming;
mod operations;
mod people;
mod placements;
mod revocations;
mod roles;
mod sweeps;
mod takeover;

pub use self::grants::offering_at;
pub use self::naming::parents as offering_parents;
use super::Refusal;
use super::command::Command;
use super::decision::Decision;
use super::events::Event;
use super::fact::Fact;
use super::outcome::Outcome;
use super::records::{Standing, Sweep};
use super::refusal::Stop;
use catalog::Change::{Created, Updated};

pub fn event(decision: &mut Decision, event: &Event) -> Result<(), Stop> {
    match event {
        Event::ResourceUserCreated(data) => return grants::request(decision, &data.as_request()),
        Event::ResourceUserDeleted(data) => revocations::request(decision, &data.as_request())?,
        Event::MembershipRequested(data) => return grants::request(decision, data),
        Event::MembershipRevoked(data) => revocations::request(decision, data)?,
        Event::RoleGranted(data) => return roles::grant(decision, data),
        Event::RoleRevoked(data) => roles::revoke(decision, data)?,
        Event::UserCreated(data) => return people::create(decision, &data.user),
        Event::UserUpdated(data) => people::update(decision, &data.user)?,
        Event::UserActivated(data) => return people::activate(decision, &data.user),
        Event::UserDeactivated(data) => people::suspend(decision, &data.user, Standing::Deactivated),
        Event::UserDeleted(data) => people::suspend(decision, &data.user, Standing::Deleted),
        Event::OrganizationCreated(data) => return catalog::store(decision, &*data.organization, Created),
        Event::OrganizationUpdated(data) => return catalog::store(decision, &*data.organization, Updated),
        Event::OrganizationDeleted(data) => deletions::request(decision, &*data.organization),
        Event::ProjectCreated(data) => return catalog::store(decision, &*data.project, Created),
        Event::ProjectUpdated(data) => return catalog::store(decision, &*data.project, Updated),
        Event::ProjectDeleted(data) => deletions::request(decision, &*data.project),
        Event::OfferingCreated(data) => return catalog::store(decision, &*data.offering, Created),
        Event::OfferingUpdated(data) => return catalog::store(decision, &*data.offering, Updated),
        Event::OfferingDeleted(data) => deletions::request(decision, &*data.offering),
        Event::ResourceCreated(data) => return catalog::store(decision, &*data.resource, Created),
        Event::ResourceUpdated(data) => return catalog::store(decision, &*data.resource, Updated),
        Event::ResourceDeleted(data) => deletions::request(decision, &*data.resource),
        Event::ServiceAccountCreated(data) => return accounts::track(decision, data),
        Event::ServiceAccountRequested(data) => return accounts::request(decision, data),
        Event::ServiceAccountDeleted(data) => accounts::delete(decision, &data.account),
        Event::CleanupRequested(data) => {
            let offering = data.offering.as_ref().map(|offering| offering.id.clone());
            errands::run_job(
                decision,
                &Sweep { job: data.job, offering, repair: data.repair.is_some_and(bool::from) },
            )?;
        }
    }
    Ok(())
}

pub fn command(decision: &mut Decision, command: &Command) -> Result<(), Refusal> {
    match command {
        Command::Configure(settings) => operations::configure(decision, settings),
        Command::FireJob { job, at } => errands::fire_job(decision, *job, *at),
        Command::RunJob(sweep) => errands::run_job(decision, sweep)?,
        Command::AcknowledgeGap { position } => operations::acknowledge(decision, *position)?,
        Command::ImportGroup { level, remote } => takeover::import(decision, level, remote)?,
        Command::LinkGroup { group, remote, resource, scope_id } => {
            takeover::relink(decision, *group, remote, resource, scope_id)?
        }
        Command::UnlinkGroup { group } => takeover::unlink(decision, *group)?,
        Command::PullMembers { group, backend_id, members } => takeover::pull(decision, *group, backend_id, members)?,
        Command::DeleteGroup { group } => takeover::delete(decision, *group)?,
        Command::AttachAccount { account, username } => backend::attach(decision, account, username)?,
        Command::DismissAccount { account } => backend::dismiss(decision, account)?,
    }
    Ok(())
}

pub fn outcome(decision: &mut Decision, outcome: &Outcome) -> Result<(), Refusal> {
    match outcome {
        Outcome::Placing { membership, wish, placement } => placements::place(decision, *membership, *wish, placement)?,
        Outcome::Added { membership, wish, first_name, last_name } => {
            placements::added(decision, *membership, *wish, first_name, last_name)
        }
        Outcome::PersonAbsent { membership, wish, error } => {
            placements::person_absent(decision, *membership, *wish, error)
        }
        Outcome::GroupAbsent { membership, backend_id } => placements::group_absent(decision, *membership, backend_id),
        Outcome::Removed { membership, wish, removed, gone, settle } => {
            revocations::removed(decision, *membership, *wish, removed, *gone, *settle)
        }
        Outcome::GroupFound { group, wish, remote, owned } => groups::found(decision, *group, *wish, remote, *owned),
        Outcome::GroupDeleted { group, wish } => groups::deleted(decision, *group, *wish),
        Outcome::GroupSpared { group, wish, reason } => groups::spared(decision, *group, *wish, reason),
        Outcome::GroupVanished { group, backend_id, repair } => sweeps::vanished(decision, *group, backend_id, *repair),
        Outcome::Surveyed { group, backend_id, as_of, members, repair } => {
            sweeps::surveyed(decision, *group, backend_id, *as_of, members, *repair)
        }
        Outcome::Attempting { account, patience } => backend::attempt(decision, *account, *patience)?,
        Outcome::AccountCreated { account, username, key_expires_at } => {
            backend::created(decision, *account, username, *key_expires_at)
        }
        Outcome::AccountNotCreated { account, error, verdict } => {
            backend::not_created(decision, *account, error, *verdict)
        }
        Outcome::AccountClosed { account } => backend::closed(decision, *account),
        Outcome::AccountChecked { account, wish, problem } => backend::checked(decision, *account, *wish, problem),
        Outcome::ErrandDone { errand, error } => errands::done(decision, *errand, error),
        Outcome::Swept { errand, findings } => errands::swept(decision, *errand, findings),
        Outcome::Failed { key, wish, error, may_land, refused } => {
            placements::failed(decision, *key, *wish, error, *may_land);
            groups::failed(decision, *key, *wish, error, *refused);
            backend::failed(decision, *key, *wish, error);
            errands::failed(decision, *key, error);
        }
        Outcome::Abandoned { key } => placements::abandoned(decision, *key),
        Outcome::Probed { lane, error } => operations::probed(decision, lane, error),
        Outcome::Gap { reason, mark, revocations } => operations::gap(decision, reason, mark, revocations),
        Outcome::Checkpoint { position, hash } => {
            decision.record(Fact::LogHead { position: *position, hash: hash.clone() })
        }
    }
    Ok(())
}

pub fn deadlines(decision: &mut Decision) {
    revocations::overdue(decision);
    backend::overdue(decision);
}
