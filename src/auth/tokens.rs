//! Signing and checking accounts' tokens. A token names its credential and nothing that it may do.

use std::collections::HashMap;
use std::sync::{Mutex, PoisonError};
use std::time::Duration;

use jsonwebtoken::{Algorithm, Header, Validation};
use serde::{Deserialize, Serialize};

use super::keys::{KeyFault, Keys};
use crate::config::{self, ConfigError};
use crate::domain::credential::{Credential, CredentialKind};
use crate::domain::ids::{CredentialId, Text};
use crate::domain::log::digest;
use crate::domain::time::Timestamp;
use crate::writer::Handle;

pub const API_AUDIENCE: &str = "tenure";
/// A registry credential opens the registry and nothing else.
pub const REGISTRY_AUDIENCE: &str = "tenure-registry";
const ACCESS_TOKEN_LIFETIME: Duration = Duration::from_hours(1);
const REFRESH: &str = "refresh token";
const MOST_REMEMBERED: usize = 10_000;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Claims {
    pub iss: String,
    pub sub: Text,
    pub aud: Vec<String>,
    pub iat: i64,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub exp: Option<i64>,
    pub credential: CredentialId,
    pub generation: u64,
}

pub struct Issuer {
    pub url: String,
    pub keys: Keys,
    config: config::Tokens,
    /// Tokens whose signature was good, by their digests. That stays so, since a process never
    /// drops a key. Whether a token is live is never remembered.
    signed: Mutex<HashMap<digest::Hash, Claims>>,
}

impl Issuer {
    pub fn new(config: &config::Tokens, url: &str) -> Result<Self, ConfigError> {
        Ok(Self { url: url.into(), keys: Keys::load(config)?, config: config.clone(), signed: Mutex::default() })
    }

    pub fn refresh_grace(&self) -> Duration {
        self.config.refresh_grace_seconds.0
    }

    /// The same credential always gives the same token, which is how a managed secret is shown
    /// again without being stored. A device grant gives an access token that starts `now`.
    pub async fn sign(
        &self,
        writer: &Handle,
        credential: &Credential,
        subject: Text,
        now: Timestamp,
    ) -> Result<(String, Claims), KeyFault> {
        let signer = self.keys.for_issuing(writer).await?;
        let (issued_at, expires_at) = if credential.kind == CredentialKind::DeviceGrant {
            (now, Some(now + ACCESS_TOKEN_LIFETIME))
        } else {
            (credential.issued_at, credential.expires_at)
        };
        let aud = match credential.kind {
            CredentialKind::Registry => vec![REGISTRY_AUDIENCE.into()],
            _ => [API_AUDIENCE.into(), self.url.clone()]
                .into_iter()
                .chain(self.config.audiences.iter().cloned())
                .collect(),
        };
        let claims = Claims {
            iss: self.url.clone(),
            sub: subject,
            aud,
            iat: issued_at.seconds(),
            exp: expires_at.map(Timestamp::seconds),
            credential: credential.id,
            generation: credential.generation,
        };
        let symmetric = credential.kind == CredentialKind::NamedToken
            && self.config.named_token_algorithm == config::Algorithm::HS256;
        let token = match self.keys.hmac()? {
            Some(hmac) if symmetric => jsonwebtoken::encode(&Header::new(Algorithm::HS256), &claims, &hmac.signing),
            _ => jsonwebtoken::encode(
                &Header { kid: Some(signer.public.id.to_string()), ..Header::new(Algorithm::RS256) },
                &claims,
                &signer.key,
            ),
        };
        Ok((token.map_err(unusable)?, claims))
    }

    /// For a registry, which finds the key by the certificate in the header.
    pub async fn sign_for_registry(&self, writer: &Handle, claims: &impl Serialize) -> Result<String, KeyFault> {
        let signer = self.keys.for_issuing(writer).await?;
        let header = Header { x5c: Some(vec![signer.certificate_base64.clone()]), ..Header::new(Algorithm::RS256) };
        Ok(jsonwebtoken::encode(&header, claims, &signer.key).map_err(unusable)?)
    }

    /// Checks the signature, audience and expiry.
    /// The issuer is not compared: the key proves it, and tokens outlive a change of address.
    pub fn verify(&self, token: &str, audiences: &[&str], now: Timestamp) -> Option<Claims> {
        let signed = || self.signed.lock().unwrap_or_else(PoisonError::into_inner);
        let digest = digest::of_fields([token]);
        let known = signed().get(&digest).cloned();
        let claims = known.or_else(|| {
            let (claims, mut signed) = (self.check_signature(token)?, signed());
            if signed.len() >= MOST_REMEMBERED {
                signed.clear();
            }
            signed.insert(digest, claims.clone());
            Some(claims)
        })?;
        (claims.aud.iter().any(|audience| audiences.contains(&audience.as_str()))
            && claims.exp.is_none_or(|expiry| now.seconds() < expiry))
        .then_some(claims)
    }

    /// Each key is good for one algorithm only.
    fn check_signature(&self, token: &str) -> Option<Claims> {
        let header = jsonwebtoken::decode_header(token).ok()?;
        let key = match header.alg {
            Algorithm::RS256 => {
                &self.keys.public_keys().find(|key| Some(key.id.as_str()) == header.kid.as_deref())?.key
            }
            Algorithm::HS256 => &self.keys.hmac().ok()??.verifying,
            _ => return None,
        };
        let mut validation = Validation::new(header.alg);
        (validation.validate_exp, validation.validate_aud) = (false, false);
        validation.required_spec_claims.clear();
        Some(jsonwebtoken::decode(token, key, &validation).ok()?.claims)
    }

    /// It follows from its place in the family, so a repeated refresh gets the same successor.
    pub async fn refresh_token(&self, writer: &Handle, credential: &Credential) -> Result<String, KeyFault> {
        Ok(self
            .keys
            .hmac_for_issuing(writer)
            .await?
            .seal(REFRESH, &format!("{}.{}", credential.id, credential.generation)))
    }

    /// The credential and generation of a refresh token that Tenure made, spent or not.
    pub fn open_refresh_token(&self, token: &str) -> Option<(CredentialId, u64)> {
        let (credential, generation) = self.keys.hmac().ok()??.unseal(REFRESH, token)?.split_once('.')?;
        credential.parse().ok().zip(generation.parse().ok())
    }
}

fn unusable(error: jsonwebtoken::errors::Error) -> ConfigError {
    ConfigError(format!("tokens.private_key_file: cannot sign with it: {error}"))
}
