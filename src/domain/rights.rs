//! Who a caller is, and what they may do. Rights are looked up each time, never carried in tokens.

use super::account::{Account, is_account_name};
use super::binding::{Right, Subject};
use super::catalog::Scope;
use super::credential::{Credential, CredentialKind};
use super::ids::{AccountSerial, Caseless, CredentialId, Text, UserId, same_name};
use super::people::{Standing, User};
use super::table::By;
use super::time::Timestamp;
use super::{Refusal, State};

const OPERATOR: &str = "operator";

#[derive(Clone, Debug, PartialEq)]
pub enum Caller {
    Operator,
    Person(UserId),
    /// Someone whom the login issuer knows by this name, and no event has named. They have no rights.
    Stranger(Text),
    Account(AccountSerial),
}

impl Caller {
    pub fn user(&self) -> Option<&UserId> {
        if let Self::Person(id) = self { Some(id) } else { None }
    }
}

/// What a caller wants to do with something that they name.
#[derive(Clone, Copy, PartialEq)]
pub enum Intent {
    View,
    Manage,
}

impl State {
    /// The credential behind a token whose signature and audience are good, if it and everything
    /// above it is live. This is the last step of the one verifier.
    pub fn live_credential(
        &self,
        id: CredentialId,
        generation: u64,
        now: Timestamp,
    ) -> Option<(&Credential, &Account)> {
        let credential =
            self.credentials.get(&id).filter(|credential| credential.expires_at.is_none_or(|expiry| now < expiry))?;
        // A refresh ends the refresh token that was spent, and not the access tokens before it.
        let is_current = generation == credential.generation
            || credential.kind == CredentialKind::DeviceGrant && generation < credential.generation;
        let account = self.live_account(credential.account)?;
        is_current.then_some((credential, account))
    }

    fn live_account(&self, serial: AccountSerial) -> Option<&Account> {
        self.accounts.get(&serial).filter(|account| account.state.is_open() && self.is_live(&account.scope))
    }

    fn active_user(&self, caller: &Caller) -> Option<&User> {
        if let Caller::Person(id) = caller {
            self.users.get(id).filter(|user| user.standing == Standing::Active)
        } else {
            None
        }
    }

    /// The operator counts as staff.
    pub fn is_staff(&self, caller: &Caller) -> bool {
        *caller == Caller::Operator || self.active_user(caller).is_some_and(|user| user.profile.is_staff)
    }

    /// The name under which a caller's actions are logged. No person passes for the operator or an account.
    pub fn name_of(&self, caller: &Caller) -> Text {
        let person = |name: Text| {
            if same_name(&name, OPERATOR) || is_account_name(&name) { format!("user:{name}").into() } else { name }
        };
        match caller {
            Caller::Operator => OPERATOR.into(),
            Caller::Person(id) => person(self.subject_name(&Subject::User(id.clone()))),
            Caller::Stranger(username) => person(username.clone()),
            Caller::Account(serial) => self.subject_name(&Subject::Account(*serial)),
        }
    }

    /// The right that a platform role gives.
    pub fn right_of_role(&self, role: &str) -> Right {
        let among = |roles: &[Text]| roles.iter().any(|known| same_name(known, role));
        if among(&self.settings().admin_roles) {
            Right::Admin
        } else if among(&self.settings().edit_roles) {
            Right::Edit
        } else {
            Right::View
        }
    }

    /// The highest right that a caller has in a scope or above it.
    pub fn right(&self, caller: &Caller, scope: &Scope) -> Option<Right> {
        if self.is_staff(caller) {
            return Some(Right::Admin);
        }
        let scopes = self.scopes_from(scope);
        if let Caller::Account(serial) = caller {
            let home = &self.live_account(*serial)?.scope;
            let includes = |subject: &Subject| match subject {
                Subject::AccountsOf(project) => *home == Scope::Project(project.clone()),
                _ => true,
            };
            let bindings = self.bindings.find(By::Holder(*serial)).chain(self.bindings.find(By::AccountGroup));
            return bindings
                .filter(|binding| scopes.contains(&binding.scope) && includes(&binding.subject))
                .map(|binding| binding.right)
                .max();
        }
        let user = self.active_user(caller)?;
        let roles = scopes.iter().flat_map(|scope| self.roles_in(&user.profile.id, scope));
        let by_role = roles.map(|held| self.right_of_role(&held.role));
        let bindings = scopes.iter().flat_map(|scope| self.bindings.find(By::HeldIn(&user.profile.id, scope)));
        let by_binding = bindings.map(|binding| binding.right);
        by_role.chain(by_binding).chain(user.profile.is_support.then_some(Right::View)).max()
    }

    /// The right of a person whom another system has authenticated, and whom only bindings name.
    pub fn right_of_username(&self, username: &str, scope: &Scope) -> Option<Right> {
        self.bindings
            .find(By::Username(Caseless(username)))
            .filter(|binding| binding.scope == *scope)
            .map(|binding| binding.right)
            .max()
    }

    pub fn may_view(&self, caller: &Caller, scope: &Scope) -> bool {
        self.right(caller, scope).is_some()
    }

    /// Whether a caller may manage users, accounts, credentials and bindings in a scope.
    /// An account never may, whatever its role.
    pub fn may_manage(&self, caller: &Caller, scope: &Scope) -> Result<(), Refusal> {
        match (caller, scope) {
            (Caller::Account(_), _) => {
                Err(Refusal::forbidden("a service account cannot manage users, accounts, credentials or bindings"))
            }
            _ if self.is_admin(caller, scope) => Ok(()),
            (_, Scope::System) => Err(Refusal::forbidden("this is for staff only")),
            _ => Err(Refusal::forbidden(format!("this needs the admin role in the {}", scope.kind()))),
        }
    }

    /// Whether a caller is staff, or an admin of some organization.
    pub fn manages_any_tenant(&self, caller: &Caller) -> bool {
        let roles = self.active_user(caller).into_iter().flat_map(|user| self.roles_of(&user.profile.id));
        let mut scopes = roles.map(|held| &held.scope);
        self.is_staff(caller)
            || scopes.any(|scope| matches!(scope, Scope::Organization(_)) && self.may_manage(caller, scope).is_ok())
    }

    /// Staff and support see everything.
    pub fn may_view_all(&self, caller: &Caller) -> bool {
        self.may_view(caller, &Scope::System)
    }

    /// Unlike [`Self::may_manage`], this holds for an account with the admin role too.
    pub fn is_admin(&self, caller: &Caller, scope: &Scope) -> bool {
        self.right(caller, scope) == Some(Right::Admin)
    }

    /// Besides those who may view them: whoever sees one of their memberships, or a scope where they have a role.
    pub fn may_see_address(&self, caller: &Caller, person: &UserId) -> bool {
        self.may_view_person(caller, person)
            || self.memberships.find(By::User(person)).any(|held| self.visible_membership(caller, held.id).is_ok())
            || self.roles_of(person).any(|held| self.may_view(caller, &held.scope))
    }

    pub fn may_view_person(&self, caller: &Caller, person: &UserId) -> bool {
        matches!(caller, Caller::Person(own) if own == person) || self.may_view_all(caller)
    }
}

#[cfg(test)]
mod tenant_tests;

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;
    use crate::domain::scenario::*;

    #[test]
    fn a_person_is_never_logged_as_the_operator() {
        let world = given([member("Operator", "glacier")]);
        assert_eq!(world.state.name_of(&Caller::Person(id("Operator"))), "user:Operator");
    }

    #[test]
    fn activation_does_not_bring_staff_back() {
        let world = given([
            event("user.created", json!({"user": {"id": "olga", "is_staff": true}})),
            deactivated("olga"),
            event("user.activated", json!({"user": "olga"})),
        ]);
        assert!(!world.state.is_staff(&Caller::Person(id("olga"))));
    }
}
