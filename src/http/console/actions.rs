//! Granting, revoking, repairing, deactivating, activating, and settling rejected events.
//!
//! Each has one path. A GET shows what it would do and changes nothing, and a POST of the same fields does it.

use axum::extract::State as With;
use axum::http::StatusCode;
use axum::response::{IntoResponse, Redirect};
use serde::Serialize;
use serde_json::{Value, json};

use super::page::Rows;
use super::session::{Posted, Visitor};
use crate::app::App;
use crate::app::operator::{Awaited, Order, dismissal_of, open_rejections, retry_of};
use crate::domain::ids::{MembershipId, Position, Text};
use crate::domain::operator::{Request, Selection};
use crate::domain::{Refusal, State};
use crate::http::extract::Fields;
use crate::http::problem::{Problem, Reply};
use crate::http::{Routes, Shared};

#[derive(Clone, Copy, PartialEq, Serialize, strum::VariantArray, strum::IntoStaticStr)]
#[serde(rename_all = "snake_case")]
#[strum(serialize_all = "snake_case")]
enum Action {
    Grant,
    Revoke,
    Repair,
    Deactivate,
    Activate,
    Retry,
    Dismiss,
}

impl Action {
    fn summary(self) -> &'static str {
        match self {
            Self::Grant => "Grant a membership. For staff and the offering's provider",
            Self::Revoke => "Revoke a membership, for staff and its provider, or all of a person's, for staff",
            Self::Repair => "Add a member to their group again. For staff and the offering's provider",
            Self::Deactivate => "Deactivate a person. For staff",
            Self::Activate => "Activate a person. For staff",
            Self::Retry => "Decide a rejected event again. For staff",
            Self::Dismiss => "Mark a rejected or flagged event as dealt with. For staff",
        }
    }

    fn fields(self) -> &'static [&'static str] {
        match self {
            Self::Grant => &["person", "new", "role", "resource", "offering", "scope_id", "until"],
            Self::Revoke => &["membership", "person"],
            Self::Repair => &["membership"],
            Self::Deactivate | Self::Activate => &["person"],
            Self::Retry | Self::Dismiss => &["position"],
        }
    }

    async fn request(self, app: &App, visitor: &Visitor, fields: &Fields) -> Reply<Request> {
        let text = |name| fields.get(name).map(Text::from);
        let person = || fields.required("person").map(Text::from);
        Ok(match self {
            Self::Grant => {
                let at = Selection {
                    role: Some(fields.required("role")?.into()),
                    resource: text("resource"),
                    offering: text("offering"),
                    project: None,
                };
                if at.resource.is_none() && at.offering.is_none() {
                    return Err(Problem::invalid("", "give a resource, or an offering for a role on all of it"));
                }
                let (is_new, scope_id) = (fields.get("new").is_some(), text("scope_id").unwrap_or_default());
                Request::Grant { person: person()?, is_new, at, scope_id, until: fields.parsed("until")? }
            }
            Self::Revoke => match fields.parsed("membership")? {
                Some(membership) => Request::RevokeMemberships(vec![membership]),
                None => Request::Revoke { person: person()?, at: Selection::default() },
            },
            Self::Repair => Request::Repair(required(fields, "membership")?),
            Self::Deactivate => Request::Deactivate(person()?),
            Self::Activate => Request::Activate(person()?),
            Self::Retry | Self::Dismiss => {
                visitor.require_staff()?;
                let position = required(fields, "position")?;
                match self {
                    Self::Retry => retry_of(&app.store, position).await?,
                    _ => dismissal_of(&app.store, vec![position]).await?,
                }
            }
        })
    }
}

fn required<T: std::str::FromStr<Err: ToString>>(fields: &Fields, name: &str) -> Reply<T> {
    fields.parsed(name)?.ok_or_else(|| Problem::invalid(name, "is missing"))
}

pub fn add(routes: &mut Routes) {
    for action in <Action as strum::VariantArray>::VARIANTS.iter().copied() {
        let path = format!("/console/{}", <&str>::from(action));
        let show = move |app: With<Shared>, visitor: Visitor, query: Fields| show(action, app, visitor, query);
        routes.get(&path, "What the POST to this path would do", show).query(action.fields());
        let act = move |app: With<Shared>, posted: Posted| act(action, app, posted);
        routes.post(&path, action.summary(), act).takes_form(&[&["csrf", "reason"], action.fields()].concat());
    }
}

fn order(request: Request, visitor: &Visitor, fields: &Fields) -> Order {
    let reason = fields.get("reason").unwrap_or_default().into();
    Order { request, caller: visitor.caller.clone(), actor: None, reason }
}

async fn show(action: Action, With(app): With<Shared>, visitor: Visitor, query: Fields) -> Reply {
    let given: Value = action.fields().iter().map(|name| (*name, query.get(name).unwrap_or_default())).collect();
    let form = |error: String| visitor.page("grant.html", json!({"given": given, "error": error}));
    if action == Action::Grant && !visitor.manages_a_tenant {
        return Err(Refusal::forbidden("This page is for staff, and for the admins of organizations.").into());
    }
    if action == Action::Grant && query.get("role").is_none() {
        return Ok(form(String::new()));
    }

    match preview(action, &app, &visitor, &query).await {
        Ok(mut page) => {
            (page["action"], page["given"]) = (json!(action), given.clone());
            Ok(visitor.page("confirm.html", page))
        }
        Err(problem) if action == Action::Grant && problem.status.is_client_error() => {
            let status = if problem.status == StatusCode::FORBIDDEN { problem.status } else { StatusCode::BAD_REQUEST };
            Ok((status, form(problem.words())).into_response())
        }
        Err(problem) => Err(problem),
    }
}

async fn preview(action: Action, app: &App, visitor: &Visitor, query: &Fields) -> Reply<Value> {
    let request = action.request(app, visitor, query).await?;
    let report = order(request.clone(), visitor, query).try_out(&app.writer).await?.report;
    let rejection = match query.parsed::<Position>("position")? {
        Some(position) if visitor.is_staff => open_rejections(&app.store, &[position]).await?.pop(),
        _ => None,
    };
    let subject = app.writer.read(move |state| subject_of(state, &request)).await?;
    let changes = Rows::of(report.changes.into_iter(), |change| change);
    Ok(json!({"subject": subject, "changes": changes, "doubts": report.left_out, "rejection": rejection}))
}

/// For the page's heading.
fn subject_of(state: &State, request: &Request) -> Option<String> {
    let membership = |id: &MembershipId| state.loss_of_membership(*id).map(|it| format!("{}: {}", it.who, it.what));
    match request {
        Request::Revoke { person, .. } | Request::Deactivate(person) | Request::Activate(person) => {
            Some(state.name_of_person(&state.person_called(person).ok()?).into())
        }
        Request::RevokeMemberships(memberships) => membership(memberships.first()?),
        Request::Repair(id) => membership(id),
        Request::Grant { .. } | Request::Retry { .. } | Request::Dismiss(_) => None,
    }
}

async fn act(action: Action, With(app): With<Shared>, Posted(visitor, form): Posted) -> Reply<Redirect> {
    let request = action.request(&app, &visitor, &form).await?;
    let answer = order(request, &visitor, &form).carry_out(&app.writer).await?;
    let awaited = Awaited::after(&answer.facts);
    app.await_effect(move |state| awaited.unconfirmed(state).iter().all(|it| it.is_waiting || it.error.is_some()))
        .await;
    Ok(match answer.position {
        position @ 1.. if visitor.is_staff => Redirect::to(&format!("/console/log/{position}?done=1")),
        _ => Redirect::to("/console/memberships"),
    })
}
