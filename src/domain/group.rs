//! One role at one level of an offering, and the Keycloak group that stands for it.

mod facts;
mod lookups;
pub(super) mod naming;
mod ownership;
mod record;
mod rights;
mod rules;
pub(super) mod sweeps;
pub(super) mod takeover;
#[cfg(test)]
mod tests;
mod view;
mod work;

pub use self::facts::*;
pub use self::lookups::*;
pub use self::naming::{are_tags_of_one_subject, offering_parents};
pub use self::ownership::*;
pub use self::record::*;
pub(super) use self::rules::*;
pub use self::sweeps::{HAS_SUBGROUP, strangers_note};
