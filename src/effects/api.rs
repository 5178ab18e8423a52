//! What Keycloak and the backend have in common: one shared OAuth token, a bound on calls, and
//! the meaning of a status that is about the service rather than the request.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::Mutex;
use tokio::time::Instant;
use url::Url;

use super::breaker::Breaker;
use super::transport::{Body, Method, NoResponse, Request, Response, Transport};
use super::{Failure, Fault};
use crate::config::Secret;
use crate::domain::ids::Text;
use crate::retry;
use crate::telemetry::METRICS;

/// For a token that does not say how long it lasts. A 401 ends it sooner.
const TOKEN_LIFETIME_SECONDS: f64 = 300.0;
/// Callers who waited behind a failed login get its failure, rather than each trying again.
const FAILURE_SHARED_FOR: Duration = Duration::from_millis(100);
const LONGEST_DETAIL: usize = 200;

/// It is displayed as messages name it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, strum::Display)]
pub enum ServiceKind {
    Keycloak,
    #[strum(to_string = "the backend")]
    Backend,
}

pub struct Login {
    pub url: Option<Url>,
    pub form: Vec<(&'static str, Secret)>,
}

#[derive(Default)]
struct Token {
    latest: Option<(Result<Secret, Failure>, Instant)>,
    refusals: u32,
}

pub struct Api {
    service: ServiceKind,
    /// Also the table of the config that sets it up.
    lane: Text,
    transport: Arc<dyn Transport>,
    login: Login,
    token: Mutex<Token>,
    pub breaker: Breaker,
}

impl Api {
    pub fn new(
        service: ServiceKind,
        lane: Text,
        transport: Arc<dyn Transport>,
        login: Login,
        concurrency: usize,
    ) -> Self {
        Self { service, lane, transport, login, token: Mutex::default(), breaker: Breaker::new(concurrency) }
    }

    /// Returns a success, or a 4xx that is about this request.
    pub async fn call(&self, request: Request) -> Result<Response, Failure> {
        let _permit = self.breaker.acquire().await?;
        self.call_regardless(request).await
    }

    /// As [`Self::call`], past the breaker.
    pub async fn call_regardless(&self, mut request: Request) -> Result<Response, Failure> {
        let mut fresh = false;
        loop {
            let token = self.token().await?;
            request.bearer = Some(token.clone());
            let response = self.send(request.clone()).await?;
            if !matches!(response.status, 401 | 403) {
                return Ok(response);
            }
            // Rights are written into the token, so those given back take effect with a new one.
            self.forget(&token).await;
            if response.status == 403 || std::mem::replace(&mut fresh, true) {
                let cure = match self.service {
                    ServiceKind::Keycloak => "it needs the realm-management role manage-users",
                    ServiceKind::Backend => "check its rights there",
                };
                return Err(Failure::new(
                    Fault::Denied,
                    format!("{} denied Tenure ({}): {cure}", self.service, response.status),
                ));
            }
        }
    }

    async fn send(&self, request: Request) -> Result<Response, Failure> {
        let (changes, started) = (request.method != Method::GET, Instant::now());
        let result = self.transport.send(request).await;
        let class = result.as_ref().map_or("none", |response| {
            ["2xx", "3xx", "4xx", "5xx"].get((response.status / 100).wrapping_sub(2) as usize).unwrap_or(&"other")
        });
        METRICS.call(&self.lane, class, started.elapsed());
        let outage = |what: String, may_land| Failure {
            may_land,
            ..Failure::new(Fault::Outage, format!("{} {what}", self.service))
        };
        match result {
            Err(NoResponse::Unreachable(why)) => Err(outage(format!("cannot be reached: {why}"), false)),
            Err(NoResponse::Unanswered) => Err(outage("did not answer".into(), changes)),
            Ok(Response { status: status @ (408 | 429 | 500..), retry_after, .. }) => {
                Err(Failure { retry_after, ..outage(format!("answered {status}"), changes && status != 429) })
            }
            Ok(response @ Response { status: 300..400, .. }) => {
                // These two can mean that the change was made, and that its result is elsewhere.
                Err(Failure {
                    may_land: changes && matches!(response.status, 302 | 303),
                    redirected: true,
                    ..self.wrong_address(&response)
                })
            }
            Ok(response) => Ok(response),
        }
    }

    pub async fn token(&self) -> Result<Secret, Failure> {
        let mut token = self.token.lock().await;
        if let Some((result, _)) = token.latest.as_ref().filter(|(_, until)| Instant::now() < *until) {
            return result.clone();
        }
        let (result, lasts) = match self.log_in().await {
            Ok((secret, lasts)) => (Ok(secret), lasts),
            Err(failure) if failure.fault == Fault::BadLogin => {
                (Err(failure), retry::delay(token.refusals, retry::AFTER_BAD_LOGIN, 0))
            }
            Err(failure) => (Err(Failure { may_land: false, ..failure }), FAILURE_SHARED_FOR),
        };
        token.refusals =
            if matches!(&result, Err(failure) if failure.fault == Fault::BadLogin) { token.refusals + 1 } else { 0 };
        token.latest = Some((result.clone(), Instant::now() + lasts));
        result
    }

    pub async fn forget_token(&self) {
        self.token.lock().await.latest.take_if(|(result, _)| result.is_ok());
    }

    async fn forget(&self, refused: &Secret) {
        self.token
            .lock()
            .await
            .latest
            .take_if(|(result, _)| result.as_ref().is_ok_and(|token| token.expose() == refused.expose()));
    }

    async fn log_in(&self) -> Result<(Secret, Duration), Failure> {
        let url = self
            .login
            .url
            .clone()
            .ok_or_else(|| Failure::new(Fault::Denied, format!("[{}] gives no address to log in at", self.lane)))?;
        let response =
            self.send(Request { body: Body::Form(self.login.form.clone()), ..Request::new(Method::POST, url) }).await?;
        let json = response.json();
        match (response.status, json["access_token"].as_str()) {
            (200..300, Some(token)) => {
                let seconds = json["expires_in"].as_f64().unwrap_or(TOKEN_LIFETIME_SECONDS).clamp(1.0, 86_400.0);
                Ok((token.into(), Duration::from_secs_f64(seconds * 0.8)))
            }
            (400 | 401 | 403, _) => Err(Failure::new(
                Fault::BadLogin,
                format!(
                    "{} refused Tenure's login ({}): check the credentials in [{}]",
                    self.service,
                    self.detail(&response),
                    self.lane
                ),
            )),
            _ => Err(self.wrong_address(&response)),
        }
    }

    pub fn wrong_address(&self, response: &Response) -> Failure {
        Failure::new(
            Fault::Denied,
            format!(
                "{} gave an unexpected answer ({}): check the address in [{}]",
                self.service,
                self.detail(response),
                self.lane
            ),
        )
    }

    pub fn refusal(&self, doing: &str, response: &Response) -> Failure {
        let message = format!("{} refused to {doing} ({})", self.service, self.detail(response));
        Failure { bad_input: matches!(response.status, 400 | 409 | 422), ..Failure::new(Fault::Refused, message) }
    }

    /// The status and the service's own words. Only fields meant for errors are taken, and
    /// Tenure's credentials are removed from them in case the service echoes its request.
    fn detail(&self, response: &Response) -> String {
        let json = response.json();
        let Some(words) = ["errorMessage", "error", "detail", "message"].iter().find_map(|key| json[key].as_str())
        else {
            return response.status.to_string();
        };
        // A refused login has its reason here. Keycloak's other errors only point to its log.
        let words = match json["error_description"].as_str().filter(|more| !more.contains("server log")) {
            Some(more) => format!("{words}: {more}"),
            None => words.to_owned(),
        };
        let token = self.token.try_lock().ok().and_then(|token| token.latest.as_ref()?.0.clone().ok());
        let secrets = self
            .login
            .form
            .iter()
            .filter(|(name, _)| matches!(*name, "password" | "client_secret"))
            .map(|(_, secret)| secret)
            .chain(&token);
        let words = secrets
            .filter(|secret| !secret.expose().is_empty())
            .fold(words, |words, secret| words.replace(secret.expose(), "***"));
        format!("{} {}", response.status, words.chars().take(LONGEST_DETAIL).collect::<String>())
    }
}
