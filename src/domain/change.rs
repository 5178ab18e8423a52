//! What a fact gives or takes, in words. Dry runs, previews and operators' commands all show this.

use serde::Serialize;

use super::State;
use super::account::{AccountFact, AccountKind, AccountState};
use super::binding::BindingFact;
use super::catalog::Scope;
use super::credential::CredentialFact;
use super::hold::{HoldFact, Loss};
use super::ids::{Text, UserId};
use super::log::Fact;
use super::membership::MembershipFact;
use super::people::{PeopleFact, User};
use super::time::Timestamp;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Direction {
    #[default]
    Gains,
    Loses,
    Keeps,
    /// It would be lost, once a hold is approved.
    Held,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize)]
pub struct Change {
    #[serde(rename = "change")]
    pub direction: Direction,
    pub who: Text,
    pub what: String,
}

impl Direction {
    fn of(self, who: &str, what: impl Into<String>) -> Change {
        Change { direction: self, who: who.into(), what: what.into() }
    }
}

fn until(expires_at: Option<Timestamp>) -> String {
    expires_at.map(|time| format!(", until {}", time.brief())).unwrap_or_default()
}

impl State {
    /// This is the state from before the fact.
    pub fn changes_by(&self, fact: &Fact) -> Vec<Change> {
        let change = match fact {
            Fact::People(fact) => return self.changes_to_a_person(fact),
            Fact::Membership(fact) => self.change_to_a_membership(fact),
            Fact::Account(fact) => self.change_to_an_account(fact),
            Fact::Credential(CredentialFact::Revoked { credential, .. }) => {
                self.credentials.get(credential).and_then(|credential| {
                    let what = format!("{} {}", credential.kind.as_str(), credential.name);
                    Some(Direction::Loses.of(self.accounts.get(&credential.account)?.label(), what))
                })
            }
            Fact::Binding(BindingFact::Added { binding, name }) => {
                Some(Direction::Gains.of(name, self.role_in(binding.right.as_str(), &binding.scope)))
            }
            Fact::Binding(BindingFact::Removed { name, right, scope, .. }) => {
                Some(Direction::Loses.of(name, self.role_in(right.as_str(), scope)))
            }
            Fact::Hold(HoldFact::Added(held)) => {
                self.first_loss(held).map(|Loss { who, what }| Direction::Held.of(&who, what))
            }
            _ => None,
        };
        change.into_iter().collect()
    }

    /// Besides those, what an operator must not cause unawares: a return, and the end of a held removal.
    pub(super) fn changes_by_a_command(&self, fact: &Fact) -> Vec<Change> {
        let change = match fact {
            Fact::People(PeopleFact::UserResumed { user, .. }) => {
                Some(Direction::Gains.of(self.users.get(user).map_or(user.as_str(), User::label), "an active standing"))
            }
            Fact::Hold(HoldFact::Released { removal }) => {
                let loss = self.held_removals.get(removal).and_then(|held| self.first_loss(held));
                loss.map(|Loss { who, what }| {
                    Direction::Keeps.of(&who, format!("what a hold would have taken: {what}"))
                })
            }
            _ => return self.changes_by(fact),
        };
        change.into_iter().collect()
    }

    fn change_to_a_membership(&self, fact: &MembershipFact) -> Option<Change> {
        let known = || self.loss_of_membership(fact.membership());
        match fact {
            MembershipFact::Granted(grant) => {
                let label = self.groups.get(&grant.group)?.label();
                Some(Direction::Gains.of(grant.person(), label + &until(grant.expires_at)))
            }
            MembershipFact::Rescheduled { expires_at: None, .. } => {
                known().map(|Loss { who, what }| Direction::Keeps.of(&who, what + ", with no end"))
            }
            MembershipFact::Rescheduled { expires_at, .. } => {
                known().map(|Loss { who, what }| Direction::Keeps.of(&who, what + &until(*expires_at)))
            }
            MembershipFact::Revoking { .. } => known().map(|Loss { who, what }| Direction::Loses.of(&who, what)),
            _ => None,
        }
    }

    fn changes_to_a_person(&self, fact: &PeopleFact) -> Vec<Change> {
        let name = |id: &UserId| Text::from(self.users.get(id).map_or(id.as_str(), User::label));
        if let PeopleFact::AccessKept { user, project, .. } = fact {
            return vec![Direction::Keeps.of(&name(user), self.role_in("access", &Scope::Project(project.clone())))];
        }
        let changes = self.role_changes_by(fact).into_iter().map(|change| {
            let direction = if change.is_gained { Direction::Gains } else { Direction::Loses };
            direction.of(&change.person, self.describe_role(&change.role))
        });
        changes.collect()
    }

    fn change_to_an_account(&self, fact: &AccountFact) -> Option<Change> {
        let (direction, account) = match fact {
            AccountFact::Opened(new) if new.state == AccountState::Creating || new.kind == AccountKind::Backend => {
                (Direction::Gains, &**new)
            }
            AccountFact::Closing { about, .. } => (Direction::Loses, self.accounts.get(&about.account)?),
            _ => return None,
        };
        Some(direction.of(account.label(), self.role_in("account", &account.scope)))
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use crate::domain::input::Command;
    use crate::domain::revocation::Who;
    use crate::domain::scenario::*;

    #[test]
    fn a_deactivation_takes_flags_roles_and_memberships_and_a_trial_takes_nothing() {
        let staff = event("user.updated", json!({"user": {"id": "olga", "is_staff": true}}));
        let mut world = given([owner("olga"), staff, resource_user("olga", "ice")]);
        let command = Command::Deactivate { person: Who::User(id("olga")), reason: "".into() };
        let losses = ["olga loses staff rights", "olga loses owner in organization Polar", "olga loses Member on Ice"];

        world.trial(command.clone()).then_changes(losses).then_holds("olga", ["ice"]);
        assert!(world.facts.is_empty() && world.user("olga").profile.is_staff);
        world.command(command).then_changes(losses).then_holds("olga", []);
    }
}
