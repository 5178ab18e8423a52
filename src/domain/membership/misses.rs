//! Flagging a revocation that ends nothing, where it may have meant a role that Tenure knows by another id or name.

use super::Membership;
use crate::domain::State;
use crate::domain::catalog::OfferingRole;
use crate::domain::decision::Decision;
use crate::domain::group::Access;
use crate::domain::revocation::{Targets, Who};

/// To be asked before the revocation is issued.
pub fn doubt_if_missed(decision: &mut Decision, targets: &Targets, revoked: &Access) {
    let state: &State = decision;
    let mut kept = None;
    for who in &targets.all {
        for held in state.memberships_at(who, revoked).into_iter().filter(|found| found.stage.is_held()) {
            let Some(granted) = state.groups.get(&held.group).map(|group| &group.access) else { continue };
            if state.is_same_access(revoked, granted) {
                return;
            }
            if kept.is_none() && !are_listed_apart(state, revoked, granted) && !is_repeat(state, who, revoked, held) {
                kept = Some((held.username.clone(), described(&granted.role)));
            }
        }
    }

    if let Some((name, role)) = kept {
        decision.concerns(&name);
        decision.doubt(format!(
            "data.role: {name:?} had no role {} there, and keeps {role}: if that was meant, revoke it by that name",
            described(&revoked.role)
        ));
    }
}

/// With its id, since two roles may have one name.
fn described(role: &OfferingRole) -> String {
    match &role.id {
        Some(id) => format!("{:?} (id {id})", role.name),
        None => format!("{:?}", role.name),
    }
}

/// Whether the offering's list has both roles, and as two.
fn are_listed_apart(state: &State, revoked: &Access, granted: &Access) -> bool {
    let Some(offering) = state.offerings.get(&granted.offering) else { return false };
    let place_in_list = |role: &OfferingRole| offering.roles.iter().position(|listed| listed.is(role));
    matches!((place_in_list(&revoked.role), place_in_list(&granted.role)), (Some(one), Some(other)) if one != other)
}

/// Whether the same revocation has already passed this membership by, as when it ended the person's other role.
fn is_repeat(state: &State, who: &Who, revoked: &Access, held: &Membership) -> bool {
    let mut earlier = state.revocations.find(who.revocations_on(revoked.place()));
    earlier.any(|found| held.granted.is_before(&found.order) && state.revokes_access(&found.what, revoked))
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    use crate::domain::scenario::*;

    fn grant(username: &str, role: Value) -> Published {
        event("membership.requested", json!({"username": username, "offering": "hpc", "role": role}))
    }

    fn revoke(username: &str, role: Value) -> Published {
        event("membership.revoked", json!({"username": username, "offering": "hpc", "role": role}))
    }

    fn list(roles: Value) -> Published {
        event("offering.updated", json!({"offering": {"id": "hpc", "roles": roles}}))
    }

    fn role(id: u32, name: &str) -> Value {
        json!({"id": id, "name": name})
    }

    #[test]
    fn a_revocation_by_an_id_or_name_that_a_stale_list_lacks_is_flagged() {
        let cases = [(role(2, "Member"), json!({"id": 2})), (role(1, "Regular"), json!("Regular"))];
        for (granted, revoked) in cases {
            given([list(json!([role(1, "Member")])), grant("mira", granted)])
                .when(revoke("mira", revoked))
                .then_flagged("(id 1): if that was meant")
                .when(revoke("mira", json!("Member")))
                .then_not_flagged()
                .then_holds("mira", []);
        }
    }

    #[test]
    fn so_is_one_that_misses_where_there_is_no_list() {
        given([grant("ann", role(1, "Member")), grant("mira", json!("Member"))])
            .when(revoke("mira", role(2, "Member")))
            .then_flagged("(id 2) there, and keeps");
        given([grant("mira", json!("Member"))])
            .when(revoke("mira", json!({"id": 1})))
            .then_flagged("(id 1) there, and keeps");
        given([grant("mira", json!({"id": 1})), grant("mira", role(1, "Member"))])
            .when(revoke("mira", json!("Member")))
            .then_flagged("(id 1): if that was meant");
    }

    #[test]
    fn ending_one_of_two_roles_is_not_flagged_however_often_it_is_sent() {
        given([grant("mira", json!("Member")), grant("mira", json!("Admin"))])
            .when(revoke("mira", json!("Admin")))
            .then_not_flagged()
            .when(revoke("mira", json!("Admin")).id("again"))
            .then_not_flagged()
            .then_holds("mira", ["hpc"]);
    }

    #[test]
    fn a_role_that_the_list_tells_apart_is_not_flagged() {
        given([list(json!([role(1, "Member"), role(2, "Admin")])), grant("mira", json!("Member"))])
            .when(revoke("mira", json!("Admin")))
            .then_not_flagged()
            .then_holds("mira", ["hpc"]);
    }

    #[test]
    fn nor_is_a_revocation_of_someone_who_holds_nothing_there() {
        given([grant("ann", json!("Member")), resource_user("mira", "ice")])
            .when(revoke("mira", json!("Admin")))
            .then_not_flagged();
    }
}
