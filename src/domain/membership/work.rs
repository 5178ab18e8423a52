//! What a membership needs from Keycloak, and what a worker is told about it.

use super::{Membership, Placement, Stage, Storage};
use crate::domain::State;
use crate::domain::group::{GroupStage, Link};
use crate::domain::ids::{KeycloakUserId, MembershipId, Text, same_name};
use crate::domain::people::KeycloakIdentity;
use crate::domain::work::{Action, Need, keycloak_lane};

#[derive(Clone, Debug)]
pub struct Addition {
    pub membership: MembershipId,
    pub username: Text,
    /// The ids to look for, in order. Each wins over those after it.
    pub known_ids: Vec<KeycloakUserId>,
    /// Whether the username is looked up if the realm has none of them.
    pub by_name: bool,
    /// The one among them that was given, or that the person signed in with.
    pub stated: Option<KeycloakUserId>,
    /// The one among them that an earlier add of this membership was confirmed for.
    pub confirmed: Option<KeycloakUserId>,
    /// Whether it has been placed, in this realm, on a Keycloak user other than the stated one.
    pub is_placed_on_another: bool,
    pub email: Text,
    pub link: Option<Link>,
    /// The username that Keycloak gave when it was placed, if that differed.
    pub seen_as: Text,
    /// Where it was confirmed, if that realm has another name than the group's. It may be the same realm, renamed.
    pub confirmed_elsewhere: Option<Placement>,
    /// Why it waits, if not for its person's absence.
    pub error: Option<Text>,
}

const IS_A_CLIENTS: &str =
    "that username is a Keycloak client's, not a person's: give the user's keycloak_id if it is meant";
const HAS_NO_EMAIL: &str = "require_verified_email is set, and no email is known for this membership";
const HAS_ANOTHER_EMAIL: &str = "the Keycloak user of that name has another email, and require_verified_email is set";
const IS_UNVERIFIED: &str = "the Keycloak user has not verified their email, and require_verified_email is set";

/// A Keycloak user who may be a membership's person.
pub struct Candidate<'a> {
    pub id: &'a KeycloakUserId,
    pub username: &'a str,
    pub email: &'a str,
    pub email_verified: bool,
}

impl Addition {
    /// The same, for a membership that turns out to have been confirmed for this user.
    pub fn confirmed_for(&self, id: &KeycloakUserId) -> Self {
        let known_ids = self.stated.iter().chain([id]).cloned().collect();
        Self { known_ids, by_name: false, confirmed: Some(id.clone()), ..self.clone() }
    }

    /// Whether a Keycloak user who has the person's username or one of their ids could be the one that is looked for.
    pub fn could_be(&self, id: &KeycloakUserId) -> bool {
        self.by_name || self.known_ids.contains(id)
    }

    /// Whether it waits for something that a look at its Keycloak user would show: that they exist, or may be added.
    pub fn waits_for_its_user(&self) -> bool {
        let reasons = [IS_A_CLIENTS, HAS_NO_EMAIL, HAS_ANOTHER_EMAIL, IS_UNVERIFIED];
        self.error.as_deref().is_none_or(|error| reasons.contains(&error))
    }

    /// Whether a try would end otherwise than the last, now that its user is there with this reason against them.
    pub fn would_change(&self, reason_against: Option<&str>) -> bool {
        reason_against.is_none() || reason_against != self.error.as_deref()
    }

    /// Why a Keycloak user is not to be taken for the person, if there is a reason.
    pub fn reason_against(&self, user: &Candidate, require_verified_email: bool) -> Option<&'static str> {
        if !self.known_ids.contains(user.id) && user.username.starts_with("service-account-") {
            Some(IS_A_CLIENTS)
        } else if !require_verified_email || self.confirmed.as_ref() == Some(user.id) {
            None
        } else if self.email.is_empty() {
            Some(HAS_NO_EMAIL)
        } else if !same_name(&self.email, user.email) {
            Some(HAS_ANOTHER_EMAIL)
        } else if !user.email_verified {
            Some(IS_UNVERIFIED)
        } else {
            None
        }
    }
}

/// What a worker is told about a removal.
#[derive(Clone, Debug)]
pub struct Departure {
    pub membership: MembershipId,
    /// Those where another membership keeps the person are left out.
    pub placements: Vec<Placement>,
    pub storage: Storage,
}

impl State {
    pub(in crate::domain) fn departure(&self, membership: &Membership) -> Departure {
        let unshared = membership.placements.iter().filter(|placement| self.holders(placement).next().is_none());
        Departure {
            membership: membership.id,
            placements: unshared.cloned().collect(),
            storage: membership.seen.storage.clone(),
        }
    }

    pub(in crate::domain) fn membership_need(&self, membership: &Membership) -> Option<Need> {
        let group = self.groups.get(&membership.group);
        let group_stage = group.map(|group| group.stage);
        let action = match membership.stage {
            Stage::Adding if group_stage == Some(GroupStage::Ready) => Action::Add,
            Stage::Adding => Action::AwaitGroup,
            Stage::Waiting => Action::AwaitPerson,
            Stage::Revoking if group_stage == Some(GroupStage::Collapsing) => Action::AwaitDeletion,
            Stage::Revoking if membership.unsure || membership.placements.is_empty() => Action::Locate,
            Stage::Revoking => Action::Remove,
            Stage::Settling(_) if membership.is_to_be_removed_again() => Action::RemoveAgain,
            Stage::Watched => Action::Watch,
            Stage::Active | Stage::Settling(_) | Stage::Revoked | Stage::Dismissed(_) => return None,
        };
        let connection = match membership.placements.last() {
            Some(placement) if action.is_urgent() => &placement.connection,
            _ => &group?.connection,
        };
        let need = Need::new(keycloak_lane(connection), action, membership.generation);
        Some(if let Stage::Settling(at) = membership.stage { Need { due: Some(at), ..need } } else { need })
    }

    pub fn addition(&self, membership: &Membership) -> Option<Addition> {
        let group = self.groups.get(&membership.group)?;
        let link = if group.stage == GroupStage::Ready { group.link.clone() } else { None };
        let user = membership.user.as_ref().and_then(|user| self.users.get(user));
        let identity = match user {
            Some(user) => self.keycloak_identity(user, &group.connection),
            None => KeycloakIdentity { by_name: true, ..KeycloakIdentity::default() },
        };

        // By now the username may be someone else's, so a confirmed membership stays with its Keycloak user.
        let is_here = |place: &&Placement| link.as_ref().is_none_or(|link| link.realm == place.realm);
        let latest = membership.placements.last().filter(is_here).map(|place| place.user_id.clone());
        let confirmed = if membership.confirmed { latest } else { membership.carried_from.clone() };
        let confirmed_elsewhere =
            membership.placements.last().filter(|place| membership.confirmed && !is_here(place)).cloned();
        let is_another = |place: &Placement| identity.stated.as_ref().is_some_and(|stated| *stated != place.user_id);

        let mut known_ids: Vec<_> =
            identity.stated.iter().chain(confirmed.as_ref().or(identity.learned.as_ref())).cloned().collect();
        known_ids.dedup();
        Some(Addition {
            membership: membership.id,
            username: membership.username.clone(),
            known_ids,
            by_name: identity.by_name && confirmed.is_none(),
            is_placed_on_another: membership.placements.iter().filter(is_here).any(is_another),
            stated: identity.stated,
            confirmed,
            email: self.email_of(membership),
            link,
            seen_as: membership.seen.username.clone(),
            confirmed_elsewhere,
            error: membership.error.clone(),
        })
    }
}
