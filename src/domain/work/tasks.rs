//! Tasks: all that a worker must know to meet one need, so that it reads no state itself.

use super::{Action, Need};
use crate::domain::State;
use crate::domain::account::AccountOrder;
use crate::domain::group::{Creation, Deletion};
use crate::domain::ids::{AccountSerial, JobId, Position, Text};
use crate::domain::membership::{Addition, Departure, Search};
use crate::domain::operations::JobKind;

#[derive(Clone, Debug)]
pub enum Task {
    CreateGroup(Box<Creation>),
    DeleteGroup(Box<Deletion>),
    Add(Box<Addition>),
    Remove(Departure),
    Locate(Box<Search>),
    CreateAccount(Box<AccountOrder>),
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
            Action::CreateGroup => Task::CreateGroup(Box::new(self.creation(self.groups.made_at(key)?))),
            Action::DeleteGroup => Task::DeleteGroup(Box::new(self.deletion(self.groups.made_at(key)?))),
            Action::Add | Action::AwaitPerson => Task::Add(Box::new(self.addition(self.memberships.made_at(key)?)?)),
            Action::Remove | Action::RemoveAgain | Action::Watch => {
                Task::Remove(self.departure(self.memberships.made_at(key)?))
            }
            Action::Locate => Task::Locate(Box::new(self.search(self.memberships.made_at(key)?)?)),
            Action::CreateAccount => Task::CreateAccount(Box::new(self.account_order(self.accounts.made_at(key)?))),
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
