//! Resource users: the memberships that a known user has on a whole resource, under another name.

use axum::Json;
use axum::extract::State as With;
use axum::http::StatusCode;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::memberships::{self, MembershipRequest};
use super::paging::{Listing, Page, paged};
use super::{Reference, Viewer, groups, links, role_uuid};
use crate::domain::Refusal;
use crate::domain::group::Group;
use crate::domain::ids::{MembershipId, Text};
use crate::domain::membership::Membership;
use crate::domain::rights::Caller;
use crate::http::extract::{At, Payload};
use crate::http::problem::{Problem, Reply};
use crate::http::{Routes, Shared};

pub fn add(routes: &mut Routes) {
    let (all, one) = ("/api/marketplace-resource-users/", "/api/marketplace-resource-users/{uuid}/");
    routes
        .get(all, "List resource users", list)
        .query(&paged(&["resource", "resource_uuid", "role_uuid", "role_name", "user_uuid"]))
        .gives::<Vec<ResourceUser>>(200);
    routes
        .post(all, "Grant a membership on a resource", create)
        .takes::<ResourceUserRequest>()
        .gives::<ResourceUser>(201);
    routes.get(one, "Show a resource user", show).gives::<ResourceUser>(200);
    routes.delete(one, "Revoke its membership", memberships::delete).gives_nothing();
}

#[derive(Deserialize, JsonSchema)]
struct ResourceUserRequest {
    resource: Reference,
    role: Reference,
    user: Reference,
}

#[derive(Serialize, JsonSchema)]
struct ResourceUser {
    /// The membership's.
    uuid: String,
    resource: String,
    resource_uuid: String,
    resource_name: Text,
    role: String,
    role_uuid: Text,
    role_name: Text,
    user: String,
    user_uuid: String,
    user_username: Text,
    user_full_name: String,
    status: &'static str,
}

fn is_on_a_resource(group: &Group) -> bool {
    group.access.resource.is_some() && group.access.scope_id.is_empty()
}

impl Viewer<'_> {
    fn resource_user(&self, (membership, group): (&Membership, &Group)) -> ResourceUser {
        let (user, resource) =
            (membership.user.clone().unwrap_or_default(), group.access.resource.clone().unwrap_or_default());
        let profile = self.state.users.get(&user).map(|user| user.profile.clone()).unwrap_or_default();
        let role_uuid = role_uuid(&group.access.offering, &group.access.role);
        ResourceUser {
            uuid: membership.id.to_string(),
            resource: self.url(links::RESOURCES, &resource),
            resource_uuid: resource.to_string(),
            resource_name: self.resource_name(&resource, group.id.position()),
            role: self.url(links::ROLES, &role_uuid),
            role_uuid,
            role_name: group.access.role.name.clone(),
            user: self.url(links::USERS, &user),
            user_uuid: user.to_string(),
            user_username: profile.username,
            user_full_name: format!("{} {}", profile.first_name, profile.last_name).trim().to_owned(),
            status: membership.stage.state().into(),
        }
    }
}

async fn list(With(app): With<Shared>, caller: Caller, listing: Listing) -> Reply<Page<ResourceUser>> {
    app.view(&caller, move |viewer| {
        let passes = groups::filter(&listing);
        let in_group = |group: &Group| {
            let resource = group.access.resource.as_ref().map_or("", |id| id.as_str());
            is_on_a_resource(group)
                && passes(group)
                && listing.is("resource", resource)
                && listing.is("role_name", &group.access.role.name)
        };
        let users = listing.wanted("user_uuid");
        let visible = viewer.state.visible_memberships(viewer.caller, Some(&in_group));
        let wanted = visible
            .iter()
            .filter(|(membership, _)| membership.user.as_ref().is_some_and(|user| users.has(user.as_str())));
        listing.page(wanted, |found| viewer.resource_user(found))
    })
    .await
}

async fn create(
    With(app): With<Shared>,
    caller: Caller,
    Payload(ResourceUserRequest { resource, role, user }): Payload<ResourceUserRequest>,
) -> Reply<(StatusCode, Json<ResourceUser>)> {
    if let Some((field, _)) =
        [("resource", &resource), ("user", &user)].into_iter().find(|(_, given)| given.0.is_empty())
    {
        return Err(Problem::invalid(field, "is missing"));
    }
    let request = MembershipRequest {
        offering: None,
        resource: Some(resource),
        role,
        scope_id: None,
        user: Some(user),
        username: None,
        email: None,
        expires_at: None,
    };
    let id = memberships::grant(&app, &caller, request).await?;
    Ok((StatusCode::CREATED, show(With(app), caller, At(id)).await?))
}

async fn show(With(app): With<Shared>, caller: Caller, At(id): At<MembershipId>) -> Reply<Json<ResourceUser>> {
    app.view(&caller, move |viewer| {
        let found = viewer
            .state
            .visible_membership(viewer.caller, id)
            .ok()
            .filter(|(membership, group)| membership.user.is_some() && is_on_a_resource(group));
        found.map(|found| Json(viewer.resource_user(found))).ok_or_else(|| Refusal::unknown("resource user", id))
    })
    .await
}
