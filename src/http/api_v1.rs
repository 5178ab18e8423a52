//! Tenure's own routes, and the hook that Waldur's feeds come through.

mod reconcile;

use axum::extract::{Request, State};
use axum::http::header;
use axum::response::IntoResponse;
use axum::{Extension, Json};
use schemars::JsonSchema;
use serde::Serialize;
use serde_json::Value;

use super::extract::{ArrivingBody, At, parse_body};
use super::problem::{Problem, Reply};
use super::routes::Document;
use super::{Routes, Shared};
use crate::clock::Clock;
use crate::decoding::header_text;
use crate::domain::ids::{Position, Text};
use crate::domain::input::events::Arrival;
use crate::domain::log::{Fact, Via};
use crate::domain::operations::OperationsFact;
use crate::domain::rights::Caller;
use crate::domain::{Input, Refusal, Verdict};
use crate::ingest::envelope::{self, Delivery};
use crate::ingest::items::{Item, Items};
use crate::ingest::{Counts, log_doubts};
use crate::status::Status;
use crate::writer::{Handle, Submission};

/// A body is one commit, and this bounds the memory that it takes.
const MOST_EVENTS: usize = 100_000;

pub fn add(routes: &mut Routes) {
    routes.family("Tenure");
    routes.get("/openapi.json", "This document", openapi).open();
    routes
        .post("/api/v1/events", "Append events: JSON Lines, an array or one object. For staff", post_events)
        .takes::<Value>()
        .gives::<Posted>(200);
    routes
        .get("/api/v1/status", "What `tenure status --json` shows. For staff and support", status)
        .gives::<Value>(200);
    routes.get("/api/v1/whoami", "Who the token's holder is, and their roles", whoami).gives::<Identity>(200);
    routes
        .post("/hooks/waldur/{secret}", "Take an item of one of Waldur's feeds", hook)
        .open()
        .takes::<Value>()
        .gives::<Posted>(200);
    reconcile::add(routes);
}

async fn openapi(Extension(Document(text)): Extension<Document>) -> impl IntoResponse {
    ([(header::CONTENT_TYPE, "application/json")], text.to_string())
}

#[derive(Serialize, JsonSchema)]
struct Posted {
    #[serde(flatten)]
    counts: Counts,
    results: Vec<Fate>,
}

#[derive(Serialize, JsonSchema)]
struct Fate {
    line: u64,
    /// `accepted`, `repeat` or `rejected`. A rejected event is in the log too.
    result: &'static str,
    position: Option<Position>,
    reason: Option<Text>,
    /// Why an accepted event may not have done what was meant.
    warning: Option<Text>,
    ended: u64,
}

/// The events in a body, each with its line, and how many items were ignored.
async fn arrivals(request: Request, caller: Text, feeds_only: bool) -> Reply<(Vec<(u64, Arrival)>, Counts)> {
    let headers = request.headers().clone();
    let open_all = move |body: ArrivingBody| {
        let unreadable = |error: std::io::Error| Problem::invalid("", format!("the body cannot be read: {error}"));
        let items: Vec<Item> =
            Items::new(body).and_then(|items| items.take(MOST_EVENTS + 1).collect()).map_err(unreadable)?;
        if items.len() > MOST_EVENTS {
            return Err(Problem::new(
                axum::http::StatusCode::PAYLOAD_TOO_LARGE,
                format!("the body has more than {MOST_EVENTS} events"),
            ));
        }
        // Headers that identify an event cannot stand for several.
        let headers: Vec<_> = headers
            .iter()
            .filter(|(name, _)| items.len() == 1 || *name == "traceparent")
            .map(|(name, value)| (name.to_string(), header_text(value.as_bytes())))
            .collect();
        let delivery = Delivery {
            via: Via::Http,
            received: Clock::System.now(),
            headers: &headers,
            caller,
            feeds_only,
            ..Delivery::default()
        };
        let opened: Vec<_> =
            items.iter().filter_map(|item| Some((item.line, envelope::open(&item.bytes, &delivery)?))).collect();
        let mut counts = Counts::default();
        (opened.len()..items.len()).for_each(|_| counts.ignore());
        Ok((opened, counts))
    };
    parse_body(request, open_all).await
}

async fn append(writer: &Handle, arrivals: Vec<(u64, Arrival)>, mut counts: Counts) -> Reply<Json<Posted>> {
    let (lines, inputs): (Vec<_>, Vec<_>) =
        arrivals.into_iter().map(|(line, arrival)| (line, Input::Event(Box::new(arrival)))).unzip();
    let answers = writer.submit(Submission::Inputs(inputs)).await?;
    let fate = |(line, answer): (u64, crate::writer::Answer)| {
        counts.add(&answer);
        log_doubts(&answer);
        let warning = match answer.facts.last() {
            Some(Fact::Operations(OperationsFact::EventFlagged { reason, .. })) => Some(reason.clone()),
            _ => None,
        };
        let (result, reason) = match answer.verdict {
            Verdict::Obeyed => ("accepted", None),
            Verdict::Repeat => ("repeat", None),
            Verdict::Rejected(reason) => ("rejected", Some(reason)),
            Verdict::Refused(refusal) => ("rejected", Some(refusal.to_string().into())),
        };
        Fate {
            line,
            result,
            position: Some(answer.position).filter(|position| *position > 0),
            reason,
            warning,
            ended: answer.ended,
        }
    };
    let results = lines.into_iter().zip(answers).map(fate).collect();
    Ok(Json(Posted { counts, results }))
}

async fn post_events(State(app): State<Shared>, caller: Caller, request: Request) -> Reply<Json<Posted>> {
    let name = app
        .look(&caller, |state, caller| {
            state
                .is_staff(caller)
                .then(|| state.name_of(caller))
                .ok_or_else(|| Refusal::forbidden("only the operator and staff may post events"))
        })
        .await?;
    let (arrivals, counts) = arrivals(request, name, false).await?;
    // One bad event among others is stored as rejected. A body with no event at all is a mistake.
    if counts.ignored == 0 && arrivals.iter().all(|(_, arrival)| arrival.name.is_empty()) {
        let fault =
            arrivals.first().and_then(|(line, arrival)| Some(format!("line {line}: {}", arrival.reading.fault()?)));
        return Err(Problem::invalid("", fault.unwrap_or_else(|| "the body holds no event".into())));
    }
    append(&app.writer, arrivals, counts).await
}

/// Waldur does not retry, so this waits for room, stores even what it cannot read, and answers after the commit.
async fn hook(State(app): State<Shared>, At(secret): At<String>, request: Request) -> Reply<Json<Posted>> {
    if !app.hook_secret.as_ref().is_some_and(|own| own.matches(&secret)) {
        return Err(Problem::not_found());
    }
    let (arrivals, counts) = arrivals(request, "waldur hook".into(), true).await?;
    append(&app.waiting_writer, arrivals, counts).await
}

async fn status(State(app): State<Shared>, caller: Caller) -> Reply<Json<Status>> {
    let is_staff = app
        .look(&caller, |state, caller| {
            state
                .may_view_all(caller)
                .then(|| state.is_staff(caller))
                .ok_or_else(|| Refusal::forbidden("this is for staff and support"))
        })
        .await?;
    let status = Status::read(&app.store, app.services.lanes(), Clock::System.now()).await?;
    Ok(Json(if is_staff { status } else { status.without_details() }))
}

#[derive(Serialize, JsonSchema)]
struct Identity {
    /// `operator`, `user` or `account`.
    kind: &'static str,
    id: Option<String>,
    username: Text,
    is_staff: bool,
    groups: Vec<Text>,
    roles: Vec<Held>,
}

#[derive(Serialize, JsonSchema)]
struct Held {
    scope_type: &'static str,
    scope: String,
    role: &'static str,
}

async fn whoami(State(app): State<Shared>, caller: Caller) -> Reply<Json<Identity>> {
    let identity = app.look(&caller, |state, caller| {
        let (kind, id, groups) = match caller {
            Caller::Operator => ("operator", None, Vec::new()),
            Caller::Stranger(_) => ("user", None, Vec::new()),
            Caller::Person(id) => ("user", Some(id.to_string()), Vec::new()),
            Caller::Account(serial) => {
                let account = state.accounts.get(serial).ok_or_else(|| Refusal::unknown("account", serial))?;
                ("account", Some(account.id.to_string()), state.groups_of(account))
            }
        };
        let roles = state.rights_of(caller).into_iter().map(|(scope, right)| Held {
            scope_type: scope.kind(),
            scope: scope.id().into(),
            role: right.as_str(),
        });
        Ok(Identity {
            kind,
            id,
            username: state.name_of(caller),
            is_staff: state.is_staff(caller),
            groups,
            roles: roles.collect(),
        })
    });
    Ok(Json(identity.await?))
}
