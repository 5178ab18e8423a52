//! What an account proves itself with, and the keys that sign it.

mod facts;
pub(super) mod holders;
mod record;
mod rules;
mod view;

pub use self::facts::*;
pub use self::record::*;
pub(super) use self::rules::*;
pub use self::view::*;
