//! Proofs that are checked with no log: that an entry is under a checkpoint, and that one checkpoint extends another.

use anyhow::{Context, Result, anyhow, bail, ensure};
use base64::prelude::*;
use serde::{Deserialize, Serialize};

use super::export::{Line, parse_line, write_entry};
use super::note::{Checkpoint, Note, Trust, hash_from_base64};
use super::source::Chain;
use super::tree::{LogTree, leaf_of};
use crate::domain::ids::Position;
use crate::domain::log::digest::Hash;
use crate::domain::log::tree::{check_consistency, root_by_inclusion};
use crate::domain::log::{Entry, GENESIS};
use crate::store::Store;

#[derive(Serialize, Deserialize)]
#[serde(tag = "proof", rename_all = "snake_case", deny_unknown_fields)]
pub enum Proof {
    Inclusion {
        /// Its line in an export, as text so that no tool reformats it.
        entry: String,
        /// The hash of the entry before, by which its own is checked.
        #[serde(with = "hex")]
        previous: Hash,
        hashes: Vec<String>,
        checkpoint: String,
    },
    Consistency {
        earlier: String,
        hashes: Vec<String>,
        checkpoint: String,
    },
}

pub enum Proved {
    Includes(Checkpoint, Box<Entry>),
    Extends(Checkpoint, Checkpoint),
}

pub fn in_base64(hashes: Vec<Hash>) -> Vec<String> {
    hashes.into_iter().map(|hash| BASE64_STANDARD.encode(hash)).collect()
}

fn decoded(hashes: &[String]) -> Result<Vec<Hash>> {
    let decode = |text: &String| hash_from_base64(text).context("a hash of the proof is cut off, or is not base64");
    hashes.iter().map(decode).collect()
}

impl Proof {
    /// `checkpoint` is the signed note of `tree`, here and below.
    pub async fn of_inclusion(store: &Store, tree: &LogTree, checkpoint: String, position: Position) -> Result<Self> {
        ensure!(position > 0, "positions begin at 1");
        let hashes = in_base64(tree.open(store, position as u64).await?.inclusion_proof());
        let mut entries = store.read().await?.entries_at(vec![position - 1, position]).await?;
        let mut line = Vec::new();
        write_entry(&mut line, &entries.pop().context("the log has gone back")?)?;
        let previous = entries.pop().map_or(GENESIS, |entry| entry.hash);
        Ok(Self::Inclusion { entry: String::from_utf8(line)?.trim_end().to_owned(), previous, hashes, checkpoint })
    }

    pub async fn of_consistency(store: &Store, tree: &LogTree, checkpoint: String, earlier: String) -> Result<Self> {
        let Checkpoint { origin, size, root } = earlier.parse::<Note>()?.unchecked().clone();
        let own = checkpoint.parse::<Note>()?.unchecked().origin.clone();
        ensure!(
            origin == own,
            "that checkpoint's origin is {origin:?}, and this log's is {own:?}: no proof leads from one to another\n  \
             hint: `tenure verify --checkpoint` checks it against the whole log"
        );
        ensure!(tree.extends(store, size, &root).await?, "the log does not extend that checkpoint");
        Ok(Self::Consistency {
            earlier,
            hashes: in_base64(tree.open(store, size).await?.consistency_proof()),
            checkpoint,
        })
    }

    pub fn parse(text: &str) -> Result<Self> {
        serde_json::from_str(text).map_err(|error| match error.is_eof() {
            true => anyhow!("the proof is cut off"),
            false => anyhow!("this is not a proof, which `tenure prove` makes: {error}"),
        })
    }

    pub fn check(&self, trust: &Trust) -> Result<Proved> {
        match self {
            Self::Inclusion { entry, previous, hashes, checkpoint } => {
                let checkpoint = checkpoint.parse::<Note>()?.open(trust)?;
                let Line::Entry(entry) = parse_line(entry.as_bytes()).context("the proof's entry")? else {
                    bail!("the proof has no entry");
                };
                let root =
                    root_by_inclusion(leaf_of(&entry)?, entry.position as u64, checkpoint.size, &decoded(hashes)?);
                ensure!(
                    root.map_err(anyhow::Error::msg)? == checkpoint.root,
                    "the proof does not lead to the checkpoint's root, so the entry or a hash has been changed"
                );
                Chain { position: entry.position - 1, hash: *previous }.extend(&entry)?;
                Ok(Proved::Includes(checkpoint, Box::new(entry)))
            }
            Self::Consistency { earlier, hashes, checkpoint } => {
                let later = checkpoint.parse::<Note>()?.open(trust)?;
                // Whoever cosigned the later one vouches for all that it extends.
                let by_the_log = Trust { log: trust.log.clone(), witnesses: Vec::new() };
                let earlier = earlier.parse::<Note>().and_then(|it| it.open(&by_the_log)).context("the earlier one")?;
                check_consistency((earlier.size, earlier.root), (later.size, later.root), &decoded(hashes)?)
                    .map_err(anyhow::Error::msg)?;
                Ok(Proved::Extends(later, earlier))
            }
        }
    }
}
