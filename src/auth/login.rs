//! The OpenID Connect issuer that people sign in through.

use std::time::{Duration, Instant};

use base64::prelude::*;
use jsonwebtoken::jwk::{AlgorithmParameters, Jwk, PublicKeyUse};
use jsonwebtoken::{DecodingKey, Validation};
use serde_json::Value;
use sha2::{Digest, Sha256};
use tokio::sync::Mutex;
use url::Url;

use super::Denial;
use crate::config::{self, ConfigError, Secret};
use crate::domain::ids::Text;
use crate::effects::transport::{Body, Http, Method, Request, Transport};

const ANSWER_WITHIN: Duration = Duration::from_secs(5);
const KEYS_KEPT_FOR: Duration = Duration::from_mins(5);
/// Tokens with unknown keys, which anyone can send, cause no more fetches than this.
const FETCH_AT_MOST_EVERY: Duration = Duration::from_secs(1);

#[derive(Clone, Debug, serde::Serialize, serde::Deserialize)]
pub struct Person {
    pub subject: Text,
    pub username: Text,
    /// Empty unless the issuer has verified it.
    #[serde(skip)]
    pub email: Text,
}

#[derive(Clone)]
struct Discovered {
    document: Value,
    keys: Vec<Jwk>,
    at: Instant,
}

pub struct Login {
    config: config::Login,
    http: Http,
    /// With the time of the latest try, which may have failed.
    known: Mutex<(Option<std::sync::Arc<Discovered>>, Option<Instant>)>,
}

impl Login {
    pub fn new(config: &config::Login) -> Result<Self, ConfigError> {
        Ok(Self {
            config: config.clone(),
            http: Http::new("login", config.ca_file.as_deref(), true, ANSWER_WITHIN)?,
            known: Mutex::default(),
        })
    }

    async fn fetch(&self) -> Option<Discovered> {
        let get = async |url: Url| {
            self.http
                .send(Request::new(Method::GET, url))
                .await
                .ok()
                .filter(|response| response.is_success())
                .map(|response| response.json())
        };
        let document = get(self.config.issuer.join(&[".well-known", "openid-configuration"])?).await?;
        let listed = get(document["jwks_uri"].as_str()?.parse().ok()?).await?;
        let keys = listed["keys"].as_array()?.iter().filter_map(|key| serde::Deserialize::deserialize(key).ok());
        let signs = |key: &Jwk| {
            key.common.public_key_use != Some(PublicKeyUse::Encryption)
                && !matches!(key.algorithm, AlgorithmParameters::OctetKey(_))
        };
        Some(Discovered { keys: keys.filter(signs).collect(), document, at: Instant::now() })
    }

    /// What the issuer publishes, fetched again if it is old or lacks `key_id`. While the issuer
    /// is down the last copy serves, so that operators can still get in.
    async fn discovered(&self, key_id: Option<&str>) -> Result<std::sync::Arc<Discovered>, Denial> {
        let (known, tried) = &mut *self.known.lock().await;
        let serves = known.as_ref().is_some_and(|known| {
            known.at.elapsed() < KEYS_KEPT_FOR
                && key_id.is_none_or(|id| known.keys.iter().any(|key| key.common.key_id.as_deref() == Some(id)))
        });
        if !serves && tried.is_none_or(|tried| tried.elapsed() > FETCH_AT_MOST_EVERY) {
            *known = self.fetch().await.map(Into::into).or(known.take());
            *tried = Some(Instant::now());
        }
        known.clone().ok_or(Denial::IssuerDown)
    }

    pub async fn check(&self) -> anyhow::Result<()> {
        let stated = self.discovered(None).await?.document["issuer"].as_str().unwrap_or_default().to_owned();
        anyhow::ensure!(self.is_issuer(&stated), "it calls itself {stated:?}");
        Ok(())
    }

    fn is_issuer(&self, stated: &str) -> bool {
        stated.parse::<config::Address>().is_ok_and(|stated| stated.to_string() == self.config.issuer.to_string())
    }

    /// The claims of a token whose signature, issuer and expiry are good.
    async fn claims(&self, token: &str) -> Result<Value, Denial> {
        let header = jsonwebtoken::decode_header(token).map_err(|_| Denial::Invalid)?;
        let unchecked: Value = jsonwebtoken::dangerous::insecure_decode_claims(token).map_err(|_| Denial::Invalid)?;
        if !unchecked["iss"].as_str().is_some_and(|issuer| self.is_issuer(issuer)) {
            return Err(Denial::Invalid);
        }
        let discovered = self.discovered(header.kid.as_deref()).await?;
        let pinned = |key: &&Jwk| {
            key.common
                .key_algorithm
                .as_ref()
                .is_none_or(|algorithm| format!("{algorithm:?}") == format!("{:?}", header.alg))
        };
        let key = discovered
            .keys
            .iter()
            .filter(pinned)
            .find(|key| key.common.key_id == header.kid)
            .and_then(|key| DecodingKey::from_jwk(key).ok())
            .ok_or(Denial::Invalid)?;
        let mut validation = Validation::new(header.alg);
        (validation.leeway, validation.validate_aud) = (0, false);
        Ok(jsonwebtoken::decode(token, &key, &validation).map_err(|_| Denial::Invalid)?.claims)
    }

    fn person(&self, claims: &Value) -> Result<Person, Denial> {
        let subject = claims["sub"].as_str().filter(|subject| !subject.is_empty()).ok_or(Denial::Invalid)?;
        Ok(Person {
            subject: subject.into(),
            username: claims[&self.config.username_claim].as_str().unwrap_or_default().trim().into(),
            email: claims["email"].as_str().filter(|_| claims["email_verified"] == true).unwrap_or_default().into(),
        })
    }

    /// Without `audience`, a token that was issued to Tenure's own client is good too, since
    /// Keycloak leaves a client out of its own tokens' audience.
    pub async fn verify_access_token(&self, token: &str) -> Result<Person, Denial> {
        let claims = self.claims(token).await?;
        let for_tenure = self.config.audience.as_ref().map_or(
            has_audience(&claims, &self.config.client_id) || claims["azp"] == self.config.client_id,
            |audience| has_audience(&claims, audience),
        );
        let is_access_token = claims["typ"].as_str().is_none_or(|kind| kind.eq_ignore_ascii_case("bearer"));
        if for_tenure && is_access_token { self.person(&claims) } else { Err(Denial::Invalid) }
    }

    async fn endpoint(&self, name: &str) -> Result<Url, Denial> {
        self.discovered(None).await?.document[name].as_str().and_then(|url| url.parse().ok()).ok_or(Denial::IssuerDown)
    }

    /// Where a browser goes to begin the code flow. `state` is also the nonce.
    pub async fn authorization_url(&self, redirect_uri: &str, state: &str, verifier: &str) -> Result<Url, Denial> {
        let (mut url, challenge) =
            (self.endpoint("authorization_endpoint").await?, BASE64_URL_SAFE_NO_PAD.encode(Sha256::digest(verifier)));
        url.query_pairs_mut().extend_pairs([
            ("response_type", "code"),
            ("scope", "openid profile email"),
            ("client_id", &self.config.client_id),
            ("redirect_uri", redirect_uri),
            ("state", state),
            ("nonce", state),
            ("code_challenge", &challenge),
            ("code_challenge_method", "S256"),
        ]);
        Ok(url)
    }

    /// Where a browser goes to end the issuer's own session. `None` if it has no such page, or does not answer.
    pub async fn sign_out_url(&self, id_token: Option<&str>, redirect_uri: &str, state: &str) -> Option<Url> {
        let mut url = self.endpoint("end_session_endpoint").await.ok()?;
        url.query_pairs_mut()
            .extend_pairs([
                ("client_id", self.config.client_id.as_str()),
                ("post_logout_redirect_uri", redirect_uri),
                ("state", state),
            ])
            .extend_pairs(id_token.map(|token| ("id_token_hint", token)));
        Some(url)
    }

    pub fn origin(&self) -> String {
        self.config.issuer.join(&[]).map(|url| url.origin().ascii_serialization()).unwrap_or_default()
    }

    /// Ends the code flow. Also returns the ID token.
    pub async fn redeem(
        &self,
        code: &str,
        redirect_uri: &str,
        state: &str,
        verifier: &str,
    ) -> Result<(Person, String), Denial> {
        let fields = [
            ("grant_type", "authorization_code"),
            ("code", code),
            ("redirect_uri", redirect_uri),
            ("client_id", &self.config.client_id),
            ("code_verifier", verifier),
        ];
        let form = fields
            .into_iter()
            .map(|(name, value)| (name, Secret::from(value)))
            .chain(self.config.client_secret.clone().map(|secret| ("client_secret", secret)));
        let request = Request {
            body: Body::Form(form.collect()),
            ..Request::new(Method::POST, self.endpoint("token_endpoint").await?)
        };
        let tokens = self.http.send(request).await.map_err(|_| Denial::IssuerDown)?.json();
        let id_token = tokens["id_token"].as_str().ok_or(Denial::Invalid)?;
        let claims = self.claims(id_token).await?;
        if has_audience(&claims, &self.config.client_id) && claims["nonce"] == state {
            Ok((self.person(&claims)?, id_token.into()))
        } else {
            Err(Denial::Invalid)
        }
    }
}

fn has_audience(claims: &Value, audience: &str) -> bool {
    claims["aud"] == audience
        || claims["aud"].as_array().is_some_and(|audiences| audiences.iter().any(|found| found == audience))
}
