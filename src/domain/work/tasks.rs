//! Tasks: all that a worker must know to meet one need, so that it reads no state itself.

use super::{Action, Need};
use crate::domain::State;
use crate::domain::account::AccountOrder;
use crate::domain::group::Group;
use crate::domain::ids::{AccountSerial, JobId, KeycloakUserId, MembershipId, Position, Text};
use crate::domain::membership::{Addition, Placement, Search};
use crate::domain::operations::JobKind;
use crate::domain::table::By;

#[derive(Clone, Debug)]
pub enum Task {
    /// `unsure` says that a lost log may have created it already, perhaps under another name.
    CreateGroup {
        group: Group,
        unsure: bool,
    },
    /// `leavers` are the Keycloak users who may go with it.
    DeleteGroup {
        group: Group,
        leavers: Vec<KeycloakUserId>,
    },
    Add(Addition),
    /// `placements` leaves out those where another membership keeps the person.
    Remove {
        membership: MembershipId,
        placements: Vec<Placement>,
    },
    Locate(Search),
    CreateAccount(AccountOrder),
    /// `reference_accounts` are other accounts, for telling a missing account from a wrong address.
    CloseAccount {
        account: AccountSerial,
        username: Text,
        reference_accounts: Vec<Text>,
    },
    Job(JobId, JobKind),
}

impl State {
    /// The task that meets `need`, and the trace that it belongs to.
    pub fn task(&self, key: Position, need: &Need) -> Option<(Task, Text)> {
        let task = match need.action {
            Action::AwaitGroup | Action::AwaitDeletion => return None,
            Action::CreateGroup => {
                let group = self.groups.made_at(key)?.clone();
                let unsure = self.members_of(group.id).any(|member| member.unsure);
                Task::CreateGroup { group, unsure }
            }
            Action::DeleteGroup => {
                let group = self.groups.made_at(key)?.clone();
                let leavers = self
                    .memberships
                    .find(By::Leaving(group.id))
                    .flat_map(|leaver| &leaver.placements)
                    .map(|place| place.user_id.clone());
                Task::DeleteGroup { leavers: leavers.collect(), group }
            }
            Action::Add | Action::AwaitPerson => Task::Add(self.addition(self.memberships.made_at(key)?)?),
            Action::Remove | Action::RemoveAgain | Action::Watch => {
                let membership = self.memberships.made_at(key)?;
                let unshared =
                    membership.placements.iter().filter(|placement| self.holders(placement).next().is_none());
                Task::Remove { membership: membership.id, placements: unshared.cloned().collect() }
            }
            Action::Locate => Task::Locate(self.search(self.memberships.made_at(key)?)?),
            Action::CreateAccount => Task::CreateAccount(self.account_order(self.accounts.made_at(key)?)),
            Action::CloseAccount => {
                let account = self.accounts.made_at(key)?;
                Task::CloseAccount {
                    account: account.serial,
                    username: account.username.clone(),
                    reference_accounts: self.reference_accounts(account),
                }
            }
            Action::Mail | Action::Logout | Action::Sweep => {
                self.jobs.made_at(key).map(|job| Task::Job(job.id, job.kind.clone()))?
            }
        };
        let of_membership = self.memberships.made_at(key).map(|membership| &membership.traceparent);
        let traceparent = of_membership.or_else(|| self.accounts.made_at(key).map(|account| &account.traceparent));
        Some((task, traceparent.cloned().unwrap_or_default()))
    }
}
