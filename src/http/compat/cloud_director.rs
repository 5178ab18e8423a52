//! What an administrator calls in the device flow, as Cloud Director has it.

use axum::Json;
use axum::extract::State as With;
use axum::http::StatusCode;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use crate::app::accounts;
use crate::app::device_flow::{self, Approval, NewApplication, Tenant};
use crate::domain::Refusal;
use crate::domain::account::AccountFilter::OpenApplication;
use crate::domain::account::{Account, ApplicationStatus, ApplicationView, Device, dashed};
use crate::domain::catalog::Scope;
use crate::domain::ids::{Text, same_name};
use crate::domain::input::lenient::{Count, Name, Patch, text_of};
use crate::domain::input::{Command, Terms};
use crate::domain::rights::Caller;
use crate::http::extract::{At, Fields, OAUTH_ROOTS, Payload};
use crate::http::problem::{Problem, Reply};
use crate::http::{Routes, Shared};

const ROLE: &str = "urn:vcloud:role:";

pub fn add(routes: &mut Routes) {
    routes.family("Cloud Director");
    for root in OAUTH_ROOTS {
        routes
            .post(&format!("{root}/register"), "Register an application as a service account", register)
            .takes::<Registration>()
            .gives::<Value>(200);
    }
    let (lookup, one) = ("/cloudapi/1.0.0/deviceLookup", "/cloudapi/1.0.0/serviceAccounts/{urn}");
    routes
        .post(lookup, "Find the account that a user code is for", look_up)
        .takes::<UserCode>()
        .gives::<Application>(200);
    routes
        .post(&format!("{lookup}/grant"), "Grant a device request", grant)
        .takes::<UserCode>()
        .gives::<Application>(200);
    routes.post(&format!("{lookup}/deny"), "Deny a device request", deny).takes::<UserCode>().gives::<Application>(200);
    routes
        .get("/cloudapi/1.0.0/serviceAccounts", "List registered applications, as `values`", list)
        .query(&["page", "pageSize"])
        .gives::<Value>(200);
    routes.get(one, "Show a registered application", show).gives::<Application>(200);
    routes
        .put(one, "Change its name, role, software details or quota", update)
        .takes::<Revision>()
        .gives::<Application>(200);
    routes.delete(one, "Delete it", delete).gives_nothing();
    routes.post(&format!("{one}/revoke"), "End its grant and its tokens", revoke).gives::<Application>(200);
}

#[derive(Deserialize, JsonSchema)]
struct Registration {
    client_name: Name,
    software_id: Option<Name>,
    software_version: Option<Name>,
    client_uri: Option<Name>,
    /// `urn:vcloud:role:` and a percent-encoded role name.
    scope: Name,
    #[serde(rename = "maxResources")]
    max_resources: Option<Count>,
}

#[derive(Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
struct Revision {
    name: Option<Name>,
    software_id: Option<Name>,
    software_version: Option<Name>,
    uri: Option<Name>,
    /// `{name}`, `{id}`, or either alone.
    role: Option<Value>,
    #[serde(default)]
    max_resources: Patch<Count>,
}

#[derive(Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
struct UserCode {
    user_code: String,
}

#[derive(Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
struct Application {
    id: Text,
    name: Text,
    software_id: Text,
    software_version: Text,
    uri: Text,
    role: Value,
    org: Value,
    /// `CREATED`, `REQUESTED`, `GRANTED` or `ACTIVE`.
    status: &'static str,
    max_resources: Option<u32>,
}

fn role_urn(name: &str) -> String {
    format!("{ROLE}{}", percent_encoding::utf8_percent_encode(name, percent_encoding::NON_ALPHANUMERIC))
}

fn role_in(urn: &str) -> Option<Text> {
    Some(percent_encoding::percent_decode_str(urn.strip_prefix(ROLE)?).decode_utf8().ok()?.trim().into())
        .filter(|name: &Text| !name.is_empty())
}

impl From<ApplicationView> for Application {
    fn from(view: ApplicationView) -> Self {
        let org_id = if view.scope == Scope::System { "system".into() } else { dashed(view.scope.id()) };
        Self {
            id: view.urn,
            name: view.name,
            role: json!({"name": view.role, "id": role_urn(&view.role), "right": view.right}),
            org: json!({"name": view.scope_name, "id": format!("urn:vcloud:org:{org_id}")}),
            software_id: view.software_id,
            software_version: view.software_version,
            uri: view.uri,
            status: match view.status {
                ApplicationStatus::Created => "CREATED",
                ApplicationStatus::Requested => "REQUESTED",
                ApplicationStatus::Granted => "GRANTED",
                ApplicationStatus::Active => "ACTIVE",
            },
            max_resources: view.max_resources,
        }
    }
}

async fn register(
    With(app): With<Shared>,
    caller: Caller,
    tenant: Tenant,
    Payload(request): Payload<Registration>,
) -> Reply<Json<Value>> {
    let role = role_in(&request.scope.0)
        .ok_or_else(|| Problem::invalid("scope", format!("must be {ROLE} and a role's name")))?;
    let device = Device {
        software_id: text_of(&request.software_id),
        software_version: text_of(&request.software_version),
        uri: text_of(&request.client_uri),
        role,
        grant: None,
    };
    let mut answer = json!({
        "client_name": request.client_name.0,
        "software_id": device.software_id,
        "software_version": device.software_version,
        "client_uri": device.uri,
        "scope": request.scope.0,
        "grant_types": ["urn:ietf:params:oauth:grant-type:device_code", "refresh_token"],
        "token_endpoint_auth_method": "none",
    });
    let new = NewApplication {
        name: request.client_name.0,
        max_resources: request.max_resources.map(|count| count.0),
        device,
    };
    let made = device_flow::register(&app, &caller, tenant, new);
    answer["client_id"] = json!(dashed(&made.await?.to_string()));
    Ok(Json(answer))
}

async fn look_up(
    With(app): With<Shared>,
    caller: Caller,
    Payload(UserCode { user_code }): Payload<UserCode>,
) -> Reply<Json<Application>> {
    Ok(Json(device_flow::look_up(&app, &caller, &user_code).await?.into()))
}

async fn grant(With(app): With<Shared>, caller: Caller, Payload(code): Payload<UserCode>) -> Reply<Json<Application>> {
    Ok(Json(device_flow::answer(&app, &caller, &code.user_code, Approval::Grant).await?.into()))
}

async fn deny(With(app): With<Shared>, caller: Caller, Payload(code): Payload<UserCode>) -> Reply<Json<Application>> {
    Ok(Json(device_flow::answer(&app, &caller, &code.user_code, Approval::Deny).await?.into()))
}

/// A filter that is ignored would have a client take the wrong account, so any other is refused.
fn name_filtered_for(filter: &str) -> Reply<String> {
    let name = filter.trim_matches(['(', ')']).strip_prefix("name==").filter(|name| !name.contains([';', '*']));
    name.map(str::to_owned).ok_or_else(|| Problem::invalid("filter", "can only be name==<name>"))
}

async fn list(With(app): With<Shared>, caller: Caller, query: Fields) -> Reply<Json<Value>> {
    let number = |name, default| {
        query
            .parsed::<std::num::NonZeroU16>(name)
            .map(|found| found.map_or(default, |number| usize::from(number.get())))
    };
    let page = number("page", 1)?;
    let size = number("pageSize", 25)?.min(128);
    let requesting = device_flow::requesting(&app).await?;
    let name = query.get("filter").map(name_filtered_for).transpose()?;
    Ok(app
        .look(&caller, move |state, caller| {
            let open = state.accounts.iter().filter(|account| OpenApplication.admits(account));
            let named = open.filter(|account| name.as_ref().is_none_or(|name| same_name(name, &account.name)));
            let all: Vec<&Account> = named.filter(|account| state.may_view_account(caller, account)).collect();
            let shown = |account: &&Account| {
                state.application_view(account, requesting.contains(&account.serial.position())).into()
            };
            let values: Vec<Application> = all.iter().skip((page - 1) * size).take(size).map(shown).collect();
            Ok(Json(json!({
                "resultTotal": all.len(),
                "pageCount": all.len().div_ceil(size),
                "page": page,
                "pageSize": size,
                "values": values,
            })))
        })
        .await?)
}

async fn show(With(app): With<Shared>, caller: Caller, At(urn): At<String>) -> Reply<Json<Application>> {
    Ok(Json(device_flow::application(&app, &caller, urn).await?.into()))
}

impl Revision {
    /// A client sends back the whole role with one half changed, so the half that differs counts.
    fn role(&self, old: &Text) -> Result<Text, Refusal> {
        let Some(role) = self.role.as_ref().filter(|role| !role.is_null()) else { return Ok(old.clone()) };
        let given = [role.as_str(), role["name"].as_str(), role["id"].as_str()]
            .into_iter()
            .flatten()
            .map(|text| role_in(text).unwrap_or_else(|| text.trim().into()));
        let names: Vec<Text> = given.filter(|name| !name.is_empty() && name.parse::<Name>().is_ok()).collect();
        names
            .iter()
            .find(|name| *name != old)
            .or(names.first())
            .cloned()
            .ok_or_else(|| Refusal::invalid("role", "needs a name"))
    }
}

async fn update(
    With(app): With<Shared>,
    caller: Caller,
    At(urn): At<String>,
    Payload(revision): Payload<Revision>,
) -> Reply<Json<Application>> {
    let asked = urn.clone();
    let change = app.act(&caller, move |state, caller| {
        let account = state.managed_account(caller, OpenApplication, &asked)?;
        let old = account.device().cloned().unwrap_or_default();
        let or = |new: &Option<Name>, old: Text| new.clone().map_or(old, Text::from);
        let role = revision.role(&old.role)?;
        state.may_give_role(caller, &role)?;
        let mut terms = Terms {
            name: or(&revision.name, account.display_name.clone()),
            right: (role != old.role).then(|| state.right_to_give(caller, "role", &role)).transpose()?,
            max_resources: account.max_resources,
        };
        revision.max_resources.store(&mut terms.max_resources);
        let device = Device {
            software_id: or(&revision.software_id, old.software_id),
            software_version: or(&revision.software_version, old.software_version),
            uri: or(&revision.uri, old.uri),
            role,
            grant: None,
        };
        Ok(Command::ReviseAccount { account: account.serial, terms, device: Some(device) })
    });
    change.await?;
    Ok(Json(device_flow::application(&app, &caller, urn).await?.into()))
}

async fn delete(With(app): With<Shared>, caller: Caller, At(urn): At<String>) -> Reply<StatusCode> {
    accounts::close(&app, &caller, OpenApplication, urn).await?;
    Ok(StatusCode::NO_CONTENT)
}

async fn revoke(With(app): With<Shared>, caller: Caller, At(urn): At<String>) -> Reply<Json<Application>> {
    Ok(Json(device_flow::revoke(&app, &caller, urn).await?.into()))
}
