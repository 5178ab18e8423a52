//! The external service-account backend. docs/backend.md describes its protocol.

mod redirects;
mod stand_in;

use std::sync::Arc;
use std::time::Duration;

use serde_json::{Value, json};

pub use self::redirects::FollowingRedirects;
pub use self::stand_in::StandIn;
use super::api::{Api, Login};
use super::breaker::Breaker;
use super::transport::{Body, Method, Request, Response, Transport};
use super::{Failure, Fault, Service, ServiceKind};
use crate::config::{self, BackendBody, Secret};
use crate::domain::Verdict;
use crate::domain::account::{AccountOrder, is_safe_segment};
use crate::domain::catalog::Scope;
use crate::domain::ids::Text;
use crate::domain::input::{NotCreated, Outcome};
use crate::domain::time::Timestamp;
use crate::domain::work::BACKEND_LANE;
use crate::writer::{Handle, Submission};

const CONCURRENCY: usize = 8;

pub struct Backend {
    config: config::Backend,
    api: Api,
}

/// An API key. It goes to the caller who asked for it, and nowhere else.
pub struct ApiKey {
    pub secret: Option<Secret>,
    pub expires_at: Option<Timestamp>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RemoteState {
    Open,
    Closed,
    /// The backend answers for other accounts, and has none of this name.
    Absent,
}

impl ApiKey {
    fn from(json: &Value) -> Self {
        Self {
            secret: json["apiKey"]["apiKey"].as_str().map(Secret::from),
            expires_at: json["apiKey"]["expiresAt"].as_str().and_then(|time| time.parse().ok()),
        }
    }
}

fn remote_state(response: &Response) -> Option<RemoteState> {
    let status = response.json()["serviceAccount"]["status"]
        .as_str()
        .filter(|_| response.is_success())?
        .eq_ignore_ascii_case("closed");
    Some(if status { RemoteState::Closed } else { RemoteState::Open })
}

/// Routers differ on a closing slash. Where nothing is at an address, nothing has been done, so the
/// other ending is tried. Its answer counts if it is about an account.
async fn at_either_ending<F>(request: Request, send: impl Fn(Request) -> F) -> Result<Response, Failure>
where
    F: Future<Output = Result<Response, Failure>>,
{
    let other_ending = Request { url: redirects::with_other_ending(&request.url), ..request.clone() };
    let (is_create, first) = (request.method == Method::POST, send(request).await?);
    if !matches!(first.status, 404 | 405) {
        return Ok(first);
    }
    match send(other_ending).await {
        Ok(second) if second.is_success() && second.json().is_object() => Ok(second),
        // A create may have been carried out, whatever its answer looks like.
        Ok(second) if is_create && !matches!(second.status, 404 | 405) => Ok(second),
        Err(failure) if failure.may_land => Err(failure),
        _ => Ok(first),
    }
}

impl Backend {
    pub fn new(config: &config::Backend, transport: Arc<dyn Transport>) -> Self {
        let secret = config.client_secret.clone().unwrap_or_else(|| "".into());
        let form = vec![
            ("grant_type", "client_credentials".into()),
            ("client_id", config.client_id.as_str().into()),
            ("client_secret", secret),
        ];
        Self {
            config: config.clone(),
            api: Api::new(
                ServiceKind::Backend,
                BACKEND_LANE.into(),
                transport,
                Login { url: config.token_url.join(&[]), form },
                CONCURRENCY,
            ),
        }
    }

    /// For a transport that answers in this process, at the addresses that [`StandIn`] knows.
    pub fn mock(config: &config::Backend, transport: Arc<dyn Transport>) -> Self {
        let address = |path: &str| format!("http://mock.invalid/{path}").parse().unwrap_or_default();
        Self::new(
            &config::Backend { url: address("accounts"), token_url: address("token"), ..config.clone() },
            transport,
        )
    }

    fn request(&self, method: Method, path: &[&str], body: Body) -> Result<Request, Failure> {
        let url = self.config.url.join(path).filter(|_| path.iter().all(|segment| is_safe_segment(segment)));
        Ok(Request {
            body,
            ..Request::new(
                method,
                url.ok_or_else(|| Failure::new(Fault::Refused, format!("{path:?} is not a safe username")))?,
            )
        })
    }

    async fn call(&self, method: Method, path: &[&str], body: Body) -> Result<Response, Failure> {
        at_either_ending(self.request(method, path, body)?, |request| self.api.call(request)).await
    }

    /// A wrong address gives 404 too, so that is believed only if one of `reference_accounts` is found.
    pub async fn remote_state(&self, username: &str, reference_accounts: &[Text]) -> Result<RemoteState, Failure> {
        let response = self.call(Method::GET, &[username], Body::Empty).await?;
        if response.status != 404 {
            return remote_state(&response).ok_or_else(|| self.api.refusal("show the account", &response));
        }
        for other in reference_accounts {
            if remote_state(&self.call(Method::GET, &[other], Body::Empty).await?).is_some() {
                return Ok(RemoteState::Absent);
            }
        }
        let doubt = "the backend answers 404 for this account and knows no other, so backend.url may be wrong: \
                     if the account is gone, run `tenure accounts dismiss`";
        Err(Failure::new(Fault::Refused, doubt))
    }

    /// A second close may be refused, so whatever is not a plain yes is settled by reading the account.
    pub async fn close(&self, username: &str, reference_accounts: &[Text]) -> Result<(), Failure> {
        let response = self.call(Method::PUT, &[username, "close"], Body::Empty).await?;
        if remote_state(&response) == Some(RemoteState::Closed)
            || self.remote_state(username, reference_accounts).await? != RemoteState::Open
        {
            return Ok(());
        }
        Err(self.api.refusal("close the account", &response))
    }

    pub async fn update(&self, username: &str, email: &str, description: &str) -> Result<(), Failure> {
        let response = self
            .call(Method::PUT, &[username], Body::Json(json!({"email": email, "description": description})))
            .await?;
        if response.is_success() { Ok(()) } else { Err(self.api.refusal("update the account", &response)) }
    }

    pub async fn rotate(&self, username: &str) -> Result<ApiKey, Failure> {
        let response = self.call(Method::PUT, &[username, "rotate-api-key"], Body::Empty).await?;
        Some(ApiKey::from(&response.json()))
            .filter(|key| response.is_success() && key.secret.is_some())
            .ok_or_else(|| self.api.refusal("rotate the key", &response))
    }

    /// Creates an account at most once: the attempt is committed before the call, and its outcome
    /// after. `lease` is the holder, for queued work. A caller without one is waiting for the answer.
    pub async fn create(&self, writer: &Handle, order: &AccountOrder, lease: Option<i64>) -> Result<ApiKey, Failure> {
        let account = order.account.serial;
        let (result, attempted) = match self.attempt(writer, order, lease).await {
            Ok(_permit) => (self.post(order).await, true),
            Err(failure) => (Err(failure), false),
        };
        let outcome = match &result {
            Ok((username, key)) => {
                Outcome::AccountCreated { account, username: username.clone(), key_expires_at: key.expires_at }
            }
            Err(failure) => {
                let verdict = match failure.fault {
                    _ if failure.may_land => NotCreated::Unknown,
                    _ if lease.is_none() => NotCreated::Withdrawn,
                    _ if !attempted => return Err(failure.clone()),
                    Fault::Refused => NotCreated::Refused,
                    _ => NotCreated::TryAgain,
                };
                Outcome::AccountNotCreated { account, error: failure.message.clone(), verdict }
            }
        };
        writer.submit_with_retries(Submission::of(outcome)).await?;
        result.map(|(_, key)| key)
    }

    /// Does all that can wait or fail harmlessly before the attempt is recorded.
    async fn attempt(
        &self,
        writer: &Handle,
        order: &AccountOrder,
        lease: Option<i64>,
    ) -> Result<super::breaker::Permit<'_>, Failure> {
        let permit = self.api.breaker.acquire().await?;
        self.api.token().await?;
        if let Some(holder) = lease {
            let outcome = Outcome::Attempting { account: order.account.serial, timeout: self.timeout() }.into();
            if writer
                .submit(Submission::Permission { holder, outcome })
                .await?
                .iter()
                .any(|answer| answer.verdict != Verdict::Obeyed)
            {
                return Err(Failure::new(Fault::Held, "the account is no longer to be created"));
            }
        }
        Ok(permit)
    }

    /// How long a create can take: the call, a new token if the old is refused, and the call again.
    /// A redirect or a second address comes at once, and an answer that is later still counts.
    pub fn timeout(&self) -> Duration {
        self.config.timeout_seconds.0 * 3 + Duration::from_secs(2)
    }

    async fn post(&self, order: &AccountOrder) -> Result<(Text, ApiKey), Failure> {
        let request = self.request(Method::POST, &[], Body::Json(self.create_body(order)))?;
        let response = at_either_ending(request, |request| self.send_create(request)).await?;
        let json = response.json();
        match json["serviceAccount"]["username"].as_str() {
            _ if !response.is_success() => Err(self.api.refusal("create the account", &response)),
            Some(username) => Ok((username.into(), ApiKey::from(&json))),
            None => Err(Failure {
                may_land: true,
                ..Failure::new(Fault::Refused, "the backend accepted the account but gave no username")
            }),
        }
    }

    /// A redirect that is not followed would come again at every try, so it is a refusal.
    async fn send_create(&self, request: Request) -> Result<Response, Failure> {
        let refused = |failure: Failure| Failure { fault: Fault::Refused, ..failure };
        self.api
            .call_regardless(request)
            .await
            .map_err(|failure| if failure.redirected { refused(failure) } else { failure })
    }

    fn create_body(&self, order: &AccountOrder) -> Value {
        let account = &order.account;
        let scope_type = if matches!(account.scope, Scope::Project(_)) { "project" } else { "customer" };
        match self.config.body {
            BackendBody::Documented => json!({
                "email": account.email, "description": account.description, "preferred_identifier": account.name,
                "scope_type": scope_type, "scope_name": order.scope_name, "scope_uuid": account.scope.id(),
                "requester": {"username": order.requester_username, "email": order.requester_email},
            }),
            BackendBody::Waldur => json!({
                "ownerUsername": order.requester_username,
                "preferredIdentifier": account.name,
                "email": account.email,
                "description": account.description,
                "scopeType": scope_type,
                "scopeName": order.scope_name,
                "scopeSlug": order.scope_slug,
                "scopeOfferingSlugs": order.offering_slugs,
            }),
        }
    }
}

#[async_trait::async_trait]
impl Service for Backend {
    fn breaker(&self) -> &Breaker {
        &self.api.breaker
    }

    async fn probe(&self) -> Result<(), Failure> {
        self.api.call_regardless(self.request(Method::GET, &["tenure-probe"], Body::Empty)?).await.map(drop)
    }
}
