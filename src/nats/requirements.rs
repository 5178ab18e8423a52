//! What Tenure needs of a server and of its streams. `tenure check` and the worker ask the same.

use anyhow::{Result, bail, ensure};
use async_nats::jetstream::stream::{Config, RetentionPolicy, Stream};

use super::Nats;

const OLDEST_SERVER: [u32; 3] = [2, 10, 23];

impl Nats {
    /// Refuses a stream that the cursor must not move over, since its events would be passed or dropped.
    pub async fn require_readable(&self, events: &Stream) -> Result<()> {
        let config = &events.cached_info().config;
        match config.retention {
            RetentionPolicy::Limits => {}
            RetentionPolicy::WorkQueue => bail!(
                "the stream {} is a work queue, which refuses a consumer that does not acknowledge: \
                 it needs limits retention",
                config.name
            ),
            RetentionPolicy::Interest => bail!(
                "the stream {} has interest retention, which drops events that Tenure has not committed: \
                 it needs limits retention",
                config.name
            ),
        }
        // What a mirror, a source or a transform brings in shows only once it has come.
        let is_fed_indirectly =
            config.mirror.is_some() || config.sources.is_some() || config.subject_transform.is_some();
        let is_yet_to_be_seen = is_fed_indirectly && events.cached_info().state.messages == 0;
        if !is_yet_to_be_seen {
            self.require_events(events).await?;
        }
        Ok(())
    }

    /// Refuses a stream that neither listens on the subjects of events nor holds a message on one.
    pub async fn require_events(&self, events: &Stream) -> Result<()> {
        let (config, wanted) = (&events.cached_info().config, self.subject("events", ">"));
        let listens = config.subject_transform.is_none() && takes(config, &wanted);
        ensure!(
            listens || self.last_message(events, &wanted).await?.is_some(),
            "the stream {} does not hold {wanted}: correct nats.stream or nats.subject_prefix",
            config.name
        );
        Ok(())
    }

    /// Refuses a stream whose events can be read, but whose losses cannot be told. A worker reads on.
    pub fn require_dependable(&self, events: Option<&Stream>) -> Result<()> {
        let version = self.client.server_info().version;
        ensure!(self.is_at_least(&OLDEST_SERVER), "nats-server {version} is too old: Tenure needs 2.10.23 or later");
        let Some(config) = events.map(|events| &events.cached_info().config) else { return Ok(()) };
        if let Some(mirror) = &config.mirror {
            let transforms = mirror.subject_transforms.iter().map(|transform| &transform.source);
            ensure!(
                mirror.filter_subject.iter().chain(transforms).all(|filter| matches!(filter.as_str(), "" | ">")),
                "the stream {} is a mirror with a filter, so a message that it lacks cannot be told from one that \
                 was lost: mirror all of {}, or name it among the stream's sources",
                config.name,
                mirror.name
            );
        }
        Ok(())
    }

    pub(super) fn is_at_least(&self, wanted: &[u32]) -> bool {
        let version = self.client.server_info().version;
        let numbers: Vec<u32> = version.split(['.', '-']).filter_map(|part| part.parse().ok()).collect();
        numbers[..] >= *wanted
    }

    pub fn require_publishable(&self, facts: &Stream) -> Result<()> {
        let (config, wanted) = (&facts.cached_info().config, self.subject("facts", ">"));
        ensure!(takes(config, &wanted), "the stream {} does not take {wanted}: correct its subjects", config.name);
        ensure!(!config.sealed && !config.no_ack, "the stream {} is sealed, or acknowledges nothing", config.name);
        Ok(())
    }
}

fn takes(config: &Config, wanted: &str) -> bool {
    config.subjects.iter().any(|own| overlap(own, wanted))
}

/// Whether some subject matches both patterns.
fn overlap(one: &str, other: &str) -> bool {
    let (mut one, mut other) = (one.split('.'), other.split('.'));
    loop {
        match (one.next(), other.next()) {
            (None, None) | (Some(">"), Some(_)) | (Some(_), Some(">")) => return true,
            (Some(one), Some(other)) if one == other || one == "*" || other == "*" => {}
            _ => return false,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn wildcards_count_when_subjects_are_compared() {
        for own in [">", "tenure.>", "*.events.>", "tenure.events.user.*", "tenure.*.user.deleted"] {
            assert!(overlap(own, "tenure.events.>"), "{own}");
        }
        for own in ["platform.events.>", "tenure.events", "tenure.*", "tenure.eventsx.>"] {
            assert!(!overlap(own, "tenure.events.>"), "{own}");
        }
    }
}
