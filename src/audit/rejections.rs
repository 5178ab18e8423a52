//! Rejected and flagged events, whom they seem to be about, and what operators have done about them.

pub(super) mod mentions;

use std::collections::HashMap;

use anyhow::Result;
use serde::Serialize;

use super::Source;
use crate::domain::ids::{Position, Text};
use crate::domain::input::events::may_revoke;
use crate::domain::log::{Entry, Fact, Kind, Word};
use crate::domain::operations::{OperationsFact, Settlement};
use crate::domain::time::Timestamp;
use crate::store::{RejectionQuery, RejectionRow, Session};

/// An event's body can be a megabyte, so this bounds memory.
const READ_AT_ONCE: usize = 250;

/// An event that was rejected, or obeyed despite a fault.
#[derive(Clone, Debug, Default, Serialize)]
pub struct Rejection {
    /// The event's own.
    pub position: Position,
    pub time: Timestamp,
    #[serde(rename = "type")]
    pub name: Text,
    pub id: Text,
    pub source: Text,
    pub reason: Text,
    pub obeyed: bool,
    pub settled: Option<Settlement>,
    pub settled_at: Option<Timestamp>,
    /// The position of the fact that tells of it.
    #[serde(skip)]
    pub recorded: Position,
}

/// One that may have been meant to take access away.
#[derive(Clone, Debug, Default, Serialize)]
pub struct RejectedRevocation {
    #[serde(flatten)]
    pub rejection: Rejection,
    /// The ids and names in it.
    #[serde(serialize_with = "words_alone")]
    pub about: Vec<(Word, Text)>,
}

fn words_alone<S: serde::Serializer>(words: &[(Word, Text)], serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_seq(words.iter().map(|(_, word)| word))
}

impl Rejection {
    fn of(entry: &Entry, fact: &Fact) -> Option<Self> {
        let (name, id, source, reason, obeyed) = match fact {
            Fact::Operations(OperationsFact::EventRejected { event, id, source, reason, obeyed, .. }) => {
                (event, id, source, reason, *obeyed)
            }
            Fact::Operations(OperationsFact::EventFlagged { event, id, source, reason, .. }) => {
                (event, id, source, reason, true)
            }
            _ => return None,
        };
        let [name, id, source, reason] = [name, id, source, reason].map(Text::clone);
        let (position, recorded, time) = (entry.cause, entry.position, entry.time);
        Some(Self { position, time, name, id, source, reason, obeyed, recorded, ..Self::default() })
    }

    pub async fn at(session: &mut Session, rows: &[RejectionRow]) -> Result<Vec<Self>> {
        let positions = rows.iter().flat_map(|row| [Some(row.position), row.settled]).flatten().collect();
        let entries = session.entries_at(positions).await?;
        let entries: HashMap<Position, &Entry> = entries.iter().map(|entry| (entry.position, entry)).collect();

        let mut rejections = Vec::new();
        for row in rows {
            let Some(entry) = entries.get(&row.position) else { continue };
            let Some(mut rejection) = entry.fact()?.and_then(|fact| Self::of(entry, &fact)) else { continue };
            if let Some(later) = row.settled.and_then(|position| entries.get(&position))
                && let Some(Fact::Operations(OperationsFact::EventSettled { how, .. })) = later.fact()?
            {
                (rejection.settled, rejection.settled_at) = (Some(how), Some(later.time));
            }
            rejections.push(rejection);
        }
        Ok(rejections)
    }

    pub async fn find(session: &mut Session, query: &RejectionQuery) -> Result<Vec<Self>> {
        let rows = session.rejections(query).await?;
        Self::at(session, &rows).await
    }
}

impl RejectedRevocation {
    /// For people: `user.deactivated from hr (#41) was rejected: data.user is missing`.
    pub fn words(&self) -> String {
        let Rejection { position, name, source, reason, obeyed, settled, .. } = &self.rejection;
        let name = if name.is_empty() { "an event with no type" } else { name };
        let from = if source.is_empty() { String::new() } else { format!(" from {source}") };
        let fate = if *obeyed { "flagged" } else { "rejected" };
        let later = settled.map(|how| format!(", and later {}", <&str>::from(how))).unwrap_or_default();
        format!("{name}{from} (#{position}) was {fate}{later}: {reason}")
    }

    pub fn people(&self) -> impl Iterator<Item = &Text> {
        self.about.iter().filter(|(kind, _)| *kind == Word::Person).map(|(_, word)| word)
    }

    fn of(rejection: Rejection, event: Option<&Entry>) -> Self {
        Self { about: event.map(mentions::in_event).unwrap_or_default(), rejection }
    }

    /// The newest `most`, as of the position `last`, oldest first.
    pub async fn all(source: &mut Source, last: Position, most: Option<usize>) -> Result<Vec<Self>> {
        let Source::Database { session, .. } = source else {
            let mut collector = Collector::default();
            source
                .walk(|entry| {
                    if entry.position <= last && (entry.kind != Kind::Fact || entry.name.starts_with("event.")) {
                        collector.take(entry, entry.fact()?.as_ref());
                    }
                    Ok(())
                })
                .await?;
            return Ok(collector.found);
        };
        let query = RejectionQuery { revocations: true, most, ..RejectionQuery::as_of(last) };
        let mut all = Vec::new();
        for rows in session.rejections(&query).await?.chunks(READ_AT_ONCE) {
            let rejections = Rejection::at(session, rows).await?;
            let events = session.entries_at(rejections.iter().map(|found| found.position).collect()).await?;
            for rejection in rejections {
                let event = events.iter().find(|event| event.position == rejection.position);
                all.push(Self::of(rejection, event));
            }
        }
        Ok(all)
    }
}

/// Picks the rejected revocations from entries that come in log order.
#[derive(Default)]
pub struct Collector {
    /// The latest event, if it may revoke.
    event: Option<Entry>,
    pub found: Vec<RejectedRevocation>,
}

impl Collector {
    pub fn take(&mut self, entry: &Entry, fact: Option<&Fact>) {
        match fact {
            None => {
                let is_needed =
                    entry.kind == Kind::Event && (may_revoke(&entry.name) || entry.name.starts_with("user."));
                self.event = is_needed.then(|| entry.clone());
            }
            Some(Fact::Operations(OperationsFact::EventSettled { position, how })) => {
                let index = self.found.partition_point(|found| found.rejection.position < *position);
                if let Some(RejectedRevocation { rejection, .. }) = self.found.get_mut(index)
                    && rejection.position == *position
                    && rejection.settled.is_none()
                {
                    (rejection.settled, rejection.settled_at) = (Some(*how), Some(entry.time));
                }
            }
            Some(fact) => {
                let lowers_flag =
                    matches!(fact, Fact::Operations(OperationsFact::EventRejected { lowers_flag: true, .. }));
                let rejection = Rejection::of(entry, fact).filter(|found| lowers_flag || may_revoke(&found.name));
                self.found.extend(rejection.map(|rejection| RejectedRevocation::of(rejection, self.event.as_ref())));
            }
        }
    }
}
