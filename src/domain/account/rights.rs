//! Who may see and who may manage an account.

use super::{Account, AccountKind, application_id};
use crate::domain::binding::Right;
use crate::domain::catalog::Scope;
use crate::domain::ids::{AccountId, same_name};
use crate::domain::rights::{Caller, Intent};
use crate::domain::{Refusal, State};

const SYSTEM_ADMINISTRATOR: &str = "System Administrator";

/// The accounts that a route deals with. To that route, any other account does not exist.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum AccountFilter {
    Any,
    BackendOfProject,
    BackendOfOrganization,
    OpenRobot,
    OpenApplication,
}

impl AccountFilter {
    pub fn admits(self, account: &Account) -> bool {
        let is_backend = account.kind == AccountKind::Backend;
        let is_of_project = matches!(account.scope, Scope::Project(_));
        match self {
            Self::Any => true,
            Self::BackendOfProject => is_backend && is_of_project,
            Self::BackendOfOrganization => is_backend && !is_of_project,
            Self::OpenRobot => account.robot().is_some() && account.state.is_open(),
            Self::OpenApplication => account.device().is_some() && account.state.is_open(),
        }
    }

    fn noun(self) -> &'static str {
        match self {
            Self::Any => "account",
            Self::OpenRobot => "robot account",
            Self::BackendOfProject | Self::BackendOfOrganization | Self::OpenApplication => "service account",
        }
    }
}

impl State {
    /// The scope whose admins manage an account: the provider for a robot, and otherwise the account's own scope.
    pub fn manager_of(&self, account: &Account) -> Scope {
        let made = account.serial.position();
        let Some(robot) = account.robot() else { return self.scope_as_of(&account.scope, made) };
        let offering = self.resource_as_of(&robot.resource, made).and_then(|resource| resource.offering.as_ref());
        offering.map_or(Scope::System, |offering| self.provider_as_of(offering, made))
    }

    pub fn may_view_account(&self, caller: &Caller, account: &Account) -> bool {
        let resource =
            account.robot().and_then(|robot| self.resource_as_of(&robot.resource, account.serial.position()));
        let project = resource.and_then(|resource| resource.project.clone());
        self.may_view(caller, &self.manager_of(account))
            || project.is_some_and(|project| self.may_view(caller, &Scope::Project(project)))
    }

    pub fn may_manage_account(&self, caller: &Caller, account: &Account) -> Result<(), Refusal> {
        self.may_manage(caller, &self.manager_of(account))
    }

    /// Attaching or dismissing is for staff. Whoever attaches a username can rotate that account's key.
    pub fn may_settle_accounts(&self, caller: &Caller) -> Result<(), Refusal> {
        self.may_manage(caller, &Scope::System)
    }

    /// The account with this id or, for an application, this URN. One that the caller may not see is unknown to them.
    pub fn visible_account(&self, caller: &Caller, filter: AccountFilter, given: &str) -> Result<&Account, Refusal> {
        let id = if filter == AccountFilter::OpenApplication { application_id(given) } else { AccountId::new(given) };
        self.account(&id)
            .filter(|account| filter.admits(account) && self.may_view_account(caller, account))
            .ok_or_else(|| Refusal::unknown(filter.noun(), given))
    }

    /// As [`Self::visible_account`], for changing it.
    pub fn managed_account(&self, caller: &Caller, filter: AccountFilter, given: &str) -> Result<&Account, Refusal> {
        let account = self.visible_account(caller, filter, given)?;
        self.may_manage_account(caller, account)?;
        Ok(account)
    }

    /// An open account of a project's own. The right to the project is the right to its accounts.
    pub fn local_account(&self, caller: &Caller, project: &str, id: &str, intent: Intent) -> Result<&Account, Refusal> {
        let scope = Scope::Project(self.project_for(caller, project, intent)?);
        let found = id.parse().ok().and_then(|serial| self.accounts.get(&serial));
        found
            .filter(|account| account.scope == scope && account.kind == AccountKind::Local && account.state.is_open())
            .ok_or_else(|| Refusal::unknown("service account", id))
    }

    /// Only admins give roles, so the one role that can be above theirs is the system's.
    pub fn may_give_role(&self, caller: &Caller, role: &str) -> Result<(), Refusal> {
        if same_name(role, SYSTEM_ADMINISTRATOR) && self.may_manage(caller, &Scope::System).is_err() {
            return Err(Refusal::forbidden("nobody gives a role above their own"));
        }
        Ok(())
    }

    /// The right that an application's role stands for, if the caller may give it. `field` is where it was named.
    pub fn right_to_give(&self, caller: &Caller, field: &'static str, role: &str) -> Result<Right, Refusal> {
        self.may_give_role(caller, role)?;
        if same_name(role, SYSTEM_ADMINISTRATOR) || same_name(role, "Organization Administrator") {
            return Ok(Right::Admin);
        }
        let right = role.parse().unwrap_or_else(|_| self.right_of_role(role));
        let is_known = role.parse::<Right>().is_ok()
            || right > Right::View
            || self.settings().view_roles.iter().any(|listed| same_name(listed, role));
        if !is_known {
            let reason = format!("{role:?} is not a known role: use view, edit or admin, or list it in roles.view");
            return Err(Refusal::invalid(field, reason));
        }
        Ok(right)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::domain::RefusalKind;
    use crate::domain::scenario::*;

    #[test]
    fn an_account_is_managed_by_admins_seen_by_members_and_unknown_to_others() {
        let world = given([
            owner("olga"),
            member("mira", "glacier"),
            member("tom", "tundra"),
            tracked_account("ci", "glacier"),
        ]);
        let refusal = |name: &str, filter| {
            world.state.managed_account(&Caller::Person(id(name)), filter, "ci").err().map(|refusal| refusal.kind)
        };

        assert_eq!(refusal("mira", AccountFilter::Any), Some(RefusalKind::Forbidden));
        assert_eq!(refusal("tom", AccountFilter::Any), Some(RefusalKind::Unknown));
        assert!(world.state.managed_account(&Caller::Operator, AccountFilter::BackendOfProject, "ci").is_ok());
        for filter in [AccountFilter::BackendOfOrganization, AccountFilter::OpenRobot, AccountFilter::OpenApplication] {
            assert_eq!(refusal("olga", filter), Some(RefusalKind::Unknown));
        }
    }
}
