//! Learning which role a bare name means, and ending what standing revocations then turn out to reach.

use std::collections::BTreeSet;

use super::{Access, GroupFact};
use crate::domain::decision::Decision;
use crate::domain::ids::{AnySpelling, RoleId, same_name};
use crate::domain::revocation::{self, What};
use crate::domain::table::{By, Level};

/// A grant that gives a role's id and its name shows which role earlier grants and revocations meant by one of them.
pub fn learn_role(decision: &mut Decision, access: &Access) {
    let Some(role_id) = access.role.id.clone() else { return };
    let spellings = [access.role.name.as_str(), role_id.as_str()];
    let lookups = spellings.map(|role| By::RoleWithoutId(access.level_id(), AnySpelling(role)));
    let by_name_alone = lookups.into_iter().flat_map(|by| decision.groups.find(by)).filter(|group| {
        let name = &group.access.role.name;
        group.access.resource == access.resource && (same_name(name, &access.role.name) || RoleId::new(name) == role_id)
    });

    for group in by_name_alone.map(|group| group.id).collect::<BTreeSet<_>>() {
        decision.record(GroupFact::RoleIdentified { group, role_id: role_id.clone() });
        if let Some(identified) = decision.groups.get(&group).map(|group| group.access.clone()) {
            follow_role_name(decision, &identified);
        }
        let memberships = decision.memberships.keys(By::Holding(group));
        revocation::enforce_on_memberships(decision, &memberships);
    }
}

/// For a group that has just come to stand for `access`. The first to have a role's id under some name shows what
/// earlier grants and revocations meant by that name alone. The name may have been another role's then, so an
/// event that ends access in this way is flagged.
pub fn follow_role_name(decision: &mut Decision, access: &Access) {
    let (Some(id), name) = (&access.role.id, AnySpelling(&access.role.name)) else { return };
    let of_resource = access.resource.iter().map(|resource| (Level::Resource(resource), resource.as_str()));
    let mut in_question = BTreeSet::new();
    for (level, level_id) in of_resource.chain([(Level::Offering(&access.offering), access.offering.as_str())]) {
        if decision.groups.count_of(By::RoleKnownAs(level, name, id)) != 1 {
            continue;
        }
        let by_name_alone = By::RoleWithoutId(level_id, name);
        in_question.extend(decision.holders_at(by_name_alone));
        for found in decision.revocations.find(by_name_alone) {
            if let What::Membership(revoked) = &found.what {
                in_question.extend(decision.memberships_at(&found.who, revoked).iter().map(|held| held.id));
            }
        }
    }

    let memberships = in_question.iter().filter_map(|id| decision.memberships.get(id));
    let (held, people): (Vec<_>, Vec<_>) =
        memberships.filter(|found| found.stage.is_held()).map(|held| (held.id, held.who())).unzip();
    revocation::enforce_on_memberships(decision, &held);

    let mut ended = 0;
    for (membership, who) in held.iter().zip(people) {
        if decision.memberships.get(membership).is_none_or(|found| !found.stage.is_held()) {
            decision.concerns(who.as_str());
            ended += 1;
        }
    }
    if ended > 0 {
        decision.doubt(format!(
            "it shows that the role {:?} has the id \"{id}\", so earlier revocations have now ended {ended} more \
             of that role's memberships",
            access.role.name
        ));
    }
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    use crate::domain::scenario::*;

    const GRANT: &str = "membership.requested";
    const REVOKE: &str = "membership.revoked";

    fn on_ice(name: &'static str, username: &str, role: Value, scope: &str) -> Published {
        event(name, json!({"username": username, "resource": "ice", "role": role, "scope_id": scope}))
    }

    fn on_offering(name: &'static str, username: &str, role: Value) -> Published {
        event(name, json!({"username": username, "offering": "hpc", "role": role}))
    }

    fn role_1(name: &str) -> Value {
        json!({"id": 1, "name": name})
    }

    #[test]
    fn a_revocation_by_a_name_that_a_later_grant_shows_to_be_the_roles_ends_it_then() {
        given([on_ice(GRANT, "mira", role_1("Member"), ""), on_ice(REVOKE, "mira", json!("Regular"), "")])
            .then_holds("mira", ["ice"])
            .when(on_ice(GRANT, "ann", role_1("Regular"), "s"))
            .then_flagged("it shows that the role")
            .then_holds("mira", [])
            .then_holds("ann", ["ice"]);
    }

    #[test]
    fn so_it_does_where_a_group_already_has_the_bare_name() {
        for (name, scope) in [(GRANT, "s"), (GRANT, "t"), (REVOKE, "s")] {
            given([
                on_ice(GRANT, "mira", role_1("Member"), ""),
                on_ice(REVOKE, "mira", json!("Regular"), ""),
                on_ice(GRANT, "bob", json!("Regular"), "s"),
            ])
            .then_holds("mira", ["ice"])
            .when(on_ice(name, "ann", role_1("Regular"), scope))
            .then_holds("mira", [])
            .then_holds("bob", ["ice"]);
        }
    }

    #[test]
    fn a_grant_on_a_resource_shows_what_a_name_meant_for_the_whole_offering() {
        let (by_name, by_id) = (json!("Regular"), role_1("Member"));
        for (granted, revoked) in [(&by_name, &by_id), (&by_name, &json!("1")), (&by_id, &by_name)] {
            given([on_offering(GRANT, "mira", granted.clone()), on_offering(REVOKE, "mira", revoked.clone())])
                .then_holds("mira", ["hpc"])
                .when(on_ice(GRANT, "ann", role_1("Regular"), ""))
                .then_holds("mira", []);
        }
    }

    #[test]
    fn access_goes_and_the_event_is_flagged_when_a_revoked_name_passes_to_another_role() {
        given([
            on_ice(GRANT, "mira", role_1("Member"), ""),
            on_ice(GRANT, "mira", json!({"id": 2, "name": "Admin"}), ""),
            on_ice(REVOKE, "mira", json!("Admin"), ""),
        ])
        .then_holds("mira", ["ice"])
        .when(on_ice(GRANT, "ann", role_1("Admin"), "s"))
        .then_flagged("ended 1 more")
        .then_flagged("mira")
        .then_holds("mira", []);
    }

    #[test]
    fn learning_a_roles_id_is_not_flagged_if_it_ends_nothing() {
        given([on_ice(GRANT, "mira", json!("Regular"), ""), on_ice(REVOKE, "bob", json!("Regular"), "")])
            .when(on_ice(GRANT, "ann", role_1("Regular"), "s"))
            .then_not_flagged()
            .then_holds("mira", ["ice"]);
    }
}
