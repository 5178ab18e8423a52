//! What a source had reported and no longer lists, and whether that is too much to end unasked.

use std::collections::{BTreeMap, BTreeSet};

use super::{Covered, Run};
use crate::domain::State;
use crate::domain::attribute::Described;
use crate::domain::decision::Decision;
use crate::domain::hold::{self, Removal};
use crate::domain::ids::{Caseless, OfferingId, UserId};
use crate::domain::membership::Membership;
use crate::domain::people::Standing;
use crate::domain::source::{Item, Provenance, Source};

/// A user's id, or a bare username in folded case.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
enum Person {
    User(UserId),
    Username(String),
}

/// The source's people, and those of them who would lose access: overall under `None`, and in each offering.
#[derive(Default)]
struct Count(BTreeMap<Option<OfferingId>, [BTreeSet<Person>; 2]>);

impl Count {
    fn add(&mut self, person: &Person, offering: Option<&OfferingId>, loses: bool) {
        for place in std::iter::once(None).chain(offering.cloned().map(Some)) {
            let [all, losing] = self.0.entry(place).or_default();
            all.insert(person.clone());
            losing.extend(loses.then(|| person.clone()));
        }
    }

    /// Why it is too many, if it is.
    fn excess(&self, run: &Run) -> Option<String> {
        let is_too_many = |[all, losing]: &[BTreeSet<Person>; 2]| {
            losing.len() > run.limits.people as usize && losing.len() * 100 > all.len() * run.limits.percent as usize
        };
        let (offering, [all, losing]) = self.0.iter().find(|(_, people)| is_too_many(people))?;
        let place = offering.as_ref().map(|id| format!(" in the offering {id}")).unwrap_or_default();
        Some(format!("{} of its {} people{place} would lose access by their absence", losing.len(), all.len()))
    }
}

fn person_of(membership: &Membership) -> Person {
    membership.user.clone().map_or_else(|| Person::Username(Caseless(&membership.username).folded()), Person::User)
}

impl Run {
    fn is_within(&self, offering: Option<&OfferingId>) -> bool {
        self.offerings.is_empty() || offering.is_some_and(|id| self.offerings.contains(id))
    }

    fn lacks(&self, kind: Covered, item: &Item, sources: &[Source]) -> bool {
        let is_as_it_was = Source::find(sources, &self.source).is_some_and(|own| own.at <= self.as_of);
        self.covers.contains(&kind) && is_as_it_was && !self.listed.contains(item)
    }

    fn lacks_entity(&self, kind: Covered, entity: Described, provenance: &Provenance) -> Option<Item> {
        let item = Item::Entity(entity);
        let is_as_it_was = provenance.sources.contains(&self.source) && provenance.changed <= self.as_of;
        (self.covers.contains(&kind) && is_as_it_was && !self.listed.contains(&item)).then_some(item)
    }
}

impl State {
    /// In the order in which they are to end.
    pub fn absences(&self, run: &Run) -> Vec<Item> {
        let is_within = |held: &Membership| run.is_within(self.groups.get(&held.group).map(|it| &it.access.offering));
        // One that is newer than the run may be a listed one's copy.
        let memberships = self.memberships.iter().filter(|held| {
            let is_absent = run.lacks(Covered::Memberships, &Item::Membership(held.id), &held.sources);
            is_absent && held.stage.is_held() && held.id.position() <= run.began && is_within(held)
        });
        let mut absent: Vec<Item> = memberships.map(|held| Item::Membership(held.id)).collect();

        let roles = self.all_roles().map(|(user, held)| (Item::role(user, held), &held.sources));
        absent.extend(roles.filter(|(item, sources)| run.lacks(Covered::Roles, item, sources)).map(|(item, _)| item));
        for user in self.users.iter().filter(|user| user.standing == Standing::Active).map(|user| &user.profile) {
            absent.extend(run.lacks_entity(Covered::Users, Described::User(user.id.clone()), &user.provenance));
        }
        for found in self.resources.iter().filter(|found| !found.deleted && run.is_within(found.offering.as_ref())) {
            absent.extend(run.lacks_entity(
                Covered::Resources,
                Described::Resource(found.id.clone()),
                &found.provenance,
            ));
        }
        for found in self.projects.iter().filter(|found| !found.deleted) {
            absent.extend(run.lacks_entity(Covered::Projects, Described::Project(found.id.clone()), &found.provenance));
        }
        for found in self.accounts.iter().filter(|found| found.state.is_open()) {
            absent.extend(run.lacks_entity(Covered::Accounts, Described::Account(found.serial), &found.provenance));
        }
        absent
    }

    /// Those whom this very run has brought in are not counted, or a wrong file would vouch for itself.
    fn count(&self, run: &Run, absent: &BTreeSet<&Item>) -> Count {
        let mut count = Count::default();
        let is_its_own = |sources: &[Source]| Source::find(sources, &run.source).is_some();
        let is_deactivated = |id: &UserId| absent.contains(&Item::Entity(Described::User(id.clone())));

        for held in self.memberships.iter().filter(|held| held.stage.is_held() && held.id.position() <= run.began) {
            let is_ended = held.sources.len() == 1 && absent.contains(&Item::Membership(held.id));
            let loses = is_ended || held.user.as_ref().is_some_and(is_deactivated);
            if loses || is_its_own(&held.sources) {
                count.add(&person_of(held), self.groups.get(&held.group).map(|group| &group.access.offering), loses);
            }
        }
        for user in self.users.iter().filter(|user| user.standing == Standing::Active) {
            let (id, provenance) = (&user.profile.id, &user.profile.provenance);
            let person = Person::User(id.clone());
            for held in self.roles_of(id).filter(|held| is_its_own(&held.sources)) {
                let loses = held.sources.len() == 1 && absent.contains(&Item::role(id, held));
                if loses || held.granted.position <= run.began {
                    count.add(&person, None, loses);
                }
            }
            let was_there = provenance.sources.contains(&run.source) && provenance.changed < run.as_of;
            if is_deactivated(id) || run.covers.contains(&Covered::Users) && was_there {
                count.add(&person, None, is_deactivated(id));
            }
        }
        count
    }
}

pub fn conclude(decision: &mut Decision, run: &Run) {
    let offerings = run.offerings.iter().map(|given| decision.offerings.id_for(given.as_str())).collect();
    let run = &Run { offerings, ..run.clone() };
    decision.acting_for = Some(Source { name: run.source.clone(), at: run.as_of });
    for id in run.offerings.iter().filter(|id| decision.offerings.get(id).is_none()).cloned().collect::<Vec<_>>() {
        decision.leave_out(format!("the offering \"{id}\" is not known, so nothing can be absent from it"));
    }
    let waiting = hold::items_held_by_events(decision, &run.listed);
    let absent = decision.absences(run).into_iter().filter(|item| !waiting.contains(item));
    let (ended, absent): (Vec<_>, Vec<_>) = absent.partition(|item| run.ended.contains(item));
    let excess = decision.count(run, &absent.iter().collect()).excess(run);

    let is_always_held = |item: &Item| matches!(item, Item::Entity(entity) if !matches!(entity, Described::User(_)));
    let (held, due): (Vec<_>, Vec<_>) = absent.into_iter().partition(|item| excess.is_some() || is_always_held(item));
    let spares_own = run.covers.contains(&Covered::Memberships);
    let removal = |item| Removal::Absence { item, spares_own };

    let mut due: Vec<Item> = ended.into_iter().chain(due).collect();
    due.sort();
    for item in due {
        hold::carry_out(decision, &removal(item), &decision.order());
    }
    let reason = excess.unwrap_or_else(|| "it no longer lists some projects, resources or accounts".into());
    hold::hold_absences(decision, &run.listed, held.into_iter().map(removal).collect(), reason.into());
}
