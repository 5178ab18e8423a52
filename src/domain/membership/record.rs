//! One person's place in one group.

use serde::{Deserialize, Serialize};

use crate::domain::ids::{Caseless, GroupId, KeycloakGroupId, KeycloakUserId, MembershipId, Realm, Text, UserId};
use crate::domain::log::{Stamp, stored};
use crate::domain::order::Order;
use crate::domain::revocation::Who;
use crate::domain::source::Source;
use crate::domain::table::{By, Record};
use crate::domain::time::Timestamp;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Stage {
    #[default]
    Adding,
    /// The person is not in Keycloak yet. This costs no calls.
    Waiting,
    Active,
    Revoking,
    /// Removed, but an unanswered call may land until this time, when it is looked at again.
    Settling(Timestamp),
    /// Removed, but an add may land at any time, so every sweep removes it again.
    Watched,
    Revoked,
    /// Its revocation could not be confirmed, and an operator has ended it.
    /// Until the time, if there is one, an unanswered removal may still land on a newer grant.
    Dismissed(Option<Timestamp>),
}

/// What operators and callers see of a [`Stage`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, strum::IntoStaticStr)]
#[serde(rename_all = "snake_case")]
#[strum(serialize_all = "snake_case")]
pub enum MembershipState {
    #[default]
    Pending,
    Active,
    Revoking,
    Revoked,
    Dismissed,
}

impl Stage {
    pub fn state(self) -> MembershipState {
        match self {
            Self::Adding | Self::Waiting => MembershipState::Pending,
            Self::Active => MembershipState::Active,
            Self::Revoking => MembershipState::Revoking,
            Self::Settling(_) | Self::Watched | Self::Revoked => MembershipState::Revoked,
            Self::Dismissed(_) => MembershipState::Dismissed,
        }
    }

    /// Whether the person is meant to have this access.
    pub fn is_held(self) -> bool {
        matches!(self, Self::Adding | Self::Waiting | Self::Active)
    }

    /// Whether its revocation is over, confirmed or not.
    pub fn has_ended(self) -> bool {
        !self.is_held() && self != Self::Revoking
    }
}

/// How sure Tenure is that no call of its own is still on the way to Keycloak.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Doubt {
    #[default]
    None,
    /// A removal got no answer. If it lands late, it could undo a newer grant to the same person.
    Removal,
    /// An add got no answer, and may land within `settle_seconds`.
    Add,
    /// The worker vanished during an add. If it was only paused, the add may come at any time.
    Abandoned,
}

/// A removal that follows the confirmed one can land late too, on a newer grant to the same person.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum SecondRemoval {
    #[default]
    NoneUnanswered,
    Unanswered,
    /// It has been made again and answered, but the unanswered one may still land.
    Settling,
}

/// Where Keycloak keeps a user.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Storage {
    /// Format 1 did not record it.
    #[default]
    Unknown,
    /// In its own database.
    Local,
    /// In a directory such as LDAP, through the provider with this id. Their groups may be kept there too.
    Federated(Text),
}

stored! {
    /// What Keycloak said of the user whom a membership was placed on.
    pub struct Sighting {
        storage: Storage,
        /// Empty if it was the membership's own.
        username: Text,
    }

    /// Exactly whom Tenure adds to what. Revocations go here, whatever is renamed later.
    pub struct Placement {
        connection: Text,
        realm: Realm,
        group_id: KeycloakGroupId,
        user_id: KeycloakUserId,
    }

    pub struct Membership {
        id: MembershipId,
        group: GroupId,
        user: Option<UserId>,
        username: Text,
        email: Text,
        first_name: Text,
        last_name: Text,
        stage: Stage,
        /// The newest is last. There are several only after a relink or a repair.
        placements: Vec<Placement>,
        /// It holds for all the placements, or else its storage is unknown.
        seen: Sighting,
        doubt: Doubt,
        second_removal: SecondRemoval,
        /// The database was restored from a backup that may lack a placement, so it is looked for when it is revoked.
        unsure: bool,
        /// Whether permission to add has been given since Keycloak last confirmed an add or a removal.
        adding: bool,
        /// Whether Keycloak has ever confirmed it. From then on it is tied to that Keycloak user.
        confirmed: bool,
        /// Whether it has been active or waiting, which is when mail goes out.
        announced: bool,
        /// Its latest grant, even if that changed nothing. The default, for one that format 1 stored.
        granted: Order,
        /// Its first grant, if there have been several.
        first_granted: Option<Box<Order>>,
        /// Those that want it.
        sources: Vec<Source>,
        /// Whether it was granted to a username, and not to a user's id.
        by_username: bool,
        /// Whether it has moved out of a scope where its person had a role, into one where they have none.
        left_behind: bool,
        expires_at: Option<Timestamp>,
        /// When the source of its latest grant last stated its expiry.
        expiry_stated: Option<Timestamp>,
        /// Whom it was confirmed for in the group that it has moved from.
        carried_from: Option<KeycloakUserId>,
        /// Why work on it is stuck, or how Keycloak was found to differ.
        error: Option<Text>,
        traceparent: Text,
        /// The latest fact that changed its stage or what it asks of Keycloak. Work is planned for one generation.
        #[serde(rename = "wish")]
        generation: Stamp,
    }
}

impl Membership {
    pub fn who(&self) -> Who {
        self.user.clone().map_or_else(|| Who::Username(self.username.clone()), Who::User)
    }

    /// Format 1 shows this only while no user has claimed it.
    pub fn is_by_username(&self) -> bool {
        self.by_username || self.user.is_none()
    }

    /// Whether settling ends with a call, and not with the passing of time alone.
    pub fn is_to_be_removed_again(&self) -> bool {
        self.doubt > Doubt::Removal && self.second_removal != SecondRemoval::Settling
    }

    pub fn is_federated(&self) -> bool {
        matches!(self.seen.storage, Storage::Federated(_))
    }

    pub fn first_granted(&self) -> &Order {
        self.first_granted.as_deref().unwrap_or(&self.granted)
    }

    /// Whose it is, for people: the username, or else the user's id.
    pub fn person(&self) -> &str {
        match &self.user {
            Some(user) if self.username.is_empty() => user.as_str(),
            _ => &self.username,
        }
    }
}

impl Record for Membership {
    type Key = MembershipId;
    const TABLE: &'static str = "memberships";

    fn key(&self) -> &MembershipId {
        &self.id
    }

    fn found_by(&self) -> impl Iterator<Item = By<'_>> {
        let (group, is_held) = (self.group, self.stage.is_held());
        let (person, person_in_group) = match &self.user {
            Some(user) => (By::User(user), By::UserIn(group, user)),
            None => (By::Username(Caseless(&self.username)), By::UsernameIn(group, Caseless(&self.username))),
        };
        let by_stage = match self.stage {
            Stage::Adding | Stage::Waiting | Stage::Active => By::Holding(group),
            Stage::Revoking => By::Leaving(group),
            Stage::Watched | Stage::Settling(_) | Stage::Revoked | Stage::Dismissed(_) => By::Ended,
        };
        let by_flag = [
            is_held.then_some(person),
            is_held.then_some(person_in_group),
            (is_held && self.granted.position == 0).then_some(By::Format1),
            (self.stage == Stage::Waiting).then_some(By::Waiting),
            (self.stage == Stage::Waiting && self.error.is_some()).then_some(By::Refused),
            (self.stage == Stage::Watched).then_some(By::Watched),
            self.placements.last().filter(|_| self.is_federated()).map(|place| By::Federated(&place.connection)),
        ];
        let may_join = matches!(self.stage, Stage::Settling(_))
            && self.is_to_be_removed_again()
            && self.seen.storage != Storage::Local;
        let is_named = is_held && self.is_by_username();
        let by_placement = self.placements.iter().flat_map(move |Placement { group_id, user_id, .. }| {
            [
                Some(By::KeycloakUser(user_id)),
                Some(By::Placed { group: group_id, user: user_id, is_held }),
                is_named.then_some(By::NamedAs(user_id)),
                is_named.then_some(By::NamedAsIn(group, user_id)),
                may_join.then_some(By::MayJoin(group_id)),
            ]
        });
        [by_stage].into_iter().chain(by_flag.into_iter().chain(by_placement).flatten())
    }

    fn is_live(&self) -> bool {
        !matches!(self.stage, Stage::Revoked | Stage::Dismissed(None))
    }

    fn deadline(&self) -> Option<Timestamp> {
        match self.stage {
            Stage::Settling(until) if !self.is_to_be_removed_again() => Some(until),
            Stage::Dismissed(until) => until,
            stage if stage.is_held() => self.expires_at,
            _ => None,
        }
    }
}
