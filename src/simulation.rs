//! The real rules, writer and effect runner, on a real SQLite database, against model services
//! and a simulated clock. A seed decides every event, interleaving and fault.
//!
//! `SIMULATION_SEEDS=FIRST..LAST` chooses the seeds. `scripts/simulate` runs many.

mod model;
mod promises;
mod reconciling;
mod script;
mod services;
mod world;

use std::time::Duration;

use self::script::{Script, Services, Size};
use self::world::World;
use crate::domain::input::events::EventType;

const USUAL_SEEDS: std::ops::Range<u64> = 0..200;
/// How many of the usual seeds run at once. Each spends part of its time waiting for SQLite's thread.
const THREADS: usize = 4;

/// Time moves only when the simulation moves it, even while it waits for SQLite's thread.
fn simulate(scenario: impl Future<Output = ()>) {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_time().start_paused(true).build().unwrap();
    runtime.block_on(async {
        let (_held, released) = std::sync::mpsc::channel::<()>();
        tokio::task::spawn_blocking(move || released.recv());
        scenario.await;
    });
}

fn script(seed: u64) -> Script {
    let size = Size {
        people: if seed.is_multiple_of(4) { 9 } else { 3 },
        projects: 2,
        events: 32,
        shared_groups: seed.is_multiple_of(5),
    };
    Script::random(seed, size, Services::Simulated)
}

async fn run(seed: u64) -> String {
    let mut world = World::new(script(seed), seed % 3 == 1, fastrand::Rng::with_seed(!seed)).await;
    world.suffer().await;
    world.recover().await;
    promises::hold_at_the_end(&mut world).await;
    if seed % 7 < 2 {
        world.import_the_realm_again();
    }
    promises::hold_as_time_passes(&mut world).await;
    promises::the_log_is_the_truth(&world).await;
    world.history()
}

/// Names the seed if the thread is unwinding.
struct Blame(u64);

impl Drop for Blame {
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!("seed {0} failed: repeat it with SIMULATION_SEEDS={0}..{1}", self.0, self.0 + 1);
        }
    }
}

fn run_each(seeds: impl Iterator<Item = u64>) {
    for seed in seeds {
        let _blame = Blame(seed);
        simulate(async { _ = run(seed).await });
    }
}

#[test]
fn the_promises_hold_under_faults() {
    let given = std::env::var("SIMULATION_SEEDS").ok().map(|range| {
        let (first, last) = range.split_once("..").expect("SIMULATION_SEEDS is FIRST..LAST");
        first.parse::<u64>().unwrap()..last.parse().unwrap()
    });
    match given {
        Some(seeds) => run_each(seeds),
        None => std::thread::scope(|scope| {
            for thread in 0..THREADS {
                scope.spawn(move || run_each(USUAL_SEEDS.skip(thread).step_by(THREADS)));
            }
        }),
    }
}

#[test]
fn the_usual_seeds_make_every_type_of_event() {
    let events: Vec<_> = USUAL_SEEDS.flat_map(|seed| script(seed).events).collect();
    for name in EventType::ALL.iter().map(|event_type| event_type.name()) {
        assert!(events.iter().any(|event| event["type"] == name), "no script has {name}");
    }
}

#[test]
fn a_seed_gives_the_same_run_each_time() {
    let mut histories = Vec::new();
    for _ in 0..2 {
        simulate(async { histories.push(run(11).await) });
    }
    assert_eq!(histories[0], histories[1]);
}

#[test]
fn revocations_resume_within_ten_seconds_of_a_ten_minute_outage() {
    simulate(async {
        let mut world = World::new(Script::grant_all_then_deactivate(6), false, fastrand::Rng::with_seed(0)).await;
        world.publish(world.script.events.len() - 6);
        world.pass_calmly(Duration::from_secs(3)).await;
        assert_eq!(world.services.access().len(), 6);

        world.services.down = true;
        world.publish(6);
        let calls_before = world.services.calls;
        world.pass_calmly(Duration::from_mins(10)).await;
        assert_eq!(world.services.access().len(), 6);
        assert!(
            world.services.calls - calls_before < 2 * 600 / 2,
            "an outage should cost each replica one probe every few seconds"
        );

        world.services.down = false;
        world.pass_calmly(Duration::from_secs(10)).await;
        assert_eq!(world.services.access().len(), 0);
    });
}
