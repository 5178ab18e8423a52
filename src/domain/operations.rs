//! Running Tenure itself: one-off work, cleanup jobs, connections, gaps and settings.

mod errand;
pub(super) mod errands;
mod facts;
mod record;
mod rules;

pub use self::errand::*;
pub use self::facts::*;
pub use self::record::*;
pub(super) use self::rules::*;
