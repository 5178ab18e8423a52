//! A service-account backend over HTTP, behind a proxy. It is strict where the real ones are:
//! it checks tokens, answers 404 for an unknown account, and refuses a second close.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, MutexGuard};

use axum::Json;
use axum::body::Bytes;
use axum::http::{HeaderMap, Method, StatusCode, Uri};
use serde_json::{Value, json};

use super::proxy::serve;
use super::{Proxy, unique};

pub const SECRET: &str = "backend-secret-of-the-tests";
pub const TOKEN: &str = "backend-token-of-the-tests";

#[derive(Default)]
pub struct Books {
    /// Each account's status.
    pub accounts: BTreeMap<String, &'static str>,
    /// The bodies of creates and updates.
    pub bodies: Vec<Value>,
    pub keys: Vec<String>,
}

pub struct Backend {
    pub proxy: Proxy,
    books: Arc<Mutex<Books>>,
}

impl Backend {
    pub async fn with_accounts(usernames: &[impl ToString]) -> Self {
        let books = Arc::new(Mutex::new(Books {
            accounts: usernames.iter().map(|name| (name.to_string(), "active")).collect(),
            ..Books::default()
        }));
        let shared = books.clone();
        let router =
            axum::Router::new().fallback(async move |method: Method, uri: Uri, headers: HeaderMap, body: Bytes| {
                let (status, body) = shared.lock().unwrap().answer(method.as_str(), uri.path(), &headers, &body);
                (StatusCode::from_u16(status).unwrap(), Json(body))
            });
        Self { proxy: Proxy::to(&serve(router).await).await, books }
    }

    pub fn config(&self) -> Value {
        let url = &self.proxy.url;
        json!({
            "backend": {
                "url": format!("{url}/accounts"),
                "token_url": format!("{url}/token"),
                "client_id": "tenure",
                "client_secret": SECRET,
            },
        })
    }

    pub fn books(&self) -> MutexGuard<'_, Books> {
        self.books.lock().unwrap()
    }

    pub fn statuses(&self) -> Vec<String> {
        self.books().accounts.iter().map(|(name, status)| format!("{name} {status}")).collect()
    }
}

impl Books {
    fn key(&mut self) -> Value {
        self.keys.push(unique("key"));
        json!({"apiKey": self.keys.last(), "expiresAt": "2099-01-01T00:00:00Z"})
    }

    fn answer(&mut self, method: &str, path: &str, headers: &HeaderMap, body: &[u8]) -> (u16, Value) {
        let segments: Vec<&str> = path.split('/').skip(1).collect();
        self.bodies.extend(serde_json::from_slice(body).ok());
        let account = |name: &str, status: &str| json!({"serviceAccount": {"username": name, "status": status}});
        match (method, &segments[..]) {
            ("POST", ["token"])
                if String::from_utf8_lossy(body)
                    == format!("grant_type=client_credentials&client_id=tenure&client_secret={SECRET}") =>
            {
                (200, json!({"access_token": TOKEN}))
            }
            _ if headers.get("authorization").is_none_or(|value| *value != format!("Bearer {TOKEN}")) => {
                (401, json!({"error": "invalid_client"}))
            }
            ("POST", ["accounts"]) => {
                let name = format!("made-{}", self.accounts.len() + 1);
                self.accounts.insert(name.clone(), "active");
                (201, json!({"serviceAccount": {"username": name, "status": "active"}, "apiKey": self.key()}))
            }
            ("GET" | "PUT", ["accounts", name]) if self.accounts.contains_key(*name) => {
                (200, account(name, self.accounts[*name]))
            }
            ("PUT", ["accounts", name, "rotate-api-key"]) if self.accounts.contains_key(*name) => {
                (200, json!({"apiKey": self.key()}))
            }
            ("PUT", ["accounts", name, "close"]) if self.accounts.contains_key(*name) => {
                match self.accounts.insert(name.to_string(), "closed") {
                    Some("closed") => (400, json!({"error": "already closed"})),
                    _ => (200, account(name, "closed")),
                }
            }
            _ => (404, json!({"error": "not found"})),
        }
    }
}
