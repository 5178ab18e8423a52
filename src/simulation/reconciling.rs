//! A platform whose events are partly lost, and one reconcile with all that it holds.

use std::time::Duration;

use indicatif::ProgressBar;
use serde_json::{Value, json};

use super::model::{Access, person};
use super::script::Script;
use super::world::World;
use super::{Blame, simulate};
use crate::domain::reconcile::{Covered, Limits, Run};
use crate::ingest::envelope::Delivery;
use crate::ingest::items::Items;
use crate::ingest::reconcile::{Listing, Reconciled};

const PEOPLE: usize = 4;

fn user(number: usize) -> Value {
    json!({"id": format!("u{number}"), "username": person(number)})
}

fn resource_in_full(id: &str) -> Value {
    json!({"id": id, "project": "p0", "offering": "hpc"})
}

fn random_event(random: &mut fastrand::Rng) -> (&'static str, Value) {
    let user = user(random.usize(..PEOPLE));
    let (resource, role) = (["p0a", "p0b"][random.usize(..2)], ["M", "V"][random.usize(..2)]);
    match random.u32(..21) {
        0..7 => ("resource_user.created", json!({"user": user, "resource": resource, "role": role})),
        7..10 => ("resource_user.deleted", json!({"user": user, "resource": resource, "role": role})),
        10 => ("user.deactivated", json!({"user": user})),
        11 => ("user.activated", json!({"user": user})),
        12 => ("role.granted", json!({"user": user, "project": "p0", "role": "member"})),
        13..16 => ("membership.requested", json!({"user": user, "offering": "hpc", "role": role})),
        16 => ("membership.revoked", json!({"user": user, "offering": "hpc", "role": role})),
        17 => ("user.deleted", json!({"user": user})),
        18 => ("resource.deleted", json!({"resource": resource})),
        19 => ("resource.created", json!({"resource": resource_in_full(resource)})),
        _ => ("role.revoked", json!({"user": user, "project": "p0", "role": "member"})),
    }
}

fn truth_of(events: &[(&str, Value)]) -> Access {
    let script = Script::of(PEOPLE, events);
    script.model(script.events.len()).access()
}

/// What the source would answer now.
async fn listing(world: &World, truth: &Access) -> Listing {
    let mut lines = String::new();
    for (group, name) in truth {
        let user = user((0..PEOPLE).find(|number| person(*number) == *name).unwrap());
        lines += &json!({"type": "user.activated", "data": {"user": user}}).to_string();
        let data = match group.split('_').collect::<Vec<_>>()[..] {
            [offering, role] => json!({"user": user, "offering": offering, "role": role}),
            [_, resource, role] => {
                lines +=
                    &json!({"type": "resource.created", "data": {"resource": resource_in_full(resource)}}).to_string();
                json!({"user": user, "resource": resource, "role": role})
            }
            _ => panic!("{group}"),
        };
        lines += &json!({"type": "membership.requested", "data": data}).to_string();
    }
    lines += &json!({"type": "project.updated", "data": {"project": "p0"}}).to_string();
    let run = Run {
        source: "model".into(),
        as_of: world.clock.now(),
        covers: vec![Covered::Memberships],
        began: world.store.read().await.unwrap().head().await.unwrap().position,
        limits: Limits { people: 10, percent: 10 },
        ..Run::default()
    };
    let delivery = Delivery { received: run.as_of, ..Delivery::default() };
    Listing::read(run, Items::new(std::io::Cursor::new(lines)).unwrap(), &delivery, false).unwrap()
}

async fn reconcile(world: &mut World, listing: Listing) -> Reconciled {
    let done = listing.decide(world, "simulation", &ProgressBar::hidden()).await.unwrap();
    world.recover().await;
    done
}

#[test]
fn whichever_events_are_dropped_one_reconcile_makes_keycloak_equal_the_source() {
    let mut mended = 0;
    for seed in 0..50 {
        let (_blame, mut random) = (Blame(seed), fastrand::Rng::with_seed(seed));
        let mut events: Vec<_> = (0..32).map(|_| random_event(&mut random)).collect();
        let truth = truth_of(&events);
        events.retain(|_| random.u32(..3) > 0);
        simulate(async {
            let mut world = World::new(Script::of(PEOPLE, &events), false, random).await;
            world.publish(world.script.events.len());
            world.recover().await;
            mended += usize::from(world.services.access() != truth);

            let listing = listing(&world, &truth).await;
            world.services.ever_granted.extend(truth.clone());
            let done = reconcile(&mut world, listing).await;
            assert_eq!((done.held, done.left_out), (0, Vec::new()));
            assert_eq!(world.services.access(), truth);
        });
    }
    assert!(mended > 25, "in most runs the lost events should matter");
}

#[test]
fn a_revocation_during_a_slow_pull_is_not_undone_by_it() {
    let membership = |number| json!({"user": user(number), "resource": "p0a", "role": "M"});
    for revocation in [
        ("resource_user.deleted", membership(0)),
        ("user.deactivated", json!({"user": user(0)})),
        ("role.revoked", json!({"user": user(0), "project": "p0"})),
    ] {
        let events = [("resource_user.created", membership(0)), ("resource_user.created", membership(1)), revocation];
        simulate(async {
            let mut script = Script::of(PEOPLE, &events);
            // Without a time of its own, it happens when it arrives.
            script.events.last_mut().unwrap()["time"] = Value::Null;
            let mut world = World::new(script, false, fastrand::Rng::with_seed(0)).await;
            world.publish(world.script.events.len() - 1);
            world.recover().await;

            let listing = listing(&world, &truth_of(&events[..2])).await;
            world.pass_calmly(Duration::from_secs(2)).await;
            world.publish(1);
            world.recover().await;
            reconcile(&mut world, listing).await;
            assert_eq!(world.services.access(), truth_of(&events[1..2]));
        });
    }
}
