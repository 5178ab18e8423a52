//! Finding memberships.

use std::collections::HashMap;

use super::{Membership, Placement, Stage};
use crate::domain::State;
use crate::domain::ids::{Caseless, GroupId, KeycloakGroupId, KeycloakUserId, MembershipId, OfferingId, Realm, Text};
use crate::domain::table::By;

const FEW: usize = 10;

impl State {
    /// The pending and active memberships in the groups of an offering or a resource.
    pub fn holders_at(&self, level: By<'_>) -> Vec<MembershipId> {
        self.groups.find(level).flat_map(|group| self.memberships.keys(By::Holding(group.id))).collect()
    }

    /// The membership's own address, or else its user's.
    pub fn email_of(&self, membership: &Membership) -> Text {
        let of_user = || self.users.get(membership.user.as_ref()?).map(|user| user.profile.email.clone());
        Some(membership.email.clone()).filter(|email| !email.is_empty()).or_else(of_user).unwrap_or_default()
    }

    /// The memberships for which a person is meant to be in this very place.
    pub fn holders<'a>(&'a self, placement: &'a Placement) -> impl Iterator<Item = &'a Membership> {
        let by = By::Placed { group: &placement.group_id, user: &placement.user_id, is_held: true };
        self.memberships.find(by).filter(move |held| held.placements.contains(placement))
    }

    /// The memberships, in any stage, for which Tenure answers for this Keycloak user being in this Keycloak group.
    pub fn placed_there<'a>(
        &'a self,
        group: &'a KeycloakGroupId,
        user: &'a KeycloakUserId,
    ) -> impl Iterator<Item = &'a Membership> {
        [true, false].into_iter().flat_map(move |is_held| self.memberships.find(By::Placed { group, user, is_held }))
    }

    pub fn has_placed(&self, group_id: &KeycloakGroupId, user_id: &KeycloakUserId) -> bool {
        self.placed_there(group_id, user_id).next().is_some()
    }

    /// Whether a Keycloak user has a pending or active membership in an offering.
    pub fn is_placed_in(&self, offering: &OfferingId, user_id: &KeycloakUserId) -> bool {
        let held = self.memberships.find(By::KeycloakUser(user_id)).filter(|held| held.stage.is_held());
        held.filter_map(|held| self.groups.get(&held.group)).any(|group| group.access.offering == *offering)
    }

    /// A few of a connection's placements in each realm other than this one.
    pub fn placements_outside(&self, connection: &str, realm: &Realm) -> Vec<Placement> {
        let mut by_realm: HashMap<&Realm, Vec<Placement>> = HashMap::new();
        let placements = self.memberships.iter().rev().flat_map(|membership| &membership.placements);
        for place in placements.filter(|place| place.connection == connection && place.realm != *realm) {
            let few = by_realm.entry(&place.realm).or_default();
            if few.len() < FEW && few.iter().all(|other| other.user_id != place.user_id) {
                few.push(place.clone());
            }
        }
        by_realm.into_values().flatten().collect()
    }

    /// The memberships of a group that are pending, active or being revoked.
    pub fn members_of(&self, group: GroupId) -> impl Iterator<Item = &Membership> {
        self.memberships.find(By::Holding(group)).chain(self.memberships.find(By::Leaving(group)))
    }

    /// The pending memberships on a connection that could be this Keycloak user's.
    pub fn pending_for<'a>(
        &'a self,
        connection: &'a str,
        user_id: &'a KeycloakUserId,
        username: &'a str,
    ) -> impl Iterator<Item = &'a Membership> {
        let users = self.users.find(By::KeycloakUser(user_id)).chain(self.users_named(username));
        let lookups = users.map(|user| By::User(&user.profile.id)).chain([By::Username(Caseless(username))]);
        let held = lookups.flat_map(|by| self.memberships.find(by));
        held.filter(move |membership| {
            membership.stage != Stage::Active && self.is_on_connection(membership, connection)
        })
    }

    /// The memberships that wait for their person on a connection, oldest first.
    pub fn waiting_on<'a>(&'a self, connection: &'a str) -> impl Iterator<Item = &'a Membership> {
        self.memberships.find(By::Waiting).filter(move |membership| self.is_on_connection(membership, connection))
    }

    fn is_on_connection(&self, membership: &Membership, connection: &str) -> bool {
        self.groups.get(&membership.group).is_some_and(|group| group.connection == connection)
    }
}
