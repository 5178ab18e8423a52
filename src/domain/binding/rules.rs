//! Giving and taking the roles that Tenure itself keeps.

use super::{Binding, BindingFact, Right, Subject};
use crate::domain::account::{ACCOUNT_GROUP, Account, AccountKind, is_account_name};
use crate::domain::catalog::{self, Project, Scope};
use crate::domain::decision::Decision;
use crate::domain::ids::{AccountId, BindingId, ProjectId, UserId};
use crate::domain::log::Reason;
use crate::domain::table::By;
use crate::domain::{Refusal, State, people};

pub fn fix_namespace(decision: &mut Decision, id: &ProjectId) {
    if let Some(project) = decision.projects.get(id).filter(|project| project.namespace.is_empty() && !project.deleted)
    {
        decision.record(Project { namespace: decision.namespace(project), ..project.clone() }.noted());
    }
}

fn subject(state: &State, given: &str) -> Result<Subject, Refusal> {
    let unknown = |what: &str| {
        Refusal::invalid("subject", format!("there is no {what} {:?}", given.chars().take(600).collect::<String>()))
    };
    let has_tokens = |account: &&Account| {
        account.state.is_open() && matches!(account.kind, AccountKind::Local | AccountKind::Device(_))
    };
    if let Some(rest) = given.strip_prefix(ACCOUNT_GROUP) {
        let of_project = || Some(Subject::AccountsOf(state.project_in(rest.strip_prefix(':')?)?.id.clone()));
        return if rest.is_empty() {
            Ok(Subject::AllAccounts)
        } else {
            of_project().ok_or_else(|| unknown("project for the group"))
        };
    }
    if is_account_name(given) {
        return state
            .account_called(given)
            .map(|account| Subject::Account(account.serial))
            .ok_or_else(|| unknown("service account"));
    }
    if given.is_empty() || given.starts_with("system:") || given.parse::<crate::domain::input::lenient::Name>().is_err()
    {
        return Err(unknown("user, account or group"));
    }
    let by_id = state.users.get(&UserId::new(given)).map(|user| user.profile.id.clone());
    let user = match (state.user_called(given)?.map(|user| user.profile.id.clone()), by_id) {
        (Some(one), Some(other)) if one != other => {
            return Err(Refusal::invalid("subject", format!("{given:?} is one user's name and another's id")));
        }
        (by_name, by_id) => by_name.or(by_id),
    };
    match (user, state.account(&AccountId::new(given)).filter(has_tokens)) {
        (Some(user), _) => people::require_active(state, &user).map(|()| Subject::User(user)),
        (None, Some(account)) => Ok(Subject::Account(account.serial)),
        (None, None) => {
            people::require_standing("subject", given, state.suspension_of_name(given).unwrap_or_default())?;
            Ok(Subject::Username(given.to_lowercase().into()))
        }
    }
}

pub fn bind(decision: &mut Decision, project: &ProjectId, given: &str, right: Right) -> Result<(), Refusal> {
    let scope = Scope::Project(project.clone());
    catalog::require_live_scope(decision, &scope)?;
    let subject = subject(decision, given).map_err(|refusal| Refusal { field: "subject", ..refusal })?;
    let lookup = if let Subject::User(user) = &subject { By::HeldIn(user, &scope) } else { subject.lookup() };
    if decision
        .bindings
        .find(lookup)
        .any(|other| (&other.subject, other.right, &other.scope, other.own) == (&subject, right, &scope, false))
    {
        return Err(Refusal::conflict("subject", format!("{given:?} already has that role")));
    }
    fix_namespace(decision, project);
    if let Subject::AccountsOf(other) = &subject {
        fix_namespace(decision, other);
    }
    add(decision, Binding { subject, right, scope, ..Binding::default() });
    Ok(())
}

pub fn add(decision: &mut Decision, binding: Binding) {
    decision.record(BindingFact::Added {
        name: decision.subject_name(&binding.subject),
        binding: Binding { id: decision.next_id(), ..binding },
    });
}

pub fn remove(decision: &mut Decision, bindings: &[BindingId], reason: Reason) {
    for id in bindings {
        if let Some(Binding { subject, right, scope, .. }) = decision.bindings.get(id).cloned() {
            decision.record(BindingFact::Removed {
                binding: *id,
                name: decision.subject_name(&subject),
                right,
                scope,
                reason,
            });
        }
    }
}

/// Removes the bindings in a deleted scope, and those that its accounts had elsewhere as a group.
pub fn leave_scope(decision: &mut Decision, scope: &Scope, reason: Reason) {
    let as_group = decision.bindings.find(By::AccountGroup).filter(|binding| match (&binding.subject, scope) {
        (Subject::AccountsOf(one), Scope::Project(other)) => one == other,
        _ => false,
    });
    let ending: Vec<BindingId> = scope
        .lookup()
        .into_iter()
        .flat_map(|within| decision.bindings.find(within))
        .chain(as_group)
        .map(|binding| binding.id)
        .collect();
    remove(decision, &ending, reason);
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;
    use crate::domain::rights::Caller;
    use crate::domain::scenario::*;

    fn right(world: &World, caller: &Caller, project: &str) -> Option<Right> {
        world.state.right(caller, &Scope::Project(id(project)))
    }

    #[test]
    fn a_users_bindings_go_with_their_role_and_with_them() {
        let mut world = given([]);
        world.bind("glacier", "MIRA", Right::Admin).bind("tundra", "mira", Right::Edit).when(member("mira", "glacier"));
        let mira = Caller::Person(id("mira"));
        assert_eq!(right(&world, &mira, "glacier"), Some(Right::Admin));
        world.when(role_revoked("mira", "glacier"));
        assert_eq!([right(&world, &mira, "glacier"), right(&world, &mira, "tundra")], [None, Some(Right::Edit)]);
        world.when(deactivated("mira")).when(event("user.activated", json!({"user": "mira"})));
        assert_eq!(right(&world, &mira, "tundra"), None);
    }

    #[test]
    fn a_project_made_again_under_its_old_name_inherits_no_binding() {
        let mut world = given([]);
        let first = Caller::Account(world.local_account("glacier", "robot"));
        world.bind("tundra", "system:serviceaccounts:glacier-slug", Right::Edit).bind(
            "tundra",
            "system:serviceaccount:glacier-slug:robot",
            Right::View,
        );
        assert_eq!(right(&world, &first, "tundra"), Some(Right::Edit));
        world
            .when(project_deleted("glacier"))
            .when(event("project.created", json!({"project": {"id": "glacier", "slug": "glacier-slug"}})));
        let second = Caller::Account(world.local_account("glacier", "robot"));
        assert_eq!([right(&world, &first, "tundra"), right(&world, &second, "tundra")], [None, None]);
    }
}
