//! The events that platforms publish. The schemas in events/ are generated from these types.

pub mod entities;
mod fallback;
mod near_misses;
mod reading;
mod salvage;

use schemars::{JsonSchema, Schema};
use serde::{Deserialize, Deserializer};

use self::entities::{AccountRef, OfferingRef, OrganizationRef, ProjectRef, Ref, ResourceRef, RoleRef, UserRef};
pub use self::near_misses::resembles;
pub use self::reading::Reading;
use super::lenient::{Flag, Given, Name, Patch};
use crate::domain::erasure::Erased;
use crate::domain::ids::Text;
use crate::domain::log::Receipt;
use crate::domain::operations::Cleanup;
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
    /// Set by the writer, if an erasure bears on it.
    pub erased: Option<Erased>,
}

impl Arrival {
    /// Whether it was meant as an event, however faulty: it has a type such as `user.deleted`.
    pub fn is_event(&self) -> bool {
        self.name.contains('.')
    }

    /// This goes by its text, since it is asked of events that could not be read.
    pub fn seems_to_lower_a_flag(&self) -> bool {
        if !matches!(self.name.as_str(), "user.created" | "user.updated") {
            return false;
        }
        let body = String::from_utf8_lossy(&self.body).to_ascii_lowercase();
        let mut after_keys = ["is_staff", "is_support"].into_iter().flat_map(|key| body.split(key).skip(1));
        after_keys.any(|rest| {
            let value = rest.trim_start_matches(|letter: char| !letter.is_ascii_alphanumeric());
            !["true", "yes", "1"].iter().any(|raised| value.starts_with(raised))
        })
    }
}

/// What events of a type do to access.
#[derive(Clone, Copy, PartialEq)]
enum OnAccess {
    /// They take it away, and so are obeyed despite any fault that leaves their ids readable.
    Revokes,
    /// They give it, or only describe something. A faulty one is rejected.
    Other,
}

macro_rules! events {
    ($($name:literal => $variant:ident($data:ty), $effect:ident, $summary:literal;)*) => {
        #[derive(Clone, Debug)]
        pub enum Event {
            $($variant(Box<$data>),)*
        }

        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum EventType {
            $($variant,)*
        }

        impl Event {
            pub fn event_type(&self) -> EventType {
                match self {
                    $(Self::$variant(_) => EventType::$variant,)*
                }
            }
        }

        impl EventType {
            pub const ALL: &[Self] = &[$(Self::$variant,)*];

            pub fn named(name: &str) -> Option<Self> {
                match name {
                    $($name => Some(Self::$variant),)*
                    _ => None,
                }
            }

            pub fn name(self) -> &'static str {
                match self {
                    $(Self::$variant => $name,)*
                }
            }

            pub fn summary(self) -> &'static str {
                match self {
                    $(Self::$variant => $summary,)*
                }
            }

            pub fn schema(self) -> Schema {
                match self {
                    $(Self::$variant => schemars::schema_for!($data),)*
                }
            }

            pub fn is_revocation(self) -> bool {
                match self {
                    $(Self::$variant => OnAccess::$effect == OnAccess::Revokes,)*
                }
            }

            fn read<'de, D: Deserializer<'de>>(self, data: D) -> Result<Event, D::Error> {
                match self {
                    $(Self::$variant => Deserialize::deserialize(data).map(Event::$variant),)*
                }
            }
        }
    };
}

events! {
    "resource_user.created" => ResourceUserCreated(ResourceUser), Other,
        "A person joins the group of a role on a resource.";
    "resource_user.deleted" => ResourceUserDeleted(ResourceUserRevocation), Revokes, "That membership is revoked.";
    "membership.requested" => MembershipRequested(MembershipRequest), Other,
        "A membership on an offering, a resource or a scope within one.";
    "membership.revoked" => MembershipRevoked(MembershipRequest), Revokes, "That membership is revoked.";
    "role.granted" => RoleGranted(PlatformRole), Other, "A person's role in a project or organization is noted.";
    "role.revoked" => RoleRevoked(RoleRevocation), Revokes,
        "The role ends, and with it the person's access to the project unless another role admits them.";
    "user.created" => UserCreated(AboutUser), Other,
        "A person's attributes are stored. A deleted id comes back with nothing inherited.";
    "user.updated" => UserUpdated(AboutUser), Other, "A person's attributes are stored.";
    "user.activated" => UserActivated(AboutPerson), Other, "A person may be granted access again. Nothing is restored.";
    "user.deactivated" => UserDeactivated(AboutPerson), Revokes,
        "All of a person's memberships, roles and bindings go.";
    "user.deleted" => UserDeleted(AboutPerson), Revokes, "All of a person's memberships, roles and bindings go.";
    "organization.created" => OrganizationCreated(AboutOrganization), Other,
        "An organization's attributes are stored. A deleted id comes back with nothing inherited.";
    "organization.updated" => OrganizationUpdated(AboutOrganization), Other, "An organization's attributes are stored.";
    "organization.deleted" => OrganizationDeleted(AboutOrganization), Revokes,
        "Its accounts close and its projects go.";
    "project.created" => ProjectCreated(AboutProject), Other,
        "A project's attributes are stored. A deleted id comes back with nothing inherited.";
    "project.updated" => ProjectUpdated(AboutProject), Other, "A project's attributes are stored.";
    "project.deleted" => ProjectDeleted(AboutProject), Revokes,
        "Its accounts close, their credentials die, and its resources go.";
    "offering.created" => OfferingCreated(AboutOffering), Other,
        "An offering's attributes are stored. A deleted id comes back with nothing inherited.";
    "offering.updated" => OfferingUpdated(AboutOffering), Other, "An offering's attributes are stored.";
    "offering.deleted" => OfferingDeleted(AboutOffering), Revokes, "Its memberships, groups and robot accounts go.";
    "resource.created" => ResourceCreated(AboutResource), Other,
        "A resource's attributes are stored. A deleted id comes back with nothing inherited.";
    "resource.updated" => ResourceUpdated(AboutResource), Other, "A resource's attributes are stored.";
    "resource.deleted" => ResourceDeleted(AboutResource), Revokes, "Its memberships, groups and robot accounts go.";
    "service_account.created" => ServiceAccountCreated(ScopedAccount), Other,
        "An account that exists on the backend is tracked.";
    "service_account.requested" => ServiceAccountRequested(ScopedAccount), Other,
        "An account is created on the backend. Its first key is discarded.";
    "service_account.deleted" => ServiceAccountDeleted(AboutAccount), Revokes, "The account closes.";
    "cleanup.requested" => CleanupRequested(CleanupRequest), Other, "A cleanup job runs now.";
}

/// In any case, and with any spaces around it.
pub fn is_known_type(name: &str) -> bool {
    EventType::ALL.iter().any(|known| known.name().eq_ignore_ascii_case(name.trim()))
}

/// Each type that revokes has one of these in its name, and so has a misspelt or foreign one as a rule.
pub const REVOKING_STEMS: [&str; 6] = ["delet", "revok", "deactiv", "remov", "disabl", "suspend"];

/// Whether an event of this type, known or not, may have been meant to take access away.
pub fn may_revoke(name: &str) -> bool {
    name.is_empty() || REVOKING_STEMS.iter().any(|stem| name.contains(stem))
}

impl Event {
    pub fn is_revocation(&self) -> bool {
        self.event_type().is_revocation()
    }

    /// Its `user` and its `username`, if it is about a person.
    pub fn person(&self) -> Option<(Option<&UserRef>, &Option<Name>)> {
        Some(match self {
            Self::ResourceUserCreated(data) => (Some(&data.user), &None),
            Self::RoleGranted(data) => (Some(&data.user), &None),
            Self::UserCreated(data) | Self::UserUpdated(data) => (Some(&data.user), &None),
            Self::ResourceUserDeleted(data) => (data.user.as_deref(), &data.username),
            Self::MembershipRequested(data) | Self::MembershipRevoked(data) => (data.user.as_deref(), &data.username),
            Self::RoleRevoked(data) => (data.user.as_deref(), &data.username),
            Self::UserActivated(data) | Self::UserDeactivated(data) | Self::UserDeleted(data) => {
                (data.user.as_deref(), &data.username)
            }
            _ => return None,
        })
    }

    /// What it asks for, if it grants a membership.
    pub fn membership_request(&self) -> Option<MembershipRequest> {
        match self {
            Self::ResourceUserCreated(data) => Some(data.as_request()),
            Self::MembershipRequested(data) => Some((**data).clone()),
            _ => None,
        }
    }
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
        MembershipRequest { user: Some(user), ..MembershipRequest::on(resource, role) }
    }
}

/// Needs `user` or `username`.
#[derive(Clone, Debug, Deserialize, JsonSchema)]
pub struct ResourceUserRevocation {
    pub user: Option<Ref<UserRef>>,
    pub username: Option<Name>,
    pub resource: Ref<ResourceRef>,
    pub role: RoleRef,
}

impl ResourceUserRevocation {
    pub fn as_request(&self) -> MembershipRequest {
        let Self { user, username, resource, role } = self.clone();
        MembershipRequest { user, username, ..MembershipRequest::on(resource, role) }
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

impl MembershipRequest {
    fn on(resource: Ref<ResourceRef>, role: RoleRef) -> Self {
        Self {
            user: None,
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

/// Needs `user` or `username`.
#[derive(Clone, Debug, Deserialize, JsonSchema)]
pub struct AboutPerson {
    pub user: Option<Ref<UserRef>>,
    pub username: Option<Name>,
}

/// Needs `user` or `username`, and `project` or `organization`.
#[derive(Clone, Debug, Deserialize, JsonSchema)]
pub struct RoleRevocation {
    pub user: Option<Ref<UserRef>>,
    pub username: Option<Name>,
    pub project: Option<Ref<ProjectRef>>,
    pub organization: Option<Ref<OrganizationRef>>,
    /// Without one, all of the person's roles there end.
    pub role: Option<RoleRef>,
}

/// Needs `project` or `organization`.
#[derive(Clone, Debug, Deserialize, JsonSchema)]
pub struct PlatformRole {
    pub user: Ref<UserRef>,
    pub project: Option<Ref<ProjectRef>>,
    pub organization: Option<Ref<OrganizationRef>>,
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
    pub job: Given<Cleanup>,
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
