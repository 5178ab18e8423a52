//! A worker's checkpoints. Each witness has a task of its own, so none can hold up the signer or another.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::watch;

use super::{Signed, Signer, Witness, WitnessFault};
use crate::domain::ids::Position;
use crate::store::Store;
use crate::telemetry::Health;

const ASK_AGAIN_AFTER: Duration = Duration::from_secs(15);

/// Puts the chain's hash and a checkpoint in the log, and so on the stream, whenever the log has grown.
/// Never returns.
pub async fn sign_periodically(mut signer: Signer, health: Health, latest: watch::Sender<Option<Arc<Signed>>>) {
    let writer = signer.writer.clone();
    let mut covered = end_if_covered(&signer.store).await.ok().flatten();
    loop {
        tokio::time::sleep(signer.config.every_seconds.0).await;
        if !*writer.leads().borrow() {
            health.forget();
            latest.send_if_modified(|signed| signed.take().is_some());
            continue;
        }
        if covered == Some(writer.head().borrow().position) {
            continue;
        }

        let signed = signer.sign().await.inspect_err(|error| health.failed(error)).ok().map(Arc::new);
        if let Some(signed) = &signed {
            health.ended();
            signed.warnings.iter().for_each(|warning| tracing::warn!("{warning}"));
            latest.send_replace(Some(signed.clone()));
        }
        let Ok(position) = writer.checkpoint(signed.as_ref().map(|it| it.note.as_str().into())).await else { continue };
        // What was appended during the signing is for the next one.
        let is_whole = signed.is_none_or(|signed| signed.checkpoint.size as Position == position - 1);
        covered = is_whole.then_some(position);
    }
}

/// The log's last position, if that is a `log.head`.
async fn end_if_covered(store: &Store) -> anyhow::Result<Option<Position>> {
    let mut session = store.read().await?;
    let position = session.head().await?.position;
    Ok(session.facts_named(&["log.head"], position - 1, position).await?.first().map(|entry| entry.position))
}

/// Sends the latest checkpoint until it is cosigned. `answers` and `cosigns` say whether the witness does.
pub async fn send_each(
    mut witness: Witness,
    store: Store,
    mut latest: watch::Receiver<Option<Arc<Signed>>>,
    [answers, cosigns]: [Health; 2],
) {
    while latest.changed().await.is_ok() {
        loop {
            let Some(signed) = latest.borrow_and_update().clone() else {
                answers.forget();
                cosigns.forget();
                break;
            };
            match witness.cosign(&signed, &store).await {
                Ok(_) => {
                    answers.ended();
                    cosigns.ended();
                    break;
                }
                Err(WitnessFault::Overtaken) => break answers.ended(),
                Err(fault @ WitnessFault::Down(_)) => answers.failed(fault),
                Err(fault @ WitnessFault::Refuses(_)) => {
                    answers.ended();
                    cosigns.failed(fault);
                }
            }
            _ = tokio::time::timeout(ASK_AGAIN_AFTER, latest.changed()).await;
        }
    }
}
