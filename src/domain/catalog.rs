//! The platform's organizations, projects, offerings and resources.

pub(super) mod deletions;
mod facts;
mod lookups;
mod record;
mod rights;
mod rules;
pub mod template;

pub use self::facts::*;
pub use self::record::*;
pub(super) use self::rules::*;
