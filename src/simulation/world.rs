//! Two replicas on one database, and everything that can happen to them.

use std::sync::Arc;
use std::time::Duration;

use serde_json::Value;
use tokio::task::JoinHandle;
use tokio::time::Instant;

use super::model::{Script, person};
use super::promises;
use super::services::{Call, ModelServices, STRANGER, Wire};
use crate::audit::queue::Faults;
use crate::clock::Clock;
use crate::config::{self, Config, Seconds};
use crate::domain::Input;
use crate::domain::ids::Position;
use crate::domain::input::lenient::Count;
use crate::domain::log::{Cursor, Via};
use crate::effects::transport::{Method, NoResponse, Response};
use crate::effects::{Runner, Services};
use crate::ingest::envelope::{self, Delivery};
use crate::store::{Store, faults};
use crate::writer::{Advance, Handle, Submission, Writer};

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
    /// Whether a replica has died that may have been paused with an add in hand. Only a sweep finds that add.
    pub lost_a_sleeper: bool,
    /// What the read models showed at some positions, for comparing with a replay.
    pub shown: Vec<(Position, Value)>,
    random: fastrand::Rng,
    clock: Clock,
    replicas: Vec<Replica>,
    started: i64,
    published: usize,
    has_paused: bool,
    _folder: tempfile::TempDir,
}

/// Lets every task run until it waits for the simulation.
async fn quiesce() {
    for _ in 0..12 {
        tokio::task::yield_now().await;
    }
}

impl World {
    pub async fn new(script: Script, random: fastrand::Rng) -> Self {
        // Syncing to a disk would take most of the time, and shows nothing here.
        let folder = tempfile::tempdir_in("/dev/shm").or_else(|_| tempfile::tempdir()).unwrap();
        let mut world = Self {
            services: ModelServices::with_people(script.size.people),
            store: Store::scratch(folder.path()).await.unwrap(),
            clock: Clock::Simulated("2026-01-01".parse().unwrap(), Instant::now()),
            script,
            random,
            lost_a_sleeper: false,
            shown: Vec::new(),
            replicas: Vec::new(),
            started: 0,
            published: 0,
            has_paused: false,
            _folder: folder,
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
            read_to: 0,
        }
    }

    fn awake(&self) -> Vec<usize> {
        (0..self.replicas.len()).filter(|number| self.replicas[*number].paused_until <= Instant::now()).collect()
    }

    async fn step(&mut self, number: usize, fault_after: Option<u32>) {
        quiesce().await;
        faults::fail_after(fault_after);
        let projection = self.replicas[number].writer.step().await;
        faults::fail_after(None);
        assert!(projection.is_some() || fault_after.is_some(), "a commit failed with no fault");
        if let Some(projection) = projection {
            promises::hold_now(projection, &self.script, &mut self.services);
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
        replica.read_to = (self.published as u64).min(from + most as u64);
        let arrival = |sequence: u64| {
            let delivery = Delivery {
                via: Via::Nats,
                received: self.clock.now(),
                cursor: Some(Cursor { sequence: sequence + 1, ..Cursor::default() }),
                ..Delivery::default()
            };
            Input::Event(Box::new(
                envelope::open(self.script.events[sequence as usize].to_string().as_bytes(), &delivery).unwrap(),
            ))
        };
        let cursor = |sequence| Cursor { sequence, ..Cursor::default() };
        let advance = Advance { from: cursor(from), to: cursor(replica.read_to), stream_end: self.published as u64 };
        if from < replica.read_to {
            replica
                .handle
                .enqueue(Submission::FromStream { inputs: (from..replica.read_to).map(arrival).collect(), advance })
                .await
                .unwrap();
        }
    }

    pub async fn publish(&mut self, count: usize) {
        self.published = self.script.events.len().min(self.published + count);
    }

    fn take_call(&mut self) -> Option<Call> {
        let (awake, mut waiting) = (self.awake(), self.services.waiting.lock().unwrap());
        let movable: Vec<usize> = (0..waiting.len()).filter(|index| awake.contains(&waiting[*index].replica)).collect();
        Some(waiting.remove(self.random.choice(movable)?))
    }

    fn land_late(&mut self, call: &Call) {
        self.services.late.push((
            Instant::now() + Duration::from_millis(self.random.u64(..SETTLE.as_millis() as u64)),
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
                Err(NoResponse::Unanswered).inspect_err(|_| self.land_late(&call))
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

    async fn crash(&mut self, number: usize) {
        self.lost_a_sleeper |= self.has_paused;
        let theirs: Vec<Call> =
            self.services.waiting.lock().unwrap().extract_if(.., |call| call.replica == number).collect();
        self.replicas[number] = self.start(number);
        quiesce().await;
        for call in theirs.iter().filter(|call| call.request.method != Method::GET) {
            if self.random.bool() {
                self.land_late(call);
            }
        }
    }

    /// Someone else adds a stranger, removes a member or deletes a group.
    fn meddle(&mut self) {
        let Some((group, _)) = self.random.choice(self.services.groups()) else { return };
        let place = |name: &str| format!("users/{}/groups/{group}", self.services.user_id(name));
        match self.random.u32(..5) {
            // Between Tenure's last look and its deletion, nothing can protect a newcomer.
            0..3 if !self.services.is_on_its_way(&Method::DELETE, &format!("simulated/groups/{group}")) => {
                self.services.by_hand(Method::PUT, &place(STRANGER), Value::Null);
                self.services.with_stranger.insert(group);
            }
            3 => {
                _ = self.services.by_hand(
                    Method::DELETE,
                    &place(&person(self.random.usize(..self.script.size.people))),
                    Value::Null,
                )
            }
            4 => {
                self.services.by_hand(Method::DELETE, &format!("groups/{group}"), Value::Null);
                self.services.with_stranger.remove(&group);
            }
            _ => {}
        }
    }

    /// Publishes the whole script while things go wrong. Each run has its own kinds of trouble.
    pub async fn suffer(&mut self) {
        let [crashes, pauses, meddling] = std::array::from_fn(|_| self.random.bool());
        self.publish(7).await;
        while self.published < self.script.events.len() {
            let Some(number) = self.random.choice(self.awake()) else {
                self.tick().await;
                continue;
            };
            match self.random.u32(..100) {
                0..8 => {
                    let count = self.random.usize(1..4);
                    self.publish(count).await;
                    self.read(number, 12).await;
                }
                8..30 => self.step(number, None).await,
                30..34 => {
                    let (after, dies) = (self.random.u32(..18), crashes && self.random.bool());
                    self.step(number, Some(after)).await;
                    if dies {
                        self.crash(number).await;
                    }
                }
                34..40 => self.tick().await,
                40 if crashes => self.crash(number).await,
                41 if pauses => {
                    (self.has_paused, self.replicas[number].paused_until) =
                        (true, Instant::now() + TICK * self.random.u32(2..16))
                }
                42 | 43 if meddling => self.meddle(),
                44..47 => self.services.down = !self.services.down && self.random.u32(..4) == 0,
                _ => {
                    for _ in 0..3 {
                        self.answer(true).await;
                    }
                }
            }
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
        for _ in 0..MOST_ROUNDS {
            self.work_calmly().await;
            let mut session = self.store.read().await.unwrap();
            let all_read = session.head().await.unwrap().cursor.sequence == self.published as u64;
            let quiet = self.awake().len() == self.replicas.len()
                && self.services.late.is_empty()
                && self.services.waiting.lock().unwrap().is_empty();
            if all_read && quiet && !session.has_queued().await.unwrap() {
                return;
            }
            self.tick().await;
        }
        panic!("work is still queued: {:?}", self.store.read().await.unwrap().queued(10, false).await.unwrap());
    }

    pub async fn submit(&mut self, input: Input) {
        self.replicas[0].handle.enqueue(Submission::of(input)).await.unwrap();
        self.recover().await;
    }

    pub fn history(&self) -> String {
        self.services.history.join("\n")
    }
}
