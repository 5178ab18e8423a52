//! What Tenure may do and see in a realm.

use super::{Keycloak, NOBODY};
use crate::decoding::base64_prefix;
use crate::effects::transport::{Body, Method, Request};
use crate::effects::{Failure, Fault, Service};

impl Keycloak {
    /// A caller without rights gets empty lists, so only a read by id proves that one is really empty.
    pub(super) async fn prove_rights(&self) -> Result<(), Failure> {
        self.user(&NOBODY.into()).await.map(drop)
    }

    pub async fn check_rights(&self) -> Result<(), Failure> {
        self.probe().await?;
        self.try_creating().await
    }

    /// As [`Self::check_rights`], for a worker that is starting. A token that shows the role saves the calls.
    pub async fn lacking_right(&self) -> Result<Option<Failure>, Failure> {
        let token = self.api.token().await?;
        let claims = token.expose().split('.').nth(1).map(|claims| base64_prefix(claims.as_bytes()));
        if claims.is_none_or(|claims| String::from_utf8_lossy(&claims).contains("\"manage-users\"")) {
            return Ok(None);
        }
        self.probe().await?;
        match self.try_creating().await {
            Err(failure) if failure.fault == Fault::Denied => Ok(Some(failure)),
            other => other.map(|()| None),
        }
    }

    /// Keycloak checks the right to create a group before it finds that this one has no name.
    async fn try_creating(&self) -> Result<(), Failure> {
        let request = Request {
            body: Body::Json(serde_json::json!({"name": ""})),
            ..self.request(Method::POST, self.realm(), &["groups"])?
        };
        self.api.call(request).await.map(drop)
    }
}
