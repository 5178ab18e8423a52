//! The pure core: what inputs mean and what follows from them. No I/O, clock or randomness.
//!
//! [`decide`] turns an input into facts, [`State::apply`] turns facts into records, and
//! [`work`] turns records into what the outside world still has to be told.

pub mod access_review;
mod apply;
pub mod command;
mod decision;
pub mod digest;
pub mod entry;
pub mod events;
pub mod fact;
pub mod glauth;
pub mod ids;
pub mod lenient;
pub mod names;
pub mod outcome;
pub mod projection;
pub mod recall;
pub mod records;
mod refusal;
pub mod rights;
mod rules;
pub mod schedule;
mod state;
pub mod table;
pub mod template;
pub mod time;
pub mod trail;
pub mod views;
pub mod work;

#[cfg(test)]
mod group_stages;
#[cfg(test)]
mod membership_stages;
#[cfg(test)]
mod samples;
#[cfg(test)]
pub mod scenario;

pub use decision::{Decided, Input, Verdict, decide};
pub use refusal::{Objection, Refusal};
pub use rules::{Claim, Territory, are_kindred, offering_at, offering_parents};
pub use state::State;
