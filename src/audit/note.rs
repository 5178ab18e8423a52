//! Checkpoints as signed notes, in C2SP's formats `tlog-checkpoint`, `signed-note` and `tlog-cosignature`.

use std::fmt;
use std::str::FromStr;

use anyhow::{Context, Result, bail, ensure};
use aws_lc_rs::signature::{ED25519, UnparsedPublicKey};
use base64::prelude::*;
use sha2::{Digest, Sha256};

use crate::domain::log::digest::Hash;

const SIGNATURE_MARK: &str = "\u{2014} ";
/// The first byte of a key, which says what it signs.
const SIGNS_NOTES: u8 = 1;
const COSIGNS: u8 = 4;

#[derive(Clone, Debug, PartialEq)]
pub struct Checkpoint {
    pub origin: String,
    pub size: u64,
    pub root: Hash,
}

pub fn hash_from_base64(text: &str) -> Option<Hash> {
    BASE64_STANDARD.decode(text).ok()?.try_into().ok()
}

impl fmt::Display for Checkpoint {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(formatter, "{}\n{}\n{}", self.origin, self.size, BASE64_STANDARD.encode(self.root))
    }
}

/// A public key with its name.
#[derive(Clone, Debug)]
pub struct VerifierKey {
    pub name: String,
    /// Its kind, and then the Ed25519 key.
    bytes: Vec<u8>,
}

impl VerifierKey {
    pub fn new(name: &str, public_key: &[u8]) -> Self {
        Self { name: name.to_owned(), bytes: [&[SIGNS_NOTES], public_key].concat() }
    }

    fn id(&self) -> [u8; 4] {
        let hash = Sha256::new().chain_update(&self.name).chain_update("\n").chain_update(&self.bytes).finalize();
        hash.as_chunks().0[0]
    }

    pub fn signature_line(&self, signature: &[u8]) -> String {
        format!("{SIGNATURE_MARK}{} {}\n", self.name, BASE64_STANDARD.encode([&self.id(), signature].concat()))
    }

    fn has_signed(&self, text: &str, signature: &[u8]) -> bool {
        let key = UnparsedPublicKey::new(&ED25519, &self.bytes[1..]);
        if self.bytes[0] == SIGNS_NOTES {
            return key.verify(text.as_bytes(), signature).is_ok();
        }
        signature.split_first_chunk().is_some_and(|(time, signature)| {
            let message = format!("cosignature/v1\ntime {}\n{text}", u64::from_be_bytes(*time));
            key.verify(message.as_bytes(), signature).is_ok()
        })
    }
}

impl fmt::Display for VerifierKey {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{}+{}+{}", self.name, hex::encode(self.id()), BASE64_STANDARD.encode(&self.bytes))
    }
}

impl FromStr for VerifierKey {
    type Err = anyhow::Error;

    fn from_str(text: &str) -> Result<Self> {
        let [name, id, key] = text.trim().splitn(3, '+').collect::<Vec<_>>()[..] else {
            bail!("a verifier key is NAME+ID+KEY, as `tenure keys verifier` prints it");
        };
        let is_ed25519 = |bytes: &Vec<u8>| bytes.len() == 33 && [SIGNS_NOTES, COSIGNS].contains(&bytes[0]);
        let bytes = BASE64_STANDARD.decode(key).ok().filter(is_ed25519).context("the key is no Ed25519 key")?;
        let key = Self { name: name.to_owned(), bytes };
        ensure!(hex::encode(key.id()) == id, "the key's id does not fit its name and its bytes, so one is mistyped");
        Ok(key)
    }
}

/// Its checkpoint can be had only by checking a signature, so nothing is proved against a root that nobody signed.
pub struct Note {
    /// What is signed.
    text: String,
    checkpoint: Checkpoint,
    /// Each key's name, with its id and then its signature.
    signatures: Vec<(String, Vec<u8>)>,
}

fn signature_in(line: &str) -> Option<(String, Vec<u8>)> {
    let (name, signature) = line.strip_prefix(SIGNATURE_MARK)?.split_once(' ')?;
    Some((name.to_owned(), BASE64_STANDARD.decode(signature).ok()?))
}

/// Whether this is one or more signature lines, as a witness answers.
pub fn are_signatures(text: &str) -> bool {
    text.ends_with('\n') && text.lines().all(|line| signature_in(line).is_some())
}

impl FromStr for Note {
    type Err = anyhow::Error;

    /// Forgives other line ends, and space around the lines.
    fn from_str(note: &str) -> Result<Self> {
        let note = note.trim().replace("\r\n", "\n");
        let lines: Vec<&str> = note.split(['\n', '\r']).map(str::trim).collect();
        let blank = lines.iter().position(|line| line.is_empty());
        let (signed, signatures) = lines.split_at(blank.context("the checkpoint has no signature, or is cut off")?);
        let [origin, size, root, ..] = signed else { bail!("a checkpoint has an origin, a size and a root") };

        let checkpoint = Checkpoint {
            origin: (*origin).to_owned(),
            size: size.parse().ok().filter(|size| *size < 1 << 62).context("the checkpoint's size is no number")?,
            root: hash_from_base64(root).context("the checkpoint's root is not 32 bytes in base64")?,
        };
        let signatures = signatures.iter().filter(|line| !line.is_empty()).map(|line| signature_in(line));
        let signatures = signatures.collect::<Option<_>>().context("a signature of the checkpoint is malformed")?;
        Ok(Self { text: signed.join("\n") + "\n", checkpoint, signatures })
    }
}

/// Whose signatures a checkpoint must have.
pub struct Trust {
    pub log: VerifierKey,
    pub witnesses: Vec<VerifierKey>,
}

impl Note {
    pub fn open(&self, trust: &Trust) -> Result<Checkpoint> {
        let (origin, name) = (&self.checkpoint.origin, &trust.log.name);
        ensure!(origin == name, "wrong origin: the checkpoint's is {origin:?}, and the key is for {name:?}");
        self.require_signature(&trust.log, "wrong key: the checkpoint has no signature by the key")?;
        for witness in &trust.witnesses {
            self.require_signature(witness, "the checkpoint has no cosignature by the witness")?;
        }
        Ok(self.checkpoint.clone())
    }

    fn require_signature(&self, key: &VerifierKey, if_missing: &str) -> Result<()> {
        let named = self.signatures.iter().filter(|(name, _)| *name == key.name);
        let signatures: Vec<&[u8]> = named.filter_map(|(_, bytes)| bytes.strip_prefix(&key.id())).collect();
        ensure!(!signatures.is_empty(), "{if_missing} {}+{}", key.name, hex::encode(key.id()));
        ensure!(
            signatures.iter().any(|signature| key.has_signed(&self.text, signature)),
            "bad signature by {}: the checkpoint's size or root, or the signature itself, has been changed",
            key.name
        );
        Ok(())
    }

    /// For whoever goes on to compare it with their own log.
    pub fn unchecked(&self) -> &Checkpoint {
        &self.checkpoint
    }
}
