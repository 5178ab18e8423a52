//! Robot accounts on resources.

use axum::Json;
use axum::extract::State as With;
use axum::http::StatusCode;
use base64::prelude::*;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use sha2::{Digest, Sha256, Sha512};

use super::paging::{Listing, Page, paged};
use super::{NIL, Reference, Viewer, links, referred};
use crate::app::accounts;
use crate::domain::Refusal;
use crate::domain::account::AccountFilter::OpenRobot;
use crate::domain::account::{Account, Robot, RobotStage};
use crate::domain::catalog::Scope;
use crate::domain::ids::{AccountId, AccountSerial, ResourceId, Text, UserId};
use crate::domain::input::Command;
use crate::domain::input::lenient::{Name, Patch};
use crate::domain::rights::Caller;
use crate::domain::time::Timestamp;
use crate::http::extract::{At, Fields, Payload};
use crate::http::problem::{Problem, Reply};
use crate::http::{App, Routes, Shared};

const COLLECTION: &str = "marketplace-robot-accounts";
/// Waldur's clients ask for a state by its place here, from 1 up.
const STATES: [&str; 6] = ["Requested", "Creating", "OK", "Requested deletion", "Deleted", "Error"];
const BY_ID: [(&str, &str); 8] = [
    ("resource", "resource_uuid"),
    ("resource_uuid", "resource_uuid"),
    ("project_uuid", "project_uuid"),
    ("customer_uuid", "customer_uuid"),
    ("provider_uuid", "provider_uuid"),
    ("username", "username"),
    ("type", "type"),
    ("state", "state"),
];
const BY_TIME: [&str; 4] = ["created", "created_before", "modified", "modified_before"];

pub fn add(routes: &mut Routes) {
    let (all, one) = (format!("/api/{COLLECTION}/"), format!("/api/{COLLECTION}/{{uuid}}/"));
    let filters =
        [&BY_ID.map(|(filter, _)| filter)[..], &BY_TIME, &["responsible_user_uuid", "user_email", "field"]].concat();
    routes.get(&all, "List robot accounts", list).query(&paged(&filters)).gives::<Vec<RobotAccount>>(200);
    routes.post(&all, "Create a robot account", create).takes::<RobotRequest>().gives::<RobotAccount>(201);
    routes.get(&one, "Show a robot account", show).query(&["field"]).gives::<RobotAccount>(200);
    routes.put(&one, "Change a robot account", update).takes::<RobotRequest>().gives::<RobotAccount>(200);
    routes.patch(&one, "Change a robot account", update).takes::<RobotRequest>().gives::<RobotAccount>(200);
    routes.delete(&one, "Delete a robot account", delete).gives_nothing();
    let moves = [
        ("creating", RobotStage::Creating),
        ("ok", RobotStage::Ok),
        ("request_deletion", RobotStage::RequestedDeletion),
        ("deleted", RobotStage::Deleted),
        ("erred", RobotStage::Error),
    ];
    for (action, stage) in moves {
        let handler = async move |With(app): With<Shared>,
                                  caller: Caller,
                                  At(id): At<String>,
                                  Payload(report): Payload<ErrorReport>| {
            move_to(&app, &caller, id, stage, report).await
        };
        routes
            .post(&format!("{one}set_state_{action}/"), "Report its state", handler)
            .takes::<ErrorReport>()
            .gives::<RobotAccount>(200);
    }
}

#[derive(Deserialize, JsonSchema)]
struct RobotRequest {
    resource: Option<Reference>,
    #[serde(rename = "type")]
    purpose: Option<Name>,
    username: Option<Name>,
    description: Option<Text>,
    users: Option<Vec<Reference>>,
    keys: Option<Vec<Text>>,
    #[serde(default)]
    responsible_user: Patch<Reference>,
}

#[derive(Deserialize, JsonSchema)]
struct ErrorReport {
    error_message: Option<Text>,
}

#[derive(Serialize, JsonSchema)]
struct RobotAccount {
    url: String,
    uuid: String,
    created: Timestamp,
    modified: Timestamp,
    username: Text,
    description: Text,
    #[serde(rename = "type")]
    purpose: Text,
    state: RobotStage,
    status: &'static str,
    error_message: Text,
    error_traceback: &'static str,
    backend_id: &'static str,
    keys: Vec<Text>,
    fingerprints: Vec<Value>,
    /// URLs in the answer to a create or a change, and objects elsewhere.
    users: Vec<Value>,
    responsible_user: Option<Value>,
    user_keys: [Value; 0],
    resource: String,
    resource_uuid: String,
    resource_name: Text,
    project_uuid: String,
    project_name: String,
    customer_uuid: String,
    customer_name: String,
    provider_uuid: String,
    provider_name: String,
}

fn fingerprint(key: &Text) -> Value {
    let Some(blob) = key.split(' ').nth(1).and_then(|encoded| BASE64_STANDARD.decode(encoded).ok()) else {
        return json!({});
    };
    let (sha256, sha512) =
        (BASE64_STANDARD_NO_PAD.encode(Sha256::digest(&blob)), BASE64_STANDARD_NO_PAD.encode(Sha512::digest(&blob)));
    json!({"sha256": format!("SHA256:{sha256}"), "sha512": format!("SHA512:{sha512}")})
}

impl Viewer<'_> {
    fn robot(&self, account: &Account, robot: &Robot, detailed: bool) -> RobotAccount {
        let user = |id: &UserId| if detailed { self.user(id) } else { json!(self.url(links::USERS, id)) };
        let project = self.state.resources.get(&robot.resource).and_then(|resource| resource.project.clone());
        let customer =
            project.as_ref().and_then(|project| self.state.organization_of(project)).cloned().map(Scope::Organization);
        let named = |scope: Scope| {
            (if scope == Scope::System { NIL } else { scope.id() }.to_owned(), self.state.scope_name(&scope).to_owned())
        };
        let ((project_uuid, project_name), (customer_uuid, customer_name)) =
            (named(project.map(Scope::Project).unwrap_or_default()), named(customer.unwrap_or_default()));
        let (provider_uuid, provider_name) = named(self.state.manager_of(account));
        RobotAccount {
            url: self.url(COLLECTION, &account.id),
            uuid: account.id.to_string(),
            created: account.serial.time(),
            modified: account.modified,
            username: account.name.clone(),
            description: account.description.clone(),
            purpose: robot.purpose.clone(),
            state: robot.stage,
            status: account.state.as_str(),
            error_message: account.error.clone().unwrap_or_default(),
            error_traceback: "",
            backend_id: "",
            keys: robot.keys.clone(),
            fingerprints: robot.keys.iter().map(fingerprint).collect(),
            users: robot.users.iter().map(user).collect(),
            responsible_user: robot.responsible_user.as_ref().map(user),
            user_keys: [],
            resource: self.url(links::RESOURCES, &robot.resource),
            resource_uuid: robot.resource.to_string(),
            resource_name: self.resource_name(&robot.resource, account.serial.position()),
            project_uuid,
            project_name,
            customer_uuid,
            customer_name,
            provider_uuid,
            provider_name,
        }
    }
}

/// Keeps only the fields that the query asks for, if it asks.
fn chosen(mut robot: Value, query: &Fields) -> Value {
    if let (Some(object), Some(_)) = (robot.as_object_mut(), query.get("field")) {
        object.retain(|name, _| query.all("field").any(|wanted| wanted == name));
    }
    robot
}

async fn answer(app: &App, caller: &Caller, id: String, detailed: bool) -> Reply<Json<RobotAccount>> {
    app.view(caller, move |viewer| {
        let found = viewer
            .state
            .account(&AccountId::new(&id))
            .and_then(|account| Some(viewer.robot(account, account.robot()?, detailed)));
        found.map(Json).ok_or_else(|| Refusal::unknown("robot account", id))
    })
    .await
}

/// Deleted ones are listed only when they are asked for by state.
async fn list(With(app): With<Shared>, caller: Caller, mut listing: Listing) -> Reply<Page<Value>> {
    for (_, state) in listing.fields.0.iter_mut().filter(|(name, _)| name == "state") {
        if let Some(name) = state.parse().ok().and_then(|number: usize| STATES.get(number.checked_sub(1)?)) {
            *state = (*name).into();
        }
    }
    let bounds = BY_TIME.iter().map(|name| listing.fields.parsed::<Timestamp>(name)).collect::<Reply<Vec<_>>>()?;
    let within = move |first: usize, time: Timestamp| {
        bounds[first].is_none_or(|after| after <= time) && bounds[first + 1].is_none_or(|before| time <= before)
    };
    app.view(&caller, move |viewer| {
        let accounts = viewer
            .state
            .accounts
            .iter()
            .filter(|account| account.state.is_open() || listing.fields.get("state").is_some());
        let robots = accounts.filter_map(|account| Some((account, account.robot()?))).filter(|(account, robot)| {
            let mut emails = robot.users.iter().map(|user| viewer.address_of(user));
            within(0, account.serial.time())
                && within(2, account.modified)
                && listing.is("responsible_user_uuid", robot.responsible_user.as_ref().map_or("", |user| user.as_str()))
                && (listing.fields.get("user_email").is_none()
                    || emails.any(|email| listing.contains("user_email", &email)))
                && viewer.state.may_view_account(viewer.caller, account)
        });
        let shown = robots.map(|(account, robot)| json!(viewer.robot(account, robot, true)));
        let wanted = shown.filter(|robot| {
            BY_ID.iter().all(|(filter, field)| listing.is(filter, robot[field].as_str().unwrap_or_default()))
        });
        listing.page(wanted, |robot| chosen(robot, &listing.fields))
    })
    .await
}

async fn show(With(app): With<Shared>, caller: Caller, At(id): At<String>, query: Fields) -> Reply<Json<Value>> {
    app.view(&caller, move |viewer| {
        let account = viewer.state.visible_account(viewer.caller, OpenRobot, &id)?;
        let robot = account.robot().map(|robot| viewer.robot(account, robot, true));
        Ok(Json(chosen(json!(robot), &query)))
    })
    .await
}

impl RobotRequest {
    /// What is absent stays as it is in `account`.
    fn over(&self, account: &Account) -> (Text, Text, Robot) {
        let mut robot = account.robot().cloned().unwrap_or_default();
        robot.resource = referred(&self.resource, ResourceId::new).unwrap_or(robot.resource);
        robot.purpose = self.purpose.clone().map_or(robot.purpose, Text::from);
        robot.keys = self.keys.as_ref().map_or(robot.keys, |keys| keys.iter().map(|key| key.trim().into()).collect());
        robot.users =
            self.users.as_ref().map_or(robot.users, |users| users.iter().map(|user| UserId::new(&user.0)).collect());
        self.responsible_user
            .store_with(&mut robot.responsible_user, |user| referred(&Some(user.clone()), UserId::new));
        (
            self.username.clone().map_or(account.name.clone(), Text::from),
            self.description.clone().unwrap_or(account.description.clone()),
            robot,
        )
    }
}

async fn create(
    With(app): With<Shared>,
    caller: Caller,
    Payload(request): Payload<RobotRequest>,
) -> Reply<(StatusCode, Json<RobotAccount>)> {
    referred(&request.resource, ResourceId::new).ok_or_else(|| Problem::invalid("resource", "is missing"))?;
    let serial = app.make::<AccountSerial>(&caller, move |state, caller| {
        let (username, description, robot) = request.over(&Account::default());
        state.managed_offering(caller, None, Some(&robot.resource))?;
        Ok(Command::SaveRobot { account: None, username, description, robot })
    });
    Ok((StatusCode::CREATED, answer(&app, &caller, serial.await?.to_string(), false).await?))
}

async fn update(
    With(app): With<Shared>,
    caller: Caller,
    At(id): At<String>,
    Payload(request): Payload<RobotRequest>,
) -> Reply<Json<RobotAccount>> {
    let asked = id.clone();
    let change = app.act(&caller, move |state, caller| {
        let account = state.managed_account(caller, OpenRobot, &asked)?;
        let (username, description, robot) = request.over(account);
        Ok(Command::SaveRobot { account: Some(account.serial), username, description, robot })
    });
    change.await?;
    answer(&app, &caller, id, false).await
}

async fn delete(With(app): With<Shared>, caller: Caller, At(id): At<String>) -> Reply<StatusCode> {
    accounts::close(&app, &caller, OpenRobot, id).await?;
    Ok(StatusCode::NO_CONTENT)
}

async fn move_to(
    app: &App,
    caller: &Caller,
    id: String,
    stage: RobotStage,
    report: ErrorReport,
) -> Reply<Json<RobotAccount>> {
    let asked = id.clone();
    let error = if stage == RobotStage::Error { report.error_message.unwrap_or_default() } else { Text::default() };
    app.act(caller, move |state, caller| {
        Ok(Command::MoveRobot {
            account: state.managed_account(caller, OpenRobot, &asked)?.serial,
            stage,
            error: error.clone(),
        })
    })
    .await?;
    answer(app, caller, id, true).await
}
