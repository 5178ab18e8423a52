//! One person's place in one group.

use serde::{Deserialize, Serialize};

use crate::domain::ids::{Caseless, GroupId, KeycloakGroupId, KeycloakUserId, MembershipId, Realm, Text, UserId};
use crate::domain::log::{Stamp, stored};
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
}

impl Stage {
    pub fn state(self) -> MembershipState {
        match self {
            Self::Adding | Self::Waiting => MembershipState::Pending,
            Self::Active => MembershipState::Active,
            Self::Revoking => MembershipState::Revoking,
            Self::Settling(_) | Self::Watched | Self::Revoked => MembershipState::Revoked,
        }
    }

    /// Whether the person is meant to have this access.
    pub fn is_held(self) -> bool {
        matches!(self, Self::Adding | Self::Waiting | Self::Active)
    }

    pub fn is_revoked(self) -> bool {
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

stored! {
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
        doubt: Doubt,
        /// The database was restored from a backup that may lack its placement, so having none proves nothing.
        unsure: bool,
        /// Whether permission to add has been given since Keycloak last confirmed an add or a removal.
        adding: bool,
        /// Whether Keycloak has ever confirmed it. From then on it is tied to that Keycloak user.
        confirmed: bool,
        /// Whether it has been active or waiting, which is when mail goes out.
        announced: bool,
        expires_at: Option<Timestamp>,
        /// Why work on it is stuck, or how Keycloak was found to differ.
        error: Option<Text>,
        traceparent: Text,
        /// The latest fact that changed its stage or what it asks of Keycloak. Work is planned for one generation.
        #[serde(rename = "wish")]
        generation: Stamp,
    }
}

impl Membership {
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
        let person = self.user.as_ref().map_or(By::Username(Caseless(&self.username)), By::User);
        let by_stage = match self.stage {
            Stage::Adding | Stage::Active => [Some(By::Holding(self.group)), Some(person), None],
            Stage::Waiting => [Some(By::Holding(self.group)), Some(person), Some(By::Waiting)],
            Stage::Revoking => [Some(By::Leaving(self.group)), None, None],
            Stage::Watched => [Some(By::Watched), None, None],
            Stage::Settling(_) | Stage::Revoked => [None; 3],
        };
        by_stage
            .into_iter()
            .flatten()
            .chain(self.placements.iter().map(|placement| By::KeycloakUser(&placement.user_id)))
    }

    fn is_live(&self) -> bool {
        self.stage != Stage::Revoked
    }

    fn deadline(&self) -> Option<Timestamp> {
        match self.stage {
            Stage::Settling(until) if self.doubt == Doubt::Removal => Some(until),
            stage if stage.is_held() => self.expires_at,
            _ => None,
        }
    }
}
