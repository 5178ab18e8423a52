//! Giving back what some entries took by mistake.
//!
//! Nothing in the log is changed. Each thing is granted afresh, after the revocations that ended it, and only if
//! no other entry has ended it too. `audit::undo` reads from the log what was taken.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use serde::Serialize;

use super::attribute::{Attribute, Described};
use super::binding::{self, Binding, Subject};
use super::catalog::{CatalogFact, Offering, Organization, Project, Resource, Scope, moves};
use super::decision::Decision;
use super::group::{self, Access};
use super::ids::{Caseless, Position, Text, UserId};
use super::input::Level;
use super::input::events::entities::UserRef;
use super::input::lenient::{Flag, Patch};
use super::log::Stamp;
use super::membership::{Grant, Membership, grants, levels};
use super::order::Order;
use super::people::{self, HeldRole, Standing, roles, suspension};
use super::revocation::{Revocation, RevocationFact, What, Who};
use super::source::{self, Item, Source};
use super::table::Place;

#[derive(Clone, Debug, Default, Serialize)]
#[cfg_attr(test, derive(serde::Deserialize))]
pub struct Undo {
    pub from: Position,
    pub to: Position,
    pub source: Option<Text>,
    #[serde(skip)]
    pub taken: Arc<Taken>,
}

#[derive(Debug, Default)]
pub struct Taken {
    /// Each as it was just before, with the position of the entry that took it.
    pub things: Vec<(Position, Thing)>,
    /// The revocations of the other entries since the first of those.
    pub revocations: Vec<Revocation>,
    /// The latest position at which another entry deleted something, or lowered a flag.
    pub deleted: BTreeMap<Described, Position>,
    pub lowered: Vec<(UserId, Attribute, Position)>,
    /// How far the log was read.
    pub read_to: Position,
}

/// In the order in which they are given back.
#[derive(Clone, Debug)]
pub enum Thing {
    Organization(Organization),
    Offering(Box<Offering>),
    Project(Project),
    Resource(Resource),
    User(UserId),
    /// One that no user had when it was deactivated or deleted.
    Username(Text),
    Flag(UserId, Attribute),
    Role(UserId, HeldRole),
    Binding(Binding),
    Membership(Box<Membership>, Access),
    /// What cannot return, in words.
    Lost(String),
}

impl Thing {
    /// `username` is theirs, for what was held by that before their user was known.
    pub fn is_of(&self, person: &Who, username: &str) -> bool {
        let own = match self {
            Self::User(id) | Self::Flag(id, _) | Self::Role(id, _) => Who::User(id.clone()),
            Self::Binding(Binding { subject: Subject::User(id), .. }) => Who::User(id.clone()),
            Self::Username(name) | Self::Binding(Binding { subject: Subject::Username(name), .. }) => {
                Who::Username(name.clone())
            }
            Self::Membership(held, _) => held.who(),
            _ => return false,
        };
        [person, &Who::Username(username.into())].map(key_of).contains(&key_of(&own))
    }

    fn rank(&self) -> u8 {
        match self {
            Self::Organization(_) => 0,
            Self::Offering(_) | Self::Project(_) => 1,
            Self::Resource(_) | Self::User(_) | Self::Username(_) => 2,
            Self::Flag(..) | Self::Role(..) => 3,
            Self::Binding(_) | Self::Membership(..) | Self::Lost(_) => 4,
        }
    }
}

/// Why something is left out.
type Outcome = Result<(), String>;

fn also_revoked(position: Position) -> String {
    format!("a later entry has also revoked it, at position {position}")
}

/// One thing's way back.
struct Return<'a, 'b> {
    decision: &'a mut Decision<'b>,
    taken: &'a Taken,
    /// By user's id or folded username.
    revocations: &'a BTreeMap<String, Vec<Revocation>>,
    taken_at: Position,
}

fn key_of(who: &Who) -> String {
    match who {
        Who::User(id) => format!("id {id}"),
        Who::Username(username) => Caseless(username).folded(),
    }
}

pub(super) fn give_back(decision: &mut Decision, taken: &Taken) {
    let newest = decision.revocations.iter().filter(|found| found.order.position > taken.read_to);
    let mut revocations = BTreeMap::<String, Vec<Revocation>>::new();
    for revocation in taken.revocations.iter().chain(newest) {
        revocations.entry(key_of(&revocation.who)).or_default().push(revocation.clone());
    }

    let mut things: Vec<_> = taken.things.iter().collect();
    things.sort_by_key(|(_, thing)| thing.rank());
    let mut users = BTreeSet::new();
    for (taken_at, thing) in things {
        if let Err(why) = (Return { decision, taken, revocations: &revocations, taken_at: *taken_at }).of(thing) {
            let what = describe(decision, thing);
            decision.leave_out(format!("{what}: {why}"));
        }
        if let Thing::Role(user, _) = thing {
            users.insert(user);
        }
    }
    users.into_iter().for_each(|user| moves::review_flags_of(decision, user));
}

fn describe(decision: &Decision, thing: &Thing) -> String {
    let name = |id: &UserId| decision.subject_name(&Subject::User(id.clone()));
    match thing {
        Thing::Organization(it) => format!("the organization {}", it.id),
        Thing::Offering(it) => format!("the offering {}", it.id),
        Thing::Project(it) => format!("the project {}", it.id),
        Thing::Resource(it) => format!("the resource {}", it.id),
        Thing::User(id) => format!("the user {}", name(id)),
        Thing::Username(username) => format!("the user {username}"),
        Thing::Flag(id, Attribute::IsStaff) => format!("is_staff of {}", name(id)),
        Thing::Flag(id, _) => format!("is_support of {}", name(id)),
        Thing::Role(id, held) => format!("the role {} of {} in {}", held.role, name(id), held.scope),
        Thing::Binding(it) => {
            format!("the {} binding of {} in {}", it.right.as_str(), decision.subject_name(&it.subject), it.scope)
        }
        Thing::Membership(held, access) => {
            format!("{} of {} on {}", access.role.name, held.person(), access.level_id())
        }
        Thing::Lost(what) => what.clone(),
    }
}

impl Return<'_, '_> {
    fn of(mut self, thing: &Thing) -> Outcome {
        match thing {
            Thing::Organization(old) => self.organization(old),
            Thing::Offering(old) => self.offering(old),
            Thing::Project(old) => self.project(old),
            Thing::Resource(old) => self.resource(old),
            Thing::User(id) => self.user(id),
            Thing::Username(username) => self.username(&Who::Username(username.clone())),
            Thing::Flag(id, flag) => self.flag(id, *flag),
            Thing::Role(id, held) => self.role(id, held),
            Thing::Binding(binding) => self.binding(binding),
            Thing::Membership(held, access) => self.membership(held, access),
            Thing::Lost(_) => Err("it cannot return".into()),
        }
    }

    fn refuse_if_revoked(&self, who: &Who, covers: impl Fn(&What) -> bool) -> Outcome {
        self.decision.refuse_if_erased(who.as_str()).map_err(|_| "they have been erased")?;
        let theirs = self.revocations.get(&key_of(who)).into_iter().flatten();
        let mut later = theirs.filter(|found| found.order.position > self.taken_at);
        match later.find(|found| found.what == What::Everything || covers(&found.what)) {
            Some(found) => Err(also_revoked(found.order.position)),
            None => Ok(()),
        }
    }

    /// Refuses what has been deleted by another entry since, or made again.
    fn refuse_if_replaced(&self, entity: Described) -> Outcome {
        let state = &*self.decision;
        let remade: Option<Stamp> = match &entity {
            Described::User(id) => state.users.get(id).and_then(|it| it.remade),
            Described::Organization(id) => state.organizations.get(id).and_then(|it| it.remade),
            Described::Project(id) => state.projects.get(id).and_then(|it| it.remade),
            Described::Offering(id) => state.offerings.get(id).and_then(|it| it.remade),
            Described::Resource(id) => state.resources.get(id).and_then(|it| it.remade),
            Described::Account(_) => None,
        };
        if remade.is_some_and(|remade| remade.position > self.taken_at) {
            return Err("its id, or that of what it belongs to, has been used again".into());
        }
        match self.taken.deleted.get(&entity) {
            Some(position) if *position > self.taken_at => Err(also_revoked(*position)),
            _ => Ok(()),
        }
    }

    fn require_scope(&self, scope: &Scope) -> Outcome {
        match scope {
            Scope::Organization(id) => self.refuse_if_replaced(Described::Organization(id.clone()))?,
            Scope::Project(id) => self.refuse_if_replaced(Described::Project(id.clone()))?,
            Scope::System => {}
        }
        if self.decision.is_live(scope) { Ok(()) } else { Err(format!("{scope} is deleted")) }
    }

    fn require_user(&self, id: &UserId) -> Outcome {
        self.refuse_if_replaced(Described::User(id.clone()))?;
        self.refuse_if_revoked(&Who::User(id.clone()), |_| false)?;
        people::require_active(self.decision, id).map_err(|refusal| refusal.reason.to_string())
    }

    fn revive_namespaces(&mut self, holder: &Scope, since: Option<Stamp>) {
        // Those of a still earlier one with its id stay spent. That one can have had none but a generated name.
        let Some(by) = holder.lookup() else { return };
        let own_namespace = match holder {
            Scope::Project(id) => self.decision.projects.get(id).map(|project| project.namespace.clone()),
            _ => None,
        };
        let spent = self.decision.slugs.find(by).filter(|claim| claim.is_spent);
        let spent = spent.filter(|claim| since.is_none() || Some(&claim.slug) == own_namespace.as_ref());
        for name in spent.map(|claim| claim.slug.clone()).collect::<Vec<_>>() {
            self.decision.record(CatalogFact::NamespaceClaimed { name, holder: holder.clone(), is_spent: false });
        }
    }

    fn organization(&mut self, old: &Organization) -> Outcome {
        self.refuse_if_replaced(Described::Organization(old.id.clone()))?;
        if self.decision.organizations.get(&old.id).is_some_and(|it| it.deleted) {
            let mut new = old.clone();
            self.decision.attribute(&mut new.provenance, true);
            self.decision.record(new.noted());
            self.revive_namespaces(&Scope::Organization(old.id.clone()), old.remade);
        }
        Ok(())
    }

    fn offering(&mut self, old: &Offering) -> Outcome {
        self.refuse_if_replaced(Described::Offering(old.id.clone()))?;
        if let Some(tombstone) = self.decision.offerings.get(&old.id).filter(|it| it.deleted) {
            let mut new = Offering { organization: tombstone.organization.clone(), ..old.clone() };
            self.decision.attribute(&mut new.provenance, true);
            self.decision.record(new.noted());
        }
        Ok(())
    }

    fn project(&mut self, old: &Project) -> Outcome {
        self.refuse_if_replaced(Described::Project(old.id.clone()))?;
        self.require_scope(&old.organization.clone().map(Scope::Organization).unwrap_or_default())?;
        if self.decision.projects.get(&old.id).is_some_and(|it| it.deleted) {
            let mut new = old.clone();
            self.decision.attribute(&mut new.provenance, true);
            self.decision.record(new.noted());
            self.revive_namespaces(&Scope::Project(old.id.clone()), old.remade);
        }
        Ok(())
    }

    fn resource(&mut self, old: &Resource) -> Outcome {
        self.refuse_if_replaced(Described::Resource(old.id.clone()))?;
        self.require_scope(&old.project.clone().map(Scope::Project).unwrap_or_default())?;
        if let Some(tombstone) = self.decision.resources.get(&old.id).filter(|it| it.deleted) {
            let mut new = Resource { offering: tombstone.offering.clone(), ..old.clone() };
            self.decision.attribute(&mut new.provenance, true);
            self.decision.record(new.noted());
        }
        Ok(())
    }

    fn user(&mut self, id: &UserId) -> Outcome {
        self.refuse_if_replaced(Described::User(id.clone()))?;
        self.refuse_if_revoked(&Who::User(id.clone()), |_| false)?;
        let Some(user) = self.decision.users.get(id).filter(|user| user.standing != Standing::Active) else {
            return Ok(());
        };
        let is_present = |other: &people::User| other.profile.id != *id && other.standing != Standing::Deleted;
        if user.standing == Standing::Deleted && self.decision.users_named(&user.profile.username).any(is_present) {
            return Err("another user has taken their name".into());
        }
        suspension::reinstate(self.decision, id);
        Ok(())
    }

    fn username(&mut self, who: &Who) -> Outcome {
        self.refuse_if_revoked(who, |_| false)?;
        let suspensions =
            self.decision.revocations.find(who.revocations_on(Place::EVERYWHERE)).filter(|it| it.suspends.is_some());
        for old in suspensions.cloned().collect::<Vec<_>>() {
            self.decision.record(RevocationFact::Noted(Box::new(Revocation { suspends: None, by: Vec::new(), ..old })));
        }
        Ok(())
    }

    fn flag(&mut self, id: &UserId, flag: Attribute) -> Outcome {
        self.require_user(id)?;
        let mut later = self.taken.lowered.iter().filter(|(.., at)| *at > self.taken_at);
        if let Some((.., position)) = later.find(|(user, other, _)| (user, *other) == (id, flag)) {
            return Err(also_revoked(*position));
        }
        let raised = |which| if flag == which { Patch::Set(Flag(true)) } else { Patch::Absent };
        let (is_staff, is_support) = (raised(Attribute::IsStaff), raised(Attribute::IsSupport));
        people::note(self.decision, &UserRef { id: id.clone(), is_staff, is_support, ..UserRef::default() });
        Ok(())
    }

    /// As of now, so that no listing from before the undo takes it again.
    fn renewed(&self, sources: &[Source]) -> Vec<Source> {
        sources.iter().map(|source| Source { at: self.decision.now, ..source.clone() }).collect()
    }

    fn role(&mut self, id: &UserId, old: &HeldRole) -> Outcome {
        self.require_user(id)?;
        self.require_scope(&old.scope)?;
        self.refuse_if_revoked(&Who::User(id.clone()), |what| what.covers_role(old))?;
        if self.decision.held_role(id, &old.scope, &old.role).is_none() {
            let first = old.sources.first().map_or(self.decision.source().name, |source| source.name.clone());
            roles::begin(self.decision, id, HeldRole { granted: self.decision.order(), ..old.clone() }, first);
            let sources = self.renewed(&old.sources);
            source::add(self.decision, &Item::role(id, old), &sources);
        }
        Ok(())
    }

    /// Whether a revocation of a role leaves the person with nothing that admits them to the project.
    fn shuts_out(&self, who: &Who, what: &What, scope: &Scope) -> bool {
        let (What::Role { scope: revoked, .. }, Scope::Project(project)) = (what, scope) else { return false };
        let is_admitted =
            matches!(who, Who::User(id) if self.decision.admission(id, project, &Order::default()).is_some());
        self.decision.scopes_from(scope).contains(revoked) && !is_admitted
    }

    fn binding(&mut self, old: &Binding) -> Outcome {
        self.require_scope(&old.scope)?;
        let who = match &old.subject {
            Subject::User(id) => self.require_user(id).map(|()| Some(Who::User(id.clone())))?,
            Subject::Username(username) => Some(Who::Username(username.clone())),
            Subject::AccountsOf(project) => self.require_scope(&Scope::Project(project.clone())).map(|()| None)?,
            Subject::Account(id) if self.decision.accounts.get(id).is_none_or(|it| !it.state.is_open()) => {
                return Err("its account is closed".into());
            }
            Subject::Account(_) | Subject::AllAccounts => None,
        };
        if let Some(who) = who {
            self.refuse_if_revoked(&who, |what| self.shuts_out(&who, what, &old.scope))?;
        }

        let is_the_same = |other: &Binding| {
            other.subject == old.subject
                && other.scope == old.scope
                && (other.right == old.right || other.own && old.own)
        };
        if !self.decision.bindings.find(old.subject.lookup()).any(is_the_same) {
            binding::add(self.decision, old.clone());
        }
        Ok(())
    }

    fn membership(&mut self, old: &Membership, access: &Access) -> Outcome {
        if old.expires_at.is_some_and(|time| time <= self.decision.now) {
            return Err("it has expired".into());
        }
        old.user.iter().try_for_each(|id| self.require_user(id))?;
        self.refuse_if_replaced(Described::Offering(access.offering.clone()))?;
        access.resource.iter().try_for_each(|id| self.refuse_if_replaced(Described::Resource(id.clone())))?;

        let said = |refusal: super::Refusal| refusal.to_string();
        let person = grants::person(self.decision, old.user.as_ref(), &old.username).map_err(said)?;
        let Access { offering, role, resource, scope_id } = access.clone();
        let level = Level { offering: Some(offering), resource, role: role.name, role_id: role.id, scope_id };
        let access = levels::access(self.decision, &level).map_err(said)?;

        let project = access.resource.as_ref().and_then(|id| self.decision.resources.get(id)?.project.clone());
        let scope = project.map(Scope::Project).unwrap_or_default();
        for who in [old.who(), person.who()] {
            let covers =
                |what: &What| self.decision.revokes_access(what, &access) || self.shuts_out(&who, what, &scope);
            self.refuse_if_revoked(&who, covers)?;
        }
        if grants::holding(self.decision, &person, &access).is_some() {
            return Ok(());
        }

        // By now the username may be someone else's.
        let confirmed = old.placements.last().filter(|_| old.confirmed).map(|place| place.user_id.clone());
        let terms = Grant {
            email: old.email.clone(),
            expires_at: old.expires_at,
            silent: true,
            sources: self.renewed(&old.sources),
            carried_from: confirmed.or(old.carried_from.clone()),
            ..Grant::default()
        };
        let group = group::for_access(self.decision, &access);
        grants::grant(self.decision, group, grants::Person { by_username: old.by_username, ..person }, terms);
        Ok(())
    }
}
