//! Looking into Keycloak for an offering's provider, and linking to what is there.

use axum::Json;
use axum::extract::State as With;
use axum::http::StatusCode;
use axum::response::IntoResponse;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::groups::{self, COLLECTION, KeycloakGroup};
use super::paging::{Listing, Page, paged};
use super::{NIL, Reference, managed_level, referred};
use crate::app::groups::{Difference, Provider, Pulled, pull_members};
use crate::domain::group::GroupFact;
use crate::domain::ids::{GroupId, OfferingId, ResourceId, Text};
use crate::domain::input::lenient::{Name, text_of};
use crate::domain::input::{Command, RemoteGroup};
use crate::domain::rights::Caller;
use crate::http::extract::{At, Fields, Payload};
use crate::http::problem::{Problem, Reply};
use crate::http::{App, Routes, Shared};

pub fn add(routes: &mut Routes) {
    let path = |action: &str| format!("/api/{COLLECTION}/{action}/");
    routes
        .post(&path("test_connection"), "Try the offering's Keycloak connection", test_connection)
        .takes::<OfferingRequest>()
        .gives::<Tested>(200);
    routes
        .get(&path("remote_groups"), "List the offering's groups in Keycloak", remote_groups)
        .query(&paged(&["offering_uuid"]))
        .gives::<Vec<GroupInKeycloak>>(200);
    routes
        .get(&path("remote_group_members"), "List a Keycloak group's members", remote_members)
        .query(&paged(&["offering_uuid", "group_id"]))
        .gives::<Vec<UserInKeycloak>>(200);
    routes
        .get(&path("search_remote_users"), "Search Keycloak's users", search_users)
        .query(&paged(&["offering_uuid", "q"]))
        .gives::<Vec<UserInKeycloak>>(200);
    routes
        .get(&path("sync_status"), "Compare the offering's groups with Keycloak's", sync_status)
        .query(&["offering_uuid"])
        .gives::<Difference>(200);
    routes
        .post(&path("import_remote"), "Make a Keycloak group stand for a role", import)
        .takes::<ImportRequest>()
        .gives::<KeycloakGroup>(201);
    routes
        .post(&path("{uuid}/set_backend_id"), "Link a group, or unlink it with a blank id", set_backend_id)
        .takes::<LinkRequest>()
        .gives::<KeycloakGroup>(200);
    routes
        .post(&path("{uuid}/pull_members"), "Take the Keycloak group's members in. Nobody is removed", pull)
        .gives::<Pulled>(200);
}

#[derive(Deserialize, JsonSchema)]
struct OfferingRequest {
    offering_uuid: Reference,
}

#[derive(Deserialize, JsonSchema)]
struct ImportRequest {
    offering_uuid: Reference,
    role_uuid: Reference,
    remote_group_id: Name,
    resource_uuid: Option<Reference>,
    scope_id: Option<Name>,
}

#[derive(Deserialize, JsonSchema)]
struct LinkRequest {
    backend_id: Option<Name>,
    resource_uuid: Option<Reference>,
    scope_id: Option<Name>,
}

#[derive(Serialize, JsonSchema)]
struct Tested {
    status: &'static str,
    groups_count: usize,
    groups: Vec<Text>,
}

#[derive(Serialize, JsonSchema)]
struct GroupInKeycloak {
    id: Text,
    name: Text,
    path: String,
    sub_group_count: u64,
}

#[derive(Serialize, JsonSchema)]
struct UserInKeycloak {
    id: Text,
    username: Text,
    email: Text,
    first_name: Text,
    last_name: Text,
}

async fn provider_of<'a>(app: &'a App, caller: &Caller, offering: &Reference) -> Reply<Provider<'a>> {
    Ok(Provider::of(app, caller, OfferingId::new(&offering.0)).await?)
}

async fn provider_in<'a>(app: &'a App, caller: &Caller, query: &Fields) -> Reply<Provider<'a>> {
    let offering = query.parsed("offering_uuid")?.ok_or_else(|| Problem::invalid("offering_uuid", "is missing"))?;
    provider_of(app, caller, &offering).await
}

fn name_of(group: &RemoteGroup) -> Text {
    group.path.0.last().cloned().unwrap_or_default()
}

fn resource_in(reference: &Option<Reference>) -> Option<ResourceId> {
    referred(reference, ResourceId::new).filter(|id| id.as_str() != NIL)
}

async fn test_connection(
    With(app): With<Shared>,
    caller: Caller,
    Payload(request): Payload<OfferingRequest>,
) -> Reply<Json<Tested>> {
    let provider = provider_of(&app, &caller, &request.offering_uuid).await?;
    provider.check_connection().await?;
    let groups: Vec<Text> = provider.remote_groups().await?.iter().map(name_of).collect();
    Ok(Json(Tested { status: "ok", groups_count: groups.len(), groups }))
}

async fn remote_groups(With(app): With<Shared>, caller: Caller, listing: Listing) -> Reply<Page<GroupInKeycloak>> {
    let groups = provider_in(&app, &caller, &listing.fields).await?.remote_groups().await?;
    Ok(listing.page(groups.into_iter(), |group| GroupInKeycloak {
        name: name_of(&group),
        path: group.path.to_string(),
        sub_group_count: group.subgroups,
        id: group.id.as_str().into(),
    })?)
}

async fn remote_members(With(app): With<Shared>, caller: Caller, listing: Listing) -> Reply<Page<UserInKeycloak>> {
    let provider = provider_in(&app, &caller, &listing.fields).await?;
    let group = provider.remote_group(listing.fields.required("group_id")?, "group_id").await?;
    let members = provider.members(&group).await?;
    Ok(listing.page(members.into_iter(), |it| UserInKeycloak {
        id: it.id.as_str().into(),
        username: it.username,
        email: it.email,
        first_name: it.first_name,
        last_name: it.last_name,
    })?)
}

async fn search_users(With(app): With<Shared>, caller: Caller, listing: Listing) -> Reply<Page<UserInKeycloak>> {
    let provider = provider_in(&app, &caller, &listing.fields).await?;
    let users = provider.search_users(&app, listing.fields.required("q")?).await?;
    Ok(listing.page(users.into_iter(), |it| UserInKeycloak {
        id: it.id.as_str().into(),
        username: it.username,
        email: it.email,
        first_name: it.first_name,
        last_name: it.last_name,
    })?)
}

async fn sync_status(With(app): With<Shared>, caller: Caller, query: Fields) -> Reply<impl IntoResponse> {
    let provider = provider_in(&app, &caller, &query).await?;
    let difference = provider.difference().await?;
    let count = difference.synced.len() + difference.local_only.len() + difference.remote_only.len();
    Ok(([("X-Result-Count", count.to_string())], Json(difference)))
}

async fn import(
    With(app): With<Shared>,
    caller: Caller,
    Payload(request): Payload<ImportRequest>,
) -> Reply<(StatusCode, Json<KeycloakGroup>)> {
    let provider = provider_of(&app, &caller, &request.offering_uuid).await?;
    let (offering, remote) =
        (provider.offering.id.clone(), provider.remote_group(&request.remote_group_id.0, "remote_group_id").await?);
    let facts = app.act(&caller, move |state, caller| {
        let level = managed_level(
            state,
            caller,
            Some(offering.clone()),
            resource_in(&request.resource_uuid),
            &request.role_uuid,
            &request.scope_id,
        )?;
        Ok(Command::ImportGroup { level, remote: remote.clone() })
    });
    let id = facts.await?.iter().find_map(GroupFact::linked_by).ok_or_else(Problem::not_found)?;
    Ok((StatusCode::CREATED, groups::answer(&app, &caller, id).await?))
}

async fn set_backend_id(
    With(app): With<Shared>,
    caller: Caller,
    At(id): At<GroupId>,
    Payload(request): Payload<LinkRequest>,
) -> Reply<Json<KeycloakGroup>> {
    let offering = app
        .look(&caller, move |state, caller| state.managed_group(caller, id).map(|group| group.access.offering.clone()))
        .await?;
    let command = match text_of(&request.backend_id).as_str() {
        "" => Command::UnlinkGroup { group: id },
        given => {
            let remote = Provider::of(&app, &caller, offering).await?.remote_group(given, "backend_id").await?;
            // The client sends a blank scope_id when it is given none.
            Command::LinkGroup {
                group: id,
                remote,
                resource: resource_in(&request.resource_uuid),
                scope_id: Some(text_of(&request.scope_id)).filter(|id| !id.is_empty()),
            }
        }
    };
    app.act(&caller, move |state, caller| state.managed_group(caller, id).map(|_| command.clone())).await?;
    groups::answer(&app, &caller, id).await
}

async fn pull(With(app): With<Shared>, caller: Caller, At(id): At<GroupId>) -> Reply<Json<Pulled>> {
    let actor =
        app.look(&caller, move |state, caller| state.managed_group(caller, id).map(|_| state.name_of(caller))).await?;
    let pulled = pull_members(&app.services, &app.writer, id, &actor).await;
    Ok(Json(app.reveal_to_staff(&caller, pulled).await?))
}
