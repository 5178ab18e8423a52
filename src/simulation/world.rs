//! Two replicas on one database, with the network and the clock between them.

mod faults;

use std::sync::Arc;
use std::time::Duration;

use serde_json::Value;
use tokio::task::JoinHandle;
use tokio::time::Instant;

use super::promises;
use super::script::{SIMULATED_DAY, Script};
use super::services::{Call, ModelServices, Wire};
use crate::audit::queue::Faults;
use crate::clock::Clock;
use crate::config::{self, Config, Seconds};
use crate::domain::Input;
use crate::domain::ids::Position;
use crate::domain::input::lenient::Count;
use crate::domain::log::{Cursor, Via};
use crate::domain::membership::Stage;
use crate::domain::time::Timestamp;
use crate::effects::transport::{Method, NoResponse, Response};
use crate::effects::{Runner, Services};
use crate::ingest::envelope::{self, Delivery};
use crate::ingest::reconcile::Decider;
use crate::store::Store;
use crate::store::faults::fail_after;
use crate::writer::{Advance, Answer, Handle, Submission, Writer};

const SETTLE: Duration = Duration::from_secs(4);
const TICK: Duration = Duration::from_secs(1);
const MOST_ROUNDS: usize = 1000;

struct Replica {
    writer: Writer,
    handle: Handle,
    runner: Runner,
    review: JoinHandle<()>,
    /// Neither its writer nor its calls move until then.
    paused_until: Instant,
    has_slept: bool,
    /// Where its reader believes that the cursor will be.
    read_to: u64,
}

impl Drop for Replica {
    fn drop(&mut self) {
        self.runner.abort();
        self.review.abort();
    }
}

pub struct World {
    pub script: Script,
    pub services: ModelServices,
    pub store: Store,
    /// Whether Keycloak may have been changed in a way that only a sweep can find: by hand, or by a
    /// replica that was paused with a call in hand, and died once it had made that call.
    pub is_meddled_with: bool,
    /// Whether the database has gone back to a backup, and so has forgotten some of Tenure's calls.
    pub is_restored: bool,
    pub is_imported_again: bool,
    /// Whether a reconcile has brought in what the script does not have.
    is_reconciled: bool,
    /// What the read models showed at some positions, for comparing with a replay.
    pub shown: Vec<(Position, Value)>,
    /// Whether a membership waits for an unanswered removal to land, which queues no work.
    is_settling: bool,
    random: fastrand::Rng,
    pub clock: Clock,
    replicas: Vec<Replica>,
    started: i64,
    /// When the stream received each event that has been published.
    published: Vec<Timestamp>,
    folder: tempfile::TempDir,
}

/// Lets every task run until it waits for the simulation.
async fn quiesce() {
    for _ in 0..12 {
        tokio::task::yield_now().await;
    }
}

/// Syncing to a disk would take most of the time, and shows nothing here.
fn scratch_folder() -> tempfile::TempDir {
    tempfile::tempdir_in("/dev/shm").or_else(|_| tempfile::tempdir()).unwrap()
}

impl World {
    pub async fn new(script: Script, has_directory: bool, random: fastrand::Rng) -> Self {
        let folder = scratch_folder();
        let mut world = Self {
            services: ModelServices::with_people(script.size.people, has_directory),
            store: Store::scratch(folder.path()).await.unwrap(),
            clock: Clock::Simulated(SIMULATED_DAY.parse().unwrap(), Instant::now()),
            script,
            random,
            is_meddled_with: false,
            is_restored: false,
            is_imported_again: false,
            is_reconciled: false,
            shown: Vec::new(),
            is_settling: false,
            replicas: Vec::new(),
            started: 0,
            published: Vec::new(),
            folder,
        };
        world.replicas = vec![world.start(0), world.start(1)];
        world
    }

    fn start(&mut self, number: usize) -> Replica {
        let keycloak = config::Keycloak {
            url: "http://keycloak.invalid".parse().unwrap(),
            realm: "simulated".into(),
            concurrency: Count(2),
            settle_seconds: Seconds(SETTLE),
            ..Default::default()
        };
        let config = Config {
            keycloak: [("default".into(), keycloak)].into(),
            backend: Some(config::Backend::default()),
            ..Config::default()
        };
        let wire = Arc::new(Wire { replica: number, calls: self.services.waiting.clone() });
        let services = Services::standing_in(&config, |_| wire.clone(), wire.clone());
        let (mut writer, handle) = Writer::new(self.store.clone(), self.clock);
        let runner = Runner::new(Arc::new(services), handle.clone(), self.clock);
        self.started += 1;
        writer.attach_executor(Arc::new(runner.clone()), self.started * 1000);
        Replica {
            review: tokio::spawn(runner.clone().probe_failing_lanes()),
            writer,
            handle,
            runner,
            paused_until: Instant::now(),
            has_slept: false,
            read_to: 0,
        }
    }

    fn awake(&self) -> Vec<usize> {
        (0..self.replicas.len()).filter(|number| self.replicas[*number].paused_until <= Instant::now()).collect()
    }

    async fn step(&mut self, number: usize, fault_after: Option<u32>) {
        quiesce().await;
        fail_after(fault_after);
        let projection = self.replicas[number].writer.step().await;
        fail_after(None);
        assert!(projection.is_some() || fault_after.is_some(), "a commit failed with no fault");
        if let Some(projection) = projection {
            if !self.is_reconciled {
                promises::hold_now(projection, &self.script, self.clock.now(), &mut self.services);
            }
            self.is_settling = projection.state.memberships.iter().any(|held| matches!(held.stage, Stage::Settling(_)));
            if !self.is_restored
                && !self.is_imported_again
                && let Some(forgotten) = promises::forgotten(projection, &self.services)
            {
                panic!("{forgotten}:\n{}", promises::story(self).await);
            }
            if self.shown.last().is_none_or(|(position, _)| *position != projection.head.position)
                && self.random.u32(..6) == 0
            {
                let mut session = self.store.snapshot().await.unwrap();
                let stored = session.load(|_| true).await.unwrap();
                self.shown.push((projection.head.position, promises::lists(&stored)));
                assert_eq!(Faults::find(&mut session, &stored, self.clock.now()).await.unwrap().first(), None);
            }
        }
        quiesce().await;
    }

    /// Both replicas read, as they may when one has been paused. One that has fallen behind tries
    /// from its old place before it looks at the cursor again.
    async fn read(&mut self, number: usize, most: usize) {
        let replica = &mut self.replicas[number];
        let from =
            if self.random.u32(..4) == 0 { replica.read_to } else { replica.handle.head().borrow().cursor.sequence };
        replica.read_to = (self.published.len() as u64).min(from + most as u64);
        let arrival = |sequence: u64| {
            let delivery = Delivery {
                via: Via::Nats,
                received: self.published[sequence as usize],
                cursor: Some(Cursor { sequence: sequence + 1, ..Cursor::default() }),
                ..Delivery::default()
            };
            Input::Event(Box::new(
                envelope::open(self.script.events[sequence as usize].to_string().as_bytes(), &delivery).unwrap(),
            ))
        };
        let cursor = |sequence| Cursor { sequence, ..Cursor::default() };
        let advance =
            Advance { from: cursor(from), to: cursor(replica.read_to), stream_end: self.published.len() as u64 };
        if from < replica.read_to {
            replica
                .handle
                .enqueue(Submission::FromStream { inputs: (from..replica.read_to).map(arrival).collect(), advance })
                .await
                .unwrap();
        }
    }

    pub fn publish(&mut self, count: usize) {
        let new = self.published.len()..self.script.events.len().min(self.published.len() + count);
        for (_, number, username) in self.script.in_keycloak.iter().filter(|(index, ..)| new.contains(index)) {
            self.services.name_person(*number, username);
        }
        self.published.resize(new.end, self.clock.now());
    }

    fn take_call(&mut self) -> Option<Call> {
        let (awake, mut waiting) = (self.awake(), self.services.waiting.lock().unwrap());
        let movable: Vec<usize> = (0..waiting.len()).filter(|index| awake.contains(&waiting[*index].replica)).collect();
        Some(waiting.remove(self.random.choice(movable)?))
    }

    fn land_late(&mut self, call: &Call, not_before: Duration) {
        self.services.late.push((
            Instant::now() + not_before + Duration::from_millis(self.random.u64(..SETTLE.as_millis() as u64)),
            call.request.clone(),
        ));
    }

    /// Says whether there was a call to answer.
    async fn answer(&mut self, with_faults: bool) -> bool {
        let Some(call) = self.take_call() else { return false };
        self.services.calls += 1;
        let result = match if with_faults { self.random.u32(..20) } else { u32::MAX } {
            _ if self.services.down => Err(NoResponse::Unreachable("down".into())),
            0 => Ok(Response::of(503, &Value::Null)),
            1 => Err(NoResponse::Unanswered).inspect_err(|_| _ = self.services.land(&call.request)),
            2 | 3 if call.request.method != Method::GET => {
                Err(NoResponse::Unanswered).inspect_err(|_| self.land_late(&call, Duration::ZERO))
            }
            _ => Ok(self.services.land(&call.request)),
        };
        let _ = call.reply.send(result);
        quiesce().await;
        true
    }

    async fn tick(&mut self) {
        tokio::time::advance(TICK).await;
        for (_, request) in self.services.late.extract_if(.., |(at, _)| *at <= Instant::now()).collect::<Vec<_>>() {
            self.services.land(&request);
        }
        for number in self.awake() {
            self.step(number, None).await;
        }
    }

    /// Does all that can be done at this instant, with no fault.
    async fn work_calmly(&mut self) {
        for _ in 0..MOST_ROUNDS {
            let mut busy = false;
            while self.answer(false).await {
                busy = true;
            }
            for number in self.awake() {
                let before = self.replicas[number].handle.head().borrow().position;
                self.read(number, usize::MAX >> 1).await;
                self.step(number, None).await;
                busy |= self.replicas[number].handle.head().borrow().position != before;
            }
            if !busy {
                return;
            }
        }
        panic!("the replicas never rest");
    }

    pub async fn pass_calmly(&mut self, time: Duration) {
        for _ in 0..time.as_secs() {
            self.work_calmly().await;
            self.tick().await;
        }
    }

    /// Lets time pass, with no more faults, until nothing is left to do.
    pub async fn recover(&mut self) {
        self.services.down = false;
        self.services.keycloak.set_directory_down(false);
        for _ in 0..MOST_ROUNDS {
            self.work_calmly().await;
            let mut session = self.store.read().await.unwrap();
            let all_read = session.head().await.unwrap().cursor.sequence == self.published.len() as u64;
            let quiet = self.awake().len() == self.replicas.len()
                && self.services.late.is_empty()
                && self.services.waiting.lock().unwrap().is_empty();
            if all_read && quiet && !session.has_queued().await.unwrap() && !self.is_settling {
                return;
            }
            self.tick().await;
        }
        let queued = self.store.read().await.unwrap().queued(10, false).await.unwrap();
        panic!("work is still queued: {queued:?}\n{}", promises::story(self).await);
    }

    pub fn import_the_realm_again(&mut self) {
        self.is_imported_again = true;
        self.services.import_again();
    }

    pub async fn pass_a_day(&mut self) {
        tokio::time::advance(Duration::from_hours(24)).await;
        self.recover().await;
    }

    pub async fn submit(&mut self, input: Input) {
        self.replicas[0].handle.enqueue(Submission::of(input)).await.unwrap();
        self.recover().await;
    }

    pub fn history(&self) -> String {
        self.services.history.join("\n")
    }
}

impl Decider for World {
    async fn decide_all(&mut self, inputs: Vec<Input>) -> anyhow::Result<Vec<Answer>> {
        self.is_reconciled = true;
        let mut pending = self.replicas[0].handle.enqueue(Submission::Inputs(inputs)).await?;
        self.step(0, None).await;
        Ok(pending.committed().await?)
    }
}
