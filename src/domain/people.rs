//! People: what the platform says of them, their roles, their signing in and their leaving.

mod directory;
mod facts;
mod held_roles;
mod holdings;
mod links;
mod login;
pub(super) mod numbering;
mod platform_rights;
mod record;
mod resolver;
pub(super) mod roles;
mod rules;
pub(super) mod suspension;
mod unix_number;
mod view;

pub use self::directory::*;
pub use self::facts::*;
pub use self::held_roles::*;
pub(super) use self::links::{forget_keycloak_id, learn_keycloak_id};
pub use self::login::*;
pub use self::platform_rights::*;
pub use self::record::*;
pub use self::resolver::*;
pub(super) use self::rules::*;
pub use self::unix_number::*;
pub use self::view::*;

#[cfg(test)]
mod tests;
