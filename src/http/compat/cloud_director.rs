//! What an administrator calls in the device flow, as Cloud Director has it.

use std::collections::HashMap;
use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

use axum::Json;
use axum::extract::State as With;
use axum::http::StatusCode;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use crate::clock::Clock;
use crate::domain::account::AccountFilter::OpenApplication;
use crate::domain::account::{Account, AccountFact, Device, DeviceGrant, dashed};
use crate::domain::catalog::Scope;
use crate::domain::credential::CredentialKind;
use crate::domain::ids::{Position, Serial, Text, same_name};
use crate::domain::input::lenient::{Count, Name, Patch, text_of};
use crate::domain::input::{Command, Terms};
use crate::domain::log::Fact;
use crate::domain::rights::Caller;
use crate::domain::{Refusal, State};
use crate::http::extract::{At, Fields, Payload};
use crate::http::oauth::{self, CONTEXTS, Tenant};
use crate::http::problem::{Problem, Reply};
use crate::http::{App, Routes, Shared};
use crate::store::DeviceRequest;

const ROLE: &str = "urn:vcloud:role:";
const MOST_GUESSES: u32 = 10;
const GUESSES_COUNT_FOR: Duration = Duration::from_mins(10);
/// How long an application has to fetch its tokens after the grant.
const GRANT_LIFETIME: Duration = Duration::from_mins(10);
const PATIENCE: Duration = Duration::from_secs(5);

pub fn add(routes: &mut Routes) {
    routes.family("Cloud Director");
    for context in CONTEXTS {
        routes
            .post(&format!("{context}/register"), "Register an application as a service account", register)
            .takes::<Registration>()
            .gives::<Value>(200);
    }
    let (lookup, one) = ("/cloudapi/1.0.0/deviceLookup", "/cloudapi/1.0.0/serviceAccounts/{urn}");
    routes
        .post(lookup, "Find the account that a user code is for", look_up)
        .takes::<UserCode>()
        .gives::<Application>(200);
    routes
        .post(&format!("{lookup}/grant"), "Grant a device request", answer::<true>)
        .takes::<UserCode>()
        .gives::<Application>(200);
    routes
        .post(&format!("{lookup}/deny"), "Deny a device request", answer::<false>)
        .takes::<UserCode>()
        .gives::<Application>(200);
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
pub struct Application {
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

/// Wrong user codes, by caller, on this replica.
#[derive(Default)]
pub struct Guesses(Mutex<HashMap<Text, (u32, Instant)>>);

impl Guesses {
    /// A guess is counted before it is checked, so that many at once do not get past the limit.
    fn count(&self, caller: &Text, change: i32) -> bool {
        let mut guesses = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        guesses.retain(|_, (_, since)| since.elapsed() < GUESSES_COUNT_FOR);
        let (count, _) = guesses.entry(caller.clone()).or_insert((0, Instant::now()));
        *count = count.saturating_add_signed(change);
        *count <= MOST_GUESSES
    }
}

fn role_urn(name: &str) -> String {
    format!("{ROLE}{}", percent_encoding::utf8_percent_encode(name, percent_encoding::NON_ALPHANUMERIC))
}

fn role_in(urn: &str) -> Option<Text> {
    Some(percent_encoding::percent_decode_str(urn.strip_prefix(ROLE)?).decode_utf8().ok()?.trim().into())
        .filter(|name: &Text| !name.is_empty())
}

fn shown(state: &State, account: &Account, requesting: &[Position]) -> Application {
    let device = account.device().cloned().unwrap_or_default();
    let status = match device.grant {
        _ if state.credential_of(account.serial, CredentialKind::DeviceGrant).is_some() => "ACTIVE",
        Some(_) => "GRANTED",
        None if requesting.contains(&account.serial.position()) => "REQUESTED",
        None => "CREATED",
    };
    let (org_name, org_id) = if account.scope == Scope::System {
        ("System", "system".into())
    } else {
        (state.scope_name(&account.scope), dashed(account.scope.id()))
    };
    Application {
        id: state.system_name(account),
        name: account.label().into(),
        role: json!({
            "name": device.role,
            "id": role_urn(&device.role),
            "right": state.own_binding(account.serial).map(|binding| binding.right),
        }),
        org: json!({"name": org_name, "id": format!("urn:vcloud:org:{org_id}")}),
        software_id: device.software_id,
        software_version: device.software_version,
        uri: device.uri,
        status,
        max_resources: account.max_resources,
    }
}

async fn requesting(app: &App) -> Reply<Vec<Position>> {
    Ok(app.store.read().await?.requesting_accounts(Clock::System.now()).await?)
}

async fn application(app: &App, caller: &Caller, urn: String) -> Reply<Application> {
    let requesting = requesting(app).await?;
    app.look(caller, move |state, caller| {
        Ok(shown(state, state.visible_account(caller, OpenApplication, &urn)?, &requesting))
    })
    .await
}

pub async fn forget_requests(app: &App, account: Serial) -> Reply<()> {
    let mut session = app.store.write(PATIENCE).await?;
    session.clear_device_requests(account.position()).await?;
    Ok(session.commit().await?)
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
    let made = app.make(
        &caller,
        |fact| matches!(fact, Fact::Account(AccountFact::Opened(_))),
        move |state, caller| {
            let scope = tenant.scope(state)?;
            state.may_manage(caller, &scope)?;
            let terms = Terms {
                name: request.client_name.0.clone(),
                right: Some(state.right_to_give(caller, &device.role)?),
                max_resources: request.max_resources.map(|count| count.0),
            };
            Ok(Command::RegisterDevice { scope, terms, device: device.clone() })
        },
    );
    answer["client_id"] = json!(dashed(&made.await?.to_string()));
    Ok(Json(answer))
}

/// The waiting request that a user code stands for. One for an account that the caller may not
/// manage is the same to them as none.
pub async fn find_request(app: &App, caller: &Caller, code: &str) -> Reply<(DeviceRequest, Application)> {
    let name = app
        .look(caller, |state, caller| {
            state
                .manages_any_tenant(caller)
                .then(|| state.name_of(caller))
                .ok_or_else(|| Refusal::forbidden("this needs the admin role in an organization"))
        })
        .await?;
    if !app.guesses.count(&name, 1) {
        return Err(Problem::new(StatusCode::TOO_MANY_REQUESTS, "too many wrong codes: try again in ten minutes"));
    }
    let unknown = || Problem::new(StatusCode::NOT_FOUND, "no request is waiting under that code");
    let digest = oauth::digest(app, "user code", code).await?;
    let request = app
        .store
        .read()
        .await?
        .device_request(&digest)
        .await?
        .filter(|request| !request.denied && request.expires > Clock::System.now())
        .ok_or_else(unknown)?;
    let position = request.account;
    let found = app.look(caller, move |state, caller| {
        let account = state
            .accounts
            .born_at(position)
            .filter(|account| state.managed_account(caller, OpenApplication, account.id.as_str()).is_ok());
        Ok(account.map(|account| shown(state, account, &[position])))
    });
    let application = found.await?.ok_or_else(unknown)?;
    app.guesses.count(&name, -1);
    Ok((request, application))
}

pub async fn answer_request(app: &App, caller: &Caller, code: &str, grant: bool) -> Reply<Application> {
    let (request, Application { id: urn, .. }) = find_request(app, caller, code).await?;
    let (asked, granted) =
        (urn.clone(), DeviceGrant { request: request.device_code, until: Clock::System.now() + GRANT_LIFETIME });
    let decision = app.act(caller, move |state, caller| {
        let account = state.managed_account(caller, OpenApplication, &asked)?;
        match account.device().map(|device| (&device.role, &device.grant)) {
            Some((role, _)) if grant => state
                .right_to_give(caller, role)
                .map(|_| Command::GrantDevice { account: account.serial, grant: granted.clone() }),
            Some((_, Some(standing))) if standing.request == granted.request => {
                Ok(Command::RevokeDevice { account: account.serial })
            }
            _ => Ok(Command::DenyDevice { account: account.serial }),
        }
    });
    decision.await?;
    if !grant {
        let mut session = app.store.write(PATIENCE).await?;
        session.deny_device_request(&request.user_code).await?;
        session.commit().await?;
    }
    application(app, caller, urn.into()).await
}

async fn look_up(
    With(app): With<Shared>,
    caller: Caller,
    Payload(UserCode { user_code }): Payload<UserCode>,
) -> Reply<Json<Application>> {
    find_request(&app, &caller, &user_code).await.map(|(_, application)| Json(application))
}

async fn answer<const GRANT: bool>(
    With(app): With<Shared>,
    caller: Caller,
    Payload(UserCode { user_code }): Payload<UserCode>,
) -> Reply<Json<Application>> {
    answer_request(&app, &caller, &user_code, GRANT).await.map(Json)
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
    let (page, size, requesting) = (number("page", 1)?, number("pageSize", 25)?.min(128), requesting(&app).await?);
    let name = query.get("filter").map(name_filtered_for).transpose()?;
    app.look(&caller, move |state, caller| {
        let open = state.accounts.iter().filter(|account| OpenApplication.admits(account));
        let named = open.filter(|account| name.as_ref().is_none_or(|name| same_name(name, &account.name)));
        let all: Vec<&Account> = named.filter(|account| state.may_view_account(caller, account)).collect();
        let values: Vec<Application> =
            all.iter().skip((page - 1) * size).take(size).map(|account| shown(state, account, &requesting)).collect();
        Ok(Json(json!({
            "resultTotal": all.len(),
            "pageCount": all.len().div_ceil(size),
            "page": page,
            "pageSize": size,
            "values": values,
        })))
    })
    .await
}

async fn show(With(app): With<Shared>, caller: Caller, At(urn): At<String>) -> Reply<Json<Application>> {
    application(&app, &caller, urn).await.map(Json)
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
        let (old, or) = (account.device().cloned().unwrap_or_default(), |new: &Option<Name>, old: Text| {
            new.clone().map_or(old, Text::from)
        });
        let role = revision.role(&old.role)?;
        let mut terms = Terms {
            name: or(&revision.name, account.display_name.clone()),
            right: Some(state.right_to_give(caller, &role)?),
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
    application(&app, &caller, urn).await.map(Json)
}

async fn delete(With(app): With<Shared>, caller: Caller, At(urn): At<String>) -> Reply<StatusCode> {
    app.act(&caller, move |state, caller| {
        Ok(Command::CloseAccount { account: state.managed_account(caller, OpenApplication, &urn)?.serial })
    })
    .await
    .map(|_| StatusCode::NO_CONTENT)
}

async fn revoke(With(app): With<Shared>, caller: Caller, At(urn): At<String>) -> Reply<Json<Application>> {
    let asked = urn.clone();
    let account = app
        .look(&caller, move |state, caller| {
            state.managed_account(caller, OpenApplication, &asked).map(|account| account.serial)
        })
        .await?;
    app.record(&caller, Command::RevokeDevice { account }).await?;
    forget_requests(&app, account).await?;
    application(&app, &caller, urn).await.map(Json)
}
