//! The things that a source can list, and which of them an event is about.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::{NO_SOURCE, Provenance, Source, SourceFact};
use crate::domain::State;
use crate::domain::attribute::Described;
use crate::domain::catalog::Scope;
use crate::domain::decision::Decision;
use crate::domain::ids::{MembershipId, ResourceId, Text, UserId};
use crate::domain::input::events::{Event, MembershipRequest, PlatformRole, ScopedAccount};
use crate::domain::input::lenient::text_of;
use crate::domain::membership::{levels, revocations};
use crate::domain::people::{HeldRole, roles};
use crate::domain::revocation::Who;

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Item {
    Membership(MembershipId),
    Role { user: UserId, scope: Scope, role: Text },
    Entity(Described),
}

impl Item {
    pub fn role(user: &UserId, held: &HeldRole) -> Self {
        Self::Role { user: user.clone(), scope: held.scope.clone(), role: held.role.clone() }
    }
}

impl State {
    /// All that a granting event names and Tenure has, whether or not the event could be obeyed.
    pub fn items_in(&self, event: &Event) -> Vec<Item> {
        let entity = |described| vec![Item::Entity(described)];
        match event {
            Event::ResourceUserCreated(data) => self.items_in_request(&data.as_request()),
            Event::MembershipRequested(data) => self.items_in_request(data),
            Event::RoleGranted(data) => self.items_in_role(data),
            Event::UserCreated(data) | Event::UserUpdated(data) => entity(Described::User(data.user.id.clone())),
            Event::UserActivated(data) => {
                data.user.iter().flat_map(|user| entity(Described::User(user.id.clone()))).collect()
            }
            Event::ProjectCreated(data) | Event::ProjectUpdated(data) => {
                entity(Described::Project(data.project.id.clone()))
            }
            Event::ResourceCreated(data) | Event::ResourceUpdated(data) => self.with_its_project(&data.resource.id),
            Event::ServiceAccountCreated(data) | Event::ServiceAccountRequested(data) => self.items_in_account(data),
            _ => Vec::new(),
        }
    }

    fn with_its_project(&self, id: &ResourceId) -> Vec<Item> {
        let project = self.resources.get(id).and_then(|resource| resource.project.clone());
        project.map(Described::Project).into_iter().chain([Described::Resource(id.clone())]).map(Item::Entity).collect()
    }

    fn items_in_request(&self, request: &MembershipRequest) -> Vec<Item> {
        let username = text_of(&request.username);
        let user = match &request.user {
            Some(user) => Some(user.id.clone()),
            None => self.user_called(&username).ok().flatten().map(|user| user.profile.id.clone()),
        };
        let access = revocations::access_at(self, levels::level_of(self, request));

        let mut items: Vec<Item> = access.resource.iter().flat_map(|id| self.with_its_project(id)).collect();
        items.extend(user.clone().map(|id| Item::Entity(Described::User(id))));
        for held in self.memberships_at(&user.map_or(Who::Username(username), Who::User), &access) {
            if self.groups.get(&held.group).is_some_and(|group| self.is_same_access(&access, &group.access)) {
                items.push(Item::Membership(held.id));
            }
        }
        items
    }

    fn items_in_role(&self, data: &PlatformRole) -> Vec<Item> {
        let (id, role) = (&data.user.id, data.role.as_ref().map(roles::role_of));
        let project = data.project.as_ref().map(|project| project.id.clone());
        let organization = || data.organization.as_ref().map(|parent| Scope::Organization(parent.id.clone()));
        let scope = project.clone().map(Scope::Project).or_else(organization);

        let held = scope.iter().flat_map(|scope| self.roles_in(id, scope));
        let held = held.filter(|held| role.as_ref().is_some_and(|role| held.is(role)));
        let entities = project.map(Described::Project).into_iter().chain([Described::User(id.clone())]);
        held.map(|held| Item::role(id, held)).chain(entities.map(Item::Entity)).collect()
    }

    fn items_in_account(&self, data: &ScopedAccount) -> Vec<Item> {
        let account = self.account(&data.account.id).map(|account| Described::Account(account.serial));
        let project = data.project.as_ref().map(|project| Described::Project(project.id.clone()));
        account.into_iter().chain(project).map(Item::Entity).collect()
    }

    pub fn provenance_of(&self, entity: &Described) -> Option<&Provenance> {
        Some(match entity {
            Described::User(id) => &self.users.get(id)?.profile.provenance,
            Described::Organization(id) => &self.organizations.get(id)?.provenance,
            Described::Project(id) => &self.projects.get(id)?.provenance,
            Described::Offering(id) => &self.offerings.get(id)?.provenance,
            Described::Resource(id) => &self.resources.get(id)?.provenance,
            Described::Account(id) => &self.accounts.get(id)?.provenance,
        })
    }

    pub fn held_role(&self, user: &UserId, scope: &Scope, role: &str) -> Option<&HeldRole> {
        self.roles_in(user, scope).find(|held| held.role == role)
    }

    /// `None` if it is no longer there.
    pub fn sources_of(&self, item: &Item) -> Option<Vec<Source>> {
        match item {
            Item::Membership(id) => {
                self.memberships.get(id).filter(|it| it.stage.is_held()).map(|it| it.sources.clone())
            }
            Item::Role { user, scope, role } => Some(self.held_role(user, scope, role)?.sources.clone()),
            Item::Entity(entity) => {
                let Provenance { sources, changed, .. } = self.provenance_of(entity)?;
                Some(sources.iter().map(|name| Source { name: name.clone(), at: *changed }).collect())
            }
        }
    }

    /// The memberships and roles whose sources have yet to be found in the log, since format 1 kept none.
    pub fn items_without_sources(&self) -> impl Iterator<Item = Item> {
        let memberships = self.memberships.iter().filter(|held| held.stage.is_held() && held.sources.is_empty());
        let roles = self.all_roles().filter(|(_, held)| held.sources.is_empty());
        memberships.map(|held| Item::Membership(held.id)).chain(roles.map(|(user, held)| Item::role(user, held)))
    }
}

pub(in crate::domain) fn add(decision: &mut Decision, item: &Item, new: &[Source]) {
    let Some(mut sources) = decision.sources_of(item) else { return };
    let known = sources.len();
    new.iter().for_each(|source| source.add_to(&mut sources));
    if sources.len() > known {
        decision.record(SourceFact::Noted { of: item.clone(), sources });
    }
}

/// Takes in what the log's events show.
pub(in crate::domain) fn found(decision: &mut Decision, found: &BTreeMap<Item, Vec<Source>>) {
    if decision.items_without_sources().next().is_none() {
        return;
    }
    for (item, sources) in found {
        add(decision, item, sources);
    }
    let unknown = [Source { name: NO_SOURCE.into(), at: decision.now }];
    for item in decision.items_without_sources().collect::<Vec<_>>() {
        add(decision, &item, &unknown);
    }
}
