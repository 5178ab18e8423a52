//! Running Tenure itself: jobs, scheduled cleanups, connections, gaps and settings.

mod facts;
pub(super) mod gaps;
mod job_record;
pub(super) mod jobs;
pub(super) mod origins;
mod record;
mod rules;
pub(super) mod sessions;

pub use self::facts::*;
pub use self::gaps::LostLog;
pub use self::job_record::*;
pub use self::origins::LogOrigin;
pub use self::record::*;
pub(super) use self::rules::*;
pub use self::sessions::{Session, SignOut};
