//! What a membership needs from Keycloak, and what a worker is told about it.

use super::{Doubt, Membership, Stage};
use crate::domain::State;
use crate::domain::group::{GroupStage, Link};
use crate::domain::ids::{KeycloakUserId, MembershipId, Text, same_name};
use crate::domain::work::{Action, Need, keycloak_lane};

#[derive(Clone, Debug)]
pub struct Addition {
    pub membership: MembershipId,
    pub username: Text,
    /// Where this is known, the username is not looked up.
    pub keycloak_id: Option<KeycloakUserId>,
    /// Whether `keycloak_id` is whom an earlier add was confirmed for.
    pub confirmed: bool,
    pub email: Text,
    pub link: Option<Link>,
}

/// A Keycloak user who may be a membership's person.
pub struct Candidate<'a> {
    pub username: &'a str,
    pub email: &'a str,
    pub email_verified: bool,
}

impl Addition {
    /// Why a Keycloak user is not to be taken for the person, if there is a reason.
    pub fn reason_against(&self, user: &Candidate, require_verified_email: bool) -> Option<&'static str> {
        if self.keycloak_id.is_none() && user.username.starts_with("service-account-") {
            Some("that username is a Keycloak client's, not a person's: give the user's keycloak_id if it is meant")
        } else if !require_verified_email || self.confirmed {
            None
        } else if self.email.is_empty() {
            Some("require_verified_email is set, and no email is known for this membership")
        } else if !same_name(&self.email, user.email) {
            Some("the Keycloak user of that name has another email, and require_verified_email is set")
        } else if !user.email_verified {
            Some("the Keycloak user has not verified their email, and require_verified_email is set")
        } else {
            None
        }
    }
}

impl State {
    pub(in crate::domain) fn membership_need(&self, membership: &Membership) -> Option<Need> {
        let group = self.groups.get(&membership.group);
        let group_stage = group.map(|group| group.stage);
        let action = match membership.stage {
            Stage::Adding if group_stage == Some(GroupStage::Ready) => Action::Add,
            Stage::Adding => Action::AwaitGroup,
            Stage::Waiting => Action::AwaitPerson,
            Stage::Revoking if group_stage == Some(GroupStage::Collapsing) => Action::AwaitDeletion,
            Stage::Revoking if membership.placements.is_empty() => Action::Locate,
            Stage::Revoking => Action::Remove,
            Stage::Settling(_) if membership.doubt > Doubt::Removal => Action::RemoveAgain,
            Stage::Watched => Action::Watch,
            Stage::Active | Stage::Settling(_) | Stage::Revoked => return None,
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
        let stated = user.and_then(|user| user.profile.keycloak_id.as_ref());
        // By now the username may be someone else's.
        let confirmed = membership
            .placements
            .last()
            .filter(|place| membership.confirmed && link.as_ref().is_none_or(|link| link.realm == place.realm));
        Some(Addition {
            membership: membership.id,
            username: membership.username.clone(),
            keycloak_id: stated.or(confirmed.map(|place| &place.user_id)).cloned(),
            confirmed: stated.is_none() && confirmed.is_some(),
            email: self.email_of(membership),
            link,
        })
    }
}
