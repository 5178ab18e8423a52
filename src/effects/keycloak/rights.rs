//! What Tenure may do and see in a realm.

use serde_json::Value;

use super::{Keycloak, NOBODY};
use crate::decoding::base64_prefix;
use crate::effects::transport::{Body, Method, Request};
use crate::effects::{Failure, Fault, Service};

const MAY_BE_FILTERED: &str = "Tenure lacks the realm-management role manage-users, so Keycloak may hide users and \
                               groups from it: until it has that role it deletes no group, and sweeps conclude nothing";

impl Keycloak {
    /// A caller without rights gets empty lists, so only a read by id proves that one is really empty.
    pub(super) async fn prove_rights(&self) -> Result<(), Failure> {
        self.user(&NOBODY.into()).await.map(drop)
    }

    pub async fn check_rights(&self) -> Result<(), Failure> {
        self.probe().await?;
        self.try_creating("groups").await?;
        self.require_full_view().await
    }

    /// Fails unless Tenure sees all users and groups. Fine-grained permissions filter lists and counts silently.
    pub async fn require_full_view(&self) -> Result<(), Failure> {
        let has_role = match self.roles_in_token().await? {
            Some(roles) => roles.iter().any(|role| role == "manage-users" || role == "view-users"),
            None => match self.try_creating("users").await {
                Err(failure) if failure.fault == Fault::Denied => false,
                other => other.map(|()| true)?,
            },
        };
        if has_role {
            return Ok(());
        }
        // Rights are written into the token, so a role that is given takes effect with a new one.
        self.api.forget_token().await;
        Err(Failure::new(Fault::Refused, MAY_BE_FILTERED))
    }

    /// Tenure's roles for administering this realm. `None` for a lightweight token, which lists no roles.
    async fn roles_in_token(&self) -> Result<Option<Vec<Value>>, Failure> {
        let token = self.api.token().await?;
        let claims =
            token.expose().split('.').nth(1).map(|claims| base64_prefix(claims.as_bytes())).unwrap_or_default();
        let claims: Value = serde_json::from_slice(&claims).unwrap_or_default();

        // In `master`, each realm has a client of its own for these roles.
        let clients = ["realm-management".into(), format!("{}-realm", self.realm())];
        Ok(claims.get("resource_access").map(|access| {
            clients.iter().filter_map(|client| access[client]["roles"].as_array()).flatten().cloned().collect()
        }))
    }

    /// As [`Self::check_rights`], for a worker that is starting. A token that shows the role saves the calls.
    pub async fn lacking_right(&self) -> Result<Option<Failure>, Failure> {
        if self.roles_in_token().await?.is_some_and(|roles| roles.contains(&"manage-users".into())) {
            return Ok(None);
        }
        self.probe().await?;
        match self.check_rights().await {
            Err(failure) if matches!(failure.fault, Fault::Denied | Fault::Refused) => Ok(Some(failure)),
            other => other.map(|()| None),
        }
    }

    /// Keycloak checks the right to create one of `users` or `groups` before it finds that this one has no name.
    async fn try_creating(&self, kind: &str) -> Result<(), Failure> {
        let request = self.request(Method::POST, self.realm(), &[kind])?;
        self.api.call(Request { body: Body::Json(serde_json::json!({})), ..request }).await.map(drop)
    }
}
