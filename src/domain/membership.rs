//! One person's place in one group.

mod facts;
pub(super) mod grants;
mod lookups;
pub(super) mod placements;
mod record;
pub(super) mod revocations;
mod rights;
#[cfg(test)]
mod tests;
mod view;
mod work;

pub use self::facts::*;
pub use self::grants::offering_at;
pub use self::record::*;
pub use self::view::*;
pub use self::work::*;
