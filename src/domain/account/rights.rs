//! Who may see and who may manage an account.

use super::Account;
use crate::domain::State;
use crate::domain::catalog::Scope;
use crate::domain::rights::Caller;

impl State {
    /// The scope whose admins manage an account: a robot's provider, and any other's own.
    pub fn manager_of(&self, account: &Account) -> Scope {
        let Some(robot) = account.robot() else { return account.scope.clone() };
        self.resources
            .get(&robot.resource)
            .and_then(|resource| resource.offering.as_ref())
            .map_or(Scope::System, |offering| self.provider(offering))
    }

    pub fn may_view_account(&self, caller: &Caller, account: &Account) -> bool {
        let project = account.robot().and_then(|robot| self.resources.get(&robot.resource)?.project.clone());
        self.may_view(caller, &self.manager_of(account))
            || project.is_some_and(|project| self.may_view(caller, &Scope::Project(project)))
    }
}
