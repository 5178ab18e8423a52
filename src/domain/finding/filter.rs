//! Narrowing a list or a report to a person, a project, an offering or a resource.

use std::collections::BTreeSet;
use std::fmt;

use serde::Serialize;

use super::{Titled, is_named};
use crate::domain::State;
use crate::domain::catalog::Scope;
use crate::domain::group::Group;
use crate::domain::ids::{Caseless, OfferingId, OrganizationId, ProjectId, ResourceId, Text, UserId};
use crate::domain::membership::Membership;
use crate::domain::revocation::Who;
use crate::domain::table::{By, Table};

/// As an operator gives it: each part is an id, a name or an address.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
pub struct Filter {
    pub person: Option<Text>,
    pub project: Option<Text>,
    pub offering: Option<Text>,
    pub resource: Option<Text>,
}

/// A filter with its names looked up. A part that was not given lets everything pass.
#[derive(Debug, Default)]
pub struct Matcher {
    name: Option<Text>,
    users: BTreeSet<UserId>,
    projects: Option<BTreeSet<ProjectId>>,
    /// Those that the project's part names, if it names no project.
    organizations: BTreeSet<OrganizationId>,
    offerings: Option<BTreeSet<OfferingId>>,
    resources: Option<BTreeSet<ResourceId>>,
}

fn ids<R: Titled>(table: &Table<R>, given: &Option<Text>) -> Option<BTreeSet<R::Key>> {
    Some(table.called(given.as_ref()?).into_iter().map(|found| found.key().clone()).collect())
}

fn passes<Id: Ord>(wanted: &Option<BTreeSet<Id>>, id: Option<&Id>) -> bool {
    wanted.as_ref().is_none_or(|wanted| id.is_some_and(|id| wanted.contains(id)))
}

impl Filter {
    pub fn is_empty(&self) -> bool {
        *self == Self::default()
    }

    pub fn in_state(&self, state: &State) -> Matcher {
        let name = self.person.as_deref().map(str::trim);
        let mut users = name.map(|name| state.users_called(name)).unwrap_or_default();
        if let Some(name) = name.filter(|_| users.is_empty()) {
            users.extend(state.users.find(By::FormerName(Caseless(name))));
        }
        let projects = ids(&state.projects, &self.project);
        let names_no_project = projects.as_ref().is_some_and(BTreeSet::is_empty);
        Matcher {
            name: name.map(Text::from),
            users: users.iter().map(|user| user.profile.id.clone()).collect(),
            organizations: ids(&state.organizations, &self.project).filter(|_| names_no_project).unwrap_or_default(),
            projects,
            offerings: ids(&state.offerings, &self.offering),
            resources: ids(&state.resources, &self.resource),
        }
    }

    /// As [`Self::in_state`], with everyone who has ever had the username.
    pub fn in_history(&self, state: &State) -> Matcher {
        let mut matcher = self.in_state(state);
        if let Some(name) = &self.person {
            matcher.users.extend(state.users.keys(By::FormerName(Caseless(name.trim()))));
        }
        matcher
    }

    /// For when nothing has passed: the part that names nothing known, if there is one.
    pub fn why_nothing_passes(&self, state: &State) -> String {
        fn unknown<R: Titled>(table: &Table<R>, given: &Option<Text>) -> Option<String> {
            let given = given.as_ref().filter(|given| table.called(given).is_empty())?;
            table.one_called(given).err().map(|refusal| refusal.reason)
        }
        let matcher = self.in_state(state);
        let person = self.person.as_ref().filter(|_| matcher.users.is_empty());
        let person = person.and_then(|given| state.person_called(given).err()).map(|refusal| refusal.reason);
        person
            .or_else(|| unknown(&state.projects, &self.project).filter(|_| matcher.organizations.is_empty()))
            .or_else(|| unknown(&state.offerings, &self.offering))
            .or_else(|| unknown(&state.resources, &self.resource))
            .unwrap_or_else(|| "nothing matches the filters".into())
    }
}

impl fmt::Display for Filter {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { person, project, offering, resource } = self;
        let parts = [("person", person), ("project", project), ("offering", offering), ("resource", resource)];
        let given = parts.into_iter().filter_map(|(kind, given)| Some(format!("the {kind} {:?}", given.as_ref()?)));
        formatter.write_str(&given.collect::<Vec<_>>().join(" and "))
    }
}

impl Matcher {
    /// `names` are what the row itself calls them, such as a username and an address.
    pub fn has_person(&self, user: Option<&UserId>, names: &[&str]) -> bool {
        let Some(wanted) = &self.name else { return true };
        user.is_some_and(|user| self.users.contains(user)) || names.iter().any(|name| is_named(name, wanted))
    }

    /// For text that may be a user's id, username or address.
    pub fn may_mean_person(&self, state: &State, word: &str) -> bool {
        self.has_person(None, &[word])
            || state.users_called(word).iter().any(|user| self.users.contains(&user.profile.id))
    }

    pub fn has_project(&self, project: Option<&ProjectId>) -> bool {
        passes(&self.projects, project)
    }

    pub fn has_scope(&self, scope: &Scope) -> bool {
        match scope {
            Scope::Project(id) => self.has_project(Some(id)),
            Scope::Organization(id) => self.projects.is_none() || self.organizations.contains(id),
            Scope::System => self.projects.is_none(),
        }
    }

    pub fn has_level(&self, offering: Option<&OfferingId>, resource: Option<&ResourceId>) -> bool {
        passes(&self.offerings, offering) && passes(&self.resources, resource)
    }

    /// Whether it is this person, and they have a membership or a role in the place, if one is given.
    pub fn has_anything_of(&self, state: &State, who: &Who) -> bool {
        let user = if let Who::User(id) = who { state.users.get(id) } else { None };
        let is_placeless = self.has_scope(&Scope::System) && self.has_level(None, None);
        let is_named = match user {
            Some(user) => self.has_person(Some(&user.profile.id), &[]),
            None => self.has_person(None, &[who.as_str()]),
        };
        let has_a_role =
            || user.iter().flat_map(|user| state.roles_of(&user.profile.id)).any(|held| self.has_scope(&held.scope));
        let has_a_membership = || {
            let is_there =
                |held: &&Membership| state.groups.get(&held.group).is_some_and(|it| self.has_membership(held, it));
            state.memberships_of(who).iter().any(is_there)
        };
        is_named && (is_placeless || self.has_level(None, None) && has_a_role()) || has_a_membership()
    }

    /// Whoever its members are.
    pub fn has_group(&self, group: &Group) -> bool {
        self.has_project(group.project.as_ref())
            && self.has_level(Some(&group.access.offering), group.access.resource.as_ref())
    }

    /// With a person, only if they are in it.
    pub fn has_group_or_a_member(&self, state: &State, group: &Group) -> bool {
        let has_the_person = || state.members_of(group.id).any(|member| self.has_membership(member, group));
        self.has_group(group) && (self.name.is_none() || has_the_person())
    }

    pub fn has_membership(&self, membership: &Membership, group: &Group) -> bool {
        self.has_person(membership.user.as_ref(), &[&membership.username, &membership.email]) && self.has_group(group)
    }
}
