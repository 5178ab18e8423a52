//! Which intervals pass a filter. Over a period, a name can change, and an id can be used again.

use super::Interval;
use crate::domain::State;
use crate::domain::catalog::Scope;
use crate::domain::finding::{Filter, Matcher};
use crate::domain::ids::{Text, canonical, same_name};
use crate::domain::log::Stamp;

pub struct Narrowing<'a> {
    filter: &'a Filter,
    state: &'a State,
    whole: Matcher,
    /// For a row that itself has the project's name.
    without_project: Matcher,
}

impl<'a> Narrowing<'a> {
    pub fn new(filter: &'a Filter, state: &'a State) -> Self {
        let without_project = Filter { project: None, ..filter.clone() }.in_history(state);
        Self { filter, state, whole: filter.in_history(state), without_project }
    }

    pub fn passes(&self, interval: &Interval) -> bool {
        let place = &interval.place;
        let is = |given: &Option<Text>, name: &str| given.as_ref().is_some_and(|it| same_name(&canonical(it), name));
        // A name is that of whatever has the id now. The id itself stands for all that have had it.
        let is_earlier = |remade: Option<Stamp>| {
            remade.is_some_and(|remade| {
                interval.id.position() < remade.position && interval.revoked_at.is_some_and(|at| at <= remade.time)
            })
        };

        let user = place.user.as_ref().filter(|_| self.filter.person.is_some()).and_then(|id| self.state.users.get(id));
        let is_named_otherwise = |id: &str| !is(&self.filter.person, id) && !is(&self.filter.person, &interval.person);
        if user.is_some_and(|user| is_earlier(user.remade) && is_named_otherwise(user.profile.id.as_str())) {
            return false;
        }
        if interval.former_projects.iter().chain([&interval.project]).any(|name| is(&self.filter.project, name)) {
            return place.passes(&self.without_project, &interval.person);
        }
        let project = match place.scopes.last() {
            Some(Scope::Project(id)) if self.filter.project.is_some() => self.state.projects.get(id),
            _ => None,
        };
        let is_of_an_earlier_project =
            project.is_some_and(|it| is_earlier(it.remade) && !is(&self.filter.project, it.id.as_str()));
        !is_of_an_earlier_project && place.passes(&self.whole, &interval.person)
    }
}
