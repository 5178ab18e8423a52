//! Service accounts of every kind.

pub(super) mod backend;
pub(super) mod devices;
mod facts;
pub(super) mod local;
mod names;
mod record;
pub(super) mod robots;
mod rules;

pub use self::facts::*;
pub use self::names::*;
pub use self::record::*;
pub(super) use self::rules::*;
