//! The roles that Tenure itself gives in a scope.

pub mod access_review;
mod record;
mod rules;

pub use self::record::*;
pub(super) use self::rules::*;
