//! Who is meant, when names are spelt differently, change or change hands.

use serde_json::{Value, json};

use super::SignIn;
use crate::domain::input::{Command, Outcome};
use crate::domain::membership::{Placement, Stage};
use crate::domain::rights::Caller;
use crate::domain::scenario::*;

fn created(user: Value) -> Published {
    event("user.created", json!({"user": user}))
}

fn granted(user: &str) -> Published {
    event("resource_user.created", json!({"user": user, "resource": "ice", "role": "Member"}))
}

fn by_name(name: &str, username: &str) -> Published {
    event(name, json!({"username": username, "resource": "ice", "role": "Member"}))
}

/// The worker finds the name in Keycloak, is refused, and reports whom it found.
fn is_refused_for(world: &mut World, name: &str) {
    let planned = world.group_exists().plan(name);
    world.placing(&planned).then_refused("may not have this membership");
    let Planned { membership, generation, placement: Placement { user_id, .. } } = planned;
    world.report(Outcome::WrongPerson { membership, generation, user_id });
}

#[test]
fn a_name_is_the_same_however_its_accents_are_written() {
    given([by_name("membership.requested", "j\u{fc}rgen")])
        .when(by_name("membership.revoked", "JU\u{308}RGEN"))
        .then_holds("j\u{fc}rgen", []);
}

#[test]
fn a_name_never_leads_to_a_keycloak_user_who_is_known_to_be_another() {
    let mut world = given([
        created(json!({"id": "u1", "username": "alex"})),
        created(json!({"id": "u2", "username": "alex.b", "keycloak_id": "id-alex"})),
        event("user.deactivated", json!({"user": "u2"})),
        granted("u1"),
    ]);
    is_refused_for(&mut world, "alex");
    world.then_flagged("is known to be the user").then_stage("alex", Stage::Waiting);
    assert!(world.views()[0].error.contains("\"u2\""));

    world.when(event("user.deleted", json!({"user": "u2"}))).activate("alex");
}

#[test]
fn a_membership_under_a_keycloak_name_ends_with_the_user_who_has_that_id() {
    let mut world = given([
        created(json!({"id": "u1", "username": "ann@uni.example", "keycloak_id": "id-ann"})),
        by_name("membership.requested", "ann"),
        resource_user("bob", "ice"),
    ]);
    world.group_exists().activate("ann").when(event("user.deactivated", json!({"user": "u1"}))).then_holds("ann", []);

    world.remove("ann").when(by_name("membership.requested", "ann").id("again")).then_holds("ann", ["ice"]);
    is_refused_for(&mut world, "ann");
    world.then_flagged("for whom this has ended").then_holds("ann", []);
}

#[test]
fn an_id_learned_by_an_add_stays_through_a_rename_until_keycloak_lacks_it() {
    let mut world = with_active(&["mira"]);
    world.when(event("user.updated", json!({"user": {"id": "mira", "username": "mira.k"}})));
    let learned = |world: &World| world.state.keycloak_identity(world.user("mira"), &"default".into()).learned;
    assert_eq!(learned(&world), Some("id-mira".into()));

    world.report(Outcome::KeycloakUserGone { user: id("mira"), connection: "default".into(), id: "id-mira".into() });
    assert_eq!(learned(&world), None);
}

#[test]
fn each_connection_may_have_an_id_of_its_own() {
    let world = given([created(json!({"id": "u1", "keycloak_id": "k1", "keycloak_ids": {"other": "k2"}}))]);
    let stated = |connection: &str| world.state.keycloak_identity(world.user("u1"), &connection.into()).stated;
    assert_eq!([stated("default"), stated("other")], [Some("k1".into()), Some("k2".into())]);
}

#[test]
fn the_first_sign_in_ties_the_name_to_its_subject() {
    let mut world = given([member("mira", "glacier")]);
    assert!(matches!(world.state.sign_in("s1", "MIRA"), SignIn::First { user, .. } if user == id("mira")));
    world.command(Command::SignIn { user: id("mira"), subject: "s1".into() });
    assert_eq!(world.state.sign_in("s1", "renamed"), SignIn::As(Caller::Person(id("mira"))));
    assert!(matches!(world.state.sign_in("s2", "mira"), SignIn::Refused(_)));

    world.when(event("user.updated", json!({"user": {"id": "mira", "keycloak_id": "s2"}})));
    assert_eq!(world.state.sign_in("s2", ""), SignIn::As(Caller::Person(id("mira"))));
    assert!(matches!(world.state.sign_in("s1", "mira"), SignIn::Refused(_)));
    assert!(matches!(world.when(deactivated("mira")).state.sign_in("s2", "mira"), SignIn::Refused(_)));
}

#[test]
fn a_tie_that_a_given_id_has_ended_does_not_come_back() {
    let mut world = given([member("mira", "glacier")]);
    world.command(Command::SignIn { user: id("mira"), subject: "s1".into() });
    for keycloak_id in [json!("s2"), Value::Null] {
        world.when(event("user.updated", json!({"user": {"id": "mira", "keycloak_id": keycloak_id}})));
    }
    assert!(world.state.users_known_as(&"s1".into()).is_empty());
}

#[test]
fn a_new_person_under_an_old_id_is_not_tied_to_the_old_ones_keycloak_user() {
    let mut world = with_active(&["mira"]);
    world.command(Command::SignIn { user: id("mira"), subject: "id-mira".into() });
    world.when(event("user.deleted", json!({"user": "mira"}))).when(created(json!({"id": "mira", "username": "mo"})));

    assert!(world.state.users_known_as(&"id-mira".into()).is_empty());
    assert!(matches!(world.state.sign_in("id-mo", "mo"), SignIn::First { .. }));
}

#[test]
fn a_deactivated_username_takes_no_grant_until_it_is_activated() {
    given([by_name("membership.requested", "guest"), event("user.deactivated", json!({"username": "guest"}))])
        .then_holds("guest", [])
        .when(by_name("membership.requested", "guest").id("second"))
        .then_rejected("deactivated")
        .when(event("user.activated", json!({"username": "guest"})))
        .when(by_name("membership.requested", "guest").id("third"))
        .then_holds("guest", ["ice"]);
}

#[test]
fn an_older_event_does_not_give_back_what_a_deactivation_took() {
    let at = |time: &str, event: Published| event.source("platform").at(&format!("2026-05-01T{time}:00Z"));
    let mut world = given([
        at("10:00", deactivated("olga")),
        at("11:00", event("user.activated", json!({"user": "olga"}))),
        at("09:00", event("user.updated", json!({"user": {"id": "olga", "is_staff": true}}))),
    ]);
    assert!(!world.user("olga").profile.is_staff);
    world.when(at("09:01", owner("olga"))).then_rejected("stale");
    world.when(at("09:02", resource_user("olga", "ice"))).then_rejected("stale");
}

#[test]
fn an_id_that_is_no_longer_given_is_not_kept_as_learned() {
    let given_id = |id: Value| event("user.updated", json!({"user": {"id": "mira", "keycloak_id": id}}));
    let mut world = given([given_id(json!("id-mira")), resource_user("mira", "ice")]);
    world.group_exists().activate("mira").when(given_id(Value::Null));
    assert_eq!(world.state.keycloak_identity(world.user("mira"), &"default".into()).learned, None);
}

#[test]
fn a_membership_that_moves_to_another_group_stays_with_its_keycloak_user() {
    let offering = json!({"id": "hpc", "keycloak_group_name_template": "${project_uuid}-${role_name}"});
    let mut world = given([
        event("offering.updated", json!({"offering": offering})),
        by_name("membership.requested", "mira"),
        event("resource.created", json!({"resource": {"id": "snow", "project": "glacier", "offering": "hpc"}})),
        resource_user("ann", "snow"),
    ]);
    world.group_exists().activate("mira");
    world.when(event("resource.updated", json!({"resource": {"id": "ice", "project": "tundra"}})));

    world.then_stage("mira", Stage::Adding);
    let addition = world.state.addition(world.membership("mira").unwrap()).unwrap();
    assert_eq!((addition.known_ids, addition.by_name), (vec!["id-mira".into()], false));
}
