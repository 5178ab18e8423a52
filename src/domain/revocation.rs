//! Revocations that stand.
//!
//! A revocation reaches all that was granted before it, and nothing after. What it reaches depends on
//! links that may be learned only later: whose a username is, which role an id means, which organization
//! a project is in. So each is kept as a record of who, what and when. `reach` says whether one ends a
//! membership, role or binding, and `rules` asks that when it is issued and whenever a link changes.

mod facts;
#[cfg(test)]
mod order_tests;
mod reach;
mod record;
mod rules;
#[cfg(test)]
mod tests;
pub(super) mod upgrade;

pub use self::facts::*;
pub(super) use self::reach::*;
pub use self::record::*;
pub(super) use self::rules::*;
