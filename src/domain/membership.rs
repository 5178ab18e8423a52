//! One person's place in one group.
//!
//! A membership is granted (`grants`), added to Keycloak (`placements`), and revoked and removed
//! (`revocations`). Its [`Stage`] says how far it has come, and `work` turns that into the next call.
//!
//! A *placement* is the exact Keycloak user and group of an add. It is logged before the call, so that
//! the removal goes to the same place whatever is renamed later. A call that gets no answer may still
//! take effect afterwards, or *land*. The membership's [`Doubt`] remembers that, and decides whether its
//! removal is made once more. docs/architecture.md has the diagram.

mod brief;
mod facts;
pub(super) mod grants;
pub(super) mod levels;
mod lookups;
mod misses;
pub(super) mod placements;
mod record;
pub(super) mod revocations;
mod rights;
pub(super) mod search;
#[cfg(test)]
mod tests;
mod view;
mod witnesses;
mod work;

pub use self::brief::Brief;
pub use self::facts::*;
pub use self::levels::offering_at;
pub use self::record::*;
pub use self::search::{Search, Traces};
pub use self::view::*;
pub use self::witnesses::*;
pub use self::work::*;
