//! Why a use case did not happen.

use crate::auth::KeyFault;
use crate::domain::Refusal;
use crate::effects::{Failure, ServiceKind};
use crate::writer::Unavailable;

pub type Result<T, E = Error> = std::result::Result<T, E>;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error(transparent)]
    Refused(#[from] Refusal),
    #[error(transparent)]
    Call(CallError),
    #[error(transparent)]
    OAuth(#[from] OAuthError),
    #[error("too many wrong codes: try again in ten minutes")]
    TooManyGuesses,
    #[error(transparent)]
    Unavailable(#[from] Unavailable),
    #[error(transparent)]
    Key(#[from] KeyFault),
    /// Such as a failed query.
    #[error(transparent)]
    Other(#[from] anyhow::Error),
}

/// A call to Keycloak or the backend failed.
#[derive(Debug, thiserror::Error)]
#[error("{failure}")]
pub struct CallError {
    pub service: ServiceKind,
    pub failure: Failure,
    /// Whether an HTTP caller may see what the service said. Nobody may until this is set.
    pub is_revealed: bool,
}

/// The errors of RFC 6749 and RFC 8628. In snake case, a variant's name is its code.
#[derive(Clone, Copy, Debug, thiserror::Error, strum::IntoStaticStr)]
#[strum(serialize_all = "snake_case")]
pub enum OAuthError {
    #[error("there is no such client here")]
    InvalidClient,
    #[error("the service account already has a grant, which an administrator must revoke first")]
    UnauthorizedClient,
    #[error("the grant types are the device code and the refresh token")]
    UnsupportedGrantType,
    #[error("the code or token is not valid")]
    InvalidGrant,
    #[error("an administrator denied the request")]
    AccessDenied,
    #[error("the request has expired")]
    ExpiredToken,
    #[error("too many requests wait for this client: try again later, or have an administrator revoke them")]
    TemporarilyUnavailable,
    #[error("poll less often")]
    SlowDown,
    #[error("an administrator has yet to grant the request")]
    AuthorizationPending,
}

impl Error {
    pub fn not_found() -> Self {
        Refusal::not_found("Not found.").into()
    }

    pub fn keycloak(failure: Failure) -> Self {
        Self::Call(CallError { service: ServiceKind::Keycloak, failure, is_revealed: false })
    }

    pub fn backend(failure: Failure) -> Self {
        Self::Call(CallError { service: ServiceKind::Backend, failure, is_revealed: false })
    }
}

impl From<sqlx::Error> for Error {
    fn from(error: sqlx::Error) -> Self {
        Self::Other(error.into())
    }
}
