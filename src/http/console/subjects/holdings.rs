//! What a person, a project, a group or an account holds, in the state of any moment.

use serde::Serialize;
use serde_json::{Value, json};

use crate::audit::why::{Sought, Subject};
use crate::domain::State;
use crate::domain::catalog::Scope;
use crate::domain::credential::CredentialView;
use crate::domain::ids::{AccountSerial, GroupId, ProjectId, UserId, same_name};
use crate::domain::log::Stamp;
use crate::domain::people::{RoleView, User};
use crate::domain::rights::Caller;
use crate::domain::table::By;
use crate::http::console::page::Rows;
use crate::http::console::rows::{account_rows, binding_rows, membership_rows};

/// What a page is about, whichever moment's state it is shown in.
#[derive(Clone)]
pub enum About {
    /// Without `is_known`, no event has named this user, and `given` is the username that memberships have.
    Person {
        given: String,
        is_known: bool,
    },
    Project(ProjectId),
    Group(GroupId),
    Account(AccountSerial),
}

/// The tables of a subject's page. It has only those that apply to it, and that the visitor may see.
#[derive(Default, Serialize)]
pub struct Holdings {
    memberships: Option<Rows<Value>>,
    accounts: Option<Rows<Value>>,
    roles: Option<Rows<Value>>,
    bindings: Option<Rows<Value>>,
    credentials: Option<Rows<CredentialView>>,
}

impl About {
    /// `with_grants` says whether the visitor may see bindings and credentials.
    pub fn holdings(&self, state: &State, is_staff: bool, actor: Option<&Caller>, with_grants: bool) -> Holdings {
        let mut holdings = Holdings::default();
        let bindings = |by| with_grants.then(|| binding_rows(state, state.bindings.find(by)));

        match self {
            Self::Person { given, .. } => {
                let id = UserId::new(given);
                let known = state.users.get(&id);
                let username = known.map_or(given.as_str(), User::label);
                let since = self.remade(state).map_or(0, |remade| remade.position);
                let theirs = state.memberships.iter().filter(|held| match &held.user {
                    Some(user) => *user == id && (is_staff || held.id.position() > since || held.stage.is_held()),
                    None => same_name(&held.username, username),
                });
                holdings.memberships = Some(membership_rows(state, is_staff, actor, theirs));
                holdings.roles = known.map(|user| role_rows(state.role_views(user).into_iter()));
                holdings.bindings = bindings(By::User(&id));
            }
            Self::Project(id) => {
                // The state of a past day has the project's groups, and not its resources.
                let groups = state.groups.iter().filter(|group| {
                    if is_staff { group.project.as_ref() == Some(id) } else { state.project_of(group) == Some(id) }
                });
                let members = groups.flat_map(|group| state.members_of(group.id));
                holdings.memberships = Some(membership_rows(state, is_staff, actor, members));
                let accounts = state.accounts.find(By::Project(id));
                let accounts = accounts.filter(|account| is_staff || state.manager_of(account) == account.scope);
                holdings.accounts = Some(account_rows(state, is_staff, accounts));
                holdings.bindings = bindings(By::Project(id));
                let scope = Scope::Project(id.clone());
                let views = state.role_views_in(&scope).into_iter();
                holdings.roles = with_grants.then(|| role_rows(views));
            }
            Self::Group(id) => {
                holdings.memberships = Some(membership_rows(state, is_staff, actor, state.members_of(*id)))
            }
            Self::Account(id) => {
                let credentials =
                    state.credentials.find(By::Holder(*id)).filter_map(|found| state.credential_view(found));
                holdings.accounts = Some(account_rows(state, is_staff, state.accounts.get(id).into_iter()));
                holdings.credentials = with_grants.then(|| Rows::of(credentials, |view| view));
                holdings.bindings = bindings(By::Holder(*id));
            }
        }
        holdings
    }

    /// When its id was last used again.
    pub fn remade(&self, state: &State) -> Option<Stamp> {
        match self {
            Self::Person { given, .. } => state.users.get(&UserId::new(given))?.remade,
            Self::Project(id) => state.projects.get(id)?.remade,
            Self::Group(_) | Self::Account(_) => None,
        }
    }

    /// The query that picks its memberships from the list of all.
    pub fn filter(&self) -> Option<(&'static str, String)> {
        match self {
            Self::Person { given, .. } => Some(("person", given.clone())),
            Self::Project(id) => Some(("project", id.to_string())),
            Self::Group(id) => Some(("group", id.to_string())),
            Self::Account(_) => None,
        }
    }

    pub fn sought(&self) -> Sought {
        match self {
            Self::Person { given, is_known: false } => Sought::Named(Subject::Person, given.clone()),
            Self::Person { given, .. } => Sought::User(UserId::new(given)),
            Self::Project(id) => Sought::Project(id.clone()),
            Self::Group(id) => Sought::Record((*id).into()),
            Self::Account(id) => Sought::Record((*id).into()),
        }
    }
}

fn role_rows(views: impl Iterator<Item = RoleView>) -> Rows<Value> {
    Rows::of(views, |view| json!({"subject": view.person, "role": view.role, "scope": view.scope_name}))
}
