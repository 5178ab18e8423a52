//! Cookies that only Tenure can have made.

use std::sync::Arc;
use std::time::Duration;

use axum::http::{HeaderMap, header};
use base64::prelude::*;
use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::json;

use crate::auth::{HmacKey, KeyFault, random_secret};
use crate::clock::Clock;
use crate::config::{Config, Secret};
use crate::http::ServerState;
use crate::http::problem::Reply;

pub struct Cookies {
    is_https: bool,
    /// Sessions are sealed for it, so changing it signs everyone out.
    pub operator_token: Option<Secret>,
    /// For a replica without the shared key, so that an operator can still get in.
    own_key: Option<Arc<HmacKey>>,
}

impl Cookies {
    pub fn new(config: &Config, public_url: &str) -> Self {
        Self {
            is_https: public_url.starts_with("https:"),
            operator_token: config.http.operator_token.clone(),
            own_key: HmacKey::new(random_secret().as_bytes()).map(Arc::new),
        }
    }

    /// The prefix keeps a sibling subdomain from setting the cookie.
    fn name(&self, cookie: &str) -> String {
        format!("{}{cookie}", if self.is_https { "__Host-" } else { "" })
    }

    pub fn header(&self, cookie: &str, value: &str, lifetime: Duration) -> (header::HeaderName, String) {
        let secure = if self.is_https { "; Secure" } else { "" };
        (
            header::SET_COOKIE,
            format!(
                "{}={value}; Path=/; HttpOnly; SameSite=Lax; Max-Age={}{secure}",
                self.name(cookie),
                lifetime.as_secs()
            ),
        )
    }

    pub fn read<'a>(&self, cookie: &str, headers: &'a HeaderMap) -> Option<&'a str> {
        let lines = headers.get_all(header::COOKIE).iter().filter_map(|line| line.to_str().ok());
        let pairs = lines.flat_map(|line| line.split(';')).filter_map(|pair| pair.trim().split_once('='));
        pairs.rev().find(|(name, _)| *name == self.name(cookie)).map(|(_, value)| value)
    }

    fn purpose(&self, cookie: &str) -> String {
        format!("{cookie} {}", hex::encode(self.operator_token.as_ref().map_or("", Secret::expose)))
    }
}

async fn key(app: &ServerState) -> Reply<Arc<HmacKey>> {
    match app.verifier.issuer.keys.hmac_for_issuing(&app.writer).await {
        Err(fault @ (KeyFault::Mismatch(_) | KeyFault::File(_))) => Ok(app.cookies.own_key.clone().ok_or(fault)?),
        shared => Ok(shared?),
    }
}

pub async fn seal(
    app: &ServerState,
    cookie: &str,
    value: &impl Serialize,
    lifetime: Duration,
) -> Reply<(header::HeaderName, String)> {
    let text = BASE64_URL_SAFE_NO_PAD.encode(json!([(Clock::System.now() + lifetime).seconds(), value]).to_string());
    Ok(app.cookies.header(cookie, &key(app).await?.seal(&app.cookies.purpose(cookie), &text), lifetime))
}

pub async fn unseal<T: DeserializeOwned>(app: &ServerState, cookie: &str, headers: &HeaderMap) -> Reply<Option<T>> {
    let Some(sealed) = app.cookies.read(cookie, headers) else { return Ok(None) };
    let text = key(app)
        .await?
        .unseal(&app.cookies.purpose(cookie), sealed)
        .and_then(|text| BASE64_URL_SAFE_NO_PAD.decode(text).ok());
    let opened: Option<(i64, T)> = text.and_then(|text| serde_json::from_slice(&text).ok());
    Ok(opened.filter(|(expiry, _)| Clock::System.now().seconds() < *expiry).map(|(_, value)| value))
}
