//! People: what the platform says of them, their roles, their signing in and their leaving.

mod directory;
mod facts;
pub(super) mod numbering;
mod record;
pub(super) mod roles;
mod rules;
mod unix_number;

pub use self::directory::*;
pub use self::facts::*;
pub use self::record::*;
pub(super) use self::rules::*;
pub use self::unix_number::*;
