//! The events that platforms publish. The schemas in events/ are generated from these types.

pub mod entities;
mod fallback;
mod reading;

use schemars::{JsonSchema, Schema};
use serde::{Deserialize, Deserializer};

use self::entities::{AccountRef, OfferingRef, OrganizationRef, ProjectRef, Ref, ResourceRef, RoleRef, UserRef};
pub use self::reading::Reading;
use super::lenient::{Flag, Given, Name, Patch};
use crate::domain::ids::Text;
use crate::domain::log::Receipt;
use crate::domain::operations::Job;
use crate::domain::time::Timestamp;

/// An event on its way to the log, with its envelope opened and its secrets masked.
#[derive(Clone, Debug)]
pub struct Arrival {
    pub name: Text,
    pub actor: Text,
    pub receipt: Receipt,
    /// Its `content` as format 1 had it, which masked less, for knowing a repeat of what was stored then.
    pub former_content: Option<[u8; 8]>,
    /// When NATS stored it, or else when Tenure was given it.
    pub received: Timestamp,
    pub body: Vec<u8>,
    pub reading: Reading,
}

impl Arrival {
    /// Whether it was meant as an event, however faulty: it has a type such as `user.deleted`.
    pub fn is_event(&self) -> bool {
        self.name.contains('.')
    }
}

/// One type of event, for documentation.
pub struct EventType {
    pub name: &'static str,
    pub summary: &'static str,
    pub schema: fn() -> Schema,
}

macro_rules! events {
    ($($name:literal => $variant:ident($data:ty), $summary:literal;)*) => {
        #[derive(Clone, Debug)]
        pub enum Event {
            $($variant(Box<$data>),)*
        }

        pub const EVENT_TYPES: &[EventType] = &[
            $(EventType { name: $name, summary: $summary, schema: || schemars::schema_for!($data) },)*
        ];

        impl Event {
            /// Nothing, if there is no type of that name.
            fn deserialize_as<'de, D: Deserializer<'de>>(name: &str, data: D) -> Option<Result<Self, D::Error>> {
                match name {
                    $($name => Some(Deserialize::deserialize(data).map(Self::$variant)),)*
                    _ => None,
                }
            }
        }
    };
}

events! {
    "resource_user.created" => ResourceUserCreated(ResourceUser), "A person joins the group of a role on a resource.";
    "resource_user.deleted" => ResourceUserDeleted(ResourceUser), "That membership is revoked.";
    "membership.requested" => MembershipRequested(MembershipRequest),
        "A membership on an offering, a resource or a scope within one.";
    "membership.revoked" => MembershipRevoked(MembershipRequest), "That membership is revoked.";
    "role.granted" => RoleGranted(PlatformRole), "A person's role in a project or organization is noted.";
    "role.revoked" => RoleRevoked(PlatformRole),
        "The role ends, and with it the person's access to the project unless another role admits them.";
    "user.created" => UserCreated(AboutUser),
        "A person's attributes are stored. A deleted id comes back with nothing inherited.";
    "user.updated" => UserUpdated(AboutUser), "A person's attributes are stored.";
    "user.activated" => UserActivated(AboutUser), "A person may be granted access again. Nothing is restored.";
    "user.deactivated" => UserDeactivated(AboutUser), "All of a person's memberships, roles and bindings go.";
    "user.deleted" => UserDeleted(AboutUser), "All of a person's memberships, roles and bindings go.";
    "organization.created" => OrganizationCreated(AboutOrganization),
        "An organization's attributes are stored. A deleted id comes back with nothing inherited.";
    "organization.updated" => OrganizationUpdated(AboutOrganization), "An organization's attributes are stored.";
    "organization.deleted" => OrganizationDeleted(AboutOrganization), "Its accounts close and its projects go.";
    "project.created" => ProjectCreated(AboutProject),
        "A project's attributes are stored. A deleted id comes back with nothing inherited.";
    "project.updated" => ProjectUpdated(AboutProject), "A project's attributes are stored.";
    "project.deleted" => ProjectDeleted(AboutProject),
        "Its accounts close, their credentials die, and its resources go.";
    "offering.created" => OfferingCreated(AboutOffering),
        "An offering's attributes are stored. A deleted id comes back with nothing inherited.";
    "offering.updated" => OfferingUpdated(AboutOffering), "An offering's attributes are stored.";
    "offering.deleted" => OfferingDeleted(AboutOffering), "Its memberships, groups and robot accounts go.";
    "resource.created" => ResourceCreated(AboutResource),
        "A resource's attributes are stored. A deleted id comes back with nothing inherited.";
    "resource.updated" => ResourceUpdated(AboutResource), "A resource's attributes are stored.";
    "resource.deleted" => ResourceDeleted(AboutResource), "Its memberships, groups and robot accounts go.";
    "service_account.created" => ServiceAccountCreated(ScopedAccount),
        "An account that exists on the backend is tracked.";
    "service_account.requested" => ServiceAccountRequested(ScopedAccount),
        "An account is created on the backend. Its first key is discarded.";
    "service_account.deleted" => ServiceAccountDeleted(AboutAccount), "The account closes.";
    "cleanup.requested" => CleanupRequested(CleanupRequest), "A cleanup job runs now.";
}

/// In any case, and with any spaces around it.
pub fn is_known_type(name: &str) -> bool {
    EVENT_TYPES.iter().any(|known| known.name.eq_ignore_ascii_case(name.trim()))
}

/// Whether events of this type take access away.
pub fn is_revocation(name: &str) -> bool {
    matches!(name.rsplit_once('.'), Some((_, "deleted" | "revoked" | "deactivated")))
}

#[derive(Clone, Debug, Deserialize, JsonSchema)]
pub struct ResourceUser {
    pub user: Ref<UserRef>,
    pub resource: Ref<ResourceRef>,
    pub role: RoleRef,
}

impl ResourceUser {
    /// A resource user and its membership are one thing.
    pub fn as_request(&self) -> MembershipRequest {
        let Self { user, resource, role } = self.clone();
        MembershipRequest {
            user: Some(user),
            username: None,
            role,
            offering: None,
            resource: Some(resource),
            scope_id: None,
            email: None,
            expires_at: Patch::Absent,
        }
    }
}

/// Needs `user` or `username`, and `offering` or `resource`.
#[derive(Clone, Debug, Deserialize, JsonSchema)]
pub struct MembershipRequest {
    pub user: Option<Ref<UserRef>>,
    pub username: Option<Name>,
    pub role: RoleRef,
    pub offering: Option<Ref<OfferingRef>>,
    pub resource: Option<Ref<ResourceRef>>,
    /// A part of the resource, such as a project within a cluster.
    pub scope_id: Option<Name>,
    /// Where mail about the membership goes. The default is the user's address.
    pub email: Option<Name>,
    #[serde(default)]
    pub expires_at: Patch<Given<Timestamp>>,
}

/// Needs `project` or `organization`.
#[derive(Clone, Debug, Deserialize, JsonSchema)]
pub struct PlatformRole {
    pub user: Ref<UserRef>,
    pub project: Option<Ref<ProjectRef>>,
    pub organization: Option<Ref<OrganizationRef>>,
    /// A revocation without one ends all of the person's roles there.
    pub role: Option<RoleRef>,
}

/// Needs `project` or `organization`.
#[derive(Clone, Debug, Deserialize, JsonSchema)]
pub struct ScopedAccount {
    pub account: Ref<AccountRef>,
    pub project: Option<Ref<ProjectRef>>,
    pub organization: Option<Ref<OrganizationRef>>,
    /// Who asked for the account.
    pub user: Option<Ref<UserRef>>,
}

#[derive(Clone, Debug, Deserialize, JsonSchema)]
pub struct CleanupRequest {
    pub job: Given<Job>,
    pub offering: Option<Ref<OfferingRef>>,
    pub repair: Option<Flag>,
}

macro_rules! about {
    ($($name:ident { $field:ident: $entity:ty })*) => {$(
        #[derive(Clone, Debug, Deserialize, JsonSchema)]
        pub struct $name {
            pub $field: Ref<$entity>,
        }
    )*};
}

about! {
    AboutUser { user: UserRef }
    AboutOrganization { organization: OrganizationRef }
    AboutProject { project: ProjectRef }
    AboutOffering { offering: OfferingRef }
    AboutResource { resource: ResourceRef }
    AboutAccount { account: AccountRef }
}
