//! Names in a listing that may be slips. Nothing is refused for them, since a first load has only new names.

use std::collections::BTreeSet;

use crate::domain::State;
use crate::domain::ids::{OfferingId, Text};

impl State {
    pub fn possible_slips(&self, source: &Text, offerings: &BTreeSet<OfferingId>) -> Vec<String> {
        let mut slips = Vec::new();
        for id in offerings.iter().filter(|id| self.offerings.get(id).is_none()) {
            match self.offerings.called(id.as_str()).first() {
                Some(known) => slips.push(format!(
                    "\"{id}\" is taken as the id of a new offering, and is the name of \"{}\": \
                     give that id, if you mean it",
                    known.id
                )),
                None if self.offerings.count() > 0 => slips.push(format!("the offering \"{id}\" is new")),
                None => {}
            }
        }

        let of_roles = self.users.iter().flat_map(|user| &user.roles).flat_map(|held| &held.sources);
        let sources = self.memberships.iter().flat_map(|held| &held.sources).chain(of_roles);
        let known: BTreeSet<&str> = sources.map(|source| source.name.as_str()).collect();
        if !known.is_empty() && !known.contains(source.as_str()) {
            let known = known.into_iter().collect::<Vec<_>>().join(", ");
            slips.push(format!(
                "no membership or role is from {source:?}, so none can be absent. The sources are {known}"
            ));
        }
        slips
    }
}
