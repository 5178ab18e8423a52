//! Hints from the Keycloak listener. They only wake work: they are not logged, and not believed.

use std::collections::BTreeSet;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use async_nats::Message;
use futures_util::StreamExt;
use serde::Deserialize;

use super::{Services, sweeps};
use crate::domain::group::GroupChange;
use crate::domain::ids::{GroupId, KeycloakGroupId, KeycloakUserId, Position, Realm, Text};
use crate::domain::membership::{Membership, Stage};
use crate::nats::Nats;
use crate::writer::{Handle, Unavailable};

/// The listener waits a second, and the answer needs time to get there.
const ANSWER_WITHIN: Duration = Duration::from_millis(900);
const AT_ONCE: usize = 64;
/// However many hints come, a group is compared with Keycloak no more often than this.
const SURVEY_EVERY: Duration = Duration::from_millis(500);

#[derive(Clone, Default, Deserialize)]
#[serde(default)]
struct Hint {
    realm: Realm,
    user_id: KeycloakUserId,
    username: Text,
    group_id: KeycloakGroupId,
    operation: GroupChange,
}

/// Runs for as long as the subscription does, which outlasts reconnections.
pub async fn listen(nats: Nats, services: Arc<Services>, writer: Handle) {
    let hints = match nats.client.queue_subscribe(nats.subject("hints", ">"), "tenure".into()).await {
        Ok(hints) => hints,
        Err(error) => return tracing::warn!(%error, "cannot listen for hints"),
    };
    let suspects = Suspects::default();
    let answering = hints.for_each_concurrent(AT_ONCE, async |message: Message| {
        let hint: Hint = serde_json::from_slice(&message.payload).unwrap_or_default();
        if message.subject.ends_with(".user") {
            let _ = tokio::time::timeout(ANSWER_WITHIN, activate_memberships(&services, &writer, hint)).await;
        } else {
            suspects.note(&writer, hint).await;
        }
        if let Some(reply) = message.reply {
            let _ = nats.client.publish(reply, "{}".into()).await;
        }
    });
    tokio::select! { () = answering => {}, () = suspects.survey_for_ever(&services, &writer) => {} }
}

/// The groups that hints have put in doubt since they were last compared with Keycloak.
#[derive(Default)]
struct Suspects(Mutex<BTreeSet<GroupId>>);

impl Suspects {
    fn groups(&self) -> MutexGuard<'_, BTreeSet<GroupId>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    async fn note(&self, writer: &Handle, hint: Hint) {
        let affected =
            writer.read(move |state| state.groups_affected_by(hint.operation, &hint.group_id, &hint.user_id));
        if let Ok(groups) = affected.await {
            self.groups().extend(groups);
        }
    }

    async fn survey_for_ever(&self, services: &Services, writer: &Handle) {
        loop {
            tokio::time::sleep(SURVEY_EVERY).await;
            let groups = std::mem::take(&mut *self.groups());
            for group in groups {
                // The scheduled sweep makes up for one that fails.
                let _ =
                    sweeps::survey(services, writer, group, sweeps::Survey { with_members: true, repair: false }).await;
            }
        }
    }
}

/// The generations at which each membership has been woken for one hint.
#[derive(Default)]
struct Woken(BTreeSet<(Position, Position)>);

impl Woken {
    /// Notes the membership, and says whether it had yet to be woken as it now stands.
    fn insert(&mut self, membership: &Membership) -> bool {
        self.0.insert((membership.id.position(), membership.generation.position))
    }

    /// Whether it was tried after being woken, and now waits with a reason. More waking will not help.
    fn was_turned_down(&self, membership: &Membership) -> bool {
        let has_moved_on = |(key, generation): &(Position, Position)| {
            *key == membership.id.position() && *generation != membership.generation.position
        };
        membership.stage == Stage::Waiting && membership.error.is_some() && self.0.iter().any(has_moved_on)
    }
}

/// Wakes a new person's memberships, and returns when each is active or has been turned down.
async fn activate_memberships(services: &Services, writer: &Handle, hint: Hint) -> Result<(), Unavailable> {
    let of_realm = services.keycloak.values().filter(|keycloak| *keycloak.realm() == hint.realm);
    let connections: Vec<Text> = of_realm.map(|keycloak| keycloak.name.clone()).collect();

    let mut head = writer.head();
    let mut woken = Woken::default();
    loop {
        head.mark_unchanged();
        let pending = pending_memberships(writer, connections.clone(), hint.clone()).await?;
        if pending.iter().all(|membership| woken.was_turned_down(membership)) {
            return Ok(());
        }

        let mut to_wake = Vec::new();
        for membership in &pending {
            if membership.stage == Stage::Waiting && woken.insert(membership) {
                to_wake.push(membership.id.position());
            }
        }
        writer.wake(to_wake).await?;
        head.changed().await.map_err(|_| Unavailable::Stopped)?;
    }
}

async fn pending_memberships(
    writer: &Handle,
    connections: Vec<Text>,
    hint: Hint,
) -> Result<Vec<Membership>, Unavailable> {
    writer
        .read(move |state| {
            let pending =
                connections.iter().flat_map(|connection| state.pending_for(connection, &hint.user_id, &hint.username));
            pending.cloned().collect()
        })
        .await
}
