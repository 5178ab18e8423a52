//! Removals that wait for a person's approval.
//!
//! A *hold* is one source's set of *held removals*. It is the decision that waits and not a call, so nothing has
//! ended yet. A set of absences only ever shrinks, so that whoever approves it has seen all of it. A reconcile that
//! finds more opens another in its place. A hold on events grows for as long as they keep coming.

mod facts;
pub(super) mod guard;
mod reach;
mod record;
mod removals;
mod rules;
mod view;

pub use self::facts::*;
pub use self::record::*;
pub(super) use self::removals::carry_out;
pub(super) use self::rules::*;
pub use self::view::*;
