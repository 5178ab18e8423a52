//! An offering's groups, as Tenure has them.

use axum::Json;
use axum::extract::State as With;
use axum::http::StatusCode;
use schemars::JsonSchema;
use serde::Serialize;

use super::paging::{Listing, Page, paged};
use super::{Errors, NIL, Viewer, links, role_uuid};
use crate::app::groups;
use crate::domain::Refusal;
use crate::domain::group::Group;
use crate::domain::ids::{GroupId, Text};
use crate::domain::rights::Caller;
use crate::domain::time::Timestamp;
use crate::http::extract::At;
use crate::http::problem::Reply;
use crate::http::{App, Routes, Shared};

pub const COLLECTION: &str = "offering-keycloak-groups";
pub const FILTERS: [&str; 3] = ["offering_uuid", "role_uuid", "resource_uuid"];

pub fn add(routes: &mut Routes) {
    let one = format!("/api/{COLLECTION}/{{uuid}}/");
    routes
        .get(&format!("/api/{COLLECTION}/"), "List groups", list)
        .query(&paged(&FILTERS))
        .gives::<Vec<KeycloakGroup>>(200);
    routes.get(&one, "Show a group", show).gives::<KeycloakGroup>(200);
    routes.delete(&one, "Revoke its memberships, and delete it in Keycloak if that is safe", delete).gives_nothing();
}

#[derive(Serialize, JsonSchema)]
pub struct KeycloakGroup {
    uuid: String,
    url: String,
    name: String,
    path: String,
    backend_id: Text,
    owned: bool,
    status: &'static str,
    offering: String,
    offering_uuid: String,
    offering_name: Text,
    role: String,
    role_uuid: Text,
    role_name: Text,
    role_scope_type: Text,
    resource: Option<String>,
    /// The nil UUID, for a group that is offering-wide.
    resource_uuid: String,
    resource_name: Option<Text>,
    scope_id: Text,
    created: Timestamp,
    modified: Timestamp,
    #[serde(flatten)]
    errors: Errors,
}

impl Viewer<'_> {
    fn group(&self, group: &Group) -> KeycloakGroup {
        let (access, view) = (&group.access, self.state.group_view(group));
        let role_uuid = role_uuid(&access.offering, &access.role);
        KeycloakGroup {
            uuid: group.id.to_string(),
            url: self.url(COLLECTION, group.id),
            name: group.name().into(),
            path: view.path,
            backend_id: view.backend_id.map(|id| id.as_str().into()).unwrap_or_default(),
            owned: view.owned,
            status: view.state,
            offering: self.url(links::OFFERINGS, &access.offering),
            offering_uuid: access.offering.to_string(),
            offering_name: self.offering_name(group),
            role: self.url(links::ROLES, &role_uuid),
            role_uuid,
            role_name: access.role.name.clone(),
            role_scope_type: access.role.scope_type.clone(),
            resource: access.resource.as_ref().map(|id| self.url(links::RESOURCES, id)),
            resource_uuid: access.resource.as_ref().map_or(NIL, |id| id.as_str()).into(),
            resource_name: access.resource.as_ref().map(|id| self.resource_name(id, group.id.position())),
            scope_id: access.scope_id.clone(),
            created: group.id.time(),
            modified: group.generation.time,
            errors: self.errors(&view.error),
        }
    }
}

/// Tests a group against the listing's [`FILTERS`].
pub fn filter(listing: &Listing) -> impl Fn(&Group) -> bool + use<> {
    let [offerings, roles, resources] = FILTERS.map(|filter| listing.wanted(filter));
    move |Group { access, .. }| {
        offerings.has(access.offering.as_str())
            && resources.has(access.resource.as_ref().map_or(NIL, |id| id.as_str()))
            && (roles.has(&access.role.name) || roles.has(&role_uuid(&access.offering, &access.role)))
    }
}

pub async fn answer(app: &App, caller: &Caller, id: GroupId) -> Reply<Json<KeycloakGroup>> {
    app.view(caller, move |viewer| {
        let group = viewer.state.groups.get(&id).filter(|group| viewer.knows_of(group));
        Ok(Json(viewer.group(group.ok_or_else(|| Refusal::unknown("group", id))?)))
    })
    .await
}

async fn list(With(app): With<Shared>, caller: Caller, listing: Listing) -> Reply<Page<KeycloakGroup>> {
    app.view(&caller, move |viewer| {
        let passes = filter(&listing);
        let wanted = viewer
            .state
            .groups
            .iter()
            .filter(|group| passes(group) && viewer.state.may_view_group(viewer.caller, group));
        listing.page(wanted, |group| viewer.group(group))
    })
    .await
}

async fn show(With(app): With<Shared>, caller: Caller, At(id): At<GroupId>) -> Reply<Json<KeycloakGroup>> {
    answer(&app, &caller, id).await
}

async fn delete(With(app): With<Shared>, caller: Caller, At(id): At<GroupId>) -> Reply<StatusCode> {
    groups::delete(&app, &caller, id).await?;
    Ok(StatusCode::NO_CONTENT)
}
