//! What a removal would take, and carrying it out.

use super::{HeldRemoval, Removal};
use crate::domain::attribute::Described;
use crate::domain::catalog::{OfferingRole, Scope, deletions};
use crate::domain::decision::Decision;
use crate::domain::ids::{MembershipId, Position, UserId};
use crate::domain::log::Reason;
use crate::domain::membership::{Membership, MembershipFact, revocations};
use crate::domain::order::Order;
use crate::domain::people::{HeldRole, Standing, suspension};
use crate::domain::revocation::{self, Revocation, What, Who};
use crate::domain::source::{Item, Source, SourceFact};
use crate::domain::table::By;
use crate::domain::{State, account, operator};

impl State {
    pub(super) fn person_behind(&self, removal: &Removal) -> Option<Who> {
        match removal {
            Removal::Absence { item: Item::Membership(id), .. } => Some(self.memberships.get(id)?.who()),
            Removal::Absence { item: Item::Role { user, .. } | Item::Entity(Described::User(user)), .. } => {
                Some(Who::User(user.clone()))
            }
            Removal::Revocation { who, .. } => Some(who.clone()),
            Removal::Absence { .. } | Removal::Deletion(_) => None,
        }
    }

    /// Whether its subject is still there, and has not been granted since.
    pub(super) fn still_applies(&self, held: &HeldRemoval) -> bool {
        let is_untouched = |granted: &Order, sources: &[Source]| {
            granted.position < held.order.position && Source::find(sources, &held.by.name).is_some()
        };
        match &held.removal {
            Removal::Absence { item: Item::Membership(id), .. } => {
                self.memberships.get(id).is_some_and(|it| it.stage.is_held() && is_untouched(&it.granted, &it.sources))
            }
            Removal::Absence { item: Item::Role { user, scope, role }, .. } => {
                self.held_role(user, scope, role).is_some_and(|it| is_untouched(&it.granted, &it.sources))
            }
            Removal::Absence { item: Item::Entity(entity), .. } => {
                self.exists(entity) && !self.is_granted_since(entity, held.order.position)
            }
            Removal::Deletion(entity) => self.exists(entity),
            Removal::Revocation { .. } => true,
        }
    }

    /// Whether access has been granted to it, or in it, which shows that it is still there.
    fn is_granted_since(&self, entity: &Described, position: Position) -> bool {
        let user = if let Described::User(id) = entity { Some(id) } else { None };
        let roles = user.into_iter().flat_map(|user| self.roles_of(user)).map(|held| &held.granted);
        let memberships = self.held_in(entity).into_iter().filter_map(|id| Some(&self.memberships.get(&id)?.granted));
        roles.chain(memberships).any(|granted| granted.position > position)
    }

    pub(super) fn exists(&self, entity: &Described) -> bool {
        match entity {
            Described::User(id) => self.users.get(id).is_some_and(|user| user.standing == Standing::Active),
            Described::Organization(id) => self.is_live(&Scope::Organization(id.clone())),
            Described::Project(id) => self.is_live(&Scope::Project(id.clone())),
            Described::Offering(id) => self.offerings.get(id).is_some_and(|offering| !offering.deleted),
            Described::Resource(id) => self.resources.get(id).is_some_and(|resource| !resource.deleted),
            Described::Account(id) => self.accounts.get(id).is_some_and(|account| account.state.is_open()),
        }
    }

    /// Whether it ends a membership or role, and does not merely leave that to its other sources.
    pub(super) fn ends_something(&self, removal: &Removal) -> bool {
        match removal {
            Removal::Absence { item: item @ (Item::Membership(_) | Item::Role { .. }), .. } => {
                self.sources_of(item).is_some_and(|sources| sources.len() == 1)
            }
            _ => true,
        }
    }

    /// The memberships that would end with it, if it were carried out now and alone.
    pub(super) fn at_stake(&self, removal: &Removal, source: &str, order: &Order) -> Vec<MembershipId> {
        let ids = |memberships: Vec<&Membership>| memberships.iter().map(|held| held.id).collect();
        match removal {
            _ if !self.ends_something(removal) => Vec::new(),
            Removal::Absence { item: Item::Membership(id), .. } => vec![*id],
            Removal::Absence { item: Item::Role { user, scope, role }, spares_own } => {
                let mut resting = self.resting_on(user, scope, |held| held.role == *role);
                resting.retain(|held| !spares_own || Source::find(&held.sources, source).is_none());
                ids(resting)
            }
            Removal::Absence { item: Item::Entity(entity), .. } | Removal::Deletion(entity) => self.held_in(entity),
            Removal::Revocation { who, what: What::Everything, .. } => ids(self.memberships_of(who)),
            Removal::Revocation { who, what, .. } => {
                let mut theirs = match (who, what) {
                    (Who::User(user), What::Role { scope, .. }) => {
                        self.resting_on(user, scope, |held| what.covers_role(held))
                    }
                    (_, What::Membership(access)) => self.memberships_at(who, access),
                    _ => self.memberships_of(who),
                };
                theirs.retain(|held| {
                    let is_meant = self.granted(held).is_some_and(|granted| match what {
                        What::Role { scope, .. } => self.has_been_in(&granted, scope),
                        _ => self.revokes_access(what, granted.access),
                    });
                    is_meant && held.granted.is_before(order)
                });
                ids(theirs)
            }
        }
    }

    /// A user's memberships in a scope that nothing would admit them to, without the roles there that `ends` picks.
    fn resting_on(&self, id: &UserId, scope: &Scope, ends: impl Fn(&HeldRole) -> bool) -> Vec<&Membership> {
        if self.users.get(id).is_none_or(|user| user.profile.is_staff || user.profile.is_support) {
            return Vec::new();
        }
        let keeps_a_role_in = |other: &Scope| self.roles_in(id, other).any(|held| other != scope || !ends(held));
        let mut theirs = self.memberships_in(&Who::User(id.clone()), scope);
        theirs.retain(|held| {
            let project = self.groups.get(&held.group).and_then(|group| group.project.clone());
            let scopes = project.map(|project| self.scopes_from(&Scope::Project(project))).unwrap_or_default();
            scopes.contains(scope) && !scopes.iter().any(keeps_a_role_in)
        });
        theirs
    }

    fn held_in(&self, entity: &Described) -> Vec<MembershipId> {
        match entity {
            Described::User(id) => self.memberships_of(&Who::User(id.clone())).iter().map(|held| held.id).collect(),
            Described::Organization(id) => {
                let projects = self.projects.keys(By::Organization(id)).into_iter();
                projects.flat_map(|project| self.held_in(&Described::Project(project))).collect()
            }
            Described::Project(id) => {
                self.resources.find(By::Project(id)).flat_map(|it| self.holders_at(By::Resource(&it.id))).collect()
            }
            Described::Offering(id) => self.holders_at(By::Offering(id)),
            Described::Resource(id) => self.holders_at(By::Resource(id)),
            Described::Account(_) => Vec::new(),
        }
    }
}

/// For the source that the decision is acting for. `order` is where an explicit revocation stood.
pub fn carry_out(decision: &mut Decision, removal: &Removal, order: &Order) {
    match removal {
        Removal::Absence { item: Item::Entity(entity), .. } | Removal::Deletion(entity) => end(decision, entity),
        Removal::Absence { item, spares_own } => withdraw(decision, item, *spares_own),
        Removal::Revocation { who, what: What::Everything, reason } => suspend(
            decision,
            who,
            if *reason == Reason::UserDeleted { Standing::Deleted } else { Standing::Deactivated },
        ),
        Removal::Revocation { who, what, reason } => revoke(decision, who, what.clone(), *reason, order.clone()),
    }
}

fn revoke(decision: &mut Decision, who: &Who, what: What, reason: Reason, order: Order) {
    let new = Revocation::new(who.clone(), what.clone(), reason, order);
    revocation::note(decision, Revocation { by: vec![decision.source()], ..new });
    revocation::enforce_for(decision, who, &what);
}

fn suspend(decision: &mut Decision, who: &Who, to: Standing) {
    if let Err(refusal) = suspension::request(decision, &operator::about(who), to) {
        decision.leave_out(refusal.to_string());
    }
}

fn end(decision: &mut Decision, entity: &Described) {
    match entity {
        Described::User(id) => suspend(decision, &Who::User(id.clone()), Standing::Deactivated),
        Described::Organization(id) => deletions::organization(decision, id),
        Described::Project(id) => deletions::project(decision, id, Reason::ProjectDeleted),
        Described::Offering(id) => deletions::offering(decision, id),
        Described::Resource(id) => deletions::resource(decision, id, Reason::ResourceDeleted),
        Described::Account(serial) => account::close(decision, *serial, Reason::Absent),
    }
}

/// Takes one source from a membership or a role, which ends if that was the last.
fn withdraw(decision: &mut Decision, item: &Item, spares_own: bool) {
    let source = decision.source().name;
    let Some(mut sources) = decision.sources_of(item) else { return };
    sources.retain(|other| other.name != source);
    match item {
        _ if !sources.is_empty() => decision.record(SourceFact::Noted { of: item.clone(), sources }),
        Item::Membership(id) => revocations::revoke_for_good(decision, &[*id], Reason::Absent),
        Item::Role { user, scope, role } => {
            let id = decision.held_role(user, scope, role).and_then(|held| held.id.clone());
            let role = Some(OfferingRole { id, name: role.clone(), ..OfferingRole::default() });
            let who = Who::User(user.clone());
            if spares_own {
                spare_listed(decision, &who, scope, &source);
            }
            revoke(decision, &who, What::Role { scope: scope.clone(), role }, Reason::Absent, decision.order());
        }
        Item::Entity(_) => {}
    }
}

/// What the source still lists counts as granted with this very input, so a role that ends with it does not reach that.
fn spare_listed(decision: &mut Decision, who: &Who, scope: &Scope, source: &str) {
    let is_listed = |held: &&Membership| Source::find(&held.sources, source).is_some();
    let listed: Vec<_> =
        decision.memberships_in(who, scope).into_iter().filter(is_listed).map(|held| held.id).collect();
    for membership in listed {
        let (granted, source) = (decision.order(), Default::default());
        decision.record(MembershipFact::Regranted { membership, granted, states_expiry: false, source });
    }
}
