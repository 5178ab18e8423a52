//! The keys of the tables' indexes.
//!
//! A rule that runs for each event, or for each record of a cascade, asks by a key that leads to few records besides
//! those that it wants. Otherwise its cost grows with the square of the data.

use crate::domain::catalog::Scope;
use crate::domain::ids::{
    AccountId, AccountSerial, AnySpelling, Caseless, GroupId, HoldId, KeycloakGroupId, KeycloakUserId, OfferingId,
    OrganizationId, ProjectId, ResourceId, RoleId, Text, UserId,
};

/// An organization, project, offering or resource, or a scope within a resource.
#[derive(Clone, Copy, Debug, PartialEq, Hash)]
pub struct Place<'a> {
    pub id: &'a str,
    pub scope_id: AnySpelling<'a>,
}

impl<'a> Place<'a> {
    pub const EVERYWHERE: Self = Self::whole("");

    pub const fn whole(id: &'a str) -> Self {
        Self { id, scope_id: AnySpelling("") }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Hash)]
pub enum Level<'a> {
    /// With all its resources.
    Offering(&'a OfferingId),
    Resource(&'a ResourceId),
}

/// What records can be found by. Each record says which of these lead to it.
#[derive(Clone, Copy, Debug, PartialEq, Hash)]
pub enum By<'a> {
    User(&'a UserId),
    Username(Caseless<'a>),
    Organization(&'a OrganizationId),
    Project(&'a ProjectId),
    Offering(&'a OfferingId),
    Resource(&'a ResourceId),
    Account(&'a AccountId),
    /// Memberships that are pending or active in a group.
    Holding(GroupId),
    /// Memberships that are being removed from a group.
    Leaving(GroupId),
    /// Memberships that are over, and are still looked after.
    Ended,
    /// A user's pending or active memberships in a group.
    UserIn(GroupId, &'a UserId),
    /// The same, for a bare username.
    UsernameIn(GroupId, Caseless<'a>),
    /// Pending or active memberships that were granted by username, and have been placed on this Keycloak user.
    NamedAs(&'a KeycloakUserId),
    /// The same, in a group.
    NamedAsIn(GroupId, &'a KeycloakUserId),
    /// Memberships that have put this Keycloak user in this Keycloak group.
    Placed {
        group: &'a KeycloakGroupId,
        user: &'a KeycloakUserId,
        is_held: bool,
    },
    /// Memberships that wait for a person to appear in Keycloak.
    Waiting,
    /// Revoked memberships whose add may still land at any time.
    Watched,
    /// Memberships of federated users on this connection.
    Federated(&'a str),
    /// Revoked memberships of users who may be federated, whose unanswered add to this group has yet to settle.
    MayJoin(&'a KeycloakGroupId),
    KeycloakUser(&'a KeycloakUserId),
    KeycloakGroup(&'a KeycloakGroupId),
    GroupName(Caseless<'a>),
    GroupTag(&'a str),
    /// Groups that are linked to this Keycloak group, and have this tag.
    LinkedAs(&'a KeycloakGroupId, &'a str),
    /// An offering's groups that are linked.
    LinkedIn(&'a OfferingId),
    /// Groups by their connection and their path.
    GroupPath(&'a str, &'a [Text]),
    /// Those among them that are being created.
    Coming(&'a str, &'a [Text]),
    /// Those among them that are being deleted.
    Going(&'a str, &'a [Text]),
    /// The groups of all roles in one place.
    Place(Place<'a>),
    /// Those of the role with this name or id.
    RoleAt(Place<'a>, AnySpelling<'a>),
    /// Groups that know their role's id, by their offering or resource and the role's name.
    RoleWithId(Level<'a>, AnySpelling<'a>),
    /// Those among them with this id.
    RoleKnownAs(Level<'a>, AnySpelling<'a>, &'a RoleId),
    /// Groups that do not, and revocations, by the id of their level and the role's name.
    RoleWithoutId(&'a str, AnySpelling<'a>),
    /// A user's platform roles, or their bindings, in one scope.
    HeldIn(&'a UserId, &'a Scope),
    /// The user whom the login issuer calls this.
    LoginSubject(&'a str),
    /// Namespaces that have a holder.
    Claimed,
    /// Accounts by either of their names within a scope.
    NameIn(&'a str, Caseless<'a>),
    /// The credentials and bindings of an account.
    Holder(AccountSerial),
    /// Credentials that a person has seen.
    Revealed,
    /// Bindings whose subject is a group of accounts.
    AccountGroup,
    NumberOf(&'a str),
    /// Users who once had this name.
    FormerName(Caseless<'a>),
    /// Resources and projects that have moved out of the project or organization with this id.
    Left(&'a str),
    /// A user's standing revocations in one place.
    RevokedFromUser(&'a UserId, Place<'a>),
    /// The same, for a bare username.
    RevokedFromName(Caseless<'a>, Place<'a>),
    /// Memberships that wait for a reason other than their person's absence.
    Refused,
    /// The removals that wait in a hold.
    Hold(HoldId),
    /// The same, by the id or username of whom or what they are about.
    Held(&'a str),
    /// Users with a role that waits for them, or for the scope with this id, to come back.
    Deferred(&'a str),
    /// The resource with a scope that its platform knows by this id.
    ScopeId(&'a str),
    /// The erasure that keeps this keyed digest.
    Erased(&'a str),
    /// Users and memberships that format 1 stored, and that `revocation::upgrade` has yet to see to.
    Format1,
}

impl By<'_> {
    /// Whether a table keeps count of the records that it leads to.
    pub(super) fn is_counted(self) -> bool {
        matches!(
            self,
            Self::Holding(_)
                | Self::Leaving(_)
                | Self::Ended
                | Self::GroupName(_)
                | Self::GroupPath(..)
                | Self::KeycloakGroup(_)
                | Self::LinkedAs(..)
                | Self::RoleWithId(..)
                | Self::RoleKnownAs(..)
        )
    }

    /// Whether a table notes that a record has left it.
    pub(super) fn is_watched(self) -> bool {
        matches!(self, Self::Going(..))
    }
}
