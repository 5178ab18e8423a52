//! Answers from the log alone. Nothing here reads the config or calls anyone.

pub mod doubts;
pub mod dry_run;
pub mod entries;
pub mod erase;
mod erased_entries;
pub mod export;
pub mod note;
pub mod proof;
pub mod queue;
pub mod rebuild;
pub mod rejections;
pub mod replay;
pub mod report;
pub mod review;
mod source;
pub mod sources;
pub mod timeline;
pub mod tree;
pub mod undo;
pub mod verify;
pub mod why;

pub use self::source::{Source, progress};
