//! Accounts that need no backend: a project's own, and applications that use the device flow.

use super::{Account, AccountFact, AccountKind, Device, is_safe_segment};
use crate::domain::binding::{self, Binding, Subject};
use crate::domain::catalog::{self, Scope};
use crate::domain::credential::{self, CredentialKind};
use crate::domain::decision::Decision;
use crate::domain::ids::{AccountSerial, Caseless, ProjectId, Text, same_name};
use crate::domain::input::Terms;
use crate::domain::log::Reason;
use crate::domain::table::By;
use crate::domain::{Refusal, State, account};

fn check_name(state: &State, scope: &Scope, name: &str, own: Option<AccountSerial>) -> Result<(), Refusal> {
    if name.is_empty() {
        return Err(Refusal::invalid("name", "is missing"));
    }
    let mut namesakes = state.accounts.find(By::NameIn(scope.id(), Caseless(name)));
    if namesakes.any(|other| other.scope == *scope && same_name(&other.display_name, name) && Some(other.serial) != own)
    {
        return Err(Refusal::conflict("name", format!("a service account called {name:?} already exists")));
    }
    Ok(())
}

fn open(decision: &mut Decision, scope: &Scope, terms: &Terms, kind: AccountKind) -> Result<AccountSerial, Refusal> {
    catalog::require_live_scope(decision, scope)?;
    check_name(decision, scope, &terms.name, None)?;
    account::require_room(decision, scope)?;
    let mut name: String =
        terms.name.chars().map(|letter| if is_safe_segment(&format!("a{letter}")) { letter } else { '-' }).collect();
    // A renamed account keeps the name that its tokens carry, so a later one may need another.
    while !is_safe_segment(&name)
        || decision.accounts.find(By::NameIn(scope.id(), Caseless(&name))).any(|other| same_name(&other.name, &name))
    {
        name = format!("{name}-{}", decision.next_position());
    }
    let account = Account {
        kind,
        scope: scope.clone(),
        name: name.into(),
        display_name: terms.name.clone(),
        max_resources: terms.max_resources,
        ..Account::default()
    };
    let serial = account::open(decision, account);
    set_right(decision, serial, scope, terms);
    Ok(serial)
}

fn set_right(decision: &mut Decision, account: AccountSerial, scope: &Scope, terms: &Terms) {
    let before = decision.own_binding(account).map(|binding| (binding.id, binding.right));
    if let Some(right) = terms.right.filter(|right| before.is_none_or(|(_, old)| old != *right)) {
        binding::remove(decision, before.map(|(id, _)| id).as_slice(), Reason::Requested);
        binding::add(
            decision,
            Binding {
                subject: Subject::Account(account),
                right,
                scope: scope.clone(),
                own: true,
                ..Binding::default()
            },
        );
    }
}

pub fn create(decision: &mut Decision, project: &ProjectId, terms: &Terms) -> Result<(), Refusal> {
    binding::fix_namespace(decision, project);
    let account = open(decision, &Scope::Project(project.clone()), terms, AccountKind::Local)?;
    for kind in [CredentialKind::ApiToken, CredentialKind::Registry] {
        credential::issue(decision, account, kind, Text::default());
    }
    Ok(())
}

/// Only the application ever holds such an account's tokens, so it has no managed ones.
pub fn register(decision: &mut Decision, scope: &Scope, terms: &Terms, device: &Device) -> Result<(), Refusal> {
    open(decision, scope, terms, AccountKind::Device(Box::new(Device { grant: None, ..device.clone() }))).map(drop)
}

pub fn revise(
    decision: &mut Decision,
    serial: AccountSerial,
    terms: &Terms,
    device: Option<&Device>,
) -> Result<(), Refusal> {
    let account = decision
        .accounts
        .get(&serial)
        .filter(|account| account.state.is_open())
        .cloned()
        .ok_or_else(|| Refusal::unknown("service account", serial))?;
    check_name(decision, &account.scope, &terms.name, Some(serial))?;
    let kind = match account.device().zip(device) {
        Some((old, new)) => AccountKind::Device(Box::new(Device { grant: old.grant.clone(), ..new.clone() })),
        None => account.kind.clone(),
    };
    if (&terms.name, &kind, terms.max_resources) != (&account.display_name, &account.kind, account.max_resources) {
        decision.record(AccountFact::Revised {
            account: serial,
            name: account.name,
            display_name: terms.name.clone(),
            kind,
            max_resources: terms.max_resources,
        });
    }
    set_right(decision, serial, &account.scope, terms);
    Ok(())
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use crate::domain::scenario::*;

    fn system_name(world: &mut World, project: &str, name: &str) -> String {
        let account = world.local_account(project, name);
        world.state.system_name(world.state.accounts.get(&account).unwrap()).into()
    }

    #[test]
    fn the_namespace_is_the_slug_and_stays_when_the_slug_changes() {
        let mut world = given([]);
        assert_eq!(system_name(&mut world, "glacier", "robot"), "system:serviceaccount:glacier-slug:robot");
        world.when(event("project.updated", json!({"project": {"id": "glacier", "slug": "new"}})));
        assert_eq!(system_name(&mut world, "glacier", "a:b c"), "system:serviceaccount:glacier-slug:a-b-c");
    }

    #[test]
    fn a_slug_that_was_ever_another_projects_gives_way_to_the_id() {
        let mut world = given([
            project_deleted("glacier"),
            event("project.created", json!({"project": {"id": "p2", "slug": "glacier-slug"}})),
        ]);
        assert_eq!(system_name(&mut world, "p2", "robot"), "system:serviceaccount:p2:robot");
    }

    #[test]
    fn an_id_that_is_another_projects_namespace_gets_its_own() {
        let mut world = given([]);
        let first = system_name(&mut world, "glacier", "robot");
        world.when(event("project.created", json!({"project": "glacier-slug"})));
        assert_ne!(system_name(&mut world, "glacier-slug", "robot"), first);
    }
}
