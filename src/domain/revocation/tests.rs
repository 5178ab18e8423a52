//! What a revocation reaches: whatever was granted before it, whenever the link is learned, and nothing else.

use serde_json::{Value, json};

use crate::domain::scenario::*;

fn at(time: &str, event: Published) -> Published {
    event.source("platform").at(&format!("2026-05-01T{time}:00Z"))
}

fn by_name(name: &str, role: Value) -> Published {
    event(name, json!({"username": "mira", "resource": "ice", "role": role}))
}

fn requested() -> Published {
    by_name("membership.requested", json!("Member"))
}

fn named() -> Published {
    event("user.updated", json!({"user": {"id": "u1", "username": "mira"}}))
}

fn staff(is_staff: bool) -> Published {
    event("user.updated", json!({"user": {"id": "olga", "username": "olga", "is_staff": is_staff}}))
}

fn roles_listed(name: &str) -> Published {
    event("offering.updated", json!({"offering": {"id": "hpc", "roles": [{"id": 7, "name": name}]}}))
}

fn ice_moves_to(project: &str) -> Published {
    event("resource.updated", json!({"resource": {"id": "ice", "project": project}}))
}

fn glacier_moves_to(organization: &str) -> Published {
    event("project.updated", json!({"project": {"id": "glacier", "organization": organization}}))
}

fn owner_revoked(name: &str, organization: &str) -> Published {
    event("role.revoked", json!({"user": name, "organization": organization}))
}

#[test]
fn it_reaches_a_username_that_is_learned_later() {
    let of_membership = event("resource_user.deleted", json!({"user": "u1", "resource": "ice", "role": "Member"}));
    given([requested(), of_membership]).then_holds("mira", ["ice"]).when(named()).then_holds("mira", []);

    given([requested(), event("user.deactivated", json!({"user": "u1"}))])
        .when(event("user.activated", json!({"user": {"id": "u1", "username": "mira"}})))
        .then_holds("mira", []);
}

#[test]
fn it_reaches_a_role_whose_id_or_name_is_learned_later() {
    given([requested(), roles_listed("Member"), roles_listed("Regular")])
        .when(by_name("membership.revoked", json!(7)))
        .then_holds("mira", []);
    given([by_name("membership.requested", json!(7)), roles_listed("Member")])
        .when(by_name("membership.revoked", json!("Member")))
        .then_holds("mira", []);
}

#[test]
fn it_reaches_a_project_whose_organization_is_learned_later() {
    let resource = json!({"id": "snow", "project": "fjord", "offering": "hpc"});
    given([event("resource_user.created", json!({"user": user("olga"), "resource": resource, "role": "Member"}))])
        .when(owner_revoked("olga", "polar"))
        .then_holds("olga", ["snow"])
        .when(event("project.updated", json!({"project": {"id": "fjord", "organization": "polar"}})))
        .then_holds("olga", []);
}

#[test]
fn it_reaches_a_late_grant_once_nothing_spares_the_person() {
    given([staff(true), at("10:00", role_revoked("olga", "glacier")), at("09:00", resource_user("olga", "ice"))])
        .then_holds("olga", ["ice"])
        .when(staff(false))
        .then_holds("olga", []);
}

#[test]
fn it_reaches_nothing_that_is_granted_after_it() {
    given([role_revoked("u1", "glacier"), requested(), named()]).then_holds("mira", ["ice"]);

    let nameless = json!({"id": "u1", "keycloak_id": "k1"});
    given([
        event("role.revoked", json!({"user": nameless, "project": "glacier"})),
        event("resource_user.created", json!({"user": nameless, "resource": "ice", "role": "Member"})),
        named(),
    ])
    .then_holds("mira", ["ice"]);
}

#[test]
fn a_grant_that_changes_nothing_still_counts_as_the_latest() {
    given([staff(true), resource_user("olga", "ice"), role_revoked("olga", "glacier")])
        .when(resource_user("olga", "ice").id("again"))
        .when(staff(false))
        .then_holds("olga", ["ice"]);
}

#[test]
fn a_late_one_that_names_an_old_parent_takes_from_its_person_alone() {
    let old = json!({"id": "glacier", "organization": "polar"});
    let mut world = given([
        at("09:00", resource_user("mira", "ice")),
        at("09:00", resource_user("ann", "ice")),
        at("10:00", glacier_moves_to("boreal")),
        at("11:00", event("organization.deleted", json!({"organization": "polar"}))),
    ]);
    world.when(at("09:30", event("role.revoked", json!({"user": "mira", "project": old}))));
    world.then_holds("mira", []).then_holds("ann", ["ice"]);
    world.when(at("12:00", resource_user("bob", "ice"))).then_holds("bob", ["ice"]);
}

#[test]
fn a_late_one_makes_nobody_staff_again() {
    let as_staff = json!({"user": {"id": "olga", "is_staff": true}, "project": "glacier"});
    let mut world = given([at("09:00", staff(true)), at("09:01", resource_user("olga", "ice"))]);
    world.when(at("10:00", staff(false))).when(at("09:30", event("role.revoked", as_staff))).then_holds("olga", []);
    assert!(!world.user("olga").profile.is_staff);
}

#[test]
fn roles_match_by_id_where_both_sides_have_one() {
    let role = |name: &str, title: &str| {
        event(name, json!({"user": user("ann"), "project": "glacier", "role": {"id": 7, "name": title}}))
    };
    let mut world = given([role("role.granted", "manager"), resource_user("ann", "ice")]);
    world.when(role("role.revoked", "lead")).then_not_flagged().then_holds("ann", []);
    assert_eq!(world.state.roles_of(&id("ann")).count(), 0);

    given([by_name("membership.requested", json!({"id": 8, "name": "Member"}))])
        .when(by_name("membership.revoked", json!({"id": 8, "name": "Participant"})))
        .then_holds("mira", []);
}

#[test]
fn one_that_ends_no_role_while_another_spares_is_flagged() {
    given([member("mira", "glacier"), resource_user("mira", "ice")])
        .when(event("role.revoked", json!({"user": "mira", "project": "glacier", "role": "participant"})))
        .then_flagged("keeps \\\"member\\\"")
        .then_holds("mira", ["ice"]);
}

#[test]
fn one_whose_unknown_id_is_a_username_is_flagged() {
    given([named(), requested()])
        .when(event("user.deactivated", json!({"user": "mira"})))
        .then_flagged("send it as data.username")
        .then_holds("mira", ["ice"])
        .when(event("user.deactivated", json!({"username": "mira"})))
        .then_holds("mira", []);
}

#[test]
fn one_with_broken_parts_is_obeyed_if_who_and_what_can_be_read() {
    let with_role = |role: Value| json!({"user": "u1", "resource": "ice", "role": role});
    let with_user = |user: Value| json!({"user": user, "username": "mira", "resource": "ice", "role": "Member"});
    for (name, data) in [
        ("resource_user.deleted", with_role(json!({"id": 7, "name": null}))),
        ("resource_user.deleted", with_role(json!({"id": 7, "name": {"en": "Member"}}))),
        ("role.revoked", json!({"user": "u1", "project": "glacier", "role": {"id": 7.0, "name": "member"}})),
        ("membership.revoked", with_user(json!(""))),
        ("membership.revoked", with_user(json!({"id": null}))),
    ] {
        given([named(), by_name("membership.requested", json!({"id": 7, "name": "Member"}))])
            .when(event(name, data))
            .then_holds("mira", []);
    }
}

#[test]
fn after_a_resource_moves_one_in_either_project_ends_the_membership() {
    for project in ["glacier", "tundra"] {
        given([member("mira", "glacier"), resource_user("mira", "ice")])
            .when(ice_moves_to("tundra"))
            .then_flagged("had a role in the old scope")
            .then_holds("mira", ["ice"])
            .when(role_revoked("mira", project))
            .then_holds("mira", []);
    }
}

#[test]
fn after_a_project_moves_one_in_the_old_organization_ends_the_membership() {
    given([owner("olga"), resource_user("olga", "ice"), glacier_moves_to("boreal")])
        .then_holds("olga", ["ice"])
        .when(owner_revoked("olga", "polar"))
        .then_holds("olga", []);
}

#[test]
fn a_role_in_the_new_project_lifts_the_flag_and_spares_the_membership() {
    let mut world = given([member("mira", "glacier"), resource_user("mira", "ice"), ice_moves_to("tundra")]);
    assert!(world.views()[0].error.contains("role"), "{:?}", world.views()[0].error);
    world.when(member("mira", "tundra")).when(role_revoked("mira", "glacier")).then_holds("mira", ["ice"]);
    assert_eq!(world.views()[0].error, "");
}

#[test]
fn a_moved_resource_leaves_the_group_that_it_shared_with_its_old_project() {
    let offering = json!({"id": "hpc", "keycloak_group_name_template": "${project_uuid}-${role_name}"});
    let world = given([
        event("offering.updated", json!({"offering": offering})),
        event("resource.created", json!({"resource": {"id": "snow", "project": "glacier", "offering": "hpc"}})),
        resource_user("ann", "snow"),
        resource_user("mira", "ice"),
        ice_moves_to("tundra"),
        resource_user("bob", "ice"),
    ]);
    let places: Vec<_> = world.views().iter().map(|view| format!("{} {}", view.username, view.group)).collect();
    assert_eq!(places, ["ann /hpc/glacier-Member", "mira /hpc/tundra-Member", "bob /hpc/tundra-Member"]);
}

#[test]
fn a_clock_that_runs_ahead_still_orders_its_own_events() {
    let ahead = |time: &str, event: Published| event.source("ahead").at(&format!("2026-06-01T{time}:00Z"));
    given([ahead("02:01", resource_user_deleted("mira", "ice"))])
        .when(ahead("02:00", resource_user("mira", "ice")))
        .then_rejected("stale");
}

#[test]
fn a_grant_with_a_misspelt_key_is_obeyed_and_flagged() {
    for key in ["expires", "expiresAt", "resource_id"] {
        given([])
            .when(event("membership.requested", json!({"username": "mira", "offering": "hpc", "role": "A", key: "x"})))
            .then_flagged(key)
            .then_holds("mira", ["hpc"]);
    }
}

#[test]
fn every_misspelt_key_is_named() {
    let data = json!({"username": "mira", "offering": "hpc", "role": "A", "expiresAt": "2099", "resource_id": "ice"});
    given([]).when(event("membership.requested", data)).then_flagged("expiresAt").then_flagged("resource_id");
}

#[test]
fn it_does_not_follow_a_name_to_another_role() {
    let listed = |first: &str, second: &str| {
        let roles = json!([{"id": 1, "name": first}, {"id": 2, "name": second}]);
        event("offering.updated", json!({"offering": {"id": "hpc", "roles": roles}}))
    };
    given([
        listed("Member", "Admin"),
        by_name("membership.requested", json!("Admin")),
        by_name("membership.revoked", json!("Member")),
    ])
    .when(listed("Viewer", "Member"))
    .then_holds("mira", ["ice"]);
}

#[test]
fn one_that_puts_a_project_in_a_deleted_organization_takes_from_its_person_alone() {
    let resource = json!({"id": "snow", "project": "fjord", "offering": "hpc"});
    let on_snow = |name| event("resource_user.created", json!({"user": user(name), "resource": resource, "role": "M"}));
    given([on_snow("mira"), on_snow("ann"), event("organization.deleted", json!({"organization": "boreal"}))])
        .when(event("role.revoked", json!({"user": "mira", "project": {"id": "fjord", "organization": "boreal"}})))
        .then_flagged("which is deleted")
        .then_holds("mira", [])
        .then_holds("ann", ["snow"]);
}

#[test]
fn a_late_one_by_username_spares_whoever_got_the_name_after_a_deletion() {
    let granted = |id: &str| {
        event("resource_user.created", json!({"user": {"id": id, "username": "mira"}, "resource": "ice", "role": "M"}))
    };
    let deleted = event("user.deleted", json!({"user": "u1"}));
    given([at("09:00", granted("u1")), at("10:00", deleted), at("11:00", granted("u2"))])
        .when(at("09:30", event("user.deactivated", json!({"username": "mira"}))))
        .then_holds("mira", ["ice"]);
}

#[test]
fn one_by_username_passes_to_the_next_holder_of_a_deleted_users_name() {
    let nameless = json!({"user": {"id": "u2", "keycloak_id": "k2"}, "resource": "ice", "role": "M"});
    given([named(), event("user.deleted", json!({"user": "u1"})), event("resource_user.created", nameless)])
        .when(event("user.deactivated", json!({"username": "mira"})))
        .when(event("user.updated", json!({"user": {"id": "u2", "username": "mira"}})))
        .then_flagged("was deactivated")
        .then_holds("mira", []);
}

#[test]
fn one_that_gives_an_unknown_id_with_anothers_name_is_flagged_and_makes_no_namesake() {
    for id in ["mira", "u9"] {
        given([named()])
            .when(event("user.deactivated", json!({"user": {"id": id, "username": "mira"}})))
            .then_flagged("no known user's id")
            .when(requested())
            .then_holds("mira", ["ice"]);
    }
}

#[test]
fn a_membership_is_flagged_whenever_its_person_turns_out_to_be_left_behind() {
    given([at("09:00", member("mira", "glacier")), at("10:00", ice_moves_to("tundra"))])
        .when(at("09:30", resource_user("mira", "ice")))
        .then_flagged("old scope");
    given([staff(true), member("olga", "glacier"), resource_user("olga", "ice"), ice_moves_to("tundra")])
        .then_not_flagged()
        .when(staff(false))
        .then_flagged("old scope");
    given([requested(), event("role.granted", json!({"user": "u1", "project": "glacier", "role": "member"}))])
        .when(ice_moves_to("tundra"))
        .when(named())
        .then_flagged("old scope");
}

#[test]
fn a_late_grant_that_may_have_renewed_what_an_old_scope_ended_is_flagged() {
    given([
        at("09:00", resource_user("mira", "ice").id("first")),
        at("10:00", ice_moves_to("tundra")),
        at("12:00", role_revoked("mira", "glacier")),
    ])
    .then_holds("mira", [])
    .when(at("11:00", resource_user("mira", "ice")))
    .then_flagged("a scope that its resource had left");
}
