//! Signing in and out. A session is a sealed cookie that says who; rights are looked up each time.

use std::time::Duration;

use axum::extract::{FromRequest, FromRequestParts, Request, State as With};
use axum::http::request::Parts;
use axum::http::{HeaderMap, StatusCode, header};
use axum::response::{AppendHeaders, IntoResponse, Redirect, Response};
use serde::{Deserialize, Serialize};
use serde_json::json;

use super::cookies::{seal, unseal};
use super::page::render;
use crate::auth::{Denial, Login, Person, random_secret};
use crate::clock::Clock;
use crate::config::Secret;
use crate::domain::ids::{Text, UserId};
use crate::domain::input::Command;
use crate::domain::log::digest;
use crate::domain::operations::Session;
use crate::domain::rights::Caller;
use crate::http::extract::{Fields, Form};
use crate::http::problem::{Problem, Reply};
use crate::http::{Routes, ServerState, Shared};

const SESSION: &str = "tenure_session";
/// Holds a sign-in that has begun.
const FLOW: &str = "tenure_flow";
/// Holds the issuer's ID token, which names its session at sign-out.
const ID_TOKEN: &str = "tenure_id_token";
/// Browsers drop a cookie of more than 4 KiB. Without it, the issuer asks before it signs anyone out.
const LONGEST_ID_TOKEN: usize = 3900;
/// The `state` with which the issuer sends back someone who has signed out.
const SIGNED_OUT: &str = "signed-out";
const SESSION_LIFETIME: Duration = Duration::from_hours(8);
const FLOW_LIFETIME: Duration = Duration::from_mins(30);
const LOGIN: &str = "/console/login";
const LOGOUT: &str = "/console/logout";
const CALLBACK: &str = "/console/callback";

pub fn add(routes: &mut Routes) {
    routes.get(LOGIN, "The sign-in page", login_page).open();
    routes.post(LOGIN, "Sign in with the operator token", as_operator).open().takes_form(&["token", "csrf"]);
    routes.get("/console/authorize", "Begin signing in through the login issuer", authorize).open();
    routes.get(CALLBACK, "Finish signing in through the login issuer", callback).open().query(&["code", "state"]);
    routes.post(LOGOUT, "Sign out", logout);
}

#[derive(Clone, Serialize, Deserialize)]
struct SessionCookie {
    /// Nobody, for the operator.
    person: Option<Person>,
    csrf: String,
    /// Format 1's cookies have none.
    session: Option<Session>,
}

impl SessionCookie {
    fn session(&self) -> Session {
        self.session.clone().unwrap_or_else(|| {
            let id = hex::encode(digest::of_fields([&self.csrf])).into();
            Session { id, ..Session::default() }
        })
    }
}

#[derive(Serialize, Deserialize)]
struct Flow {
    /// Also the CSRF token of the operator's form.
    state: String,
    verifier: String,
    next: String,
}

/// Whoever is signed in. Anyone else is sent to the sign-in page.
#[derive(Clone, Serialize)]
pub struct Visitor {
    #[serde(skip)]
    pub caller: Caller,
    #[serde(skip)]
    cookie: SessionCookie,
    /// Where signing out leads, which a page's policy must allow.
    #[serde(skip)]
    pub issuer_origin: String,
    name: Text,
    csrf: String,
    pub is_staff: bool,
    /// Staff and support.
    pub sees_all: bool,
    /// Staff, and the admins of an organization.
    pub manages_a_tenant: bool,
}

impl Visitor {
    pub async fn of(app: &ServerState, headers: &HeaderMap) -> Reply<Option<Self>> {
        let Some(cookie) = unseal::<SessionCookie>(app, SESSION, headers).await? else { return Ok(None) };
        let caller = match cookie.person.clone() {
            Some(person) => app.verifier.returning_person(person).await?,
            None => Caller::Operator,
        };
        let issuer_origin = app.verifier.login.as_ref().map(Login::origin).unwrap_or_default();
        let visitor = app.look(&caller, |state, caller| {
            Ok((!state.has_ended(&cookie.session(), caller.user())).then(|| Self {
                caller: caller.clone(),
                name: state.name_of(caller),
                csrf: cookie.csrf.clone(),
                cookie,
                issuer_origin,
                is_staff: state.is_staff(caller),
                sees_all: state.may_view_all(caller),
                manages_a_tenant: state.manages_any_tenant(caller),
            }))
        });
        Ok(visitor.await?)
    }

    /// Makes the form that was just sent out of date, so that reloading its answer does not send it again.
    pub async fn spend_form(&mut self, app: &ServerState) -> Reply<(header::HeaderName, String)> {
        self.csrf = format!("{}.{}", lasting_part(&self.csrf), random_secret());
        let session = self.cookie.session();
        let began_at = if self.cookie.session.is_some() { session.began_at } else { Clock::System.now() };
        let left = (began_at + SESSION_LIFETIME).since(Clock::System.now());
        let session = Some(Session { began_at, ..session });
        seal(app, SESSION, &SessionCookie { csrf: self.csrf.clone(), session, ..self.cookie.clone() }, left).await
    }

    pub fn require_support(&self) -> Reply<()> {
        if self.sees_all {
            Ok(())
        } else {
            Err(Problem::new(StatusCode::FORBIDDEN, "This page is for staff and support."))
        }
    }

    pub fn require_staff(&self) -> Reply<()> {
        if self.is_staff { Ok(()) } else { Err(Problem::new(StatusCode::FORBIDDEN, "This page is for staff.")) }
    }
}

impl FromRequestParts<Shared> for Visitor {
    type Rejection = Response;

    async fn from_request_parts(parts: &mut Parts, app: &Shared) -> Result<Self, Response> {
        let visitor = Self::of(app, &parts.headers).await.map_err(IntoResponse::into_response)?;
        let next = parts.uri.path_and_query().map_or("/", |target| target.as_str());
        visitor.ok_or_else(|| {
            Redirect::to(&format!(
                "{LOGIN}?{}",
                url::form_urlencoded::Serializer::new(String::new()).append_pair("next", next).finish()
            ))
            .into_response()
        })
    }
}

/// A form that a visitor has sent from one of the console's own pages.
pub struct Posted(pub Visitor, pub Fields);

/// What all of a session's CSRF tokens begin with.
fn lasting_part(csrf: &str) -> &str {
    csrf.split('.').next().unwrap_or_default()
}

fn check_csrf(given: &str, expected: &str) -> Reply<()> {
    let stale = || {
        Problem::new(
            StatusCode::FORBIDDEN,
            "This form was sent already, is out of date or came from elsewhere. \
             If you mean to send it again, go back and reload the page first.",
        )
    };
    Secret::from(expected).matches(given).then_some(()).ok_or_else(stale)
}

impl FromRequest<Shared> for Posted {
    type Rejection = Problem;

    async fn from_request(request: Request, app: &Shared) -> Reply<Self> {
        let visitor = Visitor::of(app, request.headers())
            .await?
            .ok_or_else(|| Problem::new(StatusCode::UNAUTHORIZED, "You are not signed in."))?;
        let is_signing_out = request.uri().path() == LOGOUT;
        let Form(form) = Form::from_request(request, app).await?;
        let given = form.get("csrf").unwrap_or_default();
        if is_signing_out {
            check_csrf(lasting_part(given), lasting_part(&visitor.csrf))?;
        } else {
            check_csrf(given, &visitor.csrf)?;
        }
        Ok(Self(visitor, form))
    }
}

async fn login_page(With(app): With<Shared>, headers: HeaderMap, query: Fields) -> Reply {
    // Only a page of the console, so that a link cannot send someone elsewhere after signing in.
    let next = query
        .get("next")
        .filter(|next| {
            next.starts_with("/console/") && next.len() < 1024 && next.bytes().all(|byte| byte.is_ascii_graphic())
        })
        .unwrap_or("/");
    // Another tab may be showing this page too.
    let begun: Option<Flow> = unseal(&app, FLOW, &headers).await?;
    let (state, verifier) =
        begun.map_or_else(|| (random_secret(), random_secret()), |flow| (flow.state, flow.verifier));
    let flow = Flow { state, verifier, next: next.into() };
    Ok(([seal(&app, FLOW, &flow, FLOW_LIFETIME).await?], form(&app, &flow, "")).into_response())
}

fn form(app: &ServerState, flow: &Flow, error: &str) -> Response {
    render(
        "login.html",
        &json!({
            "csrf": flow.state,
            "error": error,
            "has_issuer": app.verifier.login.is_some(),
            "has_operator": app.cookies.operator_token.is_some(),
        }),
    )
}

async fn flow(app: &ServerState, headers: &HeaderMap) -> Reply<Flow> {
    unseal(app, FLOW, headers)
        .await?
        .ok_or_else(|| Problem::new(StatusCode::FORBIDDEN, "This sign-in is out of date. Start again."))
}

async fn sign_in(
    app: &ServerState,
    person: Option<Person>,
    user: Option<UserId>,
    id_token: &str,
    flow: &Flow,
) -> Reply {
    let began = app.writer.read_at(|_, head| head.position).await?;
    let session = Some(Session { id: random_secret().into(), user, began_at: Clock::System.now(), began });
    let cookie =
        seal(app, SESSION, &SessionCookie { person, csrf: random_secret(), session }, SESSION_LIFETIME).await?;

    let id_token = if id_token.len() <= LONGEST_ID_TOKEN { id_token } else { "" };
    let kept_for = if id_token.is_empty() { Duration::ZERO } else { SESSION_LIFETIME };
    let cookies =
        [cookie, app.cookies.header(ID_TOKEN, id_token, kept_for), app.cookies.header(FLOW, "", Duration::ZERO)];
    Ok((AppendHeaders(cookies), Redirect::to(&flow.next)).into_response())
}

async fn as_operator(With(app): With<Shared>, headers: HeaderMap, Form(fields): Form) -> Reply {
    let flow = flow(&app, &headers).await?;
    check_csrf(fields.get("csrf").unwrap_or_default(), &flow.state)?;
    if !app.verifier.is_operator(fields.get("token").unwrap_or_default()) {
        return Ok((StatusCode::UNAUTHORIZED, form(&app, &flow, "That is not the operator token.")).into_response());
    }
    sign_in(&app, None, None, "", &flow).await
}

async fn authorize(With(app): With<Shared>, headers: HeaderMap) -> Reply<Redirect> {
    let (login, flow) = (app.verifier.login.as_ref().ok_or_else(Problem::not_found)?, flow(&app, &headers).await?);
    Ok(Redirect::to(
        login.authorization_url(&format!("{}{CALLBACK}", app.public_url), &flow.state, &flow.verifier).await?.as_str(),
    ))
}

async fn callback(With(app): With<Shared>, headers: HeaderMap, query: Fields) -> Reply {
    if query.get("state") == Some(SIGNED_OUT) {
        return Ok(Redirect::to(LOGIN).into_response());
    }
    let (login, flow) = (app.verifier.login.as_ref().ok_or_else(Problem::not_found)?, flow(&app, &headers).await?);
    let code = query
        .get("code")
        .filter(|_| Secret::from(flow.state.as_str()).matches(query.get("state").unwrap_or_default()))
        .ok_or(Denial::Person("The sign-in did not go through. Start again."))?;
    let (person, id_token) =
        login.redeem(code, &format!("{}{CALLBACK}", app.public_url), &flow.state, &flow.verifier).await?;
    let caller = app.verifier.person(person.clone()).await?;
    sign_in(&app, Some(person), caller.user().cloned(), &id_token, &flow).await
}

async fn logout(With(app): With<Shared>, headers: HeaderMap, Posted(visitor, _): Posted) -> Reply {
    let (session, expires_at) = (visitor.cookie.session().id, Clock::System.now() + SESSION_LIFETIME);
    app.record(&visitor.caller, Command::SignOut { session, expires_at }).await?;

    let mut next = LOGIN.to_owned();
    if let Some(login) = app.verifier.login.as_ref().filter(|_| visitor.cookie.person.is_some()) {
        let (id_token, back) = (app.cookies.read(ID_TOKEN, &headers), format!("{}{CALLBACK}", app.public_url));
        next = login.sign_out_url(id_token, &back, SIGNED_OUT).await.map_or(next, String::from);
    }
    let cookies = [SESSION, ID_TOKEN].map(|cookie| app.cookies.header(cookie, "", Duration::ZERO));
    Ok((AppendHeaders(cookies), Redirect::to(&next)).into_response())
}
