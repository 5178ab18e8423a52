//! Making one group or membership in Keycloak match the state.

mod additions;
mod groups;
mod removals;
mod searches;

pub use self::additions::add;
pub use self::groups::{create_group, delete_group};
pub use self::removals::{log_out, remove};
pub use self::searches::locate;
