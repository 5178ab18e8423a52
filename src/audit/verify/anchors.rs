//! Checking a log against what was kept outside it: a head's hash, or a signed checkpoint.

use anyhow::{Result, bail, ensure};

use crate::audit::note::Checkpoint;
use crate::audit::tree::leaf_of;
use crate::domain::State;
use crate::domain::ids::Position;
use crate::domain::log::digest::Hash;
use crate::domain::log::tree::Tree;
use crate::domain::log::{Entry, GENESIS};

#[derive(Default)]
pub struct Anchors {
    /// A hash that the chain must pass through.
    pub head: Option<Hash>,
    /// One that the log must extend. Its signatures have been checked.
    pub checkpoint: Option<Checkpoint>,
}

pub struct Passage<'a> {
    anchors: &'a Anchors,
    has_passed_head: bool,
    /// It grows no further than the checkpoint.
    tree: Tree,
}

impl<'a> Passage<'a> {
    pub fn through(anchors: &'a Anchors) -> Self {
        Self { anchors, has_passed_head: anchors.head.is_none_or(|head| head == GENESIS), tree: Tree::default() }
    }

    pub fn take(&mut self, entry: &Entry) -> Result<()> {
        self.has_passed_head |= Some(entry.hash) == self.anchors.head;
        if self.anchors.checkpoint.as_ref().is_some_and(|checkpoint| self.tree.size() < checkpoint.size) {
            self.tree.push(leaf_of(entry)?);
        }
        Ok(())
    }

    /// `state` is that at the log's `end`.
    pub fn conclude(self, end: Position, state: &State) -> Result<()> {
        if let Some(Checkpoint { origin, size, root }) = &self.anchors.checkpoint {
            let since = match state.origin().filter(|own| own.name != *origin) {
                Some(own) if own.reason.is_empty() => format!("\n  hint: this log's origin is {}", own.name),
                Some(own) => format!("\n  hint: this log has the new origin {}, since {}", own.name, own.reason),
                None => String::new(),
            };
            if self.tree.size() < *size {
                bail!("the checkpoint's size is {size}, and the log ends at {end}: it is cut off, or older{since}");
            }
            ensure!(
                self.tree.root() == *root,
                "the log does not extend the checkpoint: its first {size} entries have another root, \
                 so they have been changed{since}"
            );
        }
        ensure!(
            self.has_passed_head,
            "the chain ends at position {end} without passing through the given head, \
             so it has been cut off or rewritten"
        );
        Ok(())
    }
}
