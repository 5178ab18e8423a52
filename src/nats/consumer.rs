//! A disposable consumer, within whatever limits its server and its stream set.

use std::time::Duration;

use anyhow::{Result, anyhow};
use async_nats::jetstream::consumer::{AckPolicy, DeliverPolicy, PullConsumer, pull};
use async_nats::jetstream::stream::Stream;

const INACTIVE_FOR: Duration = Duration::from_secs(15);
const PULL_LASTS: Duration = Duration::from_secs(10);

/// It acknowledges nothing, and is deleted when it is dropped. If that fails, the server does it soon after.
pub struct Consumer {
    inner: PullConsumer,
    stream: Stream,
}

impl Consumer {
    pub async fn create(stream: &Stream, start_sequence: u64) -> Result<Self> {
        let limits = stream.cached_info().config.consumer_limits.as_ref();
        let config = pull::Config {
            deliver_policy: DeliverPolicy::ByStartSequence { start_sequence },
            ack_policy: AckPolicy::None,
            memory_storage: true,
            num_replicas: 1,
            inactive_threshold: within(
                INACTIVE_FOR,
                limits.map(|limits| limits.inactive_threshold).unwrap_or_default(),
            ),
            ..pull::Config::default()
        };
        let inner =
            stream.create_consumer(config).await.map_err(|error| anyhow!("cannot create a consumer: {error}"))?;
        Ok(Self { inner, stream: stream.clone() })
    }

    /// `bytes_a_pull` must exceed the largest message, which would otherwise never be delivered.
    pub async fn messages(&self, messages_a_pull: usize, bytes_a_pull: usize) -> Result<pull::Stream> {
        // The server has written its own limits into the consumer's config.
        let config = &self.inner.cached_info().config;
        let lasts = within(PULL_LASTS, config.max_expires);
        let pulls = self
            .inner
            .stream()
            .max_messages_per_batch(within(messages_a_pull, config.max_batch.max(0) as usize))
            .max_bytes_per_batch(within(bytes_a_pull, config.max_bytes.max(0) as usize))
            .expires(lasts)
            .heartbeat(lasts / 5);
        pulls.messages().await.map_err(|error| anyhow!("cannot pull messages: {error}"))
    }
}

/// A `limit` of zero is none.
fn within<T: Ord + Default>(wanted: T, limit: T) -> T {
    if limit > T::default() { wanted.min(limit) } else { wanted }
}

impl Drop for Consumer {
    fn drop(&mut self) {
        let (stream, name) = (self.stream.clone(), self.inner.cached_info().name.clone());
        tokio::spawn(async move { stream.delete_consumer(&name).await });
    }
}
