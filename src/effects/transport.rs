//! HTTP as Tenure uses it. The stand-ins take over here, so that they run the real clients.

use std::path::Path;
use std::time::Duration;

use axum::body::Bytes;
pub use reqwest::Method;
use reqwest::header;
use serde_json::Value;
use url::Url;

use crate::config::{ConfigError, Secret};
use crate::domain::ids::Text;
use crate::domain::time::Timestamp;

/// A misbehaving server could otherwise hold a lane shut for good.
const LONGEST_RETRY_AFTER: Duration = Duration::from_mins(15);

tokio::task_local! {
    /// The trace of the event that the current task's calls are for.
    pub static TRACEPARENT: Text;
}

#[derive(Clone)]
pub struct Request {
    pub method: Method,
    pub url: Url,
    pub bearer: Option<Secret>,
    /// The word before `bearer` in the header.
    pub scheme: &'static str,
    pub body: Body,
}

#[derive(Clone, Default)]
pub enum Body {
    #[default]
    Empty,
    Json(Value),
    Text(String),
    Form(Vec<(&'static str, Secret)>),
}

#[derive(Clone, Default)]
pub struct Response {
    pub status: u16,
    pub body: Bytes,
    pub location: String,
    pub retry_after: Option<Duration>,
    /// The server's own clock.
    pub date: Option<Timestamp>,
    /// How many rows a list of Waldur's has on all its pages.
    pub result_count: Option<usize>,
}

#[derive(Clone, Debug, PartialEq)]
pub enum NoResponse {
    /// The request was never sent, for this reason.
    Unreachable(String),
    Unanswered,
}

#[async_trait::async_trait]
pub trait Transport: Send + Sync {
    async fn send(&self, request: Request) -> Result<Response, NoResponse>;
}

impl Request {
    pub fn new(method: Method, url: Url) -> Self {
        Self { method, url, bearer: None, scheme: "Bearer", body: Body::Empty }
    }

    pub fn query(&self, name: &str) -> Option<String> {
        self.url.query_pairs().find(|(found, _)| found == name).map(|(_, value)| value.into_owned())
    }

    /// The path's segments, decoded.
    pub fn segments(&self) -> Vec<String> {
        self.url
            .path_segments()
            .into_iter()
            .flatten()
            .map(|segment| percent_encoding::percent_decode_str(segment).decode_utf8_lossy().into_owned())
            .collect()
    }

    pub fn json(&self) -> &Value {
        if let Body::Json(json) = &self.body { json } else { &Value::Null }
    }
}

impl Response {
    pub fn of(status: u16, json: &Value) -> Self {
        Self { status, body: json.to_string().into(), ..Self::default() }
    }

    /// Null, if the body is not JSON.
    pub fn json(&self) -> Value {
        serde_json::from_slice(&self.body).unwrap_or_default()
    }

    pub fn is_success(&self) -> bool {
        (200..300).contains(&self.status)
    }
}

pub struct Http(reqwest::Client);

impl Http {
    /// `table` is the part of the config that an error names.
    pub fn new(table: &str, ca_file: Option<&Path>, verify: bool, timeout: Duration) -> Result<Self, ConfigError> {
        // A redirect could take a token elsewhere, or turn a DELETE into a GET that succeeds.
        let mut builder = reqwest::Client::builder()
            .user_agent(concat!("tenure/", env!("CARGO_PKG_VERSION")))
            .redirect(reqwest::redirect::Policy::none())
            .timeout(timeout)
            .connect_timeout(timeout.mul_f32(0.9))
            .pool_idle_timeout(Duration::from_secs(20))
            .tls_danger_accept_invalid_certs(!verify);
        if let Some(path) = ca_file {
            let config_error = |fault: String| ConfigError(format!("{table}.ca_file: {}: {fault}", path.display()));
            let pem = std::fs::read(path).map_err(|error| config_error(error.to_string()))?;
            let certificates = reqwest::Certificate::from_pem_bundle(&pem).ok().filter(|bundle| !bundle.is_empty());
            builder =
                builder.tls_certs_only(certificates.ok_or_else(|| config_error("it holds no PEM certificate".into()))?);
        }
        builder.build().map(Self).map_err(|error| ConfigError(format!("{table}: {}", root_cause(&error))))
    }
}

#[async_trait::async_trait]
impl Transport for Http {
    async fn send(&self, request: Request) -> Result<Response, NoResponse> {
        let needs_length = request.method != Method::GET && request.method != Method::DELETE;
        let mut builder = self.0.request(request.method, request.url).header(header::ACCEPT, "application/json");
        if let Some(token) = &request.bearer {
            let mut value = header::HeaderValue::try_from(format!("{} {}", request.scheme, token.expose()))
                .map_err(|_| NoResponse::Unreachable("the token has a character that no header can hold".into()))?;
            value.set_sensitive(true);
            builder = builder.header(header::AUTHORIZATION, value);
        }
        if let Some(traceparent) = TRACEPARENT.try_with(Text::clone).ok().filter(|traceparent| !traceparent.is_empty())
        {
            builder = builder.header("traceparent", traceparent.as_str());
        }
        builder = match &request.body {
            Body::Empty if needs_length => builder.header(header::CONTENT_LENGTH, 0),
            Body::Empty => builder,
            Body::Json(json) => builder.json(json),
            Body::Text(text) => builder.body(text.clone()),
            Body::Form(fields) => {
                builder.form(&fields.iter().map(|(name, value)| (name, value.expose())).collect::<Vec<_>>())
            }
        };
        let response = builder.send().await.map_err(|error| {
            if error.is_connect() || error.is_builder() {
                NoResponse::Unreachable(root_cause(&error.without_url()))
            } else {
                NoResponse::Unanswered
            }
        })?;
        let text = |name| response.headers().get(name).and_then(|value| value.to_str().ok()).unwrap_or_default().trim();
        let time =
            |name| chrono::DateTime::parse_from_rfc2822(text(name)).ok().map(|time| Timestamp::from(time.to_utc()));
        let until = || {
            Some(
                time(header::RETRY_AFTER)?
                    .since(time(header::DATE).unwrap_or_else(|| crate::clock::Clock::System.now())),
            )
        };
        let retry_after = text(header::RETRY_AFTER)
            .parse()
            .ok()
            .map(Duration::from_secs)
            .or_else(until)
            .map(|wait| wait.min(LONGEST_RETRY_AFTER));
        let head = Response {
            status: response.status().as_u16(),
            location: text(header::LOCATION).to_owned(),
            retry_after,
            date: time(header::DATE),
            result_count: text(header::HeaderName::from_static("x-result-count")).parse().ok(),
            body: Bytes::new(),
        };
        Ok(Response { body: response.bytes().await.map_err(|_| NoResponse::Unanswered)?, ..head })
    }
}

pub fn root_cause(error: &(dyn std::error::Error + 'static)) -> String {
    std::iter::successors(Some(error), |error| error.source()).last().unwrap_or(error).to_string()
}
