//! What an account proves itself with, and the keys that sign it.

mod record;
mod rules;

pub use self::record::*;
pub(super) use self::rules::*;
