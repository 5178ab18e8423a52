//! The Ed25519 key that signs checkpoints, and nothing else.

use std::path::Path;

use anyhow::{Context, Result};
use aws_lc_rs::signature::{Ed25519KeyPair, KeyPair};
use base64::prelude::*;

use crate::audit::note::{Checkpoint, VerifierKey};
use crate::auth::key_files;
use crate::domain::ids::Text;
use crate::domain::operations::LogOrigin;

const SETTING: &str = "checkpoints.key_file";

pub struct SigningKey(Ed25519KeyPair);

impl SigningKey {
    fn read(path: &Path) -> Result<Option<Self>> {
        Ok(key_files::read(SETTING, path, "is not an Ed25519 private key in PEM", |pem| {
            let pair = rcgen::KeyPair::from_pem(&String::from_utf8_lossy(pem)).ok()?;
            Ed25519KeyPair::from_pkcs8(pair.serialized_der()).ok().map(Self)
        })?)
    }

    pub fn read_or_make(path: &Path) -> Result<Self> {
        if !path.exists() {
            key_files::create(SETTING, path, &rcgen::KeyPair::generate_for(&rcgen::PKCS_ED25519)?.serialize_pem())?;
        }
        Self::read(path)?.with_context(|| format!("{SETTING}: there is no {}", path.display()))
    }

    /// The key that `origin` was started with.
    pub fn of(origin: &LogOrigin, path: &Path) -> Result<Self> {
        Self::read(path)?.filter(|key| key.public() == origin.public_key).with_context(|| {
            format!(
                "{SETTING}: {} is missing, or is not the key of the origin {}\n  \
                 hint: give every replica the same file. If it is lost, `tenure keys adopt` starts a new origin",
                path.display(),
                origin.name
            )
        })
    }

    pub fn public(&self) -> Text {
        BASE64_STANDARD.encode(self.0.public_key()).into()
    }

    pub fn verifier(&self, origin: &str) -> VerifierKey {
        VerifierKey::new(origin, self.0.public_key().as_ref())
    }

    /// The signed note.
    pub fn sign(&self, checkpoint: &Checkpoint) -> String {
        let text = checkpoint.to_string();
        let signature = self.verifier(&checkpoint.origin).signature_line(self.0.sign(text.as_bytes()).as_ref());
        format!("{text}\n{signature}")
    }
}
