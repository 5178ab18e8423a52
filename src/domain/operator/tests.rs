//! Operators' requests, from the names that they type to what changes.

use std::sync::Arc;

use serde_json::json;

use super::*;
use crate::domain::Verdict;
use crate::domain::input::Command;
use crate::domain::operations::Settings;
use crate::domain::rights::Caller;
use crate::domain::scenario::*;
use crate::domain::source::Source;

fn on_resource(resource: &str) -> Selection {
    Selection { role: Some("Member".into()), resource: Some(resource.into()), ..Selection::default() }
}

fn grant(person: &str, is_new: bool, until: Option<&str>) -> Request {
    let until = until.map(|time| time.parse().unwrap());
    Request::Grant { person: person.into(), is_new, at: on_resource("ICE"), scope_id: "".into(), until }
}

fn ask<'a>(world: &'a mut World, request: &Request) -> &'a mut World {
    world.command(request.command(&world.state, &Caller::Operator, "").unwrap())
}

fn refusal(world: &World, caller: &Caller, request: &Request) -> String {
    request.command(&world.state, caller, "").unwrap_err().reason
}

#[test]
fn a_grant_takes_an_unknown_username_only_when_told_to() {
    let mut world = given([]);
    assert!(refusal(&world, &Caller::Operator, &grant("noor", false, None)).starts_with("nobody has"));
    ask(&mut world, &grant("noor", true, None)).then_changes(["noor gains Member on Ice"]);
}

#[test]
fn granting_what_is_held_adds_a_source_and_can_set_its_end() {
    let mut world = given([resource_user("mira", "ice").source("hr")]);
    ask(&mut world, &grant("mira", false, None)).then_changes([]);
    assert_eq!(Source::names(&world.state.memberships.iter().next().unwrap().sources), ["api", "hr"]);
    ask(&mut world, &grant("mira", false, Some("2026-07-01")))
        .then_changes(["mira keeps Member on Ice, until 2026-07-01 00:00:00"]);
    world.at("2026-07-01").then_holds("mira", []);
}

#[test]
fn a_revocation_ends_what_matches_and_is_refused_if_nothing_does() {
    let held = || given([resource_user("mira", "ice"), resource_user("mira", "moss"), offering_wide("mira")]);
    let revoke = |at| Request::Revoke { person: "mira".into(), at };
    let project = Selection { project: Some("Tundra".into()), ..Selection::default() };
    let viewer = Selection { role: Some("viewer".into()), offering: Some("hpc".into()), ..Selection::default() };

    ask(&mut held(), &revoke(on_resource("ice"))).then_holds("mira", ["moss", "hpc"]);
    ask(&mut held(), &revoke(project)).then_holds("mira", ["ice", "hpc"]);
    ask(&mut held(), &revoke(viewer)).then_holds("mira", ["ice", "moss"]);
    ask(&mut held(), &revoke(Selection::default())).then_holds("mira", []);
    let admin = revoke(Selection { role: Some("Admin".into()), ..on_resource("ice") });
    assert!(refusal(&held(), &Caller::Operator, &admin).contains("They have Member on Ice"));
}

#[test]
fn someone_known_by_username_alone_is_deactivated_and_let_back() {
    let mut world = given([]);
    ask(&mut world, &grant("noor", true, None));
    ask(&mut world, &Request::Deactivate("Noor".into())).then_holds("noor", []);
    assert!(matches!(ask(&mut world, &grant("noor", false, None)).verdict, Verdict::Refused(_)));
    ask(&mut world, &Request::Activate("noor".into()));
    ask(&mut world, &grant("noor", false, None)).then_holds("noor", ["ice"]);
}

#[test]
fn a_retried_event_keeps_its_source_and_time() {
    let early = || {
        let data = json!({"user": user("mira"), "resource": "new", "role": "Member"});
        event("resource_user.created", data).source("hr").at("2026-01-01")
    };
    let retry = Request::Retry { position: 1, event: Arc::new(early().0) };
    let resource = || event("resource.created", json!({"resource": {"id": "new", "offering": "hpc"}}));

    let mut world = given([]);
    world.when(early()).then_rejected("has no offering");
    assert!(matches!(ask(&mut world, &retry).verdict, Verdict::Refused(_)) && world.facts.is_empty());
    ask(world.when(resource()), &retry).then_recorded("event.settled").then_holds("mira", ["new"]);
    assert_eq!(world.views()[0].sources, ["hr"]);

    let mut world = given([resource(), resource_user_deleted("mira", "new").source("hr").at("2026-01-02")]);
    assert!(matches!(&ask(&mut world, &retry).verdict, Verdict::Refused(refusal) if refusal.reason.contains("stale")));
}

#[test]
fn a_provider_grants_and_revokes_in_its_own_offering_and_learns_of_nobody() {
    let provided = event("offering.updated", json!({"offering": {"id": "hpc", "organization": "polar"}}));
    let mut world = given([owner("olga"), member("ann", "glacier"), resource_user("mira", "ice")]);
    world.command(Command::Configure(Settings { admin_roles: vec!["owner".into()], ..Settings::default() }));
    let (olga, ann) = (Caller::Person(id("olga")), Caller::Person(id("ann")));
    let revoke = Request::RevokeMemberships(vec![world.views()[0].id]);
    assert!(grant("noor", false, None).command(&world.state, &olga, "").is_err());

    world.when(provided);
    for request in [grant("mria", false, None), revoke] {
        assert!(request.command(&world.state, &olga, "").is_ok() && request.command(&world.state, &ann, "").is_err());
    }
    assert_eq!(refusal(&world, &olga, &Request::Deactivate("mria".into())), "this is for staff only");
}
