//! Names in a listing that may be slips. Nothing is refused for them, since a first load has only new names.

use std::collections::{BTreeMap, BTreeSet};

use crate::domain::State;
use crate::domain::catalog::{Offering, Resource};
use crate::domain::finding::Titled;
use crate::domain::ids::{Caseless, Text};
use crate::domain::input::events::Event;
use crate::domain::table::Table;

/// The names in some requests for memberships, which is what a table's rows are.
#[derive(Clone, Default)]
pub struct Names {
    offerings: BTreeSet<Text>,
    resources: BTreeSet<Text>,
    /// Each role's spellings, by the id of its resource or offering and by its folded name.
    roles: BTreeMap<(Text, String), BTreeSet<Text>>,
}

impl Names {
    pub fn add(&mut self, event: &Event) {
        let Event::MembershipRequested(request) = event else { return };
        let offering = request.offering.as_ref().map(|offering| Text::from(offering.id.as_str()));
        let resource = request.resource.as_ref().map(|resource| Text::from(resource.id.as_str()));
        let role = (resource.clone().or(offering.clone()).unwrap_or_default(), Caseless(&request.role.name).folded());
        self.roles.entry(role).or_default().insert(request.role.name.clone());
        self.offerings.extend(offering);
        self.resources.extend(resource);
    }
}

fn name_for_an_id<R: Titled>(table: &Table<R>, id: &str) -> Option<String> {
    let known = table.called(id).first().map(|known| known.key().to_string()).filter(|known| known != id)?;
    Some(format!(
        "\"{id}\" is taken as the id of a new {}, and is the name of \"{known}\": give that id, if you mean it",
        R::KIND
    ))
}

impl State {
    /// This state is from before they are decided.
    pub fn slips_in(&self, names: &Names) -> Vec<String> {
        let mut slips = Vec::new();
        for id in names.offerings.iter().filter(|id| self.offerings.get(&Offering::id_from(id)).is_none()) {
            let is_new = || (self.offerings.count() > 0).then(|| format!("the offering \"{id}\" is new"));
            slips.extend(name_for_an_id(&self.offerings, id).or_else(is_new));
        }
        // Each is looked for among all the resources, and a first load may have thousands.
        let unknown = names.resources.iter().filter(|id| self.resources.get(&Resource::id_from(id)).is_none());
        slips.extend(unknown.take(100).filter_map(|id| name_for_an_id(&self.resources, id)));
        for ((place, _), spellings) in names.roles.iter().filter(|(_, spellings)| spellings.len() > 1) {
            let spellings = spellings.iter().map(Text::as_str).collect::<Vec<_>>().join(" and ");
            slips.push(format!(
                "one role on \"{place}\" is spelt {spellings}: the first row's spelling names a new group"
            ));
        }
        slips
    }

    pub fn possible_slips(&self, source: &Text, names: &Names) -> Vec<String> {
        let mut slips = self.slips_in(names);
        let of_roles = self.all_roles().flat_map(|(_, held)| &held.sources);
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
