//! The Merkle tree of RFC 9162 over the log's entries, and its two proofs.
//!
//! A *tile* is 256 leaves. Only the root of each full tile is kept, so a proof also needs the leaves of the
//! one tile that it leads into, which the caller reads from the log.

use std::ops::Range;

use sha2::{Digest, Sha256};

use super::Entry;
use super::digest::Hash;

const TILE: u64 = 256;

impl Entry {
    pub fn leaf(&self) -> Result<Hash, String> {
        Ok(Sha256::new().chain_update([0]).chain_update(self.hash).chain_update(self.outline()?).finalize().into())
    }
}

fn node(left: &Hash, right: &Hash) -> Hash {
    Sha256::new().chain_update([1]).chain_update(left).chain_update(right).finalize().into()
}

/// Where the left subtree of at least two leaves ends.
fn middle(leaves: &Range<u64>) -> u64 {
    leaves.start + (1 << (leaves.end - leaves.start - 1).ilog2())
}

fn root_of(leaves: &[Hash]) -> Hash {
    match leaves {
        [] => Sha256::digest([]).into(),
        [leaf] => *leaf,
        _ => {
            let (left, right) = leaves.split_at(middle(&(0..leaves.len() as u64)) as usize);
            node(&root_of(left), &root_of(right))
        }
    }
}

/// The siblings on the way from the root to the subtree for which `has_arrived` holds, and that subtree.
/// The way leads towards the leaf at `index`.
fn descend(size: u64, index: u64, has_arrived: impl Fn(&Range<u64>) -> bool) -> (Vec<Range<u64>>, Range<u64>) {
    let (mut siblings, mut own) = (Vec::new(), 0..size);
    while !has_arrived(&own) {
        let middle = middle(&own);
        let (left, right) = (own.start..middle, middle..own.end);
        let sibling;
        (own, sibling) = if index < middle { (left, right) } else { (right, left) };
        siblings.push(sibling);
    }
    (siblings, own)
}

/// The subtrees whose roots prove that the leaf at `index` is in a tree, from the leaf up.
fn inclusion_path(index: u64, size: u64) -> Vec<Range<u64>> {
    descend(size, index, |own| own.end - own.start == 1).0.into_iter().rev().collect()
}

/// Likewise, that the tree of `old` leaves is the start of a larger one.
fn consistency_path(old: u64, size: u64) -> Vec<Range<u64>> {
    if old == 0 {
        return Vec::new();
    }
    let (siblings, own) = descend(size, old - 1, |own| own.end == old);
    (own.start > 0).then_some(own).into_iter().chain(siblings.into_iter().rev()).collect()
}

#[derive(Clone, Default)]
pub struct Tree {
    tiles: Vec<Hash>,
    /// The leaves after the last full tile.
    tail: Vec<Hash>,
}

/// A tree with the leaves of the tile that has the entry at one position.
pub struct Opened<'a> {
    tree: &'a Tree,
    position: u64,
    leaves: Vec<Hash>,
}

impl Tree {
    pub fn size(&self) -> u64 {
        self.tiles.len() as u64 * TILE + self.tail.len() as u64
    }

    pub fn push(&mut self, leaf: Hash) {
        self.tail.push(leaf);
        if self.tail.len() as u64 == TILE {
            self.tiles.push(root_of(&std::mem::take(&mut self.tail)));
        }
    }

    pub fn root(&self) -> Hash {
        self.open(0, Vec::new()).subtree(0..self.size())
    }

    /// The positions whose leaves [`Self::open`] takes. `position` is no more than the size.
    pub fn tile_around(&self, position: u64) -> Range<u64> {
        let first = position.saturating_sub(1) / TILE * TILE + 1;
        first..(first + TILE).min(self.size() + 1)
    }

    pub fn open(&self, position: u64, leaves: Vec<Hash>) -> Opened<'_> {
        Opened { tree: self, position, leaves }
    }
}

impl Opened<'_> {
    fn subtree(&self, leaves: Range<u64>) -> Hash {
        let (tile, count) = ((leaves.start / TILE) as usize, leaves.end - leaves.start);
        if count > TILE {
            let middle = middle(&leaves);
            return node(&self.subtree(leaves.start..middle), &self.subtree(middle..leaves.end));
        }
        if count == TILE {
            return self.tree.tiles[tile];
        }
        let of_tile = if tile == self.tree.tiles.len() { &self.tree.tail } else { &self.leaves };
        root_of(&of_tile[(leaves.start % TILE) as usize..][..count as usize])
    }

    /// The root that the tree had when it ended at this position.
    pub fn earlier_root(&self) -> Hash {
        self.subtree(0..self.position)
    }

    pub fn inclusion_proof(&self) -> Vec<Hash> {
        inclusion_path(self.position - 1, self.tree.size()).into_iter().map(|leaves| self.subtree(leaves)).collect()
    }

    pub fn consistency_proof(&self) -> Vec<Hash> {
        consistency_path(self.position, self.tree.size()).into_iter().map(|leaves| self.subtree(leaves)).collect()
    }
}

fn require_length(proof: &[Hash], needed: usize) -> Result<(), String> {
    match proof.len() {
        found if found < needed => Err(format!("the proof is cut off: it has {found} of {needed} hashes")),
        found if found > needed => Err(format!("the proof has {found} hashes, where {needed} belong")),
        _ => Ok(()),
    }
}

/// The root that a proof leads to from the leaf of the entry at `position`.
pub fn root_by_inclusion(leaf: Hash, position: u64, size: u64, proof: &[Hash]) -> Result<Hash, String> {
    if !(1..=size).contains(&position) {
        return Err(format!("the checkpoint's size is {size}, so it does not cover position {position}"));
    }
    let path = inclusion_path(position - 1, size);
    require_length(proof, path.len())?;
    let climb = |own: Hash, (leaves, sibling): (&Range<u64>, &Hash)| match leaves.start < position {
        true => node(sibling, &own),
        false => node(&own, sibling),
    };
    Ok(path.iter().zip(proof).fold(leaf, climb))
}

/// Each tree is given as its size and its root.
pub fn check_consistency(old: (u64, Hash), new: (u64, Hash), proof: &[Hash]) -> Result<(), String> {
    if old.0 > new.0 {
        return Err(format!("the earlier checkpoint has the size {}, and the later one only {}", old.0, new.0));
    }
    let path = consistency_path(old.0, new.0);
    require_length(proof, path.len())?;

    let mut steps = path.iter().zip(proof).peekable();
    let first = steps.next_if(|(leaves, _)| leaves.end == old.0).map_or(old.1, |(_, hash)| *hash);
    let (mut old_root, mut new_root) = (first, first);
    for (leaves, sibling) in steps {
        if leaves.start < old.0 {
            (old_root, new_root) = (node(sibling, &old_root), node(sibling, &new_root));
        } else {
            new_root = node(&new_root, sibling);
        }
    }
    let is_consistent = if old.0 == 0 { old.1 == root_of(&[]) } else { (old_root, new_root) == (old.1, new.1) };
    if is_consistent { Ok(()) } else { Err("the proof does not lead from the earlier root to the later one".into()) }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn leaves(size: u64) -> Vec<Hash> {
        (0..size).map(|index| Sha256::digest(index.to_be_bytes()).into()).collect()
    }

    #[test]
    fn proofs_hold_on_both_sides_of_each_tiles_edge_and_no_changed_one_does() {
        for size in [1, 2, 3, 7, 8, 255, 256, 257, 512, 700, 1025] {
            let (all, mut tree) = (leaves(size), Tree::default());
            all.iter().for_each(|leaf| tree.push(*leaf));
            let root = root_of(&all);
            assert_eq!(tree.root(), root);

            for position in [1, 2, 3, 4, 6, 255, 256, 257, 512, 513, size].into_iter().filter(|it| *it <= size) {
                let tile = tree.tile_around(position).map(|position| all[position as usize - 1]).collect();
                let (opened, earlier) = (tree.open(position, tile), root_of(&all[..position as usize]));
                assert_eq!(opened.earlier_root(), earlier);
                let includes = |proof: &[Hash]| root_by_inclusion(all[position as usize - 1], position, size, proof);
                let extends = |proof: &[Hash]| check_consistency((position, earlier), (size, root), proof);
                let (inclusion, consistency) = (opened.inclusion_proof(), opened.consistency_proof());
                assert_eq!((includes(&inclusion), extends(&consistency)), (Ok(root), Ok(())));

                assert!(check_consistency((position, [7; 32]), (size, root), &consistency).is_err());
                for index in 0..consistency.len() {
                    let mut changed = consistency.clone();
                    changed[index][0] ^= 1;
                    assert!(extends(&changed).is_err());
                    assert!(extends(&consistency[..index]).unwrap_err().contains("cut off"));
                }
            }
        }
    }
}
