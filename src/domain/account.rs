//! Service accounts of every kind.

pub(super) mod backend;
pub(super) mod devices;
pub(super) mod local;
mod names;
mod record;
pub(super) mod robots;
mod rules;

pub use self::names::*;
pub use self::record::*;
pub(super) use self::rules::*;
