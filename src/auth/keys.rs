//! The signing key, the public keys that are still trusted, and the HMAC key.
//!
//! They are made on first use. Their fingerprints go in the log, so that a replica with other
//! keys issues nothing: the others would refuse its tokens.

use std::sync::{Arc, OnceLock};

use aws_lc_rs::hmac;
use base64::prelude::*;
use jsonwebtoken::jwk::{Jwk, ThumbprintHash};
use jsonwebtoken::{Algorithm, DecodingKey, EncodingKey};
use rcgen::{BasicConstraints, CertificateParams, DnType, IsCa, KeyPair, RsaKeySize};

use super::key_files::{create, read};
use crate::config::{self, ConfigError};
use crate::domain::credential::Keyring;
use crate::domain::ids::Text;
use crate::domain::input::Command;
use crate::domain::{Input, Verdict};
use crate::writer::{Handle, Unavailable};

const SHORTEST_HMAC_KEY: usize = 32;

#[derive(Debug, thiserror::Error)]
pub enum KeyFault {
    #[error(
        "this replica issues no tokens, because its {0} is not the one whose fingerprint the database has: \
         give every replica the same key files, list the old key in tokens.public_key_files to rotate, \
         or run `tenure keys adopt`"
    )]
    Mismatch(&'static str),
    #[error(transparent)]
    File(#[from] ConfigError),
    #[error(transparent)]
    Unavailable(#[from] Unavailable),
}

pub struct PublicKey {
    /// Its RFC 7638 thumbprint, which is also its `kid` and its fingerprint.
    pub id: Text,
    pub key: DecodingKey,
    pub jwk: Jwk,
}

pub struct Signer {
    pub key: EncodingKey,
    pub public: PublicKey,
    /// Self-signed, and the same whichever replica makes it. Registries trust a certificate, not a key.
    pub certificate_pem: String,
    pub certificate_base64: String,
}

pub struct HmacKey {
    pub signing: EncodingKey,
    pub verifying: DecodingKey,
    key: hmac::Key,
}

impl HmacKey {
    pub fn new(bytes: &[u8]) -> Option<Self> {
        let key = hmac::Key::new(hmac::HMAC_SHA256, bytes);
        (bytes.len() >= SHORTEST_HMAC_KEY).then_some(Self {
            signing: EncodingKey::from_secret(bytes).ok()?,
            verifying: DecodingKey::from_secret(bytes).ok()?,
            key,
        })
    }

    /// `None` until the file exists.
    pub(super) fn read(config: &config::Tokens) -> Result<Option<Self>, ConfigError> {
        let without_line_end = |bytes: &[u8]| {
            Self::new(bytes.strip_suffix(b"\n").map_or(bytes, |line| line.strip_suffix(b"\r").unwrap_or(line)))
        };
        read("tokens.hmac_key_file", &config.hmac_key_file, "must hold at least 32 bytes", without_line_end)
    }

    /// A tag that is good for one `purpose`. Purposes hold no dot, and so never begin a JWT.
    pub fn tag(&self, purpose: &str, text: &str) -> String {
        BASE64_URL_SAFE_NO_PAD.encode(hmac::sign(&self.key, format!("{purpose}\n{text}").as_bytes()))
    }

    /// `text` with its tag after it.
    pub fn seal(&self, purpose: &str, text: &str) -> String {
        format!("{text}.{}", self.tag(purpose, text))
    }

    pub fn unseal<'a>(&self, purpose: &str, sealed: &'a str) -> Option<&'a str> {
        let (text, tag) = sealed.rsplit_once('.')?;
        aws_lc_rs::constant_time::verify_slices_are_equal(self.tag(purpose, text).as_bytes(), tag.as_bytes())
            .ok()
            .map(|()| text)
    }

    pub fn fingerprint(&self) -> Text {
        self.tag("fingerprint", "").into()
    }
}

pub struct Keys {
    config: config::Tokens,
    older: Vec<PublicKey>,
    signer: OnceLock<Arc<Signer>>,
    hmac: OnceLock<Arc<HmacKey>>,
}

fn public_key(pem: &str) -> Option<PublicKey> {
    let pem = KeyPair::from_pem(pem).map_or_else(|_| pem.to_owned(), |private| private.public_key_pem());
    let key = DecodingKey::from_rsa_pem(pem.as_bytes()).ok()?;
    let jwk = Jwk::from_decoding_key(&key, Some(Algorithm::RS256)).ok()?;
    Some(PublicKey { id: jwk.thumbprint(ThumbprintHash::SHA256).ok()?.into(), key, jwk })
}

fn signer(pem: &str) -> Option<Signer> {
    let mut parameters = CertificateParams::default();
    parameters.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
    parameters.distinguished_name.push(DnType::CommonName, "Tenure");
    let certificate = parameters.self_signed(&KeyPair::from_pem(pem).ok()?).ok()?;
    Some(Signer {
        key: EncodingKey::from_rsa_pem(pem.as_bytes()).ok()?,
        public: public_key(pem)?,
        certificate_pem: certificate.pem(),
        certificate_base64: BASE64_STANDARD.encode(certificate.der()),
    })
}

impl Keys {
    /// Reads the files that exist, so that a bad one shows at the start.
    pub fn load(config: &config::Tokens) -> Result<Self, ConfigError> {
        config.ca_certificates()?;
        let older = config.public_key_files.iter().map(|path| {
            let key = read("tokens.public_key_files", path, "is not an RSA key in PEM", |pem| {
                public_key(&String::from_utf8_lossy(pem))
            })?;
            key.ok_or_else(|| ConfigError(format!("tokens.public_key_files: there is no {}", path.display())))
        });
        let keys = Self {
            config: config.clone(),
            older: older.collect::<Result<_, _>>()?,
            signer: OnceLock::new(),
            hmac: OnceLock::new(),
        };
        keys.signer()?;
        keys.hmac()?;
        Ok(keys)
    }

    /// `None` until the file exists. Another replica may make it in a shared folder at any time.
    pub fn signer(&self) -> Result<Option<&Arc<Signer>>, ConfigError> {
        if self.signer.get().is_none() {
            let rule = "is not an RSA private key of 2048 bits or more, in PEM";
            let found = read("tokens.private_key_file", &self.config.private_key_file, rule, |pem| {
                signer(&String::from_utf8_lossy(pem))
            })?;
            found.into_iter().for_each(|signer| _ = self.signer.set(Arc::new(signer)));
        }
        Ok(self.signer.get())
    }

    pub fn hmac(&self) -> Result<Option<&Arc<HmacKey>>, ConfigError> {
        if self.hmac.get().is_none() {
            HmacKey::read(&self.config)?.into_iter().for_each(|key| _ = self.hmac.set(Arc::new(key)));
        }
        Ok(self.hmac.get())
    }

    /// Every key that a token may be signed with, the current one first.
    pub fn public_keys(&self) -> impl Iterator<Item = &PublicKey> {
        let current = self.signer().ok().flatten().map(|signer| &signer.public);
        current
            .into_iter()
            .chain(self.older.iter().filter(move |older| current.is_none_or(|current| current.id != older.id)))
    }

    /// Why this replica may not issue tokens. A new signing key is a rotation if the recorded one is still trusted.
    pub fn mismatch(&self, keyring: &Keyring) -> Option<KeyFault> {
        let current = keyring.signing.last()?;
        if !self.public_keys().any(|key| key.id == *current) {
            return Some(KeyFault::Mismatch("signing key"));
        }
        self.hmac()
            .ok()
            .flatten()
            .is_none_or(|key| key.fingerprint() != keyring.hmac)
            .then_some(KeyFault::Mismatch("HMAC key"))
    }

    /// The signing key, made and recorded if this is its first use.
    pub async fn for_issuing(&self, writer: &Handle) -> Result<Arc<Signer>, KeyFault> {
        let keyring = writer.read(|state| state.keyring()).await?;
        if let Some(fault) = self.mismatch(&keyring) {
            return Err(fault);
        }
        match self.signer()?.filter(|signer| keyring.signing.contains(&signer.public.id)) {
            Some(signer) => Ok(signer.clone()),
            None => self.record(writer, "worker", keyring).await,
        }
    }

    pub async fn hmac_for_issuing(&self, writer: &Handle) -> Result<Arc<HmacKey>, KeyFault> {
        self.for_issuing(writer).await?;
        self.hmac()?.cloned().ok_or(KeyFault::Mismatch("HMAC key"))
    }

    pub async fn adopt(&self, writer: &Handle, actor: &str) -> Result<(), KeyFault> {
        self.record(writer, actor, writer.read(|state| state.keyring()).await?).await.map(drop)
    }

    async fn record(&self, writer: &Handle, actor: &str, seen: Keyring) -> Result<Arc<Signer>, KeyFault> {
        if self.signer()?.is_none() {
            let generated = tokio::task::spawn_blocking(|| {
                KeyPair::generate_rsa_for(&rcgen::PKCS_RSA_SHA256, RsaKeySize::_2048).ok()
            })
            .await
            .ok()
            .flatten();
            let pem = generated
                .ok_or_else(|| ConfigError("tokens.private_key_file: cannot generate a key".into()))?
                .serialize_pem();
            create("tokens.private_key_file", &self.config.private_key_file, &pem)?;
        }
        if self.hmac()?.is_none() {
            create("tokens.hmac_key_file", &self.config.hmac_key_file, &super::random_secret())?;
        }
        let (signer, hmac) = self.signer()?.zip(self.hmac()?).ok_or(KeyFault::Mismatch("signing key"))?;
        let signing =
            seen.signing.iter().filter(|id| **id != signer.public.id).chain([&signer.public.id]).cloned().collect();
        let answer = writer
            .decide(Input::command(
                actor,
                Command::NoteKeys { seen, keyring: Keyring { signing, hmac: hmac.fingerprint() } },
            ))
            .await?;
        if answer.verdict == Verdict::Obeyed { Ok(signer.clone()) } else { Err(KeyFault::Mismatch("signing key")) }
    }
}
