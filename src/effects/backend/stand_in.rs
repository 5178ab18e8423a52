//! The backend's mock mode. It keeps nothing across restarts, so it takes any account that it is
//! asked about for one that exists. Its keys open nothing.

use std::collections::BTreeMap;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use serde_json::{Value, json};
use uuid::Uuid;

use crate::clock::Clock;
use crate::effects::transport::{NoResponse, Request, Response, Transport};

const KEY_LIFETIME: Duration = Duration::from_hours(30 * 24);

#[derive(Default)]
pub struct StandIn {
    /// Whether each account that it has made or closed is open.
    accounts: Mutex<BTreeMap<String, bool>>,
}

fn new_key() -> Value {
    let now = Clock::System.now();
    json!({
        "apiKey": format!("mock-{}", Uuid::new_v4().simple()),
        "createdAt": now,
        "expiresAt": now + KEY_LIFETIME,
        "ttl": KEY_LIFETIME.as_secs(),
    })
}

impl StandIn {
    pub fn accounts(&self) -> MutexGuard<'_, BTreeMap<String, bool>> {
        self.accounts.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn answer(&self, request: &Request) -> Response {
        let segments = request.segments();
        let segments: Vec<&str> = segments.iter().map(String::as_str).collect();
        let mut accounts = self.accounts();
        let account = |username: &str, open: bool| {
            json!({
                "username": username,
                "status": if open { "active" } else { "closed" },
            })
        };
        let json = match (request.method.as_str(), &segments[..]) {
            ("POST", ["token"]) => json!({"access_token": "mock"}),
            ("POST", ["accounts"]) => {
                let wanted = ["preferred_identifier", "preferredIdentifier"]
                    .iter()
                    .find_map(|key| request.json()[key].as_str())
                    .unwrap_or_default();
                let stem: String =
                    wanted.chars().filter(|letter| letter.is_ascii_alphanumeric() || *letter == '-').take(32).collect();
                let username = format!(
                    "{}-{}",
                    if stem.is_empty() { "account" } else { &stem },
                    &Uuid::new_v4().simple().to_string()[..8]
                );
                accounts.insert(username.clone(), true);
                json!({"serviceAccount": account(&username, true), "apiKey": new_key()})
            }
            ("PUT", ["accounts", username, "close"]) => {
                accounts.insert(username.to_string(), false);
                json!({"serviceAccount": account(username, false)})
            }
            ("PUT", ["accounts", _, "rotate-api-key"]) => json!({"apiKey": new_key()}),
            ("GET" | "PUT", ["accounts", username]) => {
                json!({"serviceAccount": account(username, accounts.get(*username) != Some(&false))})
            }
            _ => return Response::of(404, &Value::Null),
        };
        Response::of(200, &json)
    }
}

#[async_trait::async_trait]
impl Transport for StandIn {
    async fn send(&self, request: Request) -> Result<Response, NoResponse> {
        Ok(self.answer(&request))
    }
}
