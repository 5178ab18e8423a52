//! Whom a revocation is for, what it covers, and where it stands in the order of events.

use serde::{Deserialize, Serialize};

use crate::domain::catalog::{OfferingRole, Scope};
use crate::domain::group::Access;
use crate::domain::ids::{Caseless, RevocationId, Text, UserId};
use crate::domain::log::{Reason, is_default};
use crate::domain::order::Order;
use crate::domain::people::{HeldRole, Standing};
use crate::domain::source::Source;
use crate::domain::table::{By, Place, Record};
use crate::domain::time::Timestamp;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Who {
    User(UserId),
    Username(Text),
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum What {
    Everything,
    /// A platform role, or all in the scope, and with it the access there unless something else admits the person.
    Role {
        scope: Scope,
        role: Option<OfferingRole>,
    },
    Membership(Box<Access>),
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Revocation {
    pub id: RevocationId,
    pub who: Who,
    pub what: What,
    pub reason: Reason,
    /// Several of the same thing are one record, which has the latest position and time.
    pub order: Order,
    /// The time of the earliest of those, if it is not that of the latest.
    #[serde(default, skip_serializing_if = "is_default")]
    pub first: Option<Timestamp>,
    /// For a username: no user had it then, so it passes to the first who is found to.
    #[serde(default, skip_serializing_if = "is_default")]
    pub seeks_user: bool,
    /// For such a username: it is deactivated or deleted, and has not been activated since.
    #[serde(default, skip_serializing_if = "is_default")]
    pub suspends: Option<Standing>,
    /// Whose word it is. No other source's listing brings back what it ended. A later grant empties this.
    #[serde(default, skip_serializing_if = "is_default")]
    pub by: Vec<Source>,
    /// What it was about has been deleted.
    #[serde(default, skip_serializing_if = "is_default")]
    pub lapsed: bool,
}

impl Revocation {
    /// The name, if this is what says whether a username that no user has is deactivated.
    pub fn of_a_bare_username(&self) -> Option<&str> {
        (self.seeks_user && self.what == What::Everything).then(|| self.who.as_str())
    }

    /// The earliest moment at which it may have been in force, for an input that is stated before it.
    pub fn soonest_after(&self, late: &Order) -> Order {
        Order { time: self.first.or(self.order.time).max(late.time), ..self.order.clone() }
    }
}

impl Who {
    pub fn as_str(&self) -> &str {
        match self {
            Self::User(user) => user.as_str(),
            Self::Username(username) => username,
        }
    }

    /// Their memberships and bindings.
    pub fn lookup(&self) -> By<'_> {
        match self {
            Self::User(user) => By::User(user),
            Self::Username(username) => By::Username(Caseless(username)),
        }
    }

    /// Their revocations that have this [`What::target`].
    pub fn revocations_on<'a>(&'a self, target: Place<'a>) -> By<'a> {
        match self {
            Self::User(user) => By::RevokedFromUser(user, target),
            Self::Username(username) => By::RevokedFromName(Caseless(username), target),
        }
    }
}

impl What {
    pub fn covers_role(&self, held: &HeldRole) -> bool {
        let Self::Role { scope, role } = self else { return false };
        *scope == held.scope && role.as_ref().is_none_or(|role| held.is(role))
    }

    /// What it is about.
    pub fn target(&self) -> Place<'_> {
        match self {
            Self::Everything => Place::EVERYWHERE,
            Self::Role { scope, .. } => Place::whole(scope.id()),
            Self::Membership(access) => access.place(),
        }
    }
}

impl Record for Revocation {
    type Key = RevocationId;
    const TABLE: &'static str = "revocations";

    fn key(&self) -> &RevocationId {
        &self.id
    }

    fn found_by(&self) -> impl Iterator<Item = By<'_>> {
        let by_name = matches!(self.who, Who::Username(_)).then(|| self.who.lookup());
        let (by_place, by_role) = match &self.what {
            What::Everything => (None, None),
            What::Role { scope, .. } => (scope.lookup(), None),
            What::Membership(access) => (Some(access.lookup()), access.by_name_alone()),
        };
        [Some(self.who.revocations_on(self.what.target())), by_name, by_place, by_role].into_iter().flatten()
    }

    fn is_live(&self) -> bool {
        !self.lapsed
    }
}
