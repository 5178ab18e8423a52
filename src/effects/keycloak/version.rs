//! Which Keycloak this is, and what it can do.

use super::{Keycloak, NOBODY};
use crate::domain::ids::Text;
use crate::domain::time::Timestamp;
use crate::effects::transport::{Method, Request};
use crate::effects::{Failure, Fault};

/// The first that lists a group's children.
const OLDEST_SUPPORTED: u32 = 23;
/// No user was created after this.
const FAR_AHEAD: Timestamp = Timestamp::from_millis(9_000_000_000_000);

impl Keycloak {
    /// Says which version it is, and fails if that is too old.
    pub async fn check_version(&self) -> Result<String, Failure> {
        let oldest = format!("Tenure supports {OLDEST_SUPPORTED} and newer");
        let stated = self.stated_version().await?;
        if !self.lists_children().await? {
            let which = stated.map_or("this Keycloak".into(), |version| format!("Keycloak {version}"));
            return Err(Failure::new(Fault::Denied, format!("{which} cannot list a group's children: {oldest}")));
        }

        if let Some(version) = stated {
            return Ok(format!("version {version}; {oldest}"));
        }
        let range = match self.filters_by_creation().await? {
            true => "26.6 or newer".into(),
            false => format!("between {OLDEST_SUPPORTED} and 26.5"),
        };
        Ok(format!("version {range}, by how it answers, since it hides the number from this client; {oldest}"))
    }

    /// Newer servers tell only the administrators of `master`.
    async fn stated_version(&self) -> Result<Option<Text>, Failure> {
        let Some(url) = self.config.url.join(&["admin", "serverinfo"]) else { return Ok(None) };
        match self.api.call(Request::new(Method::GET, url)).await {
            Ok(response) => Ok(response.json()["systemInfo"]["version"].as_str().map(Text::from)),
            Err(failure) if failure.fault == Fault::Denied => Ok(None),
            Err(failure) => Err(failure),
        }
    }

    async fn lists_children(&self) -> Result<bool, Failure> {
        // For a group that does not exist, an old server too may answer with 404.
        let top = self.get::<serde_json::Value>(self.realm(), &["groups"], &[("max", "1")]).await?;
        let id = top.as_ref().and_then(|(groups, _)| groups[0]["id"].as_str()).unwrap_or(NOBODY);
        let response = self.api.call(self.request(Method::GET, self.realm(), &["groups", id, "children"])?).await?;
        Ok(response.status != 405)
    }

    /// Whether the server is shown to honour `createdAfter`. One that ignores it would list, and import, everybody.
    async fn filters_by_creation(&self) -> Result<bool, Failure> {
        Ok(self.count_future_users().await? == 0 && self.count_users().await? > 0)
    }

    /// Any that it counts show that the server ignores `createdAfter`.
    pub async fn count_future_users(&self) -> Result<u64, Failure> {
        self.count(&[("createdAfter", &FAR_AHEAD.millis().to_string()), ("enabled", "true")]).await
    }

    /// The enabled ones. With that filter, clients' own users are counted too.
    pub async fn count_users(&self) -> Result<u64, Failure> {
        self.count(&[("enabled", "true")]).await
    }

    pub(super) async fn count(&self, query: &[(&str, &str)]) -> Result<u64, Failure> {
        Ok(self.get(self.realm(), &["users", "count"], query).await?.map_or(0, |(count, _)| count))
    }
}
