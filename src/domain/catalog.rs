//! The platform's organizations, projects, offerings and resources.

pub(super) mod deletions;
mod entities;
mod facts;
mod lookups;
pub(super) mod moves;
pub(super) mod namespaces;
mod offerings;
mod record;
mod remakes;
mod rights;
mod rules;
mod stays;
pub mod template;

pub use self::facts::*;
pub use self::record::*;
pub(super) use self::rules::*;
pub(super) use self::stays::Stay;
