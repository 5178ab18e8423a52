//! Refusals, each in the form that its family's clients expect.

use axum::Json;
use axum::http::{HeaderValue, StatusCode, header};
use axum::response::{IntoResponse, Response};
use serde_json::json;

use crate::app::{self, CallError, OAuthError};
use crate::auth::{Denial, KeyFault};
use crate::domain::{Refusal, RefusalKind};
use crate::effects::{Fault, ServiceKind};
use crate::store;
use crate::writer::Unavailable;

pub type Reply<T = Response> = Result<T, Problem>;

#[derive(Clone, Copy, PartialEq)]
pub enum Family {
    /// Also Kubermatic's and OpenShift's.
    Own,
    Waldur,
    Kubernetes,
    /// OAuth and Cloud Director.
    OAuth,
    Registry,
    Console,
}

impl Family {
    pub fn of(path: &str) -> Self {
        match path.split('/').nth(1).unwrap_or_default() {
            "api" if path.starts_with("/api/v1/") => Self::Own,
            "api" | "hooks" => Self::Waldur,
            "apis" => Self::Kubernetes,
            "oauth" | "cloudapi" => Self::OAuth,
            "registry" => Self::Registry,
            "" | "console" => Self::Console,
            _ => Self::Own,
        }
    }
}

#[derive(Clone, Debug)]
pub struct Problem {
    pub status: StatusCode,
    /// The field at fault, or empty.
    field: String,
    message: String,
    /// OAuth's `error`, where the status does not imply it.
    code: Option<OAuthError>,
}

impl Problem {
    pub fn new(status: StatusCode, message: impl Into<String>) -> Self {
        Self { status, field: String::new(), message: message.into(), code: None }
    }

    pub fn invalid(field: impl Into<String>, message: impl Into<String>) -> Self {
        Self { field: field.into(), ..Self::new(StatusCode::BAD_REQUEST, message) }
    }

    pub fn not_found() -> Self {
        Self::new(StatusCode::NOT_FOUND, "Not found.")
    }

    pub fn own_fault() -> Self {
        Self::new(StatusCode::INTERNAL_SERVER_ERROR, "the request failed within Tenure: its log says why")
    }

    fn of_call(CallError { service, failure, is_revealed }: CallError) -> Self {
        tracing::warn!(error = ?failure.message.as_str(), "a call for a request failed");
        let status = match failure.fault {
            Fault::Held => StatusCode::SERVICE_UNAVAILABLE,
            _ if failure.bad_input => StatusCode::BAD_REQUEST,
            _ => StatusCode::BAD_GATEWAY,
        };
        let service = match service {
            ServiceKind::Keycloak => "Keycloak",
            ServiceKind::Backend => "the service-account backend",
        };
        let message = if is_revealed {
            failure.message.to_string()
        } else if failure.bad_input {
            format!("These values were refused by {service}. Your administrator can see why.")
        } else {
            format!("The call to {service} failed. Contact your administrator if this persists.")
        };
        Self::new(status, message)
    }

    pub fn words(&self) -> String {
        if self.field.is_empty() { self.message.clone() } else { format!("{}: {}", self.field, self.message) }
    }

    /// `page` is the body for the console.
    pub fn render(self, family: Family, page: Option<Response>) -> Response {
        // Waldur reports a duplicate as a fault in the field.
        let status = if family == Family::Waldur && self.status == StatusCode::CONFLICT && !self.field.is_empty() {
            StatusCode::BAD_REQUEST
        } else {
            self.status
        };
        let (words, reason) = (self.words(), status.canonical_reason().unwrap_or_default());
        let shouted = reason.to_uppercase().replace(' ', "_");
        let body = match family {
            Family::Console => page.unwrap_or_default(),
            Family::Own => Json(json!({"error": {"code": status.as_u16(), "message": words}})).into_response(),
            Family::Waldur if self.field.is_empty() => Json(json!({"detail": words})).into_response(),
            Family::Waldur => Json(json!({
                if self.field == "organization" { "customer" } else { &self.field }: [self.message],
            }))
            .into_response(),
            Family::Kubernetes => Json(json!({
                "kind": "Status",
                "apiVersion": "v1",
                "metadata": {},
                "status": "Failure",
                "message": words,
                "reason": reason.replace(' ', ""),
                "code": status.as_u16(),
            }))
            .into_response(),
            Family::Registry => Json(json!({"errors": [{"code": shouted, "message": words}]})).into_response(),
            Family::OAuth => Json(json!({
                "error": self.oauth_code(),
                "error_description": words,
                "minorErrorCode": shouted,
                "message": words,
            }))
            .into_response(),
        };
        let mut response = (status, body).into_response();
        let (name, value) = match status.as_u16() {
            401 => {
                (header::WWW_AUTHENTICATE, if family == Family::Registry { "Basic realm=\"Tenure\"" } else { "Bearer" })
            }
            408 | 413 => (header::CONNECTION, "close"),
            429 => (header::RETRY_AFTER, "60"),
            503 => (header::RETRY_AFTER, "1"),
            _ => return response,
        };
        response.headers_mut().insert(name, HeaderValue::from_static(value));
        response
    }

    fn oauth_code(&self) -> &'static str {
        if let Some(code) = self.code {
            return code.into();
        }
        match self.status.as_u16() {
            401 => "invalid_token",
            403 => "access_denied",
            429 => "slow_down",
            500.. => "temporarily_unavailable",
            _ => "invalid_request",
        }
    }
}

/// The middleware around all routes renders it, since only that knows the family.
impl IntoResponse for Problem {
    fn into_response(self) -> Response {
        (self.status, axum::Extension(self)).into_response()
    }
}

impl From<app::Error> for Problem {
    fn from(error: app::Error) -> Self {
        match error {
            app::Error::Refused(refusal) => refusal.into(),
            app::Error::Call(call) => Self::of_call(call),
            app::Error::OAuth(error) => error.into(),
            app::Error::TooManyGuesses => Self::new(StatusCode::TOO_MANY_REQUESTS, error.to_string()),
            app::Error::Unavailable(error) => error.into(),
            app::Error::Key(fault) => fault.into(),
            app::Error::Other(error) => error.into(),
        }
    }
}

impl From<OAuthError> for Problem {
    fn from(error: OAuthError) -> Self {
        Self { code: Some(error), ..Self::new(StatusCode::BAD_REQUEST, error.to_string()) }
    }
}

impl From<Refusal> for Problem {
    fn from(Refusal { kind, field, reason }: Refusal) -> Self {
        let status = match kind {
            RefusalKind::Invalid => StatusCode::BAD_REQUEST,
            RefusalKind::Unknown => StatusCode::NOT_FOUND,
            RefusalKind::Conflict => StatusCode::CONFLICT,
            RefusalKind::Forbidden => StatusCode::FORBIDDEN,
            RefusalKind::Failed => StatusCode::INTERNAL_SERVER_ERROR,
        };
        Self { field: field.into(), ..Self::new(status, reason) }
    }
}

impl From<Unavailable> for Problem {
    fn from(error: Unavailable) -> Self {
        // The writer has logged the details.
        let unavailable = |words: &str| Self::new(StatusCode::SERVICE_UNAVAILABLE, words);
        match error {
            Unavailable::Database(_) => unavailable("the database does not answer"),
            Unavailable::State(_) => unavailable("Tenure cannot load its state: its log says why"),
            Unavailable::Panicked => Self::own_fault(),
            Unavailable::Comparing | Unavailable::Busy | Unavailable::CursorMoved | Unavailable::Stopped => {
                unavailable(&error.to_string())
            }
        }
    }
}

/// For what a handler does by itself, such as reading the database or rendering a page.
impl From<anyhow::Error> for Problem {
    fn from(error: anyhow::Error) -> Self {
        tracing::warn!(error = format!("{error:#}"), "a request failed");
        match (error.downcast_ref::<Unavailable>(), store::DatabaseFault::of(&error)) {
            (Some(unavailable), _) => unavailable.clone().into(),
            (None, Some(store::DatabaseFault::Outage | store::DatabaseFault::Slow)) => {
                Unavailable::Database(String::new()).into()
            }
            (None, Some(store::DatabaseFault::Refused | store::DatabaseFault::Statement) | None) => Self::own_fault(),
        }
    }
}

impl From<sqlx::Error> for Problem {
    fn from(error: sqlx::Error) -> Self {
        anyhow::Error::from(error).into()
    }
}

impl From<Denial> for Problem {
    fn from(denial: Denial) -> Self {
        match denial {
            Denial::Unavailable(error) => error.into(),
            Denial::IssuerDown => Self::new(StatusCode::SERVICE_UNAVAILABLE, denial.to_string()),
            Denial::Invalid | Denial::Person(_) => Self::new(StatusCode::UNAUTHORIZED, denial.to_string()),
        }
    }
}

impl From<KeyFault> for Problem {
    fn from(fault: KeyFault) -> Self {
        if let KeyFault::Unavailable(error) = fault {
            return error.into();
        }
        tracing::error!(error = %fault, "cannot issue a token");
        Self::new(
            StatusCode::SERVICE_UNAVAILABLE,
            if let KeyFault::File(_) = fault {
                "this replica cannot use its key files: its log says why".into()
            } else {
                fault.to_string()
            },
        )
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_databases_failure_is_blamed_on_it() {
        let status = |error: anyhow::Error| Problem::from(error).status.as_u16();
        assert_eq!(status(anyhow::Error::from(sqlx::Error::PoolTimedOut).context("while reading")), 503);
        assert_eq!(status(anyhow::anyhow!("the page could not be rendered")), 500);
        assert_eq!(status(sqlx::Error::RowNotFound.into()), 500);
        assert_eq!(status(Unavailable::Panicked.into()), 500);
    }
}
