//! Reading from the log what some entries took, and what the others have ended too.

use std::collections::BTreeSet;
use std::sync::Arc;

use anyhow::{Result, ensure};

use super::Source;
use crate::domain::State;
use crate::domain::account::AccountFact;
use crate::domain::attribute::{Attribute, Described};
use crate::domain::binding::BindingFact;
use crate::domain::catalog::CatalogFact;
use crate::domain::credential::CredentialFact;
use crate::domain::ids::{Position, Text, same_name};
use crate::domain::input::events::Event;
use crate::domain::log::{Entry, Fact, Kind, Reason, Receipt};
use crate::domain::membership::MembershipFact;
use crate::domain::people::{PeopleFact, Profile};
use crate::domain::revocation::RevocationFact;
use crate::domain::source::{self, API};
use crate::domain::undo::{Taken, Thing, Undo};
use crate::ingest::envelope;

struct Reader {
    undo: Undo,
    state: State,
    taken: Taken,
    /// The positions of the events and commands that are being undone.
    undone: BTreeSet<Position>,
    /// The latest event or command, and whether its source is the one that is meant.
    origin: (Position, bool),
}

/// An event or a command counts with all the facts that follow from it, and a fact with the later ones of its cause.
pub async fn find(
    source: &mut Source,
    from: Position,
    to: Position,
    by: Option<Text>,
    person: Option<&str>,
) -> Result<Undo> {
    ensure!(0 < from && from <= to, "the positions must count up from 1, and {from} to {to} do not");
    let undo = Undo { from, to, source: by, ..Undo::default() };
    let mut reader =
        Reader { undo, state: State::default(), taken: Taken::default(), undone: BTreeSet::new(), origin: (0, false) };
    let end = source.walk(|entry| reader.take(entry)).await?.position;
    ensure!(from <= end, "the log ends at position {end}");
    if let Some(person) = person.map(|given| reader.state.person_called(given)).transpose()? {
        reader.taken.things.retain(|(_, thing)| thing.is_of(&person, reader.state.name_of_person(&person)));
    }
    Ok(Undo { taken: Arc::new(Taken { read_to: end, ..reader.taken }), ..reader.undo })
}

impl Reader {
    fn take(&mut self, entry: &Entry) -> Result<()> {
        let is_named = (self.undo.from..=self.undo.to).contains(&entry.position);
        let Some(fact) = entry.fact()? else {
            let is_meant = entry.position <= self.undo.to
                && self.undo.source.as_ref().is_none_or(|name| *name == self.source_of(entry));
            self.origin = (entry.position, is_meant);
            if is_named && is_meant {
                self.undone.insert(entry.position);
            } else if entry.kind == Kind::Event && entry.position > self.undo.from {
                envelope::reopen(entry).inspect(|event| self.note_other_event(event, entry.position));
            }
            return Ok(());
        };

        let (origin, is_meant) = self.origin;
        if entry.cause == origin && is_meant && (is_named || self.undone.contains(&origin)) {
            self.undone.insert(origin);
            let things = taken_by(&self.state, &fact);
            self.taken.things.extend(things.into_iter().map(|thing| (origin, thing)));
        } else if entry.position > self.undo.from {
            self.note_other_fact(&fact, entry.position);
        }
        self.state.apply(&fact, entry.stamp());
        self.state.flush();
        Ok(())
    }

    /// A reconcile, and the approval of a hold, speak for their source.
    fn source_of(&self, entry: &Entry) -> Text {
        if entry.kind == Kind::Event {
            return source::Source::name_of_event(
                &serde_json::from_str::<Receipt>(&entry.data).unwrap_or_default().source,
            );
        }
        let data: serde_json::Value = entry.data.parse().unwrap_or_default();
        let of_hold = || Some(self.state.holds.get(&data["hold"].as_str()?.parse().ok()?)?.source.clone());
        match entry.name.as_str() {
            "reconcile" => data["source"].as_str().map(Text::from),
            "approve_hold" => of_hold(),
            _ => None,
        }
        .unwrap_or(API.into())
    }

    /// An event that repeats a deletion, or lowers a flag that is down, records no fact of it.
    fn note_other_event(&mut self, event: &Event, position: Position) {
        let deleted = match event {
            Event::OrganizationDeleted(data) => Described::Organization(data.organization.id.clone()),
            Event::ProjectDeleted(data) => Described::Project(data.project.id.clone()),
            Event::OfferingDeleted(data) => Described::Offering(data.offering.id.clone()),
            Event::ResourceDeleted(data) => Described::Resource(data.resource.id.clone()),
            Event::UserCreated(data) | Event::UserUpdated(data) => {
                let stated = [(Attribute::IsStaff, &data.user.is_staff), (Attribute::IsSupport, &data.user.is_support)];
                let lowered = stated.into_iter().filter(|(_, is_set)| is_set.stated() == Some(false));
                return self.taken.lowered.extend(lowered.map(|(flag, _)| (data.user.id.clone(), flag, position)));
            }
            _ => return,
        };
        self.taken.deleted.insert(deleted, position);
    }

    fn note_other_fact(&mut self, fact: &Fact, position: Position) {
        match fact {
            Fact::Revocation(RevocationFact::Noted(other)) if !self.undone.contains(&other.order.position) => {
                self.taken.revocations.push((**other).clone())
            }
            Fact::People(PeopleFact::FlagChanged { user, flag, is_set: false, .. }) => {
                self.taken.lowered.push((user.clone(), *flag, position))
            }
            // It was given again since, until a time that has passed.
            Fact::Membership(MembershipFact::Revoking { about, reason: Reason::Expired, .. }) => {
                let Some(new) = self.state.memberships.get(&about.membership) else { return };
                let Some(group) = self.state.groups.get(&new.group) else { return };
                for (_, thing) in &mut self.taken.things {
                    if let Thing::Membership(old, access) = thing
                        && same_name(old.person(), new.person())
                        && access.is(&group.access)
                    {
                        old.expires_at = new.expires_at;
                    }
                }
            }
            // It was given again since, and then removed on purpose.
            Fact::Binding(BindingFact::Removed { binding, .. }) => {
                let Some(new) = self.state.bindings.get(binding) else { return };
                self.taken.things.retain(|(_, thing)| {
                    let Thing::Binding(old) = thing else { return true };
                    (&old.subject, &old.scope, old.right) != (&new.subject, &new.scope, new.right)
                });
            }
            Fact::Catalog(_) => {
                let deleted = taken_by(&self.state, fact).into_iter().filter_map(|thing| match thing {
                    Thing::Organization(it) => Some(Described::Organization(it.id)),
                    Thing::Project(it) => Some(Described::Project(it.id)),
                    Thing::Offering(it) => Some(Described::Offering(it.id)),
                    Thing::Resource(it) => Some(Described::Resource(it.id)),
                    _ => None,
                });
                self.taken.deleted.extend(deleted.map(|entity| (entity, position)));
            }
            _ => {}
        }
    }
}

fn flags_lost(old: &Profile, new: &Profile) -> Vec<Thing> {
    let flags =
        [(Attribute::IsStaff, old.is_staff, new.is_staff), (Attribute::IsSupport, old.is_support, new.is_support)];
    let lost = flags.into_iter().filter(|(_, was_set, is_set)| *was_set && !is_set);
    lost.map(|(flag, ..)| Thing::Flag(old.id.clone(), flag)).collect()
}

/// `state` is from before the fact.
fn taken_by(state: &State, fact: &Fact) -> Vec<Thing> {
    let one = |thing: Option<Thing>| thing.into_iter().collect();
    match fact {
        Fact::Membership(MembershipFact::Revoking {
            reason: Reason::Expired | Reason::Misplaced | Reason::Regrouped,
            ..
        }) => Vec::new(),
        Fact::Membership(MembershipFact::Revoking { about, .. }) => {
            one(state.memberships.get(&about.membership).and_then(|held| {
                Some(Thing::Membership(Box::new(held.clone()), state.groups.get(&held.group)?.access.clone()))
            }))
        }
        Fact::People(PeopleFact::UserSuspended { user: id, .. }) => {
            let Some(user) = state.users.get(id) else { return Vec::new() };
            let mut things = flags_lost(&user.profile, &Profile::default());
            things.extend(state.roles_of(id).map(|held| Thing::Role(id.clone(), held.clone())));
            // Someone who was deactivated before they were deleted stays so.
            things.extend((user.standing == Default::default()).then(|| Thing::User(id.clone())));
            let robots = state.accounts.find(crate::domain::table::By::User(id));
            things.extend(
                robots.map(|robot| Thing::Lost(format!("{} on the robot account {}", user.label(), robot.label()))),
            );
            things
        }
        Fact::Revocation(RevocationFact::Noted(new)) => {
            let name = new.who.as_str();
            let is_news = new.suspends.is_some() && state.suspension_of_name(name).is_none();
            one(is_news.then(|| Thing::Username(name.into())))
        }
        Fact::People(PeopleFact::UserNoted(new)) => {
            state.users.get(&new.id).map(|old| flags_lost(&old.profile, new)).unwrap_or_default()
        }
        Fact::People(PeopleFact::RoleEnded { user, scope, role, .. }) => {
            one(state.held_role(user, scope, role).map(|held| Thing::Role(user.clone(), held.clone())))
        }
        Fact::Binding(BindingFact::Removed { binding, .. }) => {
            one(state.bindings.get(binding).cloned().map(Thing::Binding))
        }
        Fact::Catalog(CatalogFact::OrganizationRetired { organization: id, .. }) => {
            one(state.organizations.get(id).cloned().map(Thing::Organization))
        }
        Fact::Catalog(CatalogFact::ProjectRetired { project: id, .. }) => {
            one(state.projects.get(id).cloned().map(Thing::Project))
        }
        Fact::Catalog(CatalogFact::OfferingRetired { offering: id, .. }) => {
            one(state.offerings.get(id).cloned().map(Box::new).map(Thing::Offering))
        }
        Fact::Catalog(CatalogFact::ResourceRetired { resource: id, .. }) => {
            one(state.resources.get(id).cloned().map(Thing::Resource))
        }
        Fact::Account(AccountFact::Closing { about, .. }) => {
            vec![Thing::Lost(format!("the closed account {}", about.name))]
        }
        Fact::Credential(CredentialFact::Revoked { name, .. }) => vec![Thing::Lost(format!("the credential {name}"))],
        _ => Vec::new(),
    }
}
