//! Looking into Keycloak for an offering's provider, and linking to what is there.
//!
//! Offerings share connections, so only staff reach beyond the offering's own subtree.

use axum::Json;
use axum::extract::State as With;
use axum::http::StatusCode;
use axum::response::IntoResponse;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::groups::{self, COLLECTION, KeycloakGroup};
use super::paging::{Listing, Page, paged};
use super::{NIL, Reference, managed_level, referred};
use crate::domain::Refusal;
use crate::domain::catalog::Offering;
use crate::domain::group::{Claim, Group, Territory};
use crate::domain::ids::{OfferingId, ResourceId, Serial, Text};
use crate::domain::input::lenient::{Name, text_of};
use crate::domain::input::{Command, RemoteGroup};
use crate::domain::rights::Caller;
use crate::domain::table::By;
use crate::effects::keycloak::Keycloak;
use crate::effects::keycloak::takeover::{self, Difference, Pulled};
use crate::http::extract::{At, Fields, Payload};
use crate::http::problem::{Problem, Reply};
use crate::http::{App, Routes, Shared};

const KEYCLOAK: &str = "Keycloak";
const MOST_USERS_FOUND: usize = 100;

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

/// An offering that the caller may manage, with its way into Keycloak.
struct Provided<'a> {
    app: &'a App,
    caller: &'a Caller,
    keycloak: &'a Keycloak,
    offering: Offering,
    groups: Vec<Group>,
    territory: Territory,
    is_staff: bool,
}

impl<'a> Provided<'a> {
    async fn find(app: &'a App, caller: &'a Caller, id: &str) -> Reply<Self> {
        let id = OfferingId::new(id);
        let found = app.look(caller, move |state, caller| {
            state.may_manage_offering(caller, &id)?;
            let offering = state
                .offerings
                .get(&id)
                .filter(|offering| !offering.deleted)
                .ok_or_else(|| Refusal::unknown("offering", &id))?;
            let groups = state.groups.find(By::Offering(&id)).cloned().collect();
            let territory = Territory::of(state, offering, &offering.connection());
            Ok((offering.clone(), groups, territory, state.is_staff(caller)))
        });
        let (offering, groups, territory, is_staff): (Offering, _, _, _) = found.await?;
        if offering.keycloak_disabled {
            return Err(Problem::invalid("offering_uuid", "the offering has keycloak_enabled = false"));
        }
        let keycloak = app.blame(caller, KEYCLOAK, app.services.keycloak(&offering.connection())).await?;
        Ok(Self { app, caller, keycloak, offering, groups, territory, is_staff })
    }

    async fn of_query(app: &'a App, caller: &'a Caller, query: &Fields) -> Reply<Self> {
        let Reference(id) =
            query.parsed("offering_uuid")?.ok_or_else(|| Problem::invalid("offering_uuid", "is missing"))?;
        Self::find(app, caller, &id).await
    }

    fn reaches(&self, remote: &RemoteGroup) -> bool {
        self.is_staff || self.territory.claim(remote) == Claim::Own
    }

    async fn remote_groups(&self) -> Reply<Vec<RemoteGroup>> {
        let groups = self
            .app
            .blame(self.caller, KEYCLOAK, takeover::remote_groups(self.keycloak, &self.offering, self.is_staff).await)
            .await?;
        Ok(groups.into_iter().filter(|remote| self.reaches(remote)).collect())
    }

    async fn remote(&self, given: &str, field: &'static str) -> Reply<RemoteGroup> {
        let remote =
            self.app.blame(self.caller, KEYCLOAK, takeover::find_remote(self.keycloak, given, field).await).await?;
        if self.reaches(&remote) {
            Ok(remote)
        } else {
            Err(Refusal::forbidden("only staff reach a Keycloak group outside the offering's own").into())
        }
    }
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
    let provided = Provided::find(&app, &caller, &request.offering_uuid.0).await?;
    app.blame(&caller, KEYCLOAK, provided.keycloak.check_rights().await).await?;
    let groups: Vec<Text> = provided.remote_groups().await?.iter().map(name_of).collect();
    Ok(Json(Tested { status: "ok", groups_count: groups.len(), groups }))
}

async fn remote_groups(With(app): With<Shared>, caller: Caller, listing: Listing) -> Reply<Page<GroupInKeycloak>> {
    let groups = Provided::of_query(&app, &caller, &listing.fields).await?.remote_groups().await?;
    Ok(listing.page(groups.into_iter(), |group| GroupInKeycloak {
        name: name_of(&group),
        path: group.path.to_string(),
        sub_group_count: group.subgroups,
        id: group.id,
    })?)
}

async fn remote_members(With(app): With<Shared>, caller: Caller, listing: Listing) -> Reply<Page<UserInKeycloak>> {
    let provided = Provided::of_query(&app, &caller, &listing.fields).await?;
    let group = provided.remote(listing.fields.required("group_id")?, "group_id").await?;
    let members = app
        .blame(&caller, KEYCLOAK, provided.keycloak.members(&group.realm, &group.id, |_| false).await)
        .await?
        .unwrap_or_default();
    Ok(listing.page(members.into_iter(), |it| UserInKeycloak {
        id: it.id,
        username: it.username,
        email: it.email,
        first_name: it.first_name,
        last_name: it.last_name,
    })?)
}

async fn search_users(With(app): With<Shared>, caller: Caller, listing: Listing) -> Reply<Page<UserInKeycloak>> {
    let provided = Provided::of_query(&app, &caller, &listing.fields).await?;
    let users = app
        .blame(&caller, KEYCLOAK, provided.keycloak.search_users(listing.fields.required("q")?, MOST_USERS_FOUND).await)
        .await?;
    Ok(listing.page(users.into_iter(), |it| UserInKeycloak {
        id: it.id,
        username: it.username,
        email: it.email,
        first_name: it.first_name,
        last_name: it.last_name,
    })?)
}

async fn sync_status(With(app): With<Shared>, caller: Caller, query: Fields) -> Reply<impl IntoResponse> {
    let provided = Provided::of_query(&app, &caller, &query).await?;
    let compared = takeover::difference(provided.keycloak, &provided.remote_groups().await?, &provided.groups).await;
    let difference = app.blame(&caller, KEYCLOAK, compared).await?;
    let count = difference.synced.len() + difference.local_only.len() + difference.remote_only.len();
    Ok(([("X-Result-Count", count.to_string())], Json(difference)))
}

async fn import(
    With(app): With<Shared>,
    caller: Caller,
    Payload(request): Payload<ImportRequest>,
) -> Reply<(StatusCode, Json<KeycloakGroup>)> {
    let provided = Provided::find(&app, &caller, &request.offering_uuid.0).await?;
    let (offering, remote) =
        (provided.offering.id.clone(), provided.remote(&request.remote_group_id.0, "remote_group_id").await?);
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
    let id = facts.await?.iter().find_map(|fact| fact.filing().changed).ok_or_else(Problem::not_found)?;
    Ok((StatusCode::CREATED, groups::answer(&app, &caller, id).await?))
}

async fn set_backend_id(
    With(app): With<Shared>,
    caller: Caller,
    At(id): At<Serial>,
    Payload(request): Payload<LinkRequest>,
) -> Reply<Json<KeycloakGroup>> {
    let offering = app
        .look(&caller, move |state, caller| state.managed_group(caller, id).map(|group| group.access.offering.clone()))
        .await?;
    let command = match text_of(&request.backend_id).as_str() {
        "" => Command::UnlinkGroup { group: id },
        given => {
            let remote = Provided::find(&app, &caller, offering.as_str()).await?.remote(given, "backend_id").await?;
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

async fn pull(With(app): With<Shared>, caller: Caller, At(id): At<Serial>) -> Reply<Json<Pulled>> {
    let actor =
        app.look(&caller, move |state, caller| state.managed_group(caller, id).map(|_| state.name_of(caller))).await?;
    app.blame(&caller, KEYCLOAK, takeover::pull(&app.services, &app.writer, id, &actor).await).await.map(Json)
}
