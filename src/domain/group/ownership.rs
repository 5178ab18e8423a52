//! Whose a group in Keycloak is, where several offerings share a connection.
//!
//! Members of a subgroup get its parents' roles, so what lies above or below another offering's
//! group is that offering's too.

use std::collections::HashSet;

use super::naming;
use crate::domain::State;
use crate::domain::catalog::Offering;
use crate::domain::ids::{KeycloakGroupId, Text, non_empty};
use crate::domain::input::RemoteGroup;
use crate::domain::table::By;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Owner {
    Own,
    /// Nothing says whose it is, so staff decide.
    Unclaimed,
    Foreign,
}

/// The Keycloak ids, owner tags and paths of some groups.
#[derive(Default)]
struct Holdings {
    ids: HashSet<KeycloakGroupId>,
    tags: HashSet<Text>,
    paths: HashSet<Vec<Text>>,
}

impl Holdings {
    fn marked(&self, remote: &RemoteGroup) -> bool {
        self.ids.contains(&remote.id) || self.tags.contains(&remote.tag)
    }

    fn hold_or_enclose(&self, path: &[Text]) -> bool {
        (1..=path.len()).any(|depth| self.paths.contains(&path[..depth]))
    }
}

/// One offering's view of one connection.
pub struct Ownership {
    parents: Vec<Text>,
    own: Holdings,
    foreign: Holdings,
    /// The parents of the other offerings.
    neighbours: HashSet<Vec<Text>>,
    /// Those among them that another provider's offering has groups under. Nesting in one takes nothing from it.
    established: HashSet<Vec<Text>>,
}

impl Ownership {
    pub fn of(state: &State, offering: &Offering, connection: &str) -> Self {
        let (mut own, mut foreign) = (Holdings::default(), Holdings::default());
        for group in state.groups.iter().filter(|group| group.connection == connection) {
            let holdings = if state.is_group_of(group, &offering.id) { &mut own } else { &mut foreign };
            holdings.ids.extend(group.backend_id().cloned());
            holdings.tags.extend(non_empty(group.tag.clone()));
            holdings.paths.insert(group.path.0.clone());
        }
        let others = state.offerings.iter().filter(|other| other.id != offering.id && !other.deleted);
        let others: Vec<&Offering> = others.filter(|other| other.connection() == connection).collect();
        let is_established = |other: &&&Offering| {
            other.organization != offering.organization && state.groups.find(By::Offering(&other.id)).next().is_some()
        };
        Self {
            parents: naming::offering_parents(offering).0,
            own,
            foreign,
            neighbours: others.iter().map(|other| naming::offering_parents(other).0).collect(),
            established: others.iter().filter(is_established).map(|other| naming::offering_parents(other).0).collect(),
        }
    }

    pub fn owner_of(&self, remote: &RemoteGroup) -> Owner {
        let path = &remote.path.0;
        let is_inside = path.len() > self.parents.len() && path.starts_with(&self.parents);
        let is_a_neighbours = |parents: &Vec<Text>| {
            let is_nearer = !is_inside || parents.len() > self.parents.len();
            let encloses_its_own = parents.len() < self.parents.len() && self.established.contains(parents);
            parents.starts_with(path) || path.starts_with(parents) && (is_nearer || encloses_its_own)
        };
        if self.foreign.marked(remote) {
            Owner::Foreign
        } else if self.own.marked(remote) {
            Owner::Own
        } else if self.foreign.hold_or_enclose(path)
            || self.foreign.paths.iter().any(|foreign| foreign.starts_with(path))
            || self.neighbours.iter().any(is_a_neighbours)
        {
            Owner::Foreign
        } else if is_inside && (!self.neighbours.contains(&self.parents) || self.own.hold_or_enclose(path)) {
            Owner::Own
        } else {
            Owner::Unclaimed
        }
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;
    use crate::domain::group::GroupPath;
    use crate::domain::scenario::*;

    #[test]
    fn no_offering_reaches_into_anothers_groups() {
        let offering = |id: &str, base: &str, slug: &str| {
            event("offering.updated", json!({"offering": {"id": id, "slug": slug, "keycloak_base_group": base}}))
        };
        let grant = json!({
            "user": {"id": "mira", "username": "mira"},
            "resource": {"id": "r", "offering": "twin"},
            "role": "Root",
        });
        let world = given([
            offering("outer", "", "lab"),
            offering("inner", "lab", "gpu"),
            offering("first", "", "same"),
            offering("twin", "", "same"),
            event("resource_user.created", grant),
        ]);
        let twins = world.state.groups.iter().next().unwrap();
        let below_twins = format!("{}/team", twins.path);
        for (offering, path, tag, expected) in [
            ("outer", "/lab/admins", "", Owner::Own),
            ("outer", "/lab/gpu", "", Owner::Foreign),
            ("outer", "/lab/gpu/admins", "", Owner::Foreign),
            ("outer", "/elsewhere", "", Owner::Unclaimed),
            ("outer", "/lab/moved", twins.tag.as_str(), Owner::Foreign),
            ("inner", "/lab/gpu/admins", "", Owner::Own),
            ("inner", "/lab/admins", "", Owner::Foreign),
            ("first", "/same/untagged", "", Owner::Unclaimed),
            ("first", &below_twins, "", Owner::Foreign),
            ("twin", &below_twins, "", Owner::Own),
        ] {
            let names = GroupPath(path.split('/').skip(1).map(Text::from).collect());
            let remote = RemoteGroup { id: "k".into(), path: names, tag: tag.into(), ..RemoteGroup::default() };
            let offering = world.state.offerings.get(&id(offering)).unwrap();
            let claim = Ownership::of(&world.state, offering, &offering.connection()).owner_of(&remote);
            assert_eq!(claim, expected, "{path} for {}", offering.id);
        }
    }
}
