//! Calling an HTTP API with a token.

use reqwest::RequestBuilder;
use serde_json::{Value, json};

#[derive(Clone)]
pub struct Api {
    pub url: String,
    pub token: String,
    client: reqwest::Client,
}

pub struct Answer {
    pub status: u16,
    pub headers: reqwest::header::HeaderMap,
    /// A body that is not JSON comes as a string.
    pub body: Value,
}

impl Api {
    pub fn new(url: String, token: &str) -> Self {
        static CLIENT: std::sync::LazyLock<reqwest::Client> = std::sync::LazyLock::new(|| {
            // Each test has its own runtime, so connections cannot be kept for the next.
            reqwest::Client::builder()
                .redirect(reqwest::redirect::Policy::none())
                .no_proxy()
                .pool_max_idle_per_host(0)
                .tls_certs_only([])
                .build()
                .unwrap()
        });
        Self { url, token: token.into(), client: CLIENT.clone() }
    }

    /// With an empty token, as nobody.
    pub fn holding(&self, token: &str) -> Self {
        Self { token: token.into(), ..self.clone() }
    }

    /// `route` is a method, a space and a path.
    pub fn request(&self, route: &str) -> RequestBuilder {
        let (method, path) = route.split_once(' ').unwrap();
        let request = self.client.request(method.parse().unwrap(), format!("{}{path}", self.url));
        if self.token.is_empty() { request } else { request.bearer_auth(&self.token) }
    }

    pub async fn send(request: RequestBuilder) -> Answer {
        let response = request.send().await.unwrap();
        let (status, headers, text) =
            (response.status().as_u16(), response.headers().clone(), response.text().await.unwrap());
        Answer { status, headers, body: text.parse().unwrap_or(Value::String(text)) }
    }

    pub async fn call(&self, route: &str, body: Value) -> Answer {
        Self::send(if body.is_null() { self.request(route) } else { self.request(route).json(&body) }).await
    }

    pub async fn expect(&self, status: u16, route: &str, body: Value) -> Value {
        let answer = self.call(route, body).await;
        assert_eq!(answer.status, status, "{route}: {}", answer.body);
        answer.body
    }

    pub async fn get(&self, path: &str) -> Value {
        self.expect(200, &format!("GET {path}"), Value::Null).await
    }

    pub async fn form(&self, path: &str, fields: &[(&str, &str)]) -> Answer {
        Self::send(self.request(&format!("POST {path}")).form(fields)).await
    }

    pub async fn post_events(&self, events: &[Value]) {
        let posted = self.expect(200, "POST /api/v1/events", json!(events)).await;
        assert_eq!(posted["rejected"], 0, "{posted}");
    }

    /// Whether the server takes `token` for someone's.
    pub async fn accepts(&self, token: &str) -> bool {
        match self.holding(token).call("GET /api/v1/whoami", Value::Null).await.status {
            200 => true,
            401 => false,
            other => panic!("whoami answered {other}"),
        }
    }
}
