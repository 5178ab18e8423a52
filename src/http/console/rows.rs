//! The rows of the tables that several pages share.

use serde_json::{Value, json};

use super::page::Rows;
use crate::domain::State;
use crate::domain::account::Account;
use crate::domain::binding::Binding;
use crate::domain::catalog::{Project, Scope};
use crate::domain::membership::Membership;
use crate::wording::error_for;

pub fn membership_rows<'a>(
    state: &'a State,
    is_staff: bool,
    memberships: impl Iterator<Item = &'a Membership>,
) -> Rows<Value> {
    let with_groups = memberships
        .filter(|held| !held.stage.has_ended())
        .filter_map(|held| Some((held, state.groups.get(&held.group)?)));
    Rows::of(with_groups, |(held, group)| {
        let view = state.membership_view(held, group);
        let person = held.user.as_ref().map_or(held.username.as_str(), |user| user.as_str());
        json!({
            "person": person,
            "name": held.person(),
            "access": group.label(),
            "group": group.id,
            "path": view.group,
            "state": view.state,
            "waiting": view.waiting,
            "expires_at": view.expires_at,
            "error": error_for(is_staff, &view.error),
        })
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

pub fn project_rows<'a>(state: &'a State, projects: impl Iterator<Item = &'a Project>) -> Rows<Value> {
    let organization = |project: &Project| {
        project.organization.clone().map(|id| state.scope_name(&Scope::Organization(id)).to_owned())
    };
    Rows::of(projects, |project| {
        json!({
            "id": project.id,
            "name": state.scope_name(&Scope::Project(project.id.clone())),
            "organization": organization(project),
            "deleted": project.deleted,
        })
    })
}
