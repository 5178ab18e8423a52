//! Everything that is live, as the facts so far have left it.

use std::collections::BTreeSet;

use super::account::Account;
use super::binding::Binding;
use super::catalog::{Offering, Organization, Project, Resource, Scope, Slug};
use super::credential::{Credential, CredentialKind, Keyring};
use super::group::Group;
use super::ids::{AccountId, Caseless, OrganizationId, ProjectId, Serial, Text};
use super::membership::{Membership, Placement};
use super::operations::{Connection, Errand, Gap, JobRecord, Settings};
use super::people::{UnixNumber, User};
use super::table::{AnyTable, By, Table};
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
    organizations: Organization,
    projects: Project,
    offerings: Offering,
    resources: Resource,
    groups: Group,
    memberships: Membership,
    accounts: Account,
    credentials: Credential,
    bindings: Binding,
    slugs: Slug,
    unix_numbers: UnixNumber,
    keyring: Keyring,
    errands: Errand,
    jobs: JobRecord,
    connections: Connection,
    gaps: Gap,
    settings: Settings,
}

impl State {
    pub fn settings(&self) -> &Settings {
        static NONE: Settings =
            Settings { mail: false, logout: Vec::new(), admin_roles: Vec::new(), edit_roles: Vec::new() };
        self.settings.iter().next().unwrap_or(&NONE)
    }

    pub fn keyring(&self) -> Keyring {
        self.keyring.iter().next().cloned().unwrap_or_default()
    }

    /// Whether a scope is known, and neither it nor one above it is deleted.
    pub fn is_live(&self, scope: &Scope) -> bool {
        self.scopes_from(scope).iter().all(|scope| match scope {
            Scope::System => true,
            Scope::Organization(id) => self.organizations.get(id).is_some_and(|organization| !organization.deleted),
            Scope::Project(id) => self.projects.get(id).is_some_and(|project| !project.deleted),
        })
    }

    /// The binding that an account was made with, if it still has it.
    pub fn own_binding(&self, account: Serial) -> Option<&Binding> {
        self.bindings.find(By::Holder(account)).find(|binding| binding.own)
    }

    /// Whether a device account has a grant, fetched or not.
    pub fn is_granted(&self, account: &Account) -> bool {
        account.device().is_some_and(|device| device.grant.is_some())
            || self.credential_of(account.serial, CredentialKind::DeviceGrant).is_some()
    }

    pub fn credential_of(&self, account: Serial, kind: CredentialKind) -> Option<&Credential> {
        self.credentials.find(By::Holder(account)).find(|credential| credential.kind == kind)
    }

    pub fn users_named<'a>(&'a self, username: &'a str) -> impl Iterator<Item = &'a User> {
        self.users.find(By::Username(Caseless(username)))
    }

    pub fn organization_of(&self, project: &ProjectId) -> Option<&OrganizationId> {
        self.projects.get(project)?.organization.as_ref()
    }

    /// `scope` and each scope above it, nearest first.
    pub fn scopes_from(&self, scope: &Scope) -> Vec<Scope> {
        let mut scopes = vec![scope.clone()];
        if let Scope::Project(project) = scope {
            scopes.extend(self.organization_of(project).cloned().map(Scope::Organization));
        }
        if *scope != Scope::System {
            scopes.push(Scope::System);
        }
        scopes
    }

    /// The name of a scope for people: its own, or else its id.
    pub fn scope_name<'a>(&'a self, scope: &'a Scope) -> &'a str {
        let name = match scope {
            Scope::System => None,
            Scope::Organization(id) => self.organizations.get(id).map(|organization| &organization.name),
            Scope::Project(id) => self.projects.get(id).map(|project| &project.name),
        };
        name.filter(|name| !name.is_empty()).map_or(scope.id(), |name| name)
    }

    /// The other groups that stand for the same Keycloak group.
    pub fn siblings<'a>(&'a self, group: &'a Group) -> impl Iterator<Item = &'a Group> {
        self.at_path_of(group).filter(|other| other.tag == group.tag)
    }

    /// Its siblings, and any group that is to have the path before or after it.
    pub fn at_path_of<'a>(&'a self, group: &'a Group) -> impl Iterator<Item = &'a Group> {
        self.groups
            .find(By::GroupName(group.name()))
            .filter(move |other| other.id != group.id && other.is_at(&group.connection, &group.path))
    }

    /// The latest account with this id.
    pub fn account(&self, id: &AccountId) -> Option<&Account> {
        let serial = self.accounts.find(By::Account(id)).last()?.serial;
        self.accounts.get(&serial)
    }

    /// The Keycloak connections that live offerings name.
    pub fn connections_in_use(&self) -> BTreeSet<Text> {
        let in_use = self.offerings.iter().filter(|offering| !offering.deleted && !offering.keycloak_disabled);
        in_use.map(Offering::connection).collect()
    }

    /// Why a lane's service does not answer.
    pub fn connection_error(&self, lane: &Text) -> Option<&Text> {
        self.connections.get(lane)?.error.as_ref()
    }

    /// The membership's own address, or else its user's.
    pub fn email_of(&self, membership: &Membership) -> Text {
        let of_user = || self.users.get(membership.user.as_ref()?).map(|user| user.profile.email.clone());
        Some(membership.email.clone()).filter(|email| !email.is_empty()).or_else(of_user).unwrap_or_default()
    }

    /// The memberships for which a person is meant to be in this very place.
    pub fn holders<'a>(&'a self, placement: &'a Placement) -> impl Iterator<Item = &'a Membership> {
        self.memberships
            .find(By::KeycloakUser(&placement.user_id))
            .filter(move |held| held.stage.is_held() && held.placements.contains(placement))
    }

    /// Whether Tenure answers for this Keycloak user being in this Keycloak group.
    pub fn has_placed(&self, group_id: &str, user_id: &str) -> bool {
        let mut placements =
            self.memberships.find(By::KeycloakUser(user_id)).flat_map(|membership| &membership.placements);
        placements.any(|placement| placement.group_id == group_id && placement.user_id == user_id)
    }

    /// The memberships of a group that are pending, active or being revoked.
    pub fn members_of(&self, group: Serial) -> impl Iterator<Item = &Membership> {
        self.memberships.find(By::Holding(group)).chain(self.memberships.find(By::Leaving(group)))
    }
}
