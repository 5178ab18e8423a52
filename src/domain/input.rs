//! What the rules are given: platforms' events, callers' commands, and the outcomes that workers report.

mod command;
pub mod events;
pub mod lenient;
mod outcome;

pub use self::command::*;
pub use self::outcome::*;
