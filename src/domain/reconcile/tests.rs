//! What an absence ends, and when it waits.

use super::*;
use crate::domain::input::Command;
use crate::domain::scenario::*;

fn with_members(count: usize) -> World {
    let mut world = given([]);
    for number in 0..count {
        world.when(resource_user(&format!("person{number}"), "ice").source("hr"));
    }
    world.at("2026-06-02");
    world
}

/// A run that lists the first `kept` memberships.
fn listing(world: &World, kept: usize) -> Run {
    Run {
        source: "hr".into(),
        as_of: "2026-06-02".parse().unwrap(),
        covers: vec![Covered::Memberships],
        began: Position::MAX,
        listed: Arc::new(world.state.memberships.iter().take(kept).map(|held| Item::Membership(held.id)).collect()),
        limits: Limits { people: 10, percent: 10 },
        ..Run::default()
    }
}

fn held(world: &World) -> usize {
    world.state.memberships.iter().filter(|held| held.stage.is_held()).count()
}

#[test]
fn absences_wait_only_when_they_pass_both_limits() {
    for (people, absent, waits) in [(20, 10, false), (20, 11, true), (120, 12, false), (120, 13, true)] {
        let mut world = with_members(people);
        world.command(Command::Reconcile(listing(&world, people - absent)));
        let expected = if waits { (people, 1) } else { (people - absent, 0) };
        assert_eq!((held(&world), world.state.holds.iter().count()), expected, "{absent} of {people}");
    }
}

#[test]
fn an_approval_spares_what_has_been_granted_again() {
    let mut world = with_members(20);
    world.command(Command::Reconcile(listing(&world, 0)));
    let hold = world.state.holds.iter().next().unwrap().id;
    world.at("2026-06-03").when(resource_user("person3", "ice").source("hr"));
    world.command(Command::ApproveHold { hold }).then_holds("person3", ["ice"]);
    assert_eq!(held(&world), 1);
}

#[test]
fn a_membership_lasts_while_any_source_wants_it() {
    let mut world = with_members(1);
    world.when(resource_user("person0", "ice").source("portal"));
    world.command(Command::Reconcile(listing(&world, 0))).then_holds("person0", ["ice"]);
    let other = Run { source: "portal".into(), ..listing(&world, 0) };
    world.command(Command::Reconcile(other)).then_holds("person0", []);
}

#[test]
fn what_was_granted_after_the_listing_is_not_absent() {
    let mut world = with_members(0);
    world.at("2026-06-03").when(resource_user("mira", "ice").source("hr"));
    world.command(Command::Reconcile(listing(&world, 0))).then_holds("mira", ["ice"]);
}
