//! Answers from the log alone. Nothing here reads the config or the clock, or calls anyone.

pub mod export;
pub mod queue;
pub mod rebuild;
pub mod replay;
pub mod report;
pub mod review;
mod source;
pub mod timeline;
pub mod verify;
pub mod why;

pub use self::source::{Source, progress};
