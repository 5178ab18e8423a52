//! The roles that Tenure itself gives in a scope.

pub mod access_review;
mod facts;
mod record;
mod rights;
mod rules;
mod view;

pub use self::facts::*;
pub use self::record::*;
pub(super) use self::rules::*;
pub use self::view::*;
