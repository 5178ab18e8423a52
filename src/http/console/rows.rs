//! The rows of the tables that several pages share.

use serde_json::{Value, json};

use super::page::Rows;
use crate::domain::State;
use crate::domain::account::Account;
use crate::domain::binding::Binding;
use crate::domain::catalog::{Project, Scope};
use crate::domain::group::Group;
use crate::domain::membership::Membership;
use crate::domain::rights::Caller;
use crate::wording::error_for;

/// `actor` is whoever may be offered its actions. The rows of a past day have none.
pub fn membership_row(
    state: &State,
    is_staff: bool,
    actor: Option<&Caller>,
    held: &Membership,
    group: &Group,
) -> Value {
    let view = state.membership_view(held, group);
    let may_act = held.stage.is_held() && actor.is_some_and(|caller| state.may_revoke(caller, held.id).is_ok());
    json!({
        "id": held.id,
        "person": held.user.as_ref().map_or(held.username.as_str(), |user| user.as_str()),
        "name": held.person(),
        "access": group.label(),
        "group": group.id,
        "path": view.group,
        "state": view.state,
        "has_drifted": held.known_drift().is_some(),
        "waiting": view.waiting,
        "expires_at": view.expires_at,
        "error": error_for(is_staff, &view.error),
        "may_act": may_act,
    })
}

pub fn membership_rows<'a>(
    state: &'a State,
    is_staff: bool,
    actor: Option<&Caller>,
    memberships: impl Iterator<Item = &'a Membership>,
) -> Rows<Value> {
    let with_groups = memberships
        .filter(|held| !held.stage.has_ended())
        .filter_map(|held| Some((held, state.groups.get(&held.group)?)));
    Rows::of(with_groups, |(held, group)| membership_row(state, is_staff, actor, held, group))
}

pub fn group_row(state: &State, group: &Group) -> Value {
    json!({
        "id": group.id,
        "path": group.path.to_string(),
        "access": group.label(),
        "state": state.group_view(group).state,
        "has_drifted": group.known_drift().is_some(),
        "members": state.members_of(group.id).count(),
    })
}

pub fn account_rows<'a>(state: &'a State, is_staff: bool, accounts: impl Iterator<Item = &'a Account>) -> Rows<Value> {
    Rows::of(accounts, |account| {
        let view = state.account_view(account);
        json!({
            "id": view.id,
            "name": view.name,
            "kind": view.kind,
            "scope": state.scope_name(&account.scope),
            "state": view.state,
            "created": view.created,
            "error": error_for(is_staff, &view.error),
        })
    })
}

pub fn binding_rows<'a>(state: &'a State, bindings: impl Iterator<Item = &'a Binding>) -> Rows<Value> {
    Rows::of(bindings, |binding| {
        json!({
            "subject": state.subject_name(&binding.subject),
            "role": binding.right,
            "scope": state.scope_name(&binding.scope),
        })
    })
}

pub fn project_row(state: &State, project: &Project) -> Value {
    let organization = project.organization.clone().map(Scope::Organization);
    json!({
        "id": project.id,
        "name": state.scope_name(&Scope::Project(project.id.clone())),
        "organization": organization.as_ref().map(|scope| state.scope_name(scope)),
        "deleted": project.deleted,
    })
}

pub fn project_rows<'a>(state: &'a State, projects: impl Iterator<Item = &'a Project>) -> Rows<Value> {
    Rows::of(projects, |project| project_row(state, project))
}
