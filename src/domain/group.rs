//! One role at one level of an offering, and the Keycloak group that stands for it.
//!
//! A group is named (`naming`) for its first membership, then created in Keycloak or found there, which
//! *links* it. After its last membership it is deleted, but only if Tenure created it and it holds no
//! *stranger*, which is a member whom Tenure did not add. Groups whose template gives one name share a
//! Keycloak group, and are *siblings*. docs/architecture.md has the diagram of [`GroupStage`].

mod drift;
mod facts;
mod lookups;
pub(super) mod naming;
mod ownership;
mod record;
mod rights;
mod role_names;
mod rules;
pub(super) mod sweeps;
pub(super) mod takeover;
#[cfg(test)]
mod tests;
mod view;
mod work;

pub use self::drift::DriftView;
pub use self::facts::*;
pub use self::lookups::*;
pub(super) use self::naming::shared_with_project;
pub use self::naming::{is_same_group_made_again, offering_parents};
pub use self::ownership::*;
pub use self::record::*;
pub(super) use self::role_names::*;
pub(super) use self::rules::*;
pub use self::sweeps::{HAS_SUBGROUP, strangers_note};
pub use self::view::GroupView;
pub use self::work::{Creation, Deletion};
