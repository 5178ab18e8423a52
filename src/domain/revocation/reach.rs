//! Whether a standing revocation ends a membership, a platform role or a binding.
//!
//! `now` is the input that has the question asked. It matters when that input is late: what its
//! source says began only afterwards cannot have spared anyone at the time.

use super::{Revocation, What, Who};
use crate::domain::State;
use crate::domain::binding::Binding;
use crate::domain::catalog::{OfferingRole, Scope, Stay};
use crate::domain::group::Access;
use crate::domain::ids::{RoleId, canonical, same_name};
use crate::domain::membership::Membership;
use crate::domain::order::Order;
use crate::domain::people::HeldRole;
use crate::domain::table::{Level, Place};

/// A membership, or a grant that is about to become one.
pub struct Granted<'a> {
    pub access: &'a Access,
    pub first: &'a Order,
    pub latest: &'a Order,
}

impl State {
    /// The revocation that ends a membership, for any of the people whom it belongs to.
    pub(in crate::domain) fn revocation_of_membership(
        &self,
        membership: &Membership,
        now: &Order,
    ) -> Option<&Revocation> {
        let granted = self.granted(membership)?;
        self.owners_of(membership).iter().find_map(|who| self.revocation_of(who, &granted, now))
    }

    pub(in crate::domain) fn granted<'a>(&'a self, membership: &'a Membership) -> Option<Granted<'a>> {
        let access = &self.groups.get(&membership.group)?.access;
        Some(Granted { access, first: membership.first_granted(), latest: &membership.granted })
    }

    /// Whether the membership is still admitted is decided here, and nowhere else.
    pub(in crate::domain) fn revocation_of(&self, who: &Who, granted: &Granted, now: &Order) -> Option<&Revocation> {
        let of_access = || {
            self.revocations_after(who, granted.access.place(), granted.latest)
                .into_iter()
                .find(|revocation| self.revokes_access(&revocation.what, granted.access))
        };
        let of_scope = || {
            let stays = self.stays_of(granted.access.resource.as_ref()?, granted.first);
            self.revocation_of_stays(who, &stays, granted.first, granted.latest, now)
        };
        self.revocation_of_everything(who, granted.latest).or_else(of_access).or_else(of_scope)
    }

    pub(in crate::domain) fn revocation_of_binding(
        &self,
        who: &Who,
        binding: &Binding,
        now: &Order,
    ) -> Option<&Revocation> {
        let granted = Order { position: binding.id.position(), ..Order::default() };
        let of_scope = || {
            let Scope::Project(project) = &binding.scope else { return None };
            self.revocation_of_stays(who, &[Stay::in_project(project)], &granted, &granted, now)
        };
        self.revocation_of_everything(who, &granted).or_else(of_scope)
    }

    pub(in crate::domain) fn revocation_of_role(&self, who: &Who, held: &HeldRole) -> Option<&Revocation> {
        let of_role = || {
            self.revocations_after(who, Place::whole(held.scope.id()), &held.granted)
                .into_iter()
                .find(|found| found.what.covers_role(held))
        };
        self.revocation_of_everything(who, &held.granted).or_else(of_role)
    }

    fn revocation_of_everything(&self, who: &Who, granted: &Order) -> Option<&Revocation> {
        self.revocations_after(who, Place::EVERYWHERE, granted)
            .into_iter()
            .find(|revocation| revocation.what == What::Everything)
    }

    fn revocations_after(&self, who: &Who, target: Place, granted: &Order) -> Vec<&Revocation> {
        self.revocations.find(who.revocations_on(target)).filter(|found| granted.is_before(&found.order)).collect()
    }

    /// A revoked role in any scope that the thing has been in since it was granted, unless the person is admitted.
    fn revocation_of_stays(
        &self,
        who: &Who,
        stays: &[Stay],
        first: &Order,
        latest: &Order,
        now: &Order,
    ) -> Option<&Revocation> {
        for stay in stays {
            for (scope, since) in self.scopes_during(stay, first) {
                for revocation in self.revocations_after(who, Place::whole(scope.id()), latest) {
                    let is_of_scope =
                        matches!(&revocation.what, What::Role { scope: revoked, .. } if *revoked == scope);
                    let was_there_then = stay.since.is_before(&revocation.order) && since.is_before(&revocation.order);
                    if is_of_scope && was_there_then && !self.is_admitted(who, stays, revocation, now) {
                        return Some(revocation);
                    }
                }
            }
        }
        None
    }

    /// In the present project, and in any that it had yet to leave when the role was revoked.
    fn is_admitted(&self, who: &Who, stays: &[Stay], revocation: &Revocation, now: &Order) -> bool {
        let Who::User(user) = who else { return false };
        let as_of = &if now.is_stated_before(&revocation.order) { revocation.soonest_after(now) } else { now.clone() };
        let mut since_then =
            stays.iter().filter(|stay| stay.until.as_ref().is_none_or(|until| as_of.is_stated_before(until)));
        since_then.all(|stay| self.admission(user, &stay.project, as_of).is_some())
    }

    pub(in crate::domain) fn revokes_access(&self, what: &What, granted: &Access) -> bool {
        matches!(what, What::Membership(revoked) if self.is_same_access(revoked, granted))
    }

    pub(in crate::domain) fn is_same_access(&self, revoked: &Access, granted: &Access) -> bool {
        let is_same_level = match &revoked.resource {
            Some(_) => revoked.resource == granted.resource,
            None => granted.resource.is_none() && revoked.offering == granted.offering,
        };
        is_same_level
            && canonical(&revoked.scope_id) == canonical(&granted.scope_id)
            && self.is_same_role(&revoked.role, granted)
    }

    /// Ids decide where both sides have one. Otherwise every reading counts, since a role may have
    /// been named by its id, renamed, or listed only since.
    fn is_same_role(&self, revoked: &OfferingRole, granted: &Access) -> bool {
        let offering = self.offerings.get(&granted.offering);
        let listed_id = |role: &OfferingRole| offering?.role(&role.name, role.id.as_ref())?.id.clone();

        if revoked.id.is_some() && granted.role.id.is_some() {
            // A grant that gives an unlisted id beside a listed name gets the listed role.
            let listed = offering.map(|offering| offering.roles.as_slice()).unwrap_or_default();
            let is_unlisted = !listed.is_empty() && listed.iter().all(|role| role.id != granted.role.id);
            return revoked.id == granted.role.id
                || listed_id(revoked) == granted.role.id
                || is_unlisted && same_name(&revoked.name, &granted.role.name);
        }

        let level = granted.resource.as_ref().map_or(Level::Offering(&granted.offering), Level::Resource);
        let ids_of = |role: &OfferingRole| {
            let namesakes = self.role_ids(level, &role.name).into_iter();
            namesakes.chain(role.id.clone()).chain(listed_id(role)).chain([RoleId::new(&role.name)]).collect::<Vec<_>>()
        };
        same_name(&revoked.name, &granted.role.name) || {
            let granted_ids = ids_of(&granted.role);
            ids_of(revoked).iter().any(|id| granted_ids.contains(id))
        }
    }
}
