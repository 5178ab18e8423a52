//! The offerings, roles, resources and users that other answers link to. Whoever can be shown a link can follow it.

use axum::Json;
use axum::extract::State as With;
use serde_json::{Value, json};

use super::{Viewer, role_uuid};
use crate::domain::Refusal;
use crate::domain::catalog::{OfferingRole, Scope};
use crate::domain::group::Group;
use crate::domain::ids::{OfferingId, ResourceId, Text, UserId, canonical};
use crate::domain::input::lenient::Given;
use crate::domain::rights::Caller;
use crate::domain::table::By;
use crate::http::extract::At;
use crate::http::problem::Reply;
use crate::http::{Routes, Shared};

pub const OFFERINGS: &str = "marketplace-provider-offerings";
pub const ROLES: &str = "marketplace-offering-user-roles";
pub const RESOURCES: &str = "marketplace-resources";
pub const USERS: &str = "users";

pub fn add(routes: &mut Routes) {
    let one = |collection: &str| format!("/api/{collection}/{{uuid}}/");
    routes.get(&one(OFFERINGS), "Show an offering's names", offering).gives::<Value>(200);
    routes.get(&one(ROLES), "Show a role of an offering", role).gives::<Value>(200);
    routes.get(&one(RESOURCES), "Show a resource's names and parents", resource).gives::<Value>(200);
    routes.get(&one(USERS), "Show a user's names", user).gives::<Value>(200);
}

impl Viewer<'_> {
    /// Empty if the caller may not see it.
    pub(super) fn address_of(&self, id: &UserId) -> Text {
        let user = self.state.users.get(id).filter(|_| self.state.may_see_address(self.caller, id));
        user.map(|user| user.profile.email.clone()).unwrap_or_default()
    }

    pub(super) fn user(&self, id: &UserId) -> Value {
        let profile = self.state.users.get(id).map(|user| user.profile.clone()).unwrap_or_default();
        json!({
            "url": self.url(USERS, id),
            "uuid": id,
            "username": profile.username,
            "full_name": format!("{} {}", profile.first_name, profile.last_name).trim(),
            "email": self.address_of(id),
        })
    }

    /// Whether the caller sees the group, or a membership of their own in it.
    pub(super) fn knows_of(&self, group: &Group) -> bool {
        let is_a_member = |user| self.state.memberships.find(By::User(user)).any(|held| held.group == group.id);
        self.state.may_view_group(self.caller, group)
            || matches!(self.caller, Caller::Person(user) if is_a_member(user))
    }

    /// Those that an earlier offering or resource with the same id left do not count.
    fn known_groups<'a>(&'a self, groups: impl Iterator<Item = &'a Group>) -> impl Iterator<Item = &'a Group> {
        groups.filter(|group| {
            let resource = group.access.resource.as_ref();
            self.state.is_group_of(group, &group.access.offering)
                && resource.is_none_or(|id| self.state.resource_as_of(id, group.id.position()).is_some())
                && self.knows_of(group)
        })
    }

    fn knows_of_a_group(&self, by: By<'_>) -> bool {
        self.known_groups(self.state.groups.find(by)).next().is_some()
    }

    fn role(&self, uuid: &str) -> Option<(&OfferingId, &OfferingRole)> {
        let state = self.state;
        let is_meant = |(offering, role): &(&OfferingId, &OfferingRole)| role_uuid(offering, role) == uuid;
        let own = state.offerings.iter().filter(|offering| state.visible_offering(self.caller, &offering.id).is_ok());
        let listed = own.flat_map(|offering| offering.roles.iter().map(|role| (&offering.id, role)));
        let groups = self.known_groups(state.groups.iter());
        listed.chain(groups.map(|group| (&group.access.offering, &group.access.role))).find(is_meant)
    }
}

async fn offering(With(app): With<Shared>, caller: Caller, At(Given(id)): At<Given<OfferingId>>) -> Reply<Json<Value>> {
    app.view(&caller, move |viewer| {
        let is_shown =
            viewer.state.visible_offering(viewer.caller, &id).is_ok() || viewer.knows_of_a_group(By::Offering(&id));
        let Some(offering) = viewer.state.offerings.get(&id).filter(|_| is_shown) else {
            return Err(Refusal::unknown("offering", &id));
        };
        Ok(Json(json!({"url": viewer.url(OFFERINGS, &id), "uuid": id, "name": offering.name, "slug": offering.slug})))
    })
    .await
}

async fn role(With(app): With<Shared>, caller: Caller, At(given): At<String>) -> Reply<Json<Value>> {
    app.view(&caller, move |viewer| {
        let uuid = canonical(&given);
        let (offering, role) = viewer.role(&uuid).ok_or_else(|| Refusal::unknown("role", &given))?;
        Ok(Json(json!({
            "url": viewer.url(ROLES, &uuid),
            "uuid": uuid,
            "name": role.name,
            "scope_type": role.scope_type,
            "offering": viewer.url(OFFERINGS, offering),
            "offering_uuid": offering,
            "offering_name": viewer.state.offerings.get(offering).map(|offering| &offering.name),
        })))
    })
    .await
}

async fn resource(With(app): With<Shared>, caller: Caller, At(Given(id)): At<Given<ResourceId>>) -> Reply<Json<Value>> {
    app.view(&caller, move |viewer| {
        let Viewer { state, caller, .. } = viewer;
        let resource = state.resources.get(&id).filter(|resource| {
            let project = resource.project.clone().map(Scope::Project).unwrap_or_default();
            !resource.deleted && state.may_view(caller, &project)
                || state.visible_offering_of(caller, &id).is_ok()
                || viewer.knows_of_a_group(By::Resource(&id))
        });
        let resource = resource.ok_or_else(|| Refusal::unknown("resource", &id))?;
        Ok(Json(json!({
            "url": viewer.url(RESOURCES, &id),
            "uuid": id,
            "name": resource.name,
            "slug": resource.slug,
            "offering_uuid": resource.offering.as_ref().map_or(super::NIL, OfferingId::as_str),
            "project_uuid": resource.project.as_ref().map_or(super::NIL, |project| project.as_str()),
        })))
    })
    .await
}

async fn user(With(app): With<Shared>, caller: Caller, At(Given(id)): At<Given<UserId>>) -> Reply<Json<Value>> {
    app.view(&caller, move |viewer| {
        let Viewer { state, caller, .. } = viewer;
        let is_on_a_robot = state.accounts.find(By::User(&id)).any(|robot| state.may_view_account(caller, robot));
        if state.users.get(&id).is_none() || !(is_on_a_robot || state.may_see_address(caller, &id)) {
            return Err(Refusal::unknown("user", &id));
        }
        Ok(Json(viewer.user(&id)))
    })
    .await
}
