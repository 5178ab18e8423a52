//! The HMAC key, as the key of the digests that erasures keep.

use std::sync::{Arc, Mutex, Once, PoisonError};

use super::keys::HmacKey;
use crate::config;
use crate::domain::erasure::ErasureKey;
use crate::domain::ids::Text;

/// 132 bits, in base64.
const TAG_LENGTH: usize = 22;

/// It is read when it is first needed, which in a log without erasures is never.
pub struct ErasureKeyFile {
    config: config::Tokens,
    key: Mutex<Option<(Text, HmacKey)>>,
    warned: Once,
}

impl ErasureKeyFile {
    pub fn new(config: &config::Tokens) -> Arc<Self> {
        Arc::new(Self { config: config.clone(), key: Mutex::default(), warned: Once::new() })
    }
}

impl ErasureKey for ErasureKeyFile {
    fn tag(&self, fingerprint: &str, text: &str) -> Option<Text> {
        let mut key = self.key.lock().unwrap_or_else(PoisonError::into_inner);
        if key.is_none() {
            *key = HmacKey::read(&self.config).ok().flatten().map(|key| (key.fingerprint(), key));
        }
        let tag = key
            .as_ref()
            .filter(|(own, _)| own == fingerprint)
            .map(|(_, key)| key.tag("erased", text)[..TAG_LENGTH].into());
        if tag.is_none() {
            self.warned.call_once(|| {
                tracing::warn!(
                    "tokens.hmac_key_file is not the key that someone was erased with, \
                     so an event about them is taken for one about a new person"
                )
            });
        }
        tag
    }
}
