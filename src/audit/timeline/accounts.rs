//! Telling the facts about accounts, credentials and bindings.

use super::{FactContext, Step, Verb};
use crate::domain::account::{Account, AccountFact, AccountKind, AccountState, Closure};
use crate::domain::binding::{BindingFact, Right};
use crate::domain::credential::{Credential, CredentialFact};
use crate::wording;

impl FactContext<'_> {
    pub(super) fn account(&self, fact: &AccountFact) -> Option<Step> {
        let origin = self.origin;
        let known = |serial| self.state.accounts.get(serial);
        let step_of = |account: &Account, verb, detail: &str| {
            Step::new(verb, account.label(), self.state.role_in("account", &account.scope), detail)
        };
        let step = |serial, verb, detail: &str| Some(step_of(known(serial)?, verb, detail));
        match fact {
            AccountFact::Opened(account) => Some(if account.state == AccountState::Creating {
                step_of(account, Verb::Creating, origin)
            } else if account.kind == AccountKind::Backend {
                step_of(account, Verb::Tracked, origin)
            } else {
                step_of(account, Verb::Created, origin)
            }),
            AccountFact::Provisioned { account, username, .. } if origin.is_empty() => {
                let created = step(account, Verb::Created, &format!("as {username}, confirmed by the backend"))?;
                Some(created.after(self.now.since(account.time())))
            }
            AccountFact::Provisioned { account, username, .. } => {
                step(account, Verb::Attached, &format!("to {username}: {origin}"))
            }
            AccountFact::RobotMoved { account, stage, error } => {
                let error = error.as_deref().unwrap_or_default();
                step(account, Verb::Robot, format!("{stage:?}: {origin} {error}").trim_end())
            }
            AccountFact::DeviceGranted { account, .. } => step(account, Verb::DeviceGranted, origin),
            AccountFact::DeviceDenied { account } => step(account, Verb::DeviceDenied, origin),
            AccountFact::Updated { account, .. } | AccountFact::Revised { account, .. } => {
                step(account, Verb::Updated, origin)
            }
            AccountFact::KeyRotated { account, .. } => step(account, Verb::Rotated, origin),
            AccountFact::Erred { account, error } => step(account, Verb::Erred, error).map(Step::internal),
            AccountFact::Recovered { account } => step(account, Verb::Ok, origin),
            AccountFact::Failing { account, error } => step(account, Verb::Failing, error).map(Step::internal),
            AccountFact::Closing { about, .. } => step(&about.account, Verb::Closing, origin),
            AccountFact::Closed { about, how } => {
                let account = known(&about.account)?;
                let closed = |detail: &str| step_of(account, Verb::Closed, detail);
                Some(match how {
                    Closure::Confirmed => {
                        closed("confirmed by the backend").after(self.now.since(account.generation.time))
                    }
                    Closure::Local => closed("nothing to close on the backend"),
                    Closure::Dismissed => closed(&format!("without the backend's word: {origin}")),
                })
            }
            AccountFact::Retired { .. } | AccountFact::DeviceGrantEnded { .. } | AccountFact::Attempted { .. } => None,
        }
    }

    pub(super) fn credential(&self, fact: &CredentialFact) -> Option<Step> {
        let origin = self.origin;
        let known = |id| self.state.credentials.get(id);
        let step = |credential: &Credential, verb, detail: &str| {
            let who = self.state.accounts.get(&credential.account)?.label();
            Some(Step::new(verb, who, format!("{} {}", credential.kind.as_str(), credential.name), detail))
        };
        match fact {
            CredentialFact::Issued(credential) => step(credential, Verb::Issued, origin),
            CredentialFact::Rotated { credential, .. } => step(known(credential)?, Verb::Rotated, origin),
            CredentialFact::Renamed { credential, name } => {
                step(known(credential)?, Verb::Renamed, &format!("to {name}: {origin}"))
            }
            CredentialFact::Revoked { credential, reason, .. } => {
                let detail = format!("{}: {origin}", wording::reason(*reason));
                step(known(credential)?, Verb::Withdrawn, &detail)
            }
            CredentialFact::Revealed { credential, user: None } => step(known(credential)?, Verb::Revealed, origin),
            CredentialFact::Revealed { credential, user: Some(user) } => {
                step(known(credential)?, Verb::Revealed, &format!("{} may hold it: {origin}", self.person(user)))
            }
            CredentialFact::HolderLeft { credential, name, .. } => {
                let detail = format!("{name} has left, and may still hold it: {origin}");
                step(known(credential)?, Verb::Exposed, &detail)
            }
            CredentialFact::HolderReturned { credential, user } => {
                let name = self.person(user);
                step(known(credential)?, Verb::Mended, &format!("{name} may manage it again: {origin}"))
            }
            CredentialFact::KeysNoted(_) => None,
        }
    }

    pub(super) fn binding(&self, fact: &BindingFact) -> Option<Step> {
        let role_in = |right: Right, scope| self.state.role_in(right.as_str(), scope);
        match fact {
            BindingFact::Added { binding, name } => {
                Some(Step::new(Verb::Bound, name, role_in(binding.right, &binding.scope), self.origin))
            }
            BindingFact::Removed { name, right, scope, .. } => {
                Some(Step::new(Verb::Unbound, name, role_in(*right, scope), self.origin))
            }
            BindingFact::Claimed { .. } => None,
        }
    }
}
