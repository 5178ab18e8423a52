//! The little that it takes to tell what happens to a membership, for histories that have very many.

use super::{Membership, MembershipFact, Stage};
use crate::domain::ids::{GroupId, Text};
use crate::domain::log::Stamp;
use crate::domain::table::Record;
use crate::domain::time::Timestamp;

/// Its fields are those of a [`Membership`].
pub struct Brief {
    pub group: GroupId,
    pub person: Text,
    pub stage: Stage,
    pub confirmed: bool,
    pub error: Option<Text>,
    /// The time of its generation.
    pub since: Timestamp,
}

impl Brief {
    /// What a fact makes of it. `None` once it is no longer live, or if its first fact has not been seen.
    pub fn after(old: Option<Self>, fact: &MembershipFact, at: Stamp) -> Option<Self> {
        let membership = if let MembershipFact::Granted(grant) = fact {
            grant.to_record(at)
        } else {
            let Self { group, person: username, stage, confirmed, error, since } = old?;
            let generation = Stamp { position: 0, time: since };
            let mut whole =
                Membership { group, username, stage, confirmed, error, generation, ..Membership::default() };
            fact.change(&mut whole, at);
            whole
        };
        membership.is_live().then(|| Self {
            group: membership.group,
            person: membership.person().into(),
            stage: membership.stage,
            confirmed: membership.confirmed,
            since: membership.generation.time,
            error: membership.error,
        })
    }
}
