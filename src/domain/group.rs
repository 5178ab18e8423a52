//! One role at one level of an offering, and the Keycloak group that stands for it.

mod facts;
pub(super) mod naming;
mod ownership;
mod record;
mod rules;
pub(super) mod sweeps;
pub(super) mod takeover;
#[cfg(test)]
mod tests;

pub use self::facts::*;
pub use self::naming::{are_kindred, offering_parents};
pub use self::ownership::*;
pub use self::record::*;
pub(super) use self::rules::*;
