//! Signing checkpoints, and having witnesses cosign them. docs/checkpoints.md says what they prove.

mod key;
mod memory;
mod periodic;
mod witness;

use anyhow::{Context, Result, ensure};

use self::key::SigningKey;
use self::memory::Memory;
pub use self::periodic::{send_each, sign_periodically};
pub use self::witness::{Witness, WitnessFault};
use crate::audit::note::{Checkpoint, VerifierKey};
use crate::audit::tree::LogTree;
use crate::config;
use crate::domain::Input;
use crate::domain::ids::Text;
use crate::domain::input::Command;
use crate::domain::operations::LogOrigin;
use crate::store::Store;
use crate::writer::Handle;

pub struct Signer {
    config: config::Checkpoints,
    store: Store,
    writer: Handle,
    /// Whom the log names for a new origin.
    actor: String,
    tree: LogTree,
    memory: Memory,
}

pub struct Signed {
    pub checkpoint: Checkpoint,
    pub note: String,
    pub key: VerifierKey,
    pub tree: LogTree,
    /// What the operator must hear of.
    pub warnings: Vec<String>,
}

impl Signer {
    pub fn new(config: &config::Checkpoints, store: Store, writer: Handle, actor: String) -> Self {
        let memory = Memory::at(&config.last_signed_file);
        Self { config: config.clone(), store, writer, actor, tree: LogTree::default(), memory }
    }

    /// Signs the log as it stands. On first use this makes the key, and starts the first origin.
    pub async fn sign(&mut self) -> Result<Signed> {
        let (current, forked_at) = self.origin().await?;
        let key = match &current {
            None => SigningKey::read_or_make(&self.config.key_file)?,
            Some(origin) => SigningKey::of(origin, &self.config.key_file)?,
        };
        let mut warnings = Vec::new();
        let origin = match current {
            None => self.start_origin(None, &key, "").await?,
            Some(origin) => match self.reason_to_end(&origin, forked_at).await? {
                None => origin,
                Some(reason) => {
                    let next = self.start_origin(Some(origin.name.clone()), &key, &reason).await?;
                    warnings.push(format!(
                        "checkpoints have the new origin {} in place of {}, since {reason}: \
                         give auditors and witnesses the key from `tenure keys verifier`",
                        next.name, origin.name
                    ));
                    next
                }
            },
        };

        self.tree.catch_up(&self.store).await.context("the log is damaged or out of reach, so nothing was signed")?;
        let checkpoint = self.tree.checkpoint(&origin.name);
        warnings.extend(self.memory.keep(&checkpoint).err().map(|error| format!("{error:#}")));
        let note = key.sign(&checkpoint);
        Ok(Signed { note, key: key.verifier(&origin.name), checkpoint, tree: self.tree.clone(), warnings })
    }

    /// Starts a new origin with this config's key, unless the present one has it or there is none.
    pub async fn adopt_key(&self) -> Result<Option<LogOrigin>> {
        let Some(origin) = self.origin().await?.0 else { return Ok(None) };
        let key = SigningKey::read_or_make(&self.config.key_file)?;
        if key.public() == origin.public_key {
            return Ok(None);
        }
        self.start_origin(Some(origin.name), &key, "another key was adopted").await.map(Some)
    }

    /// With the last position at which the log is known to have gone back.
    async fn origin(&self) -> Result<(Option<LogOrigin>, i64)> {
        let read =
            self.writer.read_at(|state, head| (state.origin().cloned(), state.last_found_behind().max(head.restored)));
        Ok(read.await?)
    }

    /// Why signing on under this origin could give one size two roots.
    async fn reason_to_end(&mut self, origin: &LogOrigin, forked_at: i64) -> Result<Option<String>> {
        if origin.since.position <= forked_at {
            return Ok(Some("the log was restored from an export or a backup".into()));
        }
        // This is read before the log, so that what another process has just signed is in the tree.
        let Some((size, root)) = self.memory.last(&origin.name)? else { return Ok(None) };
        self.tree.catch_up(&self.store).await.context("the log is damaged or out of reach, so nothing was signed")?;
        let reason = || format!("the log no longer extends the checkpoint of size {size}, as after a restore");
        Ok((!self.tree.extends(&self.store, size, &root).await?).then(reason))
    }

    async fn start_origin(&self, after: Option<Text>, key: &SigningKey, reason: &str) -> Result<LogOrigin> {
        let name = format!("{}/{:016x}", self.config.name, uuid::Uuid::new_v4().as_u64_pair().1);
        let origin =
            LogOrigin { name: name.into(), public_key: key.public(), reason: reason.into(), ..LogOrigin::default() };
        self.writer.decide(Input::command(&self.actor, Command::StartOrigin { after, origin })).await?.obeyed()?;

        let started = self.origin().await?.0.context("the log has gone back")?;
        ensure!(started.public_key == key.public(), "another replica has just started an origin with another key");
        Ok(started)
    }
}
