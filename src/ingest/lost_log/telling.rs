//! Telling an operator what a lost log's facts took away and gave.

use std::collections::{HashMap, HashSet};

use crate::domain::State;
use crate::domain::account::AccountFact;
use crate::domain::attribute::Attribute;
use crate::domain::binding::BindingFact;
use crate::domain::catalog::{CatalogFact, Scope};
use crate::domain::credential::{CredentialFact, CredentialKind};
use crate::domain::group::GroupFact;
use crate::domain::ids::{GroupId, MembershipId, Text, UserId};
use crate::domain::log::Fact;
use crate::domain::membership::{Grant, MembershipFact};
use crate::domain::people::PeopleFact;
use crate::domain::time::Timestamp;
use crate::wording;

pub enum Change {
    /// What it ended has come back.
    Revocation,
    Grant,
}

struct Telling<'a> {
    /// As it was restored.
    state: &'a State,
    /// The lost log's own groups, and where it confirmed its members.
    paths: HashMap<GroupId, &'a str>,
    confirmed_in: HashMap<MembershipId, &'a str>,
    removed: HashSet<MembershipId>,
}

pub fn lines(state: &State, facts: &[(Timestamp, Fact)]) -> Vec<(Change, Text)> {
    let mut telling = Telling { state, paths: HashMap::new(), confirmed_in: HashMap::new(), removed: HashSet::new() };
    for (_, fact) in facts {
        match fact {
            Fact::Group(GroupFact::Created { about, .. }) => _ = telling.paths.insert(about.group, &about.path),
            Fact::Membership(MembershipFact::Activated { about, .. }) => {
                _ = telling.confirmed_in.insert(about.membership, &about.group)
            }
            Fact::Membership(MembershipFact::Removed { about, .. }) => _ = telling.removed.insert(about.membership),
            _ => {}
        }
    }

    let line = |(time, fact): &(Timestamp, Fact)| {
        let revocation = telling.revocation(fact).map(|(what, why)| (Change::Revocation, format!("{what} ({why})")));
        let (change, words) = revocation.or_else(|| Some((Change::Grant, telling.grant(fact)?)))?;
        Some((change, format!("{} {words}", time.brief()).into()))
    };
    // An earlier restore from the same backup has repeated some facts.
    let mut told = HashSet::new();
    facts.iter().filter_map(line).filter(|(_, line): &(Change, Text)| told.insert(line.clone())).collect()
}

impl Telling<'_> {
    fn person(&self, id: &UserId) -> String {
        match self.state.users.get(id).map(|user| user.label()) {
            Some(name) if name != id.as_str() => format!("{name} ({id})"),
            _ => id.to_string(),
        }
    }

    fn role(&self, user: &UserId, role: &str, scope: &Scope) -> String {
        format!("the role {role} of {} in {scope}", self.person(user))
    }

    fn flag(&self, user: &UserId, flag: Attribute) -> String {
        let name = if flag == Attribute::IsStaff { "staff" } else { "support" };
        format!("the {name} flag of {}", self.person(user))
    }

    fn revocation(&self, fact: &Fact) -> Option<(String, &'static str)> {
        Some(match fact {
            Fact::Membership(MembershipFact::Revoking { about, reason, .. }) => {
                (format!("{} in {}", about.username, about.group), wording::reason(*reason))
            }
            Fact::Membership(MembershipFact::Rescheduled { membership, expires_at }) => {
                let held = self.state.memberships.get(membership)?;
                let path = &self.state.groups.get(&held.group)?.path;
                let until = expires_at.map_or("no end".into(), |time| time.brief());
                (format!("{} in {path}, until {until}", held.person()), "expiry changed")
            }
            Fact::Account(AccountFact::Closing { about, reason, .. }) => {
                (format!("the account {} in {}", about.name, about.scope), wording::reason(*reason))
            }
            Fact::Account(AccountFact::Revised { account, .. }) => {
                let account = self.state.accounts.get(account)?;
                (format!("the earlier terms, users or keys of the account {}", account.label()), "changed")
            }
            Fact::Credential(CredentialFact::Revoked { name, account, reason, .. }) => {
                (format!("the credential {name} of the account {account}"), wording::reason(*reason))
            }
            Fact::Credential(CredentialFact::Rotated { credential, .. }) => {
                self.state.credentials.get(credential).filter(|own| own.kind != CredentialKind::DeviceGrant)?;
                (format!("the earlier token of the credential {credential}"), "replaced")
            }
            Fact::Binding(BindingFact::Removed { name, right, scope, reason, .. }) => {
                (format!("the {} binding of {name} in {scope}", right.as_str()), wording::reason(*reason))
            }
            Fact::Erasure(fact) => (format!("the personal values of {}", fact.erasure().pseudonym), "erase them again"),
            Fact::People(fact) => self.taken_from_a_person(fact)?,
            Fact::Catalog(CatalogFact::OfferingNoted(new)) => {
                let provider = self.state.offerings.get(&new.id)?.organization.as_ref();
                let provider = provider.filter(|provider| new.organization.as_ref() != Some(provider))?;
                (format!("the offering {} of the provider {provider}", new.id), "moved")
            }
            Fact::Catalog(fact) => taken_from_the_catalog(fact)?,
            _ => return None,
        })
    }

    fn taken_from_a_person(&self, fact: &PeopleFact) -> Option<(String, &'static str)> {
        Some(match fact {
            PeopleFact::UserSuspended { user, .. } => {
                (format!("the user {}", self.person(user)), "deactivated or deleted")
            }
            PeopleFact::RoleEnded { user, scope, role, .. } => (self.role(user, role, scope), "role revoked"),
            // A role keeps its id when it gets another name, and with that perhaps a lower right.
            PeopleFact::RoleRegranted { user, held, .. } => {
                let mut roles = self.state.roles_in(user, &held.scope);
                let own = roles.find(|own| own.id.is_some() && own.id == held.id)?;
                if own.role == held.role {
                    return None;
                }
                (format!("{}, which became {}", self.role(user, &own.role, &own.scope), held.role), "renamed")
            }
            PeopleFact::KeycloakIdChanged { user } => {
                self.state.users.get(user)?;
                (format!("the earlier Keycloak user of {}", self.person(user)), "keycloak_id changed")
            }
            PeopleFact::FlagChanged { user, flag, is_set: false, .. } => (self.flag(user, *flag), "lowered"),
            _ => return None,
        })
    }

    fn grant(&self, fact: &Fact) -> Option<String> {
        Some(match fact {
            Fact::Membership(MembershipFact::Granted(grant)) if !self.removed.contains(&grant.membership) => {
                self.membership(grant)
            }
            Fact::People(PeopleFact::RoleNoted { user, scope, role, .. }) => self.role(user, role, scope),
            Fact::People(PeopleFact::FlagChanged { user, flag, .. }) => self.flag(user, *flag),
            Fact::People(PeopleFact::UserResumed { user, .. }) => format!("the return of {}", self.person(user)),
            Fact::Binding(BindingFact::Added { binding, name }) => {
                format!("the {} binding of {name} in {}", binding.right.as_str(), binding.scope)
            }
            Fact::Account(AccountFact::Opened(account)) => {
                format!("the {} account {} in {}", account.kind.as_str(), account.label(), account.scope)
            }
            Fact::Credential(CredentialFact::Issued(credential)) => {
                let account = self.state.accounts.get(&credential.account)?;
                format!("the credential {} of the account {}", credential.name, account.label())
            }
            _ => return None,
        })
    }

    fn membership(&self, grant: &Grant) -> String {
        let person = grant.user.as_ref().filter(|_| grant.username.is_empty()).map(|user| self.person(user));
        let person = person.as_deref().unwrap_or(&grant.username);
        let until = grant.expires_at.map(|time| format!(", until {}", time.brief())).unwrap_or_default();
        if let Some(path) = self.confirmed_in.get(&grant.membership) {
            return format!("{person} in {path}{until} (added in Keycloak)");
        }

        let known = self.state.groups.get(&grant.group).map(|group| group.path.to_string());
        let path =
            self.paths.get(&grant.group).copied().or(known.as_deref()).unwrap_or("a group that was yet to be made");
        format!("{person} in {path}{until} (pending)")
    }
}

fn taken_from_the_catalog(fact: &CatalogFact) -> Option<(String, &'static str)> {
    Some(match fact {
        CatalogFact::OrganizationRetired { organization, .. } => {
            (format!("the organization {organization}"), "deleted")
        }
        CatalogFact::ProjectRetired { project, .. } => (format!("the project {project}"), "deleted"),
        CatalogFact::OfferingRetired { offering, .. } => (format!("the offering {offering}"), "deleted"),
        CatalogFact::ResourceRetired { resource, .. } => (format!("the resource {resource}"), "deleted"),
        CatalogFact::ProjectMoved { project, moves } => {
            (format!("the project {project} in the organization {}", moves.former.last()?.value), "moved")
        }
        CatalogFact::ResourceMoved { resource, left, .. } => {
            (format!("the resource {resource} in the project {}", left.as_ref()?), "moved")
        }
        _ => return None,
    })
}
