//! One person's place in one group.

mod facts;
pub(super) mod grants;
pub(super) mod placements;
mod record;
pub(super) mod revocations;
#[cfg(test)]
mod tests;

pub use self::facts::*;
pub use self::grants::offering_at;
pub use self::record::*;
