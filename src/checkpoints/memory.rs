//! The largest checkpoint that this host has signed for each origin. It is kept outside the database, so that
//! it shows when the database has gone back.

use std::collections::BTreeMap;
use std::io::Write;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use serde::{Deserialize, Serialize};

use crate::audit::note::Checkpoint;
use crate::auth::key_files;
use crate::domain::log::digest::Hash;

const SETTING: &str = "checkpoints.last_signed_file";

#[derive(Clone, Copy, Serialize, Deserialize)]
struct Last {
    size: u64,
    #[serde(with = "hex")]
    root: Hash,
}

pub struct Memory {
    path: PathBuf,
    /// By origin. This serves a worker that cannot write the file.
    known: BTreeMap<String, Last>,
}

impl Memory {
    pub fn at(path: &Path) -> Self {
        Self { path: path.to_owned(), known: BTreeMap::new() }
    }

    fn note(&mut self, origin: String, last: Last) {
        let known = self.known.entry(origin).or_insert(last);
        if known.size < last.size {
            *known = last;
        }
    }

    fn read(&mut self) -> Result<()> {
        let parse = |bytes: &[u8]| serde_json::from_slice::<BTreeMap<String, Last>>(bytes).ok();
        let stored = key_files::read(SETTING, &self.path, "is damaged: remove it", parse)?;
        stored.into_iter().flatten().for_each(|(origin, last)| self.note(origin, last));
        Ok(())
    }

    /// Its size and its root.
    pub fn last(&mut self, origin: &str) -> Result<Option<(u64, Hash)>> {
        self.read()?;
        Ok(self.known.get(origin).map(|last| (last.size, last.root)))
    }

    pub fn keep(&mut self, checkpoint: &Checkpoint) -> Result<()> {
        self.note(checkpoint.origin.clone(), Last { size: checkpoint.size, root: checkpoint.root });
        self.read()?;
        let write = || -> Result<()> {
            let mut file = key_files::beside(&self.path)?;
            file.write_all(&serde_json::to_vec(&self.known)?)?;
            file.as_file().sync_all()?;
            Ok(file.persist(&self.path).map(drop)?)
        };
        write()
            .with_context(|| format!("{SETTING}: cannot write {}, so a restore may go unnoticed", self.path.display()))
    }
}
