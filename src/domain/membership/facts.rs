//! The facts about memberships: what each does to the record, and what it is filed under.

#![deny(clippy::wildcard_enum_match_arm, clippy::match_wildcard_for_single_variants)]

use serde::{Deserialize, Serialize};

use super::{Doubt, Membership, Placement, SecondRemoval, Sighting, Stage, Storage};
use crate::domain::group::{Access, Group};
use crate::domain::ids::{GroupId, KeycloakUserId, MembershipId, OfferingId, ResourceId, Text, UserId};
use crate::domain::log::{Filing, Reason, Stamp, Topic, Word, blank_as_none, is_default, stored};
use crate::domain::order::Order;
use crate::domain::source::Source;
use crate::domain::table::Table;
use crate::domain::time::Timestamp;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum MembershipFact {
    #[serde(rename = "membership.granted")]
    Granted(Grant),
    /// It belongs to this user, under this name.
    #[serde(rename = "membership.claimed")]
    Claimed { membership: MembershipId, user: UserId, username: Text },
    /// It was granted again while it was held. `states_expiry` says that this grant has the last word on its expiry.
    #[serde(rename = "membership.regranted")]
    Regranted {
        membership: MembershipId,
        granted: Order,
        #[serde(default, skip_serializing_if = "is_default")]
        states_expiry: bool,
        #[serde(default, skip_serializing_if = "is_default")]
        source: Text,
    },
    #[serde(rename = "membership.left_behind")]
    LeftBehind { membership: MembershipId, left_behind: bool },
    #[serde(rename = "membership.rescheduled")]
    Rescheduled { membership: MembershipId, expires_at: Option<Timestamp> },
    /// Without an `error`, its person is simply not in Keycloak yet.
    #[serde(rename = "membership.waiting")]
    Waiting {
        membership: MembershipId,
        #[serde(with = "blank_as_none")]
        error: Option<Text>,
    },
    #[serde(rename = "membership.placed")]
    Placed {
        membership: MembershipId,
        placement: Placement,
        #[serde(default, skip_serializing_if = "is_default")]
        seen: Sighting,
    },
    /// Its Keycloak user is gone, and another of that name is in the group in their place.
    #[serde(rename = "membership.retied")]
    Retied { membership: MembershipId, placement: Placement, seen: Sighting },
    #[serde(rename = "membership.activated")]
    Activated {
        #[serde(flatten)]
        about: Box<AboutMembership>,
        first_name: Text,
        last_name: Text,
    },
    /// It is to be added again.
    #[serde(rename = "membership.repairing")]
    Repairing { membership: MembershipId },
    /// Without an `error`, it fails no longer.
    #[serde(rename = "membership.failing")]
    Failing {
        membership: MembershipId,
        #[serde(with = "blank_as_none")]
        error: Option<Text>,
    },
    /// A sweep has seen where Keycloak keeps its user, which was not known.
    #[serde(rename = "membership.sighted")]
    Sighted { membership: MembershipId, storage: Storage },
    #[serde(rename = "membership.unsure")]
    Unsure { membership: MembershipId },
    /// It was looked for, and may also be in these places.
    #[serde(rename = "membership.located")]
    Located { membership: MembershipId, placements: Vec<Placement> },
    #[serde(rename = "membership.doubted")]
    Doubted { membership: MembershipId, doubt: Doubt },
    /// A removal after the confirmed one got no answer.
    #[serde(rename = "membership.removal_unanswered")]
    RemovalUnanswered { membership: MembershipId },
    /// That removal may land until this time.
    #[serde(rename = "membership.settling")]
    Settling { membership: MembershipId, until: Timestamp },
    /// An add landed after the revocation, so the removal is made again.
    #[serde(rename = "membership.overtaken")]
    Overtaken { membership: MembershipId },
    #[serde(rename = "membership.revoking")]
    Revoking {
        #[serde(flatten)]
        about: Box<AboutMembership>,
        reason: Reason,
        #[serde(default, skip_serializing_if = "is_default")]
        traceparent: Text,
    },
    #[serde(rename = "membership.removed")]
    Removed {
        #[serde(flatten)]
        about: Box<AboutMembership>,
        how: Removal,
        settles_at: Option<Timestamp>,
    },
    /// An operator has ended a revocation that was never confirmed.
    #[serde(rename = "membership.dismissed")]
    Dismissed {
        #[serde(flatten)]
        about: Box<AboutMembership>,
        reason: Text,
        settles_at: Timestamp,
    },
    #[serde(rename = "membership.settled")]
    Settled { membership: MembershipId, watched: bool },
}

impl MembershipFact {
    pub(in crate::domain) fn apply(&self, memberships: &mut Table<Membership>, at: Stamp) {
        if let Self::Granted(grant) = self {
            memberships.put(grant.to_record(at));
        } else {
            memberships.update(&self.membership(), |membership| self.change(membership, at));
        }
    }

    pub fn membership(&self) -> MembershipId {
        match self {
            Self::Granted(grant) => grant.membership,
            Self::Activated { about, .. }
            | Self::Revoking { about, .. }
            | Self::Removed { about, .. }
            | Self::Dismissed { about, .. } => about.membership,
            Self::Claimed { membership, .. }
            | Self::Regranted { membership, .. }
            | Self::LeftBehind { membership, .. }
            | Self::Rescheduled { membership, .. }
            | Self::Waiting { membership, .. }
            | Self::Placed { membership, .. }
            | Self::Retied { membership, .. }
            | Self::Repairing { membership }
            | Self::Failing { membership, .. }
            | Self::Unsure { membership }
            | Self::Sighted { membership, .. }
            | Self::Located { membership, .. }
            | Self::Doubted { membership, .. }
            | Self::RemovalUnanswered { membership }
            | Self::Settling { membership, .. }
            | Self::Overtaken { membership }
            | Self::Settled { membership, .. } => *membership,
        }
    }

    pub(super) fn change(&self, membership: &mut Membership, at: Stamp) {
        match self {
            Self::Granted(_) => {}
            Self::Claimed { user, username, .. } => {
                membership.user = Some(user.clone());
                membership.username = username.clone();
                if membership.stage != Stage::Active {
                    membership.enter(Stage::Adding, at);
                }
            }
            Self::Regranted { granted, states_expiry, source, .. } => {
                membership.regrant(granted, *states_expiry);
                Source::of_grant(source, granted, at).inspect(|source| source.add_to(&mut membership.sources));
            }
            Self::LeftBehind { left_behind, .. } => membership.left_behind = *left_behind,
            Self::Rescheduled { expires_at, .. } => membership.expires_at = *expires_at,
            Self::Waiting { error, .. } => {
                membership.enter(Stage::Waiting, at);
                membership.error = error.clone();
                membership.announced = true;
            }
            Self::Placed { placement, seen, .. } => {
                membership.placements.retain(|earlier| earlier != placement);
                membership.seen = seen.clone();
                if membership.placements.iter().any(|earlier| earlier.user_id != placement.user_id) {
                    membership.seen.storage = Storage::Unknown;
                }
                membership.placements.reserve_exact(1);
                membership.placements.push(placement.clone());
                membership.adding = true;
            }
            Self::Retied { placement, seen, .. } => {
                membership.enter(Stage::Adding, at);
                membership.placements.retain(|earlier| earlier.realm != placement.realm);
                membership.placements.push(placement.clone());
                membership.seen = seen.clone();
            }
            Self::Activated { first_name, last_name, .. } => {
                membership.enter(Stage::Active, at);
                membership.first_name = first_name.clone();
                membership.last_name = last_name.clone();
                membership.confirmed = true;
                membership.announced = true;
                membership.adding = false;
                membership.traceparent = Text::default();
            }
            Self::Repairing { .. } => membership.enter(Stage::Adding, at),
            Self::Failing { error, .. } => membership.error = error.clone(),
            Self::Unsure { .. } => membership.unsure = true,
            Self::Sighted { storage, .. } => membership.seen.storage = storage.clone(),
            Self::Located { placements, .. } => {
                membership.enter(membership.stage, at);
                membership.placements.retain(|earlier| !placements.contains(earlier));
                membership.placements.extend_from_slice(placements);
                membership.seen.storage = Storage::Unknown;
                membership.unsure = false;
            }
            Self::Doubted { doubt, .. } => membership.doubt = *doubt,
            Self::Overtaken { .. } if membership.stage == Stage::Revoking => membership.enter(Stage::Revoking, at),
            Self::Overtaken { .. } if matches!(membership.stage, Stage::Dismissed(_)) => {}
            Self::Overtaken { .. } => {
                membership.enter(Stage::Settling(at.time), at);
                if membership.second_removal == SecondRemoval::Settling {
                    membership.second_removal = SecondRemoval::Unanswered;
                }
            }
            Self::Revoking { traceparent, .. } => {
                membership.enter(Stage::Revoking, at);
                membership.traceparent = traceparent.clone();
            }
            Self::Removed { settles_at, .. } => {
                membership.enter(settles_at.map_or(Stage::Revoked, Stage::Settling), at);
                membership.adding = false;
            }
            Self::RemovalUnanswered { .. } => membership.second_removal = SecondRemoval::Unanswered,
            Self::Settling { until, .. } => {
                membership.enter(Stage::Settling(*until), at);
                membership.second_removal = SecondRemoval::Settling;
            }
            Self::Dismissed { reason, settles_at, .. } => {
                membership.enter(Stage::Dismissed(Some(*settles_at)), at);
                membership.error = Some(format!("never confirmed: {reason}").into());
            }
            Self::Settled { .. } if matches!(membership.stage, Stage::Dismissed(_)) => {
                membership.stage = Stage::Dismissed(None)
            }
            Self::Settled { watched, .. } => {
                membership.enter(if *watched { Stage::Watched } else { Stage::Revoked }, at);
                membership.second_removal = SecondRemoval::NoneUnanswered;
            }
        }
    }

    pub(in crate::domain) fn filing(&self) -> Filing<'_> {
        match self {
            Self::Granted(grant) => {
                let filing = Filing::makes(grant.membership).topic(Topic::record(grant.group));
                match &grant.user {
                    Some(user) => filing.user(user),
                    None => filing.word(Word::Username, &grant.username),
                }
            }
            Self::Claimed { membership, user, .. } => Filing::changes(*membership).user(user),
            Self::Placed { .. }
            | Self::Unsure { .. }
            | Self::Sighted { .. }
            | Self::Located { .. }
            | Self::Regranted { .. } => Filing::default(),
            Self::Rescheduled { .. }
            | Self::LeftBehind { .. }
            | Self::Waiting { .. }
            | Self::Activated { .. }
            | Self::Retied { .. }
            | Self::Repairing { .. }
            | Self::Failing { .. }
            | Self::Doubted { .. }
            | Self::Overtaken { .. }
            | Self::Revoking { .. }
            | Self::Removed { .. }
            | Self::RemovalUnanswered { .. }
            | Self::Settling { .. }
            | Self::Dismissed { .. }
            | Self::Settled { .. } => Filing::changes(self.membership()),
        }
    }
}

impl Membership {
    fn regrant(&mut self, granted: &Order, states_expiry: bool) {
        if self.granted.position == 0 {
            self.by_username = self.user.is_none();
        } else {
            self.first_granted = Some(Box::new(self.first_granted().earliest(granted)));
        }
        if states_expiry {
            self.expiry_stated = granted.time;
        } else if self.granted.source != granted.source {
            self.expiry_stated = None;
        }
        self.granted = self.granted.latest(granted);
    }

    fn enter(&mut self, stage: Stage, at: Stamp) {
        self.stage = stage;
        self.generation = at;
        self.error = None;
    }
}

stored! {
    pub struct Grant {
        membership: MembershipId,
        group: GroupId,
        user: Option<UserId>,
        username: Text,
        email: Text,
        expires_at: Option<Timestamp>,
        /// It is no news to its person, so no mail goes out.
        silent: bool,
        /// Whose grant it is, unless it is a copy with `sources`.
        source: Text,
        /// These are as in the record.
        sources: Vec<Source>,
        granted: Order,
        first_granted: Option<Box<Order>>,
        by_username: bool,
        left_behind: bool,
        expiry_stated: Option<Timestamp>,
        /// Whom it was confirmed for in the group that it has moved from.
        carried_from: Option<KeycloakUserId>,
        traceparent: Text,
    }
}

impl Grant {
    pub(super) fn to_record(&self, at: Stamp) -> Membership {
        Membership {
            id: self.membership,
            group: self.group,
            user: self.user.clone(),
            username: self.username.clone(),
            email: self.email.clone(),
            expires_at: self.expires_at,
            announced: self.silent,
            granted: self.granted.clone(),
            first_granted: self.first_granted.clone(),
            sources: self.sources.iter().cloned().chain(Source::of_grant(&self.source, &self.granted, at)).collect(),
            by_username: self.by_username,
            left_behind: self.left_behind,
            expiry_stated: self.expiry_stated,
            carried_from: self.carried_from.clone(),
            traceparent: self.traceparent.clone(),
            generation: at,
            ..Membership::default()
        }
    }
}

/// Enough about a membership for a subscriber who reads nothing else.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct AboutMembership {
    pub membership: MembershipId,
    pub username: Text,
    pub user: Option<UserId>,
    pub offering: OfferingId,
    pub resource: Option<ResourceId>,
    pub scope_id: Text,
    pub role: Text,
    /// The group's path.
    pub group: Text,
}

impl AboutMembership {
    pub fn of(membership: &Membership, group: &Group) -> Box<Self> {
        let Access { offering, role, resource, scope_id } = group.access.clone();
        Box::new(Self {
            membership: membership.id,
            username: membership.username.clone(),
            user: membership.user.clone(),
            offering,
            resource,
            scope_id,
            role: role.name,
            group: group.path.to_string().into(),
        })
    }
}

/// How a revocation came to be complete.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Removal {
    Confirmed,
    /// Keycloak no longer has the user or the group.
    Gone,
    NeverAdded,
    /// The person stays in the Keycloak group for another membership.
    Shared,
}

impl Grant {
    /// As [`Membership::person`].
    pub fn person(&self) -> &str {
        match &self.user {
            Some(user) if self.username.is_empty() => user.as_str(),
            Some(_) | None => &self.username,
        }
    }
}
