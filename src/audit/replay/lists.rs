//! A replayed state as lists, narrowed by a filter.

use serde::Serialize;

use super::Replayed;
use crate::audit::doubts::{Dismissal, Place, drift_passes};
use crate::audit::rejections::RejectedRevocation;
use crate::domain::State;
use crate::domain::account::AccountView;
use crate::domain::binding::{BindingView, Subject};
use crate::domain::catalog::Scope;
use crate::domain::credential::CredentialView;
use crate::domain::finding::{Filter, Matcher};
use crate::domain::group::{DriftView, GroupView};
use crate::domain::ids::{AccountId, OrganizationId, ProjectId, Text};
use crate::domain::membership::MembershipView;
use crate::domain::people::RoleView;
use crate::domain::time::Timestamp;

pub struct Lists<'a> {
    replayed: &'a Replayed,
    state: &'a State,
    matcher: Matcher,
}

/// A row of any list, for a spreadsheet that has them all.
#[derive(Default, Serialize)]
pub struct Line {
    kind: &'static str,
    person: Text,
    role: Text,
    scope_type: &'static str,
    scope: Text,
    offering: Text,
    resource: Text,
    group: String,
    state: &'static str,
    expires_at: Option<Timestamp>,
    note: Text,
}

fn scope_of(kind: &str, id: &str) -> Scope {
    match kind {
        "project" => Scope::Project(ProjectId::new(id)),
        "organization" => Scope::Organization(OrganizationId::new(id)),
        _ => Scope::System,
    }
}

impl<'a> Lists<'a> {
    pub fn new(replayed: &'a Replayed, filter: &Filter) -> Self {
        let state = &replayed.state;
        Self { replayed, state, matcher: filter.in_state(state) }
    }

    pub fn memberships(&self) -> impl Iterator<Item = MembershipView> {
        self.state.memberships.iter().filter(|held| !held.stage.has_ended()).filter_map(|held| {
            let group = self.state.groups.get(&held.group).filter(|group| self.matcher.has_membership(held, group))?;
            Some(self.state.membership_view(held, group))
        })
    }

    pub fn roles(&self) -> impl Iterator<Item = RoleView> {
        let users = self.state.users.iter().filter(|user| self.matcher.has_person(Some(&user.profile.id), &[]));
        users.flat_map(|user| self.state.role_views(user)).filter(|view| {
            self.matcher.has_scope(&scope_of(view.scope_type, &view.scope)) && self.matcher.has_level(None, None)
        })
    }

    pub fn groups(&self) -> impl Iterator<Item = GroupView> {
        let groups = self.state.groups.iter().filter(|group| self.matcher.has_group_or_a_member(self.state, group));
        groups.map(|group| self.state.group_view(group))
    }

    fn has_account(&self, id: &AccountId) -> bool {
        let account = self.state.account(id);
        account.is_none_or(|account| Place::of_account(self.state, account).passes(&self.matcher, account.label()))
    }

    pub fn accounts(&self) -> impl Iterator<Item = AccountView> {
        self.state.account_views(false).filter(|view| self.has_account(&view.id))
    }

    pub fn bindings(&self) -> impl Iterator<Item = BindingView> {
        self.state.bindings.iter().filter_map(|binding| {
            let user = if let Subject::User(user) = &binding.subject { Some(user.clone()) } else { None };
            let place = Place { user, scopes: vec![binding.scope.clone()], ..Place::default() };
            Some(self.state.binding_view(binding)).filter(|view| place.passes(&self.matcher, &view.subject))
        })
    }

    pub fn credentials(&self) -> impl Iterator<Item = CredentialView> {
        self.state.credential_views().filter(|view| self.has_account(&view.account))
    }

    pub fn rejected(&self) -> impl Iterator<Item = &RejectedRevocation> {
        self.replayed.rejected.iter().filter(|found| found.passes(self.state, &self.matcher))
    }

    pub fn drift(&self) -> impl Iterator<Item = DriftView> {
        self.state.drifted().filter_map(|(group, member)| {
            let place = member.map_or_else(|| Place::of_group(group), |it| Place::of_membership(self.state, it));
            DriftView::of(group, member).filter(|view| drift_passes(view, &place, self.state, &self.matcher))
        })
    }

    pub fn dismissed(&self) -> impl Iterator<Item = &Dismissal> {
        self.replayed.dismissed.iter().filter(|found| found.place.passes(&self.matcher, &found.person))
    }

    /// All access, and then all doubts about it.
    pub fn lines(&self) -> impl Iterator<Item = Line> {
        let memberships = self.memberships().map(|view| Line {
            kind: "membership",
            person: if view.username.is_empty() {
                view.user.unwrap_or_default().as_str().into()
            } else {
                view.username
            },
            role: view.role,
            scope_type: if view.project.is_some() { "project" } else { "" },
            scope: view.project.unwrap_or_default().as_str().into(),
            offering: view.offering.as_str().into(),
            resource: view.resource.unwrap_or_default().as_str().into(),
            group: view.group,
            state: view.state.into(),
            expires_at: view.expires_at,
            note: view.error,
        });
        let held =
            |kind, person, role, scope_type, scope| Line { kind, person, role, scope_type, scope, ..Line::default() };
        let roles = self.roles().map(move |it| held(it.kind, it.person, it.role, it.scope_type, it.scope));
        let accounts = self.accounts().map(move |it| Line {
            state: it.state,
            note: it.error,
            ..held("account", it.name, Text::default(), it.scope_type, it.scope)
        });
        let bindings =
            self.bindings().map(move |it| held("binding", it.subject, it.role.into(), it.scope_type, it.scope));
        let credentials = self.credentials().map(move |it| Line {
            expires_at: it.expires_at,
            ..held("credential", it.account_name, it.name, it.scope_type, it.scope)
        });

        let doubt = |kind, person, note| Line { kind, person, note, ..Line::default() };
        let rejected = self.rejected().map(move |found| {
            doubt("rejected_revocation", found.people().next().cloned().unwrap_or_default(), found.words().into())
        });
        let drift = self.drift().map(move |it| Line { group: it.group, ..doubt("drift", it.person, it.found) });
        let dismissed = self.dismissed().map(move |it| Line {
            role: it.what.as_str().into(),
            ..doubt("dismissed", it.person.clone(), it.reason.clone())
        });
        let access = memberships.chain(roles).chain(accounts).chain(bindings).chain(credentials);
        access.chain(rejected).chain(drift).chain(dismissed)
    }
}
