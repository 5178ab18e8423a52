//! Everything that is live, as the facts so far have left it.

use super::account::Account;
use super::binding::Binding;
use super::catalog::{Offering, Organization, Project, Resource, Slug};
use super::credential::{Credential, Keyring};
use super::erasure::Erasure;
use super::group::Group;
use super::hold::{GuardWindow, HeldRemoval, Hold};
use super::membership::Membership;
use super::operations::{CleanupRecord, Connection, Gap, Job, LogOrigin, Settings, SignOut};
use super::people::{RoleRecord, UnixNumber, User};
use super::revocation::Revocation;
use super::table::{AnyTable, Table};
use super::time::Timestamp;

macro_rules! state {
    ($($field:ident: $record:ty,)*) => {
        #[derive(Default)]
        pub struct State {
            $(pub $field: Table<$record>,)*
        }

        impl State {
            pub fn tables(&self) -> Vec<&(dyn AnyTable + Sync)> {
                vec![$(&self.$field,)*]
            }

            pub fn tables_mut(&mut self) -> Vec<&mut (dyn AnyTable + Send)> {
                vec![$(&mut self.$field,)*]
            }

            /// Makes the changes so far safe from [`Self::roll_back`].
            pub(super) fn checkpoint(&mut self) {
                $(self.$field.checkpoint();)*
            }

            pub(super) fn roll_back(&mut self) {
                $(self.$field.roll_back();)*
            }

            /// Forgets what has changed, once that is stored.
            pub fn flush(&mut self) {
                self.checkpoint();
                $(self.$field.flush();)*
            }

            pub fn next_deadline(&self) -> Option<Timestamp> {
                [$(self.$field.next_deadline(),)*].into_iter().flatten().min()
            }
        }
    };
}

state! {
    users: User,
    roles: RoleRecord,
    organizations: Organization,
    projects: Project,
    offerings: Offering,
    resources: Resource,
    groups: Group,
    memberships: Membership,
    accounts: Account,
    credentials: Credential,
    bindings: Binding,
    revocations: Revocation,
    slugs: Slug,
    unix_numbers: UnixNumber,
    keyring: Keyring,
    jobs: Job,
    cleanups: CleanupRecord,
    connections: Connection,
    gaps: Gap,
    settings: Settings,
    sign_outs: SignOut,
    holds: Hold,
    held_removals: HeldRemoval,
    guard_windows: GuardWindow,
    origins: LogOrigin,
    erasures: Erasure,
}
