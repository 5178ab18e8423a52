//! Checking a log against what was kept outside it: a head's hash, or a signed checkpoint.

use anyhow::{Result, bail, ensure};

use crate::audit::note::Checkpoint;
use crate::audit::source::Broken;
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
    /// Whether `head` may pass with erased entries, although it cannot vouch for them.
    pub allows_erased: bool,
}

pub struct Passage<'a> {
    anchors: &'a Anchors,
    has_passed_head: bool,
    /// It grows no further than the checkpoint.
    tree: Tree,
    /// The erased entries that the checkpoint does not cover.
    unvouched: Vec<Position>,
}

impl<'a> Passage<'a> {
    pub fn through(anchors: &'a Anchors) -> Self {
        Self {
            anchors,
            has_passed_head: anchors.head.is_none_or(|head| head == GENESIS),
            tree: Tree::default(),
            unvouched: Vec::new(),
        }
    }

    pub fn take(&mut self, entry: &Entry) -> Result<()> {
        self.has_passed_head |= Some(entry.hash) == self.anchors.head;
        if self.anchors.checkpoint.as_ref().is_some_and(|checkpoint| self.tree.size() < checkpoint.size) {
            self.tree.push(leaf_of(entry)?);
        } else if entry.is_erased() {
            self.unvouched.push(entry.position);
        }
        Ok(())
    }

    /// `state` is that at the log's `end`. Returns how many erased entries nothing vouches for.
    pub fn conclude(self, end: Position, state: &State) -> Result<usize> {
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
        if let Some(position) =
            self.unvouched.first().filter(|_| self.anchors.head.is_some() && !self.anchors.allows_erased)
        {
            let fault = "the entry is erased, and a head cannot vouch for what is left of it\n  \
                         hint: give a --checkpoint that covers it, or --allow-erased";
            bail!(Broken { position: *position, fault: fault.into() });
        }
        Ok(self.unvouched.len())
    }
}
