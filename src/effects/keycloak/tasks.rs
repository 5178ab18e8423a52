//! Making one group or membership in Keycloak match the state.

mod additions;
mod groups;
mod removals;

pub use self::additions::add;
pub use self::groups::{create_group, delete_group};
pub use self::removals::{locate, log_out, remove};
