//! Hints from the Keycloak listener. They only wake work: they are not logged, and not believed.

use std::collections::BTreeSet;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use async_nats::Message;
use futures_util::StreamExt;
use serde::Deserialize;

use super::arrivals::pending_for;
use super::{Services, sweeps};
use crate::domain::State;
use crate::domain::group::GroupStage;
use crate::domain::ids::{Serial, Text};
use crate::domain::membership::Stage;
use crate::domain::table::By;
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
    realm: Text,
    user_id: Text,
    username: Text,
    group_id: Text,
    operation: Text,
}

/// Runs for as long as the subscription does, which outlasts reconnections.
pub async fn listen(nats: Nats, services: Arc<Services>, writer: Handle) {
    let hints = match nats.client.queue_subscribe(nats.subject("hints", ">"), "tenure".into()).await {
        Ok(hints) => hints,
        Err(error) => return tracing::warn!(%error, "cannot listen for hints"),
    };
    let suspects = Mutex::new(BTreeSet::new());
    let suspects = || suspects.lock().unwrap_or_else(PoisonError::into_inner);
    let taking = hints.for_each_concurrent(AT_ONCE, async |message: Message| {
        let hint: Hint = serde_json::from_slice(&message.payload).unwrap_or_default();
        if message.subject.ends_with(".user") {
            let _ = tokio::time::timeout(ANSWER_WITHIN, admit(&services, &writer, hint)).await;
        } else if let Ok(groups) = writer.read(move |state| drifting(state, &hint)).await {
            suspects().extend(groups);
        }
        if let Some(reply) = message.reply {
            let _ = nats.client.publish(reply, "{}".into()).await;
        }
    });
    let surveying = async {
        loop {
            tokio::time::sleep(SURVEY_EVERY).await;
            let groups: BTreeSet<Serial> = std::mem::take(&mut suspects());
            for group in groups {
                // The scheduled sweep makes up for one that fails.
                let _ = sweeps::survey(&services, &writer, group, true, false).await;
            }
        }
    };
    tokio::select! { () = taking => {}, () = surveying => {} }
}

/// Wakes a new person's memberships, and returns when they are active.
async fn admit(services: &Services, writer: &Handle, hint: Hint) -> Result<(), Unavailable> {
    let connections: Vec<Text> = services
        .keycloak
        .values()
        .filter(|keycloak| *keycloak.realm() == hint.realm)
        .map(|keycloak| keycloak.name.clone())
        .collect();
    let (mut head, mut woken) = (writer.head(), BTreeSet::new());
    loop {
        head.mark_unchanged();
        let (connections, hint) = (connections.clone(), hint.clone());
        let pending = writer.read(move |state| {
            let pending =
                connections.iter().flat_map(|connection| pending_for(state, connection, &hint.user_id, &hint.username));
            pending
                .map(|held| {
                    (held.id.position(), held.wish.position, held.stage == Stage::Waiting, held.error.is_none())
                })
                .collect::<Vec<_>>()
        });
        let pending = pending.await?;
        // One that has been tried since it was woken, and waits with a reason, will not become active now.
        let hopeless = |&(key, wish, waiting, clear): &(_, _, bool, bool)| {
            waiting && !clear && woken.iter().any(|&(earlier, then)| earlier == key && then != wish)
        };
        if pending.iter().all(hopeless) {
            return Ok(());
        }
        writer
            .wake(
                pending
                    .iter()
                    .filter(|(key, wish, waiting, _)| *waiting && woken.insert((*key, *wish)))
                    .map(|(key, ..)| *key)
                    .collect(),
            )
            .await?;
        head.changed().await.map_err(|_| Unavailable::Stopped)?;
    }
}

/// The groups that a hinted change may have put out of step, or back in step. Tenure's own
/// changes come back as hints too, and agree with the state.
fn drifting(state: &State, hint: &Hint) -> Vec<Serial> {
    let here = |held: &&crate::domain::membership::Membership| {
        held.placements.iter().any(|place| place.group_id == hint.group_id)
    };
    let theirs: Vec<_> = state.memberships.find(By::KeycloakUser(&hint.user_id)).filter(here).collect();
    let groups = state
        .groups
        .find(By::KeycloakGroup(&hint.group_id))
        .filter(|group| matches!(group.stage, GroupStage::Ready | GroupStage::Kept));
    let suspect = groups.filter(|group| match hint.operation.as_str() {
        "added" => theirs.is_empty() || theirs.iter().any(|held| held.stage == Stage::Active && held.error.is_some()),
        "removed" => group.drift.is_some() || theirs.iter().any(|held| held.stage == Stage::Active),
        _ => true,
    });
    suspect.map(|group| group.id).collect()
}
