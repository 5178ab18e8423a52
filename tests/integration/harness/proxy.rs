//! An HTTP proxy in front of a real server, which records calls and gives some a fate of their own.

use std::sync::{Arc, Mutex};

use axum::extract::Request;
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use serde_json::Value;
use tokio::sync::watch;

use super::Api;

#[derive(Clone)]
pub enum Fate {
    Pass,
    Answer(u16, Value),
    /// With this status, to this address.
    Redirect(u16, String),
    /// 429, with this many seconds in `Retry-After`.
    Throttle(u64),
    /// The server carries it out, and the caller gets a 504.
    LoseReply,
    /// The caller gets a 504, and the server carries it out once it is released.
    LandLate,
    /// It waits until it is released.
    Hold,
}

type Rule = Box<dyn FnMut(&str) -> Fate + Send>;

struct Inner {
    server: Api,
    rule: Mutex<Rule>,
    /// Each as its method, path and query, and any `traceparent` after them.
    calls: Mutex<Vec<String>>,
    released: watch::Sender<()>,
}

pub struct Proxy {
    pub url: String,
    inner: Arc<Inner>,
}

/// Serves until the test ends, and returns the address.
pub async fn serve(router: axum::Router) -> String {
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let url = format!("http://{}", listener.local_addr().unwrap());
    tokio::spawn(axum::serve(listener, router).into_future());
    url
}

impl Proxy {
    pub async fn to(url: &str) -> Self {
        let inner = Arc::new(Inner {
            server: Api::new(url.into(), ""),
            rule: Mutex::new(Box::new(|_| Fate::Pass)),
            calls: Mutex::default(),
            released: watch::Sender::new(()),
        });
        let shared = inner.clone();
        Self {
            url: serve(
                axum::Router::new()
                    .fallback(async move |request: Request| tokio::spawn(shared.handle(request)).await.unwrap()),
            )
            .await,
            inner,
        }
    }

    pub fn set_rule(&self, rule: impl FnMut(&str) -> Fate + Send + 'static) {
        *self.inner.rule.lock().unwrap() = Box::new(rule);
    }

    /// Gives `fate` to the next `count` calls that begin with `method` and hold `part`.
    pub fn meet(&self, mut count: usize, method: &'static str, part: &'static str, fate: Fate) {
        self.set_rule(move |call| {
            let is_met = count > 0 && call.starts_with(method) && call.contains(part);
            count -= usize::from(is_met);
            if is_met { fate.clone() } else { Fate::Pass }
        });
    }

    pub fn release(&self) {
        self.set_rule(|_| Fate::Pass);
        self.inner.released.send_replace(());
    }

    pub fn calls(&self, method: &str, part: &str) -> Vec<String> {
        self.inner
            .calls
            .lock()
            .unwrap()
            .iter()
            .filter(|call| call.starts_with(method) && call.contains(part))
            .cloned()
            .collect()
    }

    pub fn forget_calls(&self) {
        self.inner.calls.lock().unwrap().clear();
    }
}

impl Inner {
    async fn handle(self: Arc<Self>, request: Request) -> Response {
        let (parts, body) = request.into_parts();
        let route = format!("{} {}", parts.method, parts.uri);
        let call = format!("{route} {}", parts.headers.get("traceparent").map_or("", |value| value.to_str().unwrap()));
        let (fate, mut released) = (self.rule.lock().unwrap()(&call), self.released.subscribe());
        let forward = self
            .server
            .request(&route)
            .headers(parts.headers)
            .body(axum::body::to_bytes(body, usize::MAX).await.unwrap_or_default());
        self.calls.lock().unwrap().push(call);
        match fate {
            Fate::Answer(status, body) => {
                return (StatusCode::from_u16(status).unwrap(), axum::Json(body)).into_response();
            }
            Fate::Redirect(status, location) => {
                return (StatusCode::from_u16(status).unwrap(), [("location", location)]).into_response();
            }
            Fate::Throttle(seconds) => {
                return (StatusCode::TOO_MANY_REQUESTS, [("retry-after", seconds)]).into_response();
            }
            Fate::LoseReply => {
                return forward.send().await.map(|_| StatusCode::GATEWAY_TIMEOUT).unwrap().into_response();
            }
            Fate::LandLate => {
                tokio::spawn(async move { (released.changed().await, forward.send().await) });
                return StatusCode::GATEWAY_TIMEOUT.into_response();
            }
            Fate::Hold => released.changed().await.unwrap(),
            Fate::Pass => {}
        }
        let answer = forward.send().await.unwrap();
        let (status, mut headers) = (answer.status(), answer.headers().clone());
        headers.remove("transfer-encoding");
        (status, headers, answer.bytes().await.unwrap()).into_response()
    }
}
