//! The real rules, writer and effect runner, on a real SQLite database, against model services
//! and a simulated clock. A seed decides every event, interleaving and fault.
//!
//! `SIMULATION_SEEDS=FIRST..LAST` chooses the seeds. `scripts/simulate` runs many.

mod model;
mod promises;
mod services;
mod world;

use std::time::Duration;

use self::model::{Script, Size};
use self::world::World;

const USUAL_SEEDS: std::ops::Range<u64> = 0..200;
/// In the first, a group's create lands after the group was given up. In the others, resources
/// that share a group are deleted and made again.
const RARE_SEEDS: [u64; 3] = [229, 2940, 5830];

/// Time moves only when the simulation moves it, even while it waits for SQLite's thread.
fn simulate(scenario: impl Future<Output = ()>) {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_time().start_paused(true).build().unwrap();
    runtime.block_on(async {
        let (_held, released) = std::sync::mpsc::channel::<()>();
        tokio::task::spawn_blocking(move || released.recv());
        scenario.await;
    });
}

async fn run(seed: u64) -> String {
    let mut random = fastrand::Rng::with_seed(seed);
    let size = Size {
        people: if seed.is_multiple_of(4) { 9 } else { 3 },
        projects: 2,
        events: 32,
        shared_groups: seed.is_multiple_of(5),
    };
    let mut world = World::new(Script::random(&mut random, size), random).await;
    world.suffer().await;
    world.recover().await;
    promises::hold_at_the_end(&mut world).await;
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

#[test]
fn the_promises_hold_under_faults() {
    let given = std::env::var("SIMULATION_SEEDS").ok().map(|range| {
        let (first, last) = range.split_once("..").expect("SIMULATION_SEEDS is FIRST..LAST");
        first.parse().unwrap()..last.parse().unwrap()
    });
    let rare = RARE_SEEDS.into_iter().filter(|_| given.is_none());
    for seed in rare.chain(given.clone().unwrap_or(USUAL_SEEDS)) {
        let _blame = Blame(seed);
        simulate(async { _ = run(seed).await });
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
        let mut world = World::new(Script::grant_all_then_deactivate(6), fastrand::Rng::with_seed(0)).await;
        world.publish(world.script.events.len() - 6).await;
        world.pass_calmly(Duration::from_secs(3)).await;
        assert_eq!(world.services.access().len(), 6);

        world.services.down = true;
        world.publish(6).await;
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
