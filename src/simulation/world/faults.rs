//! What goes wrong while a script is published: crashes, pauses, outages, meddling and a restore.

use std::time::Duration;

use serde_json::{Value, json};
use tokio::time::Instant;

use super::{TICK, World, quiesce, scratch_folder};
use crate::domain::input::Outcome;
use crate::domain::operations::LostLog;
use crate::effects::transport::Method;
use crate::simulation::script::keycloak_id;
use crate::simulation::services::{Call, STRANGER};
use crate::store::Store;
use crate::writer::Submission;

/// How soon after a replica's death another may take over its work.
const TAKEOVER: Duration = Duration::from_secs(5);

impl World {
    /// The calls that it has in hand may land for as long as calls take to settle, counted from `late_by`.
    async fn crash(&mut self, number: usize, late_by: Duration) {
        self.services.history.push(format!("replica {number} dies"));
        let theirs: Vec<Call> =
            self.services.waiting.lock().unwrap().extract_if(.., |call| call.replica == number).collect();
        self.replicas[number] = self.start(number);
        quiesce().await;
        for call in theirs.iter().filter(|call| call.request.method != Method::GET) {
            if self.random.u32(..4) > 0 {
                self.land_late(call, late_by);
            }
        }
    }

    /// Someone else adds a stranger, maps a role, removes a member or deletes a group.
    fn meddle(&mut self) {
        let Some((group, members)) = self.random.choice(self.services.keycloak.subgroups()) else { return };
        let place = |user: &str| format!("users/{user}/groups/{group}");
        match self.random.u32(..6) {
            // Between Tenure's last look and its deletion, nothing can protect a newcomer.
            0..3 if !self.services.has_been_looked_at(&group) => {
                self.services.by_hand(Method::PUT, &place(STRANGER), Value::Null);
                self.services.history.push(format!("a stranger joins {group}"));
                self.services.with_stranger.insert(group);
            }
            3 => {
                _ = self.services.by_hand(
                    Method::DELETE,
                    &place(&keycloak_id(self.random.usize(..self.script.size.people))),
                    Value::Null,
                )
            }
            // With a directory it would come back without its tag, which takes an operator.
            4 if !self.services.has_directory => {
                self.services.by_hand(Method::DELETE, &format!("groups/{group}"), Value::Null);
                self.services.with_stranger.remove(&group);
                self.services.with_role.remove(&group);
            }
            5 if !members.is_empty() && !self.services.has_been_looked_at(&group) => {
                self.services.by_hand(
                    Method::POST,
                    &format!("groups/{group}/role-mappings/realm"),
                    json!([{"name": "role"}]),
                );
                self.services.with_role.insert(group);
            }
            _ => {}
        }
    }

    fn back_up(&self) -> tempfile::TempDir {
        let backup = scratch_folder();
        for name in ["tenure.db", "tenure.db-wal"] {
            std::fs::copy(self.folder.path().join(name), backup.path().join(name)).unwrap();
        }
        backup
    }

    /// Stops both replicas, and starts them on the backup. The first records the gap that the published facts show.
    async fn restore(&mut self, backup: tempfile::TempDir) {
        (self.store, self.folder, self.is_restored) = (Store::scratch(backup.path()).await.unwrap(), backup, true);
        for number in 0..self.replicas.len() {
            self.crash(number, Duration::ZERO).await;
        }
        self.services.history.push("the backup is restored".into());
        let kept = self.store.read().await.unwrap().head().await.unwrap().position;
        self.shown.retain(|(position, _)| *position <= kept);

        let lost = Some(LostLog { acted_until: self.clock.now(), ..LostLog::default() });
        let gap = Outcome::Gap { reason: "restored".into(), mark: "restored".into(), lost };
        self.replicas[0].handle.enqueue(Submission::of(gap)).await.unwrap();
        self.step(0, None).await;
    }

    fn is_adding(&self, number: usize) -> bool {
        let waiting = self.services.waiting.lock().unwrap();
        waiting.iter().any(|call| {
            call.replica == number && call.request.method == Method::PUT && call.request.url.path().contains("/groups/")
        })
    }

    /// Keycloak is slow to carry out the add, and meanwhile more events come and the other replica takes over.
    async fn die_while_adding(&mut self, number: usize) {
        self.crash(number, TAKEOVER).await;
        self.publish(6);
        self.pass_calmly(TAKEOVER + TICK * 2).await;
    }

    fn may_die(&self, number: usize) -> bool {
        self.is_meddled_with || !self.replicas[number].has_slept
    }

    /// Publishes the whole script while things go wrong. Each run has its own kinds of trouble.
    pub async fn suffer(&mut self) {
        let [crashes, pauses] = std::array::from_fn(|_| self.random.bool());
        let [meddling, restores] = std::array::from_fn(|_| self.random.u32(..4) == 0);
        // A deletion that the lost log sent may land on federated members, whose group then comes back untagged.
        let restores = restores && !self.services.has_directory;
        self.is_meddled_with = meddling;
        let mut backup = None;
        // A removal is fooled by two outages within its own few calls.
        let mut directory_changes = [true, false].into_iter();
        self.publish(self.script.events.len().saturating_sub(self.script.size.events + 2));
        while self.published.len() < self.script.events.len() {
            let Some(number) = self.random.choice(self.awake()) else {
                self.tick().await;
                continue;
            };
            match self.random.u32(..100) {
                0..8 => {
                    let count = self.random.usize(1..4);
                    self.publish(count);
                    self.read(number, 12).await;
                }
                8..30 => self.step(number, None).await,
                30..34 => {
                    let (after, dies) = (self.random.u32(..18), crashes && self.random.bool());
                    self.step(number, Some(after)).await;
                    if dies && self.may_die(number) {
                        self.crash(number, Duration::ZERO).await;
                    }
                }
                34..40 => self.tick().await,
                40 if crashes && self.may_die(number) => self.crash(number, Duration::ZERO).await,
                41 if pauses => {
                    (self.replicas[number].has_slept, self.replicas[number].paused_until) =
                        (true, Instant::now() + TICK * self.random.u32(2..16))
                }
                42 | 43 if meddling => self.meddle(),
                44..47 => self.services.down = !self.services.down && self.random.u32(..4) == 0,
                47 | 48 if restores && !self.is_restored && self.may_die(0) && self.may_die(1) => match backup.take() {
                    None => backup = Some(self.back_up()),
                    Some(backup) => self.restore(backup).await,
                },
                80..84
                    if self.services.has_directory
                        && let Some(is_down) = directory_changes.next() =>
                {
                    self.services.history.push(format!("the directory is down: {is_down}"));
                    self.services.keycloak.set_directory_down(is_down)
                }
                49..80 if crashes && self.may_die(number) && self.is_adding(number) => {
                    self.die_while_adding(number).await
                }
                _ => {
                    for _ in 0..3 {
                        self.answer(true).await;
                    }
                }
            }
        }
    }
}
