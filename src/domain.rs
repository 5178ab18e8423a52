//! The pure core: what inputs mean and what follows from them. No I/O, clock or randomness.
//!
//! [`decide`] turns an input into facts, [`State::apply`] turns facts into records, and
//! [`work`] turns records into what the outside world still has to be told.
//!
//! Each subject has a folder, with the same names for the same parts: `record`, `facts`, its rules,
//! `lookups`, `rights`, `work` and `view`.

pub mod account;
pub mod attribute;
pub mod binding;
pub mod catalog;
pub mod change;
pub mod credential;
mod decision;
pub mod erasure;
pub mod finding;
pub mod group;
pub mod hold;
pub mod ids;
pub mod input;
pub mod log;
pub mod membership;
pub mod operations;
pub mod operator;
pub mod order;
pub mod people;
pub mod reconcile;
mod refusal;
pub mod revocation;
pub mod rights;
#[cfg(test)]
pub mod scenario;
pub mod source;
mod state;
pub mod table;
pub mod time;
pub mod undo;
pub mod work;

pub use decision::{Decided, Input, Report, Verdict, decide};
pub use refusal::{Refusal, RefusalKind};
pub use state::State;
