//! Signing in and out. A session is a sealed cookie that says who; rights are looked up each time.

use std::sync::Arc;
use std::time::Duration;

use axum::extract::{FromRequest, FromRequestParts, Request, State as With};
use axum::http::request::Parts;
use axum::http::{HeaderMap, StatusCode, header};
use axum::response::{AppendHeaders, IntoResponse, Redirect, Response};
use base64::prelude::*;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::json;

use super::page::render;
use crate::auth::{Denial, HmacKey, KeyFault, Person, random_secret};
use crate::clock::Clock;
use crate::config::{Config, Secret};
use crate::domain::ids::Text;
use crate::domain::rights::Caller;
use crate::http::extract::{Fields, Form};
use crate::http::problem::{Problem, Reply};
use crate::http::{Routes, ServerState, Shared};

const SESSION: &str = "tenure_session";
/// Holds a sign-in that has begun.
const FLOW: &str = "tenure_flow";
const SESSION_LIFETIME: Duration = Duration::from_hours(8);
const FLOW_LIFETIME: Duration = Duration::from_mins(30);
const LOGIN: &str = "/console/login";
const CALLBACK: &str = "/console/callback";

pub fn add(routes: &mut Routes) {
    routes.get(LOGIN, "The sign-in page", login_page).open();
    routes.post(LOGIN, "Sign in with the operator token", as_operator).open().takes_form(&["token", "csrf"]);
    routes.get("/console/authorize", "Begin signing in through the login issuer", authorize).open();
    routes.get(CALLBACK, "Finish signing in through the login issuer", callback).open().query(&["code", "state"]);
    routes.post("/console/logout", "Sign out", logout);
}

pub struct Cookies {
    is_https: bool,
    /// Sessions are sealed for it, so changing it signs everyone out.
    operator_token: Option<Secret>,
    /// For a replica without the shared key, so that an operator can still get in.
    own_key: Option<Arc<HmacKey>>,
}

#[derive(Serialize, Deserialize)]
struct SessionCookie {
    /// Nobody, for the operator.
    person: Option<Person>,
    csrf: String,
}

#[derive(Serialize, Deserialize)]
struct Flow {
    /// Also the CSRF token of the operator's form.
    state: String,
    verifier: String,
    next: String,
}

impl Cookies {
    pub fn new(config: &Config, public_url: &str) -> Self {
        Self {
            is_https: public_url.starts_with("https:"),
            operator_token: config.http.operator_token.clone(),
            own_key: HmacKey::new(random_secret().as_bytes()).map(Arc::new),
        }
    }

    /// The prefix keeps a sibling subdomain from setting the cookie.
    fn name(&self, cookie: &str) -> String {
        format!("{}{cookie}", if self.is_https { "__Host-" } else { "" })
    }

    fn header(&self, cookie: &str, value: &str, lifetime: Duration) -> (header::HeaderName, String) {
        let secure = if self.is_https { "; Secure" } else { "" };
        (
            header::SET_COOKIE,
            format!(
                "{}={value}; Path=/; HttpOnly; SameSite=Lax; Max-Age={}{secure}",
                self.name(cookie),
                lifetime.as_secs()
            ),
        )
    }

    fn purpose(&self, cookie: &str) -> String {
        format!("{cookie} {}", hex::encode(self.operator_token.as_ref().map_or("", Secret::expose)))
    }
}

async fn key(app: &ServerState) -> Reply<Arc<HmacKey>> {
    match app.verifier.issuer.keys.hmac_for_issuing(&app.writer).await {
        Err(fault @ (KeyFault::Mismatch(_) | KeyFault::File(_))) => Ok(app.cookies.own_key.clone().ok_or(fault)?),
        shared => Ok(shared?),
    }
}

async fn seal(
    app: &ServerState,
    cookie: &str,
    value: &impl Serialize,
    lifetime: Duration,
) -> Reply<(header::HeaderName, String)> {
    let text = BASE64_URL_SAFE_NO_PAD.encode(json!([(Clock::System.now() + lifetime).seconds(), value]).to_string());
    Ok(app.cookies.header(cookie, &key(app).await?.seal(&app.cookies.purpose(cookie), &text), lifetime))
}

async fn unseal<T: DeserializeOwned>(app: &ServerState, cookie: &str, headers: &HeaderMap) -> Reply<Option<T>> {
    let pairs = headers
        .get_all(header::COOKIE)
        .iter()
        .filter_map(|line| line.to_str().ok())
        .flat_map(|line| line.split(';'))
        .filter_map(|pair| pair.trim().split_once('='));
    let Some(sealed) =
        pairs.filter(|(name, _)| *name == app.cookies.name(cookie)).map(|(_, value)| value.to_owned()).last()
    else {
        return Ok(None);
    };
    let text = key(app)
        .await?
        .unseal(&app.cookies.purpose(cookie), &sealed)
        .and_then(|text| BASE64_URL_SAFE_NO_PAD.decode(text).ok());
    let opened: Option<(i64, T)> = text.and_then(|text| serde_json::from_slice(&text).ok());
    Ok(opened.filter(|(expiry, _)| Clock::System.now().seconds() < *expiry).map(|(_, value)| value))
}

/// Whoever is signed in. Anyone else is sent to the sign-in page.
#[derive(Clone, Serialize)]
pub struct Visitor {
    #[serde(skip)]
    pub caller: Caller,
    name: Text,
    csrf: String,
    pub is_staff: bool,
    /// Staff and support.
    pub sees_all: bool,
    grants_devices: bool,
}

impl Visitor {
    async fn of(app: &ServerState, headers: &HeaderMap) -> Reply<Option<Self>> {
        let Some(SessionCookie { person, csrf }) = unseal(app, SESSION, headers).await? else { return Ok(None) };
        let caller =
            if let Some(person) = person { app.verifier.returning_person(person).await? } else { Caller::Operator };
        let visitor = app.look(&caller, |state, caller| {
            let (is_staff, sees_all, grants_devices) =
                (state.is_staff(caller), state.may_view_all(caller), state.manages_any_tenant(caller));
            Ok(Self { caller: caller.clone(), name: state.name_of(caller), csrf, is_staff, sees_all, grants_devices })
        });
        Ok(Some(visitor.await?))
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

fn check_csrf(form: &Fields, expected: &str) -> Reply<()> {
    let stale = || {
        Problem::new(
            StatusCode::FORBIDDEN,
            "This form is out of date or came from elsewhere. Go back, reload the page and try again.",
        )
    };
    Secret::from(expected).matches(form.get("csrf").unwrap_or_default()).then_some(()).ok_or_else(stale)
}

impl FromRequest<Shared> for Posted {
    type Rejection = Problem;

    async fn from_request(request: Request, app: &Shared) -> Reply<Self> {
        let visitor = Visitor::of(app, request.headers())
            .await?
            .ok_or_else(|| Problem::new(StatusCode::UNAUTHORIZED, "You are not signed in."))?;
        let Form(form) = Form::from_request(request, app).await?;
        check_csrf(&form, &visitor.csrf).map(|()| Self(visitor, form))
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

async fn sign_in(app: &ServerState, person: Option<Person>, flow: &Flow) -> Reply {
    let session = seal(app, SESSION, &SessionCookie { person, csrf: random_secret() }, SESSION_LIFETIME).await?;
    Ok((AppendHeaders([session, app.cookies.header(FLOW, "", Duration::ZERO)]), Redirect::to(&flow.next))
        .into_response())
}

async fn as_operator(With(app): With<Shared>, headers: HeaderMap, Form(fields): Form) -> Reply {
    let flow = flow(&app, &headers).await?;
    check_csrf(&fields, &flow.state)?;
    if !app.verifier.is_operator(fields.get("token").unwrap_or_default()) {
        return Ok((StatusCode::UNAUTHORIZED, form(&app, &flow, "That is not the operator token.")).into_response());
    }
    sign_in(&app, None, &flow).await
}

async fn authorize(With(app): With<Shared>, headers: HeaderMap) -> Reply<Redirect> {
    let (login, flow) = (app.verifier.login.as_ref().ok_or_else(Problem::not_found)?, flow(&app, &headers).await?);
    Ok(Redirect::to(
        login.authorization_url(&format!("{}{CALLBACK}", app.public_url), &flow.state, &flow.verifier).await?.as_str(),
    ))
}

async fn callback(With(app): With<Shared>, headers: HeaderMap, query: Fields) -> Reply {
    let (login, flow) = (app.verifier.login.as_ref().ok_or_else(Problem::not_found)?, flow(&app, &headers).await?);
    let code = query
        .get("code")
        .filter(|_| Secret::from(flow.state.as_str()).matches(query.get("state").unwrap_or_default()))
        .ok_or(Denial::Person("The sign-in did not go through. Start again."))?;
    let person = login.redeem(code, &format!("{}{CALLBACK}", app.public_url), &flow.state, &flow.verifier).await?;
    app.verifier.person(person.clone()).await?;
    sign_in(&app, Some(person), &flow).await
}

async fn logout(With(app): With<Shared>, _: Posted) -> impl IntoResponse {
    ([app.cookies.header(SESSION, "", Duration::ZERO)], Redirect::to(LOGIN))
}
