//! Service accounts of every kind.
//!
//! They share one record and one [`AccountState`]. `backend`, `robots`, `local` and `devices` have the
//! rules of each [`AccountKind`], and `rules` what they have in common. docs/architecture.md has the diagram.

mod application;
pub(super) mod backend;
pub(super) mod devices;
mod facts;
pub(super) mod local;
mod lookups;
mod names;
mod record;
mod rights;
pub(super) mod robots;
mod rules;
mod view;
mod work;

pub use self::application::*;
pub use self::facts::*;
pub use self::names::*;
pub use self::record::*;
pub use self::rights::*;
pub(super) use self::rules::*;
pub use self::view::AccountView;
pub use self::work::*;
