//! A resource's scopes, and the GLAuth export.

use axum::Json;
use axum::extract::State as With;
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::{Value, json};

use super::glauth;
use crate::app::directory;
use crate::domain::ids::{OfferingId, ResourceId};
use crate::domain::input::Command;
use crate::domain::input::events::entities::ScopeEntry;
use crate::domain::input::lenient::Given;
use crate::domain::rights::Caller;
use crate::http::extract::{At, Payload};
use crate::http::problem::Reply;
use crate::http::{App, Routes, Shared};

pub fn add(routes: &mut Routes) {
    routes
        .post(
            "/api/marketplace-provider-resources/{uuid}/set_keycloak_scopes/",
            "Set the scopes that a resource offers",
            set_scopes,
        )
        .takes::<ScopesRequest>()
        .gives::<Value>(200);
    for collection in ["marketplace-resources", "marketplace-provider-resources"] {
        let path = format!("/api/{collection}/{{uuid}}/glauth_users_config/");
        routes.get(&path, "A resource's users, as TOML for GLAuth", of_resource);
    }
    for collection in ["marketplace-offerings", "marketplace-provider-offerings"] {
        routes.get(
            &format!("/api/{collection}/{{uuid}}/glauth_users_config/"),
            "An offering's users, as TOML for GLAuth",
            of_offering,
        );
    }
}

#[derive(Deserialize, JsonSchema)]
struct ScopesRequest {
    keycloak_available_scopes: Vec<ScopeEntry>,
}

async fn set_scopes(
    With(app): With<Shared>,
    caller: Caller,
    At(Given(id)): At<Given<ResourceId>>,
    Payload(request): Payload<ScopesRequest>,
) -> Reply<Json<Value>> {
    let change = app.act(&caller, move |state, caller| {
        state.may_set_scopes(caller, &id)?;
        Ok(Command::SetScopes {
            resource: id.clone(),
            scopes: request.keycloak_available_scopes.iter().map(ScopeEntry::scope).collect(),
        })
    });
    change.await?;
    Ok(Json(json!({"status": "Keycloak scope options have been updated."})))
}

async fn of_offering(With(app): With<Shared>, caller: Caller, At(Given(id)): At<Given<OfferingId>>) -> Reply<String> {
    export(&app, &caller, id, None).await
}

async fn of_resource(With(app): With<Shared>, caller: Caller, At(Given(id)): At<Given<ResourceId>>) -> Reply<String> {
    let resource = id.clone();
    export(
        &app,
        &caller,
        app.look(&caller, move |state, caller| state.visible_offering_of(caller, &id)).await?,
        Some(resource),
    )
    .await
}

async fn export(app: &App, caller: &Caller, offering: OfferingId, resource: Option<ResourceId>) -> Reply<String> {
    Ok(glauth::to_toml(directory::read(app, caller, offering, resource).await?)?)
}
