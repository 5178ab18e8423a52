//! Noticing that the database has gone back to a backup, from published facts that it lacks.
//!
//! The events since the backup are read from the stream again. What came over HTTP or from files
//! is in no stream, so the operator is shown the revocations and grants that the facts tell of.

mod telling;

use std::time::Duration;

use anyhow::Result;
use async_nats::jetstream::stream::Stream;

use self::telling::Change;
use crate::clock::Clock;
use crate::domain::State;
use crate::domain::ids::Position;
use crate::domain::input::Outcome;
use crate::domain::log::Fact;
use crate::domain::operations::LostLog;
use crate::domain::time::Timestamp;
use crate::nats::{CloudEvent, Nats};
use crate::store::Store;
use crate::writer::Handle;

/// A gap's lists are part of a fact, which has to fit in a message. What is over goes in another gap.
const MOST_BYTES_LISTED: usize = 256 << 10;
/// The lost log may have gone on for this long after the last fact that it published.
const UNPUBLISHED_FOR: Duration = Duration::from_secs(60);

/// Returns the position of the last published fact that this log has, and records a gap if any follow it.
pub async fn last_shared(nats: &Nats, facts: &Stream, store: &Store, writer: &Handle) -> Result<Position> {
    // The stream may hold other subjects too.
    let last_fact = nats.last_message(facts, &nats.subject("facts", ">")).await?.map_or(0, |message| message.sequence);
    let first = facts.cached_info().state.first_sequence.max(1);
    let (mut shared, mut newest_lost, mut lost_facts) = (0, None, Vec::new());
    for sequence in (first..=last_fact).rev() {
        let Some(message) = nats.message_at(facts, sequence).await? else { continue };
        let Ok(event) = serde_json::from_slice::<CloudEvent>(&message.payload) else { continue };
        let own = store.read().await?.entries_at(vec![event.sequence]).await?;
        if own.first().is_some_and(|entry| hex::encode(entry.hash) == event.id) {
            shared = event.sequence;
            break;
        }
        lost_facts.extend(Fact::from_parts(event.name, event.data.get()).ok().map(|fact| (event.time, fact)));
        newest_lost.get_or_insert((event.id, event.sequence, event.time));
    }
    let Some((hash, lost, time)) = newest_lost else { return Ok(shared) };

    lost_facts.reverse();
    let acted_until = (time + UNPUBLISHED_FOR).min(Clock::System.now());
    let parts = writer.read(move |state| in_parts(state, &lost_facts, acted_until)).await?;
    let reason = format!(
        "the published facts go up to position {lost}, and this log shares them only up to {shared}: \
         what came over HTTP or from files in between is missing"
    );
    for (number, part) in parts.into_iter().enumerate() {
        let (reason, mark) = match number {
            0 => (reason.as_str().into(), hash.as_str().into()),
            _ => (format!("{reason} (list {})", number + 1).into(), format!("{hash} {number}").into()),
        };
        super::log_doubts(&writer.decide(Outcome::Gap { reason, mark, lost: Some(part) }).await?);
    }
    Ok(shared)
}

/// One for each gap that is to be recorded.
fn in_parts(state: &State, facts: &[(Timestamp, Fact)], acted_until: Timestamp) -> Vec<LostLog> {
    let repeated = facts.iter().filter(|(_, fact)| LostLog::is_repeated(fact)).cloned().collect();
    let empty = LostLog { acted_until, ..LostLog::default() };
    let (mut parts, mut part) = (Vec::new(), LostLog { repeated, ..empty.clone() });

    let mut bytes = 0;
    for (change, line) in telling::lines(state, facts) {
        bytes += line.len();
        if bytes > MOST_BYTES_LISTED {
            parts.push(std::mem::replace(&mut part, empty.clone()));
            bytes = line.len();
        }
        match change {
            Change::Revocation => part.revocations.push(line),
            Change::Grant => part.grants.push(line),
        }
    }
    parts.push(part);
    parts
}
