//! The records that facts add up to. Each kind is one read model.

mod account;
mod binding;
mod catalog;
mod credential;
mod errand;
mod group;
mod membership;
mod operations;
mod unix_number;
mod user;

use serde::{Deserialize, Serialize};

pub use self::account::*;
pub use self::binding::*;
pub use self::catalog::*;
pub use self::credential::*;
pub use self::errand::*;
pub use self::group::*;
pub use self::membership::*;
pub use self::operations::*;
pub use self::unix_number::*;
pub use self::user::*;
use super::ids::Position;
use super::time::Timestamp;

/// Where in the log, and when, a fact was recorded.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Stamp {
    pub position: Position,
    pub time: Timestamp,
}

/// Keeps what is empty out of stored JSON.
pub fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}

/// Declares a stored struct whose fields are left out when empty, and are empty when left out,
/// which also lets a later format add one.
macro_rules! stored {
    ($($(#[$meta:meta])* pub struct $name:ident { $($(#[$doc:meta])* $field:ident: $type:ty,)* })*) => {$(
        $(#[$meta])*
        #[derive(Clone, Debug, Default, PartialEq, serde::Serialize, serde::Deserialize)]
        pub struct $name {
            $(
                $(#[$doc])*
                #[serde(default, skip_serializing_if = "crate::domain::records::is_default")]
                pub $field: $type,
            )*
        }
    )*};
}

pub(super) use stored;
