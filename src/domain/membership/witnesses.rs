//! Members by whom a worker can tell whether a directory answers.
//!
//! Keycloak does not say so to a client that may only manage users. But while a directory is down or
//! switched off, it shows that directory's users as disabled or absent.

use std::collections::BTreeMap;

use super::{Membership, Storage};
use crate::domain::State;
use crate::domain::ids::{GroupId, KeycloakUserId, Text};
use crate::domain::table::By;

/// Several are needed, since any one may really be disabled.
const MOST_WITNESSES: usize = 5;
const MOST_CONSIDERED: usize = 200;

/// Some users of each directory.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Witnesses(pub BTreeMap<Storage, Vec<KeycloakUserId>>);

impl Witnesses {
    pub fn add(&mut self, storage: &Storage, id: &KeycloakUserId) {
        let ids = self.0.entry(storage.clone()).or_default();
        if ids.len() < MOST_WITNESSES && !ids.contains(id) {
            ids.push(id.clone());
        }
    }
}

impl State {
    /// For the directories of a group's members, and of the connection's oldest federated members.
    pub fn witnesses(&self, connection: &str, group: Option<GroupId>) -> Witnesses {
        let oldest = self.memberships.find(By::Federated(connection)).take(MOST_CONSIDERED);
        let mut federated: Vec<&Membership> = oldest.collect();
        let members = group.into_iter().flat_map(|id| self.members_of(id));
        federated.extend(members.filter(|member| member.is_federated()).take(MOST_CONSIDERED));
        // Those who are leaving are the likeliest to be disabled.
        federated.sort_by_key(|member| !member.stage.is_held());

        let mut witnesses = Witnesses::default();
        for member in federated {
            if let Some(place) = member.placements.last().filter(|place| place.connection == connection) {
                witnesses.add(&member.seen.storage, &place.user_id);
            }
        }
        if let Some(stranger) = group.and_then(|id| self.groups.get(&id)?.federated_stranger.as_ref()) {
            // Which directory they are from is not recorded.
            witnesses.add(&Storage::Federated(Text::default()), stranger);
        }
        witnesses
    }
}
