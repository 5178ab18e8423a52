//! Deriving what format 1 did not store. It is done once, in the first commit that finds such a record.

use super::{Revocation, What, Who};
use crate::domain::catalog::{OfferingRole, Scope};
use crate::domain::decision::Decision;
use crate::domain::log::Reason;
use crate::domain::membership::{Membership, MembershipFact};
use crate::domain::order::Order;
use crate::domain::people::{self, User};
use crate::domain::revocation;
use crate::domain::table::By;

pub fn run(decision: &mut Decision) {
    // Newest first, so that a user's latest add says who they are in Keycloak.
    for id in decision.memberships.keys(By::Format1).into_iter().rev() {
        let granted = Order { position: id.position(), ..Order::default() };
        decision.because_of(id.position());
        decision.record(MembershipFact::Regranted {
            membership: id,
            granted,
            states_expiry: false,
            source: Default::default(),
        });

        let Some(Membership { user: Some(user), confirmed: true, placements, .. }) =
            decision.memberships.get(&id).cloned()
        else {
            continue;
        };
        let Some(placement) = placements.last() else { continue };
        let has_id = decision.users.get(&user).is_some_and(|user| user.learned_ids.contains_key(&placement.connection));
        if !has_id && decision.other_user_known_as(&placement.user_id, &user).is_none() {
            people::learn_keycloak_id(decision, &user, placement);
        }
    }

    // Their positions were not kept, so these reach all that has been granted so far.
    for id in decision.users.keys(By::Format1) {
        let Some(User { spared, unreached, .. }) = decision.users.get(&id).cloned() else { continue };
        decision.because_of(0);
        for scope in spared.into_iter().map(Scope::Project).chain(unreached) {
            // The role itself has ended. No role has an empty name, so this ends no other.
            let what = What::Role { scope, role: Some(OfferingRole::default()) };
            revocation::note(
                decision,
                Revocation::new(Who::User(id.clone()), what, Reason::RoleRevoked, decision.order()),
            );
        }
    }
}
