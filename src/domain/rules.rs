//! Which rule answers which input.

mod accounts;
mod backend;
mod bindings;
mod catalog;
mod covers;
mod credentials;
mod deletions;
mod devices;
mod errands;
mod grants;
mod groups;
mod local_accounts;
mod naming;
mod operations;
mod people;
mod placements;
mod revocations;
mod robots;
mod roles;
mod sweeps;
mod takeover;
mod territory;
mod unix_numbers;

pub use self::grants::offering_at;
pub use self::naming::{are_kindred, parents as offering_parents};
pub use self::territory::{Claim, Territory};
use super::Refusal;
use super::command::Command;
use super::decision::Decision;
use super::events::Event;
use super::fact::{Fact, Reason};
use super::outcome::Outcome;
use super::records::{Account, Standing, Sweep};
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
                &Sweep { job: data.job.0, offering, repair: data.repair.is_some_and(bool::from) },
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
        Command::SignIn { user, subject } => people::sign_in(decision, user, subject),
        Command::CreateMembership { level, user, username, email, expires_at } => {
            grants::create(decision, level, user.as_ref(), username, email, *expires_at)?
        }
        Command::RevokeMembership { membership } => revocations::revoke(decision, &[*membership], Reason::Requested),
        Command::SetScopes { resource, scopes } => catalog::set_scopes(decision, resource, scopes)?,
        Command::CreateBackendAccount { scope, name, email, description, requester, patience } => {
            let (scope, requester) = (scope.clone(), requester.clone());
            let account = Account {
                scope,
                name: name.clone(),
                email: email.clone(),
                description: description.clone(),
                requester,
                ..Account::default()
            };
            backend::begin(decision, account, *patience)?;
        }
        Command::UpdateAccount { account, email, description } => {
            backend::updated(decision, *account, email, description)
        }
        Command::RotateKey { account, key_expires_at } => {
            decision.record(Fact::AccountKeyRotated { account: *account, key_expires_at: *key_expires_at })
        }
        Command::CloseAccount { account } => accounts::close_by_hand(decision, *account)?,
        Command::SaveRobot { account, username, description, robot } => {
            robots::save(decision, *account, username, description, robot)?
        }
        Command::MoveRobot { account, stage, error } => robots::move_to(decision, *account, *stage, error)?,
        Command::AssignNumbers { holders } => unix_numbers::assign(decision, holders),
        Command::CreateLocalAccount { project, terms } => local_accounts::create(decision, project, terms)?,
        Command::RegisterDevice { scope, terms, device } => local_accounts::register(decision, scope, terms, device)?,
        Command::ReviseAccount { account, terms, device } => {
            local_accounts::revise(decision, *account, terms, device.as_ref())?
        }
        Command::CreateToken { account, name } => credentials::create_token(decision, *account, name)?,
        Command::ChangeToken { credential, name, regenerate } => {
            credentials::change_token(decision, *credential, name.as_ref(), *regenerate)?
        }
        Command::RevokeCredential { credential } => credentials::revoke_by_hand(decision, *credential)?,
        Command::Bind { project, subject, right } => bindings::bind(decision, project, subject, *right)?,
        Command::Unbind { binding } => bindings::remove(decision, &[*binding], Reason::Requested),
        Command::GrantDevice { account, grant } => devices::grant(decision, *account, grant)?,
        Command::DenyDevice { account } => decision.record(Fact::DeviceDenied { account: *account }),
        Command::ActivateDevice { account, request } => devices::activate(decision, *account, request)?,
        Command::Refresh { credential, generation, grace } => {
            devices::refresh(decision, *credential, *generation, *grace)?
        }
        Command::RevokeDevice { account } => devices::revoke(decision, *account),
        Command::NoteKeys { seen, keyring } => operations::note_keys(decision, seen, keyring)?,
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
        Outcome::Located { membership, wish, placement } => {
            revocations::located(decision, *membership, *wish, placement.as_ref())
        }
        Outcome::GroupFound { group, wish, remote, owned } => groups::found(decision, *group, *wish, remote, *owned),
        Outcome::GroupDeleted { group, wish } => groups::deleted(decision, *group, *wish),
        Outcome::GroupSpared { group, wish, reason } => groups::spared(decision, *group, *wish, reason),
        Outcome::GroupVanished { group, backend_id, repair } => sweeps::vanished(decision, *group, backend_id, *repair),
        Outcome::Surveyed { group, backend_id, as_of, members, has_subgroups, repair } => {
            sweeps::surveyed(decision, *group, backend_id, *as_of, members, *has_subgroups, *repair)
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
            groups::failed(decision, *key, *wish, error, *refused, may_land.is_some());
            backend::failed(decision, *key, *wish, error);
            errands::failed(decision, *key, error);
        }
        Outcome::Abandoned { key } => placements::abandoned(decision, *key),
        Outcome::Probed { lane, error } => operations::probed(decision, lane, error),
        Outcome::Gap { reason, mark, revocations, acted_until } => {
            operations::gap(decision, reason, mark, revocations, *acted_until)
        }
        Outcome::Checkpoint { position, hash } => {
            decision.record(Fact::LogHead { position: *position, hash: hash.clone() })
        }
    }
    Ok(())
}

pub fn deadlines(decision: &mut Decision) {
    revocations::overdue(decision);
    for account in decision.accounts.overdue(decision.now) {
        backend::overdue(decision, account);
        devices::end_grant(decision, account);
    }
}
