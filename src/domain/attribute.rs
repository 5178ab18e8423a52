//! Newer wins: an event does not overwrite an attribute that its own source set with a later time.
//!
//! Each record keeps [`Statements`], the times at which each source stated each of its attributes.
//! Rules set attributes through an [`Update`], which also keeps a revocation from doing anything but take.

mod facts;
mod record;
mod update;

pub use self::facts::*;
pub use self::record::*;
pub(super) use self::update::*;
