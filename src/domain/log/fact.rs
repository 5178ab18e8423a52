//! What Tenure decided or learned. Facts are stored for good: a name or field, once released,
//! keeps its meaning, and a new field needs a default.
//!
//! Each subject declares its own facts in its `facts.rs`. No match there has a catch-all arm, so a new
//! fact does not compile until it is applied and filed, and told in `audit`.

#![deny(clippy::wildcard_enum_match_arm, clippy::match_wildcard_for_single_variants)]

use serde::{Deserialize, Deserializer, Serialize, de};

use super::{Filing, Stamp, json_of};
use crate::domain::State;
use crate::domain::account::AccountFact;
use crate::domain::attribute::AttributeFact;
use crate::domain::binding::BindingFact;
use crate::domain::catalog::CatalogFact;
use crate::domain::credential::CredentialFact;
use crate::domain::erasure::ErasureFact;
use crate::domain::group::GroupFact;
use crate::domain::hold::HoldFact;
use crate::domain::ids::{AccountSerial, BindingId, CredentialId, JobId, MembershipId, Text};
use crate::domain::membership::MembershipFact;
use crate::domain::operations::OperationsFact;
use crate::domain::people::PeopleFact;
use crate::domain::revocation::RevocationFact;
use crate::domain::source::SourceFact;

macro_rules! facts {
    ($($subject:ident($facts:ty) for $($prefix:literal)|+,)*) => {
        #[derive(Clone, Debug, PartialEq, Serialize)]
        #[cfg_attr(test, derive(strum::EnumCount))]
        #[serde(untagged)]
        pub enum Fact {
            $($subject($facts),)*
        }

        $(impl From<$facts> for Fact {
            fn from(fact: $facts) -> Self {
                Self::$subject(fact)
            }
        })*

        impl Fact {
            /// Reads `{name: data}`. The name's first word says which subject's fact it is.
            pub(super) fn deserialize_as<'de, D: Deserializer<'de>>(name: &str, fact: D) -> Result<Self, D::Error> {
                match name.split_once('.').unwrap_or_default().0 {
                    $($($prefix)|+ => Deserialize::deserialize(fact).map(Self::$subject),)*
                    _ => Err(de::Error::custom(format_args!("`{name}` is not a type of fact that this version knows"))),
                }
            }
        }
    };
}

facts! {
    Membership(MembershipFact) for "membership",
    Group(GroupFact) for "group",
    People(PeopleFact) for "user" | "role" | "access" | "number",
    Catalog(CatalogFact) for "id" | "namespace" | "organization" | "project" | "offering" | "resource",
    Account(AccountFact) for "account" | "robot" | "device",
    Credential(CredentialFact) for "credential" | "keys",
    Binding(BindingFact) for "binding",
    Attribute(AttributeFact) for "attributes",
    Revocation(RevocationFact) for "revocation",
    Source(SourceFact) for "sources",
    Hold(HoldFact) for "hold" | "guard",
    Erasure(ErasureFact) for "person",
    Operations(OperationsFact) for "event" | "errand" | "job" | "connection" | "gap" | "settings" | "session" | "log",
}

/// The facts that go out on NATS for other systems.
pub const PUBLISHED: &[&str] = &[
    "group.created",
    "group.deleting",
    "membership.activated",
    "membership.revoking",
    "membership.removed",
    "membership.dismissed",
    "account.opened",
    "account.closing",
    "account.closed",
    "credential.rotated",
    "credential.revoked",
    "binding.removed",
    "user.suspended",
    // These are published so that a restore can tell what its backup lacks.
    "membership.granted",
    "membership.rescheduled",
    "role.noted",
    "role.regranted",
    "role.ended",
    "user.flag_changed",
    "user.resumed",
    "binding.added",
    "account.revised",
    "credential.issued",
    "credential.revealed",
    "user.keycloak_id_changed",
    "session.ended",
    "namespace.claimed",
    "offering.noted",
    "project.moved",
    "resource.moved",
    "organization.retired",
    "project.retired",
    "offering.retired",
    "resource.retired",
    "person.erased",
    // About Tenure itself.
    "event.rejected",
    "hold.opened",
    "hold.closed",
    "gap.found",
    "log.head",
];

impl Fact {
    /// Its type and its data, as the log stores them.
    pub fn to_parts(&self) -> (Text, String) {
        let mut json = json_of(self);
        let end = json.find("\":").expect("a fact is an object with one key");
        let name = Text::new(&json[2..end]);
        json.pop();
        json.drain(..end + 2);
        (name, json)
    }

    pub fn from_parts(name: &str, data: &str) -> serde_json::Result<Self> {
        Self::from_json(&["{\"", name, "\":", data, "}"].concat())
    }

    /// Reads an object whose one key is the fact's type.
    pub fn from_json(json: &str) -> serde_json::Result<Self> {
        let name = json.split('"').nth(1).unwrap_or_default();
        let mut deserializer = serde_json::Deserializer::from_str(json);
        let fact = Self::deserialize_as(name, &mut deserializer)?;
        deserializer.end()?;
        Ok(fact)
    }

    pub fn filing(&self) -> Filing<'_> {
        match self {
            Self::Membership(fact) => fact.filing(),
            Self::Group(fact) => fact.filing(),
            Self::People(fact) => fact.filing(),
            Self::Catalog(fact) => fact.filing(),
            Self::Account(fact) => fact.filing(),
            Self::Credential(fact) => fact.filing(),
            Self::Binding(fact) => fact.filing(),
            Self::Attribute(fact) => fact.filing(),
            Self::Revocation(fact) => fact.filing(),
            Self::Source(fact) => fact.filing(),
            Self::Hold(fact) => fact.filing(),
            Self::Erasure(fact) => fact.filing(),
            Self::Operations(fact) => fact.filing(),
        }
    }
}

impl State {
    /// Replay is this and nothing else, so it decides nothing.
    pub fn apply(&mut self, fact: &Fact, at: Stamp) {
        match fact {
            Fact::Membership(fact) => fact.apply(&mut self.memberships, at),
            Fact::Group(fact) => fact.apply(&mut self.groups, at),
            Fact::People(fact) => fact.apply(self, at),
            Fact::Catalog(fact) => fact.apply(self, at),
            Fact::Account(fact) => fact.apply(&mut self.accounts, at),
            Fact::Credential(fact) => fact.apply(self, at),
            Fact::Binding(fact) => fact.apply(&mut self.bindings),
            Fact::Attribute(fact) => fact.apply(self),
            Fact::Revocation(fact) => fact.apply(self),
            Fact::Source(fact) => fact.apply(self, at),
            Fact::Hold(fact) => fact.apply(self, at),
            Fact::Erasure(fact) => fact.apply(self, at),
            Fact::Operations(fact) => fact.apply(self, at),
        }
    }

    /// How many memberships, platform roles, bindings and accounts a fact will end. What merely
    /// expires or is granted afresh does not count.
    pub(in crate::domain) fn ended_by(&self, fact: &Fact) -> u64 {
        if let Fact::People(PeopleFact::UserSuspended { user, .. }) = fact {
            return self.roles_of(user).count() as u64;
        }
        if let Fact::Membership(MembershipFact::Revoking { reason, .. }) = fact {
            return u64::from(!matches!(reason, Reason::Expired | Reason::Misplaced | Reason::Regrouped));
        }
        u64::from(matches!(
            fact,
            Fact::People(PeopleFact::RoleEnded { .. })
                | Fact::Binding(BindingFact::Removed { .. })
                | Fact::Account(AccountFact::Closing { .. })
        ))
    }
}

/// Why access ends.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Reason {
    Requested,
    Expired,
    RoleRevoked,
    UserDeactivated,
    UserDeleted,
    ResourceDeleted,
    ProjectDeleted,
    OrganizationDeleted,
    OfferingDeleted,
    GroupDeleted,
    /// It turned out to be another Keycloak user's, and has been granted again to the right one.
    Misplaced,
    /// Its resource has moved, and it has been granted again in the group that now fits.
    Regrouped,
    /// A refresh token was used after its successor, so two parties may hold the family.
    TokenReused,
    /// Someone who had seen the credential may no longer manage its account.
    HolderLeft,
    /// The last source that wanted it no longer lists it.
    Absent,
}

/// The id of a record, which can be had from the fact that makes it.
pub trait MadeByFact: Sized {
    fn made_by(fact: &Fact) -> Option<Self>;
}

macro_rules! made_by {
    ($($id:ty: $fact:pat => $found:expr,)*) => {$(
        impl MadeByFact for $id {
            fn made_by(fact: &Fact) -> Option<Self> {
                if let $fact = fact { Some($found) } else { None }
            }
        }
    )*};
}

made_by! {
    MembershipId: Fact::Membership(MembershipFact::Granted(grant)) => grant.membership,
    AccountSerial: Fact::Account(AccountFact::Opened(account)) => account.serial,
    CredentialId: Fact::Credential(CredentialFact::Issued(credential)) => credential.id,
    BindingId: Fact::Binding(BindingFact::Added { binding, .. }) => binding.id,
    JobId: Fact::Operations(OperationsFact::JobQueued { job, .. }) => *job,
}
