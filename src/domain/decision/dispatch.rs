//! Which rule answers which input.

use super::Decision;
use crate::domain::account::{self, Account, AccountFact, backend, devices, local, robots};
use crate::domain::catalog::Change::{Created, Updated};
use crate::domain::catalog::{self, deletions, namespaces};
use crate::domain::group::{self, sweeps, takeover};
use crate::domain::input::events::Event;
use crate::domain::input::{Command, Outcome};
use crate::domain::log::Reason;
use crate::domain::membership::{grants, placements, revocations, search};
use crate::domain::operations::{self, OperationsFact, Settlement, Sweep, jobs};
use crate::domain::people::{self, Standing, numbering, roles, suspension};
use crate::domain::reconcile::absences;
use crate::domain::refusal::Stop;
use crate::domain::revocation::upgrade;
use crate::domain::{Refusal, binding, credential, hold, operator, source, undo};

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
        Event::UserActivated(data) => return suspension::activate(decision, data),
        Event::UserDeactivated(data) => suspension::request(decision, data, Standing::Deactivated)?,
        Event::UserDeleted(data) => suspension::request(decision, data, Standing::Deleted)?,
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
        Event::ServiceAccountCreated(data) => return account::track(decision, data),
        Event::ServiceAccountRequested(data) => return account::request(decision, data),
        Event::ServiceAccountDeleted(data) => account::delete(decision, &data.account),
        Event::CleanupRequested(data) => {
            let offering = data.offering.as_ref().map(|offering| offering.id.clone());
            jobs::run_cleanup(
                decision,
                &Sweep { cleanup: data.job.0, offering, repair: data.repair.is_some_and(bool::from) },
            )?;
        }
    }
    Ok(())
}

/// An event that was refused gives nothing. If it has a time, what it takes away still counts, since it
/// may have been refused only for coming out of order.
pub fn refused_event(decision: &mut Decision, event: &Event) {
    if decision.order().time.is_none() {
        return;
    }
    let user = match event {
        Event::ResourceUserCreated(data) => Some(&data.user),
        Event::MembershipRequested(data) => data.user.as_ref(),
        Event::RoleGranted(data) => Some(&data.user),
        Event::UserCreated(data) | Event::UserUpdated(data) => Some(&data.user),
        Event::UserActivated(data) => data.user.as_ref(),
        _ => None,
    };
    if let Some(user) = user {
        people::note(decision, user);
    }
    if let Event::MembershipRequested(data) = event {
        revocations::note_passed_expiry(decision, data);
    }
}

pub fn command(decision: &mut Decision, command: &Command) -> Result<(), Stop> {
    match command {
        Command::Configure(settings) => operations::configure(decision, settings),
        Command::FireCleanup { cleanup, at } => jobs::fire_cleanup(decision, *cleanup, *at),
        Command::RunCleanup(sweep) => jobs::run_cleanup(decision, sweep)?,
        Command::AcknowledgeGap { position } => operations::gaps::acknowledge(decision, *position)?,
        Command::Reconcile(run) => absences::conclude(decision, run),
        Command::ApproveHold { hold } => hold::approve(decision, *hold)?,
        Command::DismissHold { hold } => hold::dismiss(decision, *hold)?,
        Command::Undo(undo) => undo::give_back(decision, &undo.taken),
        Command::Grant { person, level, until, .. } => grants::by_hand(decision, person, level, *until)?,
        Command::Revoke { memberships, .. } => operator::revoke(decision, memberships)?,
        Command::Repair { membership, .. } => operator::repair(decision, *membership)?,
        Command::Deactivate { person, .. } => {
            suspension::request(decision, &operator::about(person), Standing::Deactivated)?
        }
        Command::Activate { person, .. } => suspension::activate(decision, &operator::about(person))?,
        Command::RetryRejected { position, event, .. } => {
            decision
                .retry(*position, event.as_deref().ok_or_else(|| Refusal::unknown("rejected event at", position))?)?;
            operator::settle(decision, *position, Settlement::Retried);
        }
        Command::DismissRejected { positions, .. } => {
            positions.iter().for_each(|position| operator::settle(decision, *position, Settlement::Dismissed))
        }
        Command::ImportGroup { level, remote } => takeover::import(decision, level, remote)?,
        Command::LinkGroup { group, remote, resource, scope_id } => {
            takeover::relink(decision, *group, remote, resource, scope_id)?
        }
        Command::UnlinkGroup { group } => takeover::unlink(decision, *group)?,
        Command::PullMembers { group, backend_id, members } => takeover::pull(decision, *group, backend_id, members)?,
        Command::DeleteGroup { group } => takeover::delete(decision, *group)?,
        Command::SignIn { user, subject } => people::sign_in(decision, user, subject),
        Command::SignOut { session, expires_at } => operations::sessions::sign_out(decision, session, *expires_at),
        Command::CreateMembership { level, user, username, email, expires_at } => {
            grants::create(decision, level, user.as_ref(), username, email, *expires_at)?
        }
        Command::RevokeMembership { membership } => {
            revocations::revoke_for_good(decision, &[*membership], Reason::Requested)
        }
        Command::SetScopes { resource, scopes } => catalog::set_scopes(decision, resource, scopes)?,
        Command::CreateBackendAccount { scope, name, email, description, requester, timeout } => {
            let (scope, requester) = (scope.clone(), requester.clone());
            let account = Account {
                scope,
                name: name.clone(),
                email: email.clone(),
                description: description.clone(),
                requester,
                ..Account::default()
            };
            backend::begin(decision, account, *timeout)?;
        }
        Command::UpdateAccount { account, email, description } => {
            backend::updated(decision, *account, email, description)
        }
        Command::RotateKey { account, key_expires_at } => {
            decision.record(AccountFact::KeyRotated { account: *account, key_expires_at: *key_expires_at })
        }
        Command::CloseAccount { account } => account::close_by_hand(decision, *account)?,
        Command::SaveRobot { account, username, description, robot } => {
            robots::save(decision, *account, username, description, robot)?
        }
        Command::MoveRobot { account, stage, error } => robots::move_to(decision, *account, *stage, error)?,
        Command::AssignNumbers { holders } => numbering::assign(decision, holders),
        Command::CreateLocalAccount { project, terms } => local::create(decision, project, terms)?,
        Command::RegisterDevice { scope, terms, device } => local::register(decision, scope, terms, device)?,
        Command::ReviseAccount { account, terms, device } => local::revise(decision, *account, terms, device.as_ref())?,
        Command::CreateToken { account, name, by } => credential::create_token(decision, *account, name, by.as_ref())?,
        Command::ReadSecrets { credentials, by } => credential::holders::read(decision, credentials, by.as_ref())?,
        Command::ChangeToken { credential, name, regenerate, by } => {
            credential::change_token(decision, *credential, name.as_ref(), *regenerate, by.as_ref())?
        }
        Command::RevokeCredential { credential } => credential::revoke_by_hand(decision, *credential)?,
        Command::Bind { project, subject, right } => binding::bind(decision, project, subject, *right)?,
        Command::Unbind { binding } => binding::remove(decision, &[*binding], Reason::Requested),
        Command::GrantDevice { account, grant } => devices::grant(decision, *account, grant)?,
        Command::DenyDevice { account } => decision.record(AccountFact::DeviceDenied { account: *account }),
        Command::ActivateDevice { account, request } => devices::activate(decision, *account, request)?,
        Command::Refresh { credential, generation, grace } => {
            devices::refresh(decision, *credential, *generation, *grace)?
        }
        Command::RevokeDevice { account } => devices::revoke(decision, *account),
        Command::NoteKeys { seen, keyring } => operations::note_keys(decision, seen, keyring)?,
        Command::StartOrigin { after, origin } => operations::origins::start(decision, after.as_ref(), origin),
        Command::AttachAccount { account, username } => backend::attach(decision, account, username)?,
        Command::DismissAccount { account } => backend::dismiss(decision, account)?,
        Command::DismissMemberships { memberships, reason, settle } => {
            memberships.iter().try_for_each(|id| revocations::dismiss(decision, *id, reason, *settle))?
        }
    }
    Ok(())
}

pub fn outcome(decision: &mut Decision, outcome: &Outcome) -> Result<(), Refusal> {
    match outcome {
        Outcome::Placing { membership, generation, placement, seen } => {
            placements::place(decision, *membership, *generation, placement, seen)?
        }
        Outcome::Replaced { membership, generation, placement, seen } => {
            placements::retie(decision, *membership, *generation, placement, seen)
        }
        Outcome::Added { membership, generation, first_name, last_name } => {
            placements::added(decision, *membership, *generation, first_name, last_name)
        }
        Outcome::PersonAbsent { membership, generation, error } => {
            placements::person_absent(decision, *membership, *generation, error.clone())
        }
        Outcome::WrongPerson { membership, generation, user_id } => {
            placements::wrong_person(decision, *membership, *generation, user_id)
        }
        Outcome::KeycloakUserGone { user, connection, id } => {
            people::forget_keycloak_id(decision, user, connection, id)
        }
        Outcome::GroupAbsent { membership, backend_id } => {
            placements::group_absent(decision, *membership, backend_id.as_ref())
        }
        Outcome::Removed { membership, generation, removed, gone, traces, settle } => {
            revocations::removed(decision, *membership, *generation, removed, *gone, traces, *settle)
        }
        Outcome::Located { membership, generation, traces } => {
            search::located(decision, *membership, *generation, traces)
        }
        Outcome::GroupFound { group, generation, remote, owned } => {
            group::found(decision, *group, *generation, remote, *owned)
        }
        Outcome::PathTaken { group, generation } => group::path_taken(decision, *group, *generation),
        Outcome::GroupDeleted { group, generation } => group::deleted(decision, *group, *generation),
        Outcome::GroupSpared { group, generation, reason, is_configured } => {
            group::spared(decision, *group, *generation, reason, *is_configured)
        }
        Outcome::GroupVanished { group, backend_id, repair } => {
            sweeps::vanished(decision, *group, backend_id.as_ref(), *repair)
        }
        Outcome::Surveyed { group, backend_id, as_of, members, has_subgroups, repair } => {
            sweeps::surveyed(decision, *group, backend_id, *as_of, members.as_deref(), *has_subgroups, *repair)
        }
        Outcome::Attempting { account, timeout } => backend::attempt(decision, *account, *timeout)?,
        Outcome::AccountCreated { account, username, key_expires_at } => {
            backend::created(decision, *account, username, *key_expires_at)
        }
        Outcome::AccountNotCreated { account, error, verdict } => {
            backend::not_created(decision, *account, error, *verdict)
        }
        Outcome::AccountClosed { account } => backend::closed(decision, *account),
        Outcome::AccountChecked { account, generation, problem } => {
            backend::checked(decision, *account, *generation, problem.clone())
        }
        Outcome::JobDone { job, error } => jobs::done(decision, *job, error.clone()),
        Outcome::Swept { job, findings } => jobs::swept(decision, *job, findings),
        Outcome::Failed { key, generation, error, may_land, refused } => {
            placements::failed(decision, *key, *generation, error, *may_land);
            group::failed(decision, *key, *generation, error, *refused, may_land.is_some());
            backend::failed(decision, *key, *generation, error);
            jobs::failed(decision, *key, error);
        }
        Outcome::SourcesFound(found) => source::found(decision, found),
        Outcome::Pulled(findings) => jobs::pulled(decision, findings),
        Outcome::Abandoned { key } => placements::abandoned(decision, *key),
        Outcome::Probed { lane, error } => operations::probed(decision, lane, error.as_ref()),
        Outcome::Gap { reason, mark, lost } => operations::gaps::found(decision, reason, mark, lost.as_ref()),
        Outcome::Checkpoint { position, hash, note } => decision.record(OperationsFact::LogHead {
            position: *position,
            hash: hash.clone(),
            checkpoint: note.clone(),
        }),
    }
    Ok(())
}

pub fn deadlines(decision: &mut Decision) {
    upgrade::run(decision);
    namespaces::derive_claims(decision);
    revocations::overdue(decision);
    for account in decision.accounts.overdue(decision.now) {
        backend::overdue(decision, account);
        devices::end_grant(decision, account);
    }
}
