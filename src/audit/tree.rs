//! The Merkle tree of a database's log, which is built behind the writer and stored nowhere.

use anyhow::{Context, Result, ensure};

use super::note::Checkpoint;
use super::source::{Broken, Chain};
use crate::domain::ids::Position;
use crate::domain::log::Entry;
use crate::domain::log::digest::Hash;
use crate::domain::log::tree::{Opened, Tree};
use crate::store::{Reader, Store};

#[derive(Clone, Default)]
pub struct LogTree {
    tree: Tree,
    chain: Chain,
}

pub fn leaf_of(entry: &Entry) -> Result<Hash, Broken> {
    entry.leaf().map_err(|fault| Broken { position: entry.position, fault })
}

impl LogTree {
    /// Takes in the entries that it lacks. It holds no transaction, since not even an erasure changes a leaf.
    pub async fn catch_up(&mut self, store: &Store) -> Result<()> {
        let head = store.read().await?.head().await?.position;
        let last = store.read().await?.entries_at(vec![self.chain.position]).await?.pop();
        if last.is_none_or(|entry| entry.hash != self.chain.hash) {
            *self = Self::default();
        }

        let mut reader = Reader::after(self.chain.position);
        while self.chain.position < head {
            let entries = reader.page(&mut store.read().await?).await?.context("the log ends before its head")?;
            for entry in entries.iter().take_while(|entry| entry.position <= head) {
                let leaf = leaf_of(entry)?;
                self.chain.extend(entry)?;
                self.tree.push(leaf);
            }
            ensure!(entries[0].position <= head, "the log lacks entries before its head");
        }
        Ok(())
    }

    pub fn checkpoint(&self, origin: &str) -> Checkpoint {
        Checkpoint { origin: origin.to_owned(), size: self.tree.size(), root: self.tree.root() }
    }

    pub async fn open(&self, store: &Store, position: u64) -> Result<Opened<'_>> {
        let size = self.tree.size();
        ensure!(position <= size, "the log ends at position {size}");
        let positions: Vec<Position> = self.tree.tile_around(position).map(|it| it as Position).collect();
        let entries = store.read().await?.entries_at(positions.clone()).await?;
        ensure!(entries.len() == positions.len(), "the log has gone back");
        Ok(self.tree.open(position, entries.iter().map(leaf_of).collect::<Result<_, _>>()?))
    }

    pub async fn extends(&self, store: &Store, size: u64, root: &Hash) -> Result<bool> {
        Ok(size <= self.tree.size() && self.open(store, size).await?.earlier_root() == *root)
    }
}
