//! Reading callers, paths, queries and bodies, within bounds and with refusals that name the field.

use std::collections::HashMap;
use std::convert::Infallible;
use std::io::Read;
use std::time::Duration;

use axum::body::{BodyDataStream, Bytes};
use axum::extract::{FromRequest, FromRequestParts, Path, Request};
use axum::http::request::Parts;
use axum::http::{HeaderMap, StatusCode, header};
use base64::prelude::*;
use futures_util::StreamExt;
use serde::de::{DeserializeOwned, IgnoredAny};
use tokio::sync::mpsc;

use super::Shared;
use super::problem::{Problem, Reply};
use crate::app::device_flow::Tenant;
use crate::domain::rights::Caller;

const LARGEST_BODY: usize = 16 << 20;
/// A tree of JSON forgives repeated keys, and takes up to sixty times the room of its text.
const LARGEST_TREE: usize = 1 << 20;
/// For forms, which callers who have not authenticated can send.
const LARGEST_FORM: usize = 64 << 10;
const SILENT_AT_MOST: Duration = Duration::from_secs(5);
/// A body gets [`SILENT_AT_MOST`] twice over, and then a second for each this many bytes.
const SLOWEST_BYTES_A_SECOND: usize = 64 << 10;

/// The credentials of an `Authorization` header with one of these schemes.
fn authorization<'a>(headers: &'a HeaderMap, schemes: &[&str]) -> Option<&'a str> {
    let (scheme, credentials) = headers.get(header::AUTHORIZATION)?.to_str().ok()?.split_once(' ')?;
    schemes.iter().any(|known| scheme.eq_ignore_ascii_case(known)).then_some(credentials.trim())
}

/// The username and password of Basic authentication. A system name has colons, and a token none.
pub fn basic(headers: &HeaderMap) -> Option<(String, String)> {
    let decoded = String::from_utf8(BASE64_STANDARD.decode(authorization(headers, &["basic"])?).ok()?).ok()?;
    decoded.rsplit_once(':').map(|(username, password)| (username.to_owned(), password.to_owned()))
}

/// A token that may also come as the Basic password, whatever the username is.
pub fn bearer_or_basic(headers: &HeaderMap) -> Reply<String> {
    basic(headers).map_or_else(|| bearer_token(headers).map(str::to_owned), |(_, password)| Ok(password))
}

pub fn bearer_token(headers: &HeaderMap) -> Reply<&str> {
    authorization(headers, &["bearer", "token"])
        .ok_or_else(|| Problem::new(StatusCode::UNAUTHORIZED, "send a token, as `Authorization: Bearer …`"))
}

impl FromRequestParts<Shared> for Caller {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, app: &Shared) -> Reply<Self> {
        Ok(app.verifier.caller(bearer_token(&parts.headers)?).await?)
    }
}

/// Path parameters. One that cannot be an id names nothing.
pub struct At<T>(pub T);

impl<T: DeserializeOwned + Send> FromRequestParts<Shared> for At<T> {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, app: &Shared) -> Reply<Self> {
        Path::from_request_parts(parts, app).await.map(|Path(found)| Self(found)).map_err(|_| Problem::not_found())
    }
}

/// What the paths of the device flow begin with: the provider, or a tenant.
pub const OAUTH_ROOTS: [&str; 2] = ["/oauth/provider", "/oauth/tenant/{organization}"];

impl FromRequestParts<Shared> for Tenant {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, app: &Shared) -> Reply<Self> {
        At::<HashMap<String, String>>::from_request_parts(parts, app)
            .await
            .map(|At(mut found)| Self(found.remove("organization")))
    }
}

/// The names and values of a query or a form.
#[derive(Clone, Default)]
pub struct Fields(pub Vec<(String, String)>);

impl Fields {
    fn parse(bytes: &[u8]) -> Self {
        Self(url::form_urlencoded::parse(bytes).into_owned().collect())
    }

    /// An empty value counts as absent.
    pub fn all<'a>(&'a self, name: &str) -> impl Iterator<Item = &'a str> {
        self.0
            .iter()
            .filter(move |(found, _)| found == name)
            .map(|(_, value)| value.trim())
            .filter(|value| !value.is_empty())
    }

    pub fn get(&self, name: &str) -> Option<&str> {
        self.all(name).next()
    }

    pub fn required(&self, name: &str) -> Reply<&str> {
        self.get(name).ok_or_else(|| Problem::invalid(name, "is missing"))
    }

    pub fn parsed<T: std::str::FromStr<Err: ToString>>(&self, name: &str) -> Reply<Option<T>> {
        self.get(name)
            .map(|text| text.parse().map_err(|error: T::Err| Problem::invalid(name, error.to_string())))
            .transpose()
    }
}

impl FromRequestParts<Shared> for Fields {
    type Rejection = Infallible;

    async fn from_request_parts(parts: &mut Parts, _: &Shared) -> Result<Self, Infallible> {
        Ok(Self::parse(parts.uri.query().unwrap_or_default().as_bytes()))
    }
}

/// A form's fields, then the query's. A JSON object of strings does for a form.
pub struct Form(pub Fields);

impl FromRequest<Shared> for Form {
    type Rejection = Problem;

    async fn from_request(request: Request, _: &Shared) -> Reply<Self> {
        let query = Fields::parse(request.uri().query().unwrap_or_default().as_bytes());
        let body = read(request, LARGEST_FORM).await?;
        let as_json = serde_json::from_slice::<std::collections::BTreeMap<String, String>>(&body);
        let Fields(own) = as_json.map_or_else(|_| Fields::parse(&body), |object| Fields(object.into_iter().collect()));
        Ok(Self(Fields([own, query.0].concat())))
    }
}

/// A body that is read as it arrives, on a thread that may block.
pub struct ArrivingBody {
    chunks: mpsc::Receiver<Bytes>,
    current: Bytes,
}

impl Read for ArrivingBody {
    fn read(&mut self, buffer: &mut [u8]) -> std::io::Result<usize> {
        while self.current.is_empty() {
            let Some(chunk) = self.chunks.blocking_recv() else { return Ok(0) };
            self.current = chunk;
        }
        let part = self.current.split_to(buffer.len().min(self.current.len()));
        buffer[..part.len()].copy_from_slice(&part);
        Ok(part.len())
    }
}

/// Has `parse` read the body without its being held whole. If the body fails, the result is dropped.
pub async fn parse_body<T: Send + 'static>(
    request: Request,
    parse: impl FnOnce(ArrivingBody) -> Reply<T> + Send + 'static,
) -> Reply<T> {
    let mut body = Chunks::of(request, LARGEST_BODY).await?;
    let (sender, chunks) = mpsc::channel(4);
    let parsed = tokio::task::spawn_blocking(move || parse(ArrivingBody { chunks, current: Bytes::new() }));
    while let Some(chunk) = body.next().await? {
        // If `parse` has given up, the rest is still read, so that the client sees the answer.
        let _ = sender.send(chunk).await;
    }
    drop(sender);
    parsed.await.map_err(anyhow::Error::from)?
}

async fn read(request: Request, most: usize) -> Reply<Vec<u8>> {
    let mut chunks = Chunks::of(request, most).await?;
    let mut body = Vec::with_capacity(chunks.declared_length);
    while let Some(chunk) = chunks.next().await? {
        body.extend_from_slice(&chunk);
    }
    Ok(body)
}

/// A body's parts, within bounds on its size and its slowness.
struct Chunks {
    stream: BodyDataStream,
    declared_length: usize,
    most: usize,
    taken: usize,
    began: tokio::time::Instant,
}

impl Chunks {
    async fn of(request: Request, most: usize) -> Reply<Self> {
        let length = request.headers().get(header::CONTENT_LENGTH);
        let declared_length = length.and_then(|length| length.to_str().ok()?.parse().ok()).unwrap_or_default();
        let stream = request.into_body().into_data_stream();
        let mut chunks = Self { stream, declared_length, most, taken: 0, began: tokio::time::Instant::now() };
        if declared_length > most {
            // A client that is still sending would see a reset in place of the answer.
            let drained = async { while let Some(Ok(_)) = chunks.stream.next().await {} };
            let _ = tokio::time::timeout(Duration::from_secs(1), drained).await;
            return Err(chunks.too_large());
        }
        Ok(chunks)
    }

    fn too_large(&self) -> Problem {
        Problem::new(StatusCode::PAYLOAD_TOO_LARGE, format!("the body is larger than {} KiB", self.most >> 10))
    }

    async fn next(&mut self) -> Reply<Option<Bytes>> {
        let allowed = 2 * SILENT_AT_MOST + Duration::from_secs((self.taken / SLOWEST_BYTES_A_SECOND) as u64);
        let timeout = SILENT_AT_MOST.min(allowed.saturating_sub(self.began.elapsed()));
        match tokio::time::timeout(timeout, self.stream.next()).await {
            Err(_) => Err(Problem::new(StatusCode::REQUEST_TIMEOUT, "the body came too slowly")),
            Ok(None) => Ok(None),
            Ok(Some(Err(_))) => Err(Problem::invalid("", "the body was cut off")),
            Ok(Some(Ok(chunk))) if self.taken + chunk.len() > self.most => Err(self.too_large()),
            Ok(Some(Ok(chunk))) => {
                self.taken += chunk.len();
                Ok(Some(chunk))
            }
        }
    }
}

/// A JSON body. An empty one counts as `{}`.
pub struct Payload<T>(pub T);

impl<T: DeserializeOwned> FromRequest<Shared> for Payload<T> {
    type Rejection = Problem;

    async fn from_request(request: Request, _: &Shared) -> Reply<Self> {
        let body = read(request, LARGEST_BODY).await?;
        let text = Some(body.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&body).trim_ascii())
            .filter(|text| !text.is_empty())
            .unwrap_or(b"{}");
        let invalid = |error| Problem::invalid("", format!("the body is not valid JSON: {error}"));
        serde_json::from_slice::<IgnoredAny>(text).map_err(invalid)?;
        if !text.starts_with(b"{") {
            return Err(Problem::invalid("", "the body must be a JSON object"));
        }
        let read = if text.len() <= LARGEST_TREE {
            serde_path_to_error::deserialize(serde_json::from_slice::<serde_json::Value>(text).map_err(invalid)?)
        } else {
            serde_path_to_error::deserialize(&mut serde_json::Deserializer::from_slice(text))
        };
        read.map(Self).map_err(|error| {
            let (path, message) = (error.path().to_string(), error.inner().to_string());
            match message.strip_prefix("missing field `").map(|name| name.trim_end_matches('`')) {
                Some(name) => Problem::invalid(format!("{path}.{name}").trim_start_matches('.'), "is missing"),
                None => Problem::invalid(path, message.chars().take(300).collect::<String>()),
            }
        })
    }
}
