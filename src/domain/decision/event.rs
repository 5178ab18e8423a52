//! Deciding an event: whether it is a repeat, and then whether it is obeyed, held, flagged or rejected.

use super::{Decision, Verdict, dispatch};
use crate::domain::Refusal;
use crate::domain::erasure::Erased;
use crate::domain::hold::guard;
use crate::domain::ids::Text;
use crate::domain::input::events::{Arrival, Event, Reading, may_revoke};
use crate::domain::log::Receipt;
use crate::domain::log::recall::Key;
use crate::domain::operations::OperationsFact;
use crate::domain::refusal::Stop;
use crate::domain::time::Timestamp;

/// A reason quotes the publisher's text, which can be as long as the event.
const LONGEST_REASON: usize = 600;

impl Decision<'_> {
    pub(super) fn event(&mut self, arrival: &Arrival) -> Result<Verdict, Stop> {
        let seen = match arrival.receipt.identity() {
            Some(key) => self.recall.get(key).ok_or_else(|| Stop::Recall(vec![key]))?,
            None => &[],
        };
        let mut contents = [arrival.receipt.content].into_iter().chain(arrival.former_content);
        if contents.any(|content| seen.contains(&i64::from_be_bytes(content))) {
            return Ok(Verdict::Repeat);
        }
        match &arrival.erased {
            Some(Erased::Repeat) => return Ok(Verdict::Repeat),
            Some(Erased::Person(pseudonym)) => return Ok(self.about_erased(arrival, pseudonym)),
            None => {}
        }
        let reused = (!seen.is_empty())
            .then(|| format!("id: {:?} was used before, for an event with other content", arrival.receipt.id));
        let (event, fault) = match (&arrival.reading, reused) {
            (Reading::Unreadable(fault), _) => return Ok(self.reject(arrival, fault)),
            (reading, Some(reused)) if !reading.is_revocation() => return Ok(self.reject(arrival, &reused)),
            (Reading::Clean(event), reused) => (event, reused),
            (Reading::Salvaged { event, fault } | Reading::Excessive { event, fault }, _) => {
                (event, Some(fault.clone()))
            }
        };
        if let Some(refusal) = self.obey(event)? {
            self.only_takes = true;
            dispatch::refused_event(self, event);
            self.record_statements();
            return Ok(self.reject(arrival, &located(&refusal)));
        }
        self.record_statements();
        self.drop_known_covers()?;

        let doubts = std::mem::take(&mut self.doubts);
        let reason = fault.into_iter().chain(doubts).collect::<Vec<_>>().join("; ");
        if matches!(arrival.reading, Reading::Excessive { .. }) {
            let reason = format!("{reason}; its ids could be read, so the revocation was obeyed");
            return Ok(self.record_rejection(arrival, &reason, true));
        }
        if !reason.is_empty() {
            let Receipt { id, source, .. } = arrival.receipt.clone();
            let (event, about) = (arrival.name.clone(), std::mem::take(&mut self.concerned));
            self.record(OperationsFact::EventFlagged { event, id, source, reason: shortened(&reason), about });
        }
        Ok(Verdict::Obeyed)
    }

    /// They hold nothing, so a revocation is done already.
    fn about_erased(&mut self, arrival: &Arrival, pseudonym: &str) -> Verdict {
        if may_revoke(&arrival.name) {
            return Verdict::Obeyed;
        }
        self.concerns(pseudonym);
        self.reject(arrival, &format!("data.user: is the person who has been erased as {pseudonym:?}"))
    }

    /// Leaves out the covers that an earlier revocation has noted for this time or a later one.
    pub(super) fn drop_known_covers(&mut self) -> Result<(), Stop> {
        self.covers.sort();
        self.covers.dedup();
        let Some(Receipt { time: Some(time), source, .. }) = self.receipt else { return Ok(()) };
        if *time <= self.recall.latest_revocation {
            let mut latest = self.latest_revocations(source, &self.covers)?.into_iter();
            self.covers.retain(|_| latest.next().flatten() < Some(*time));
        }
        Ok(())
    }

    pub(super) fn latest_revocations(&self, source: &str, covers: &[String]) -> Result<Vec<Option<Timestamp>>, Stop> {
        let keys: Vec<Key> = covers.iter().map(|cover| Key::revocation(source, cover)).collect();
        let latest = |key: &Key| Some(self.recall.get(*key)?.iter().copied().max().map(Timestamp::from_micros));
        keys.iter().map(latest).collect::<Option<_>>().ok_or(Stop::Recall(keys))
    }

    pub(super) fn obey(&mut self, event: &Event) -> Result<Option<Refusal>, Stop> {
        match dispatch::event(self, event) {
            Err(Stop::Refused(refusal)) => {
                self.undo();
                Ok(Some(refusal))
            }
            Err(recall) => Err(recall),
            Ok(()) => {
                if event.is_revocation()
                    && let Some(tripped) = guard::check(self)
                {
                    self.undo();
                    guard::hold(self, tripped);
                }
                Ok(None)
            }
        }
    }

    fn reject(&mut self, arrival: &Arrival, reason: &str) -> Verdict {
        self.record_rejection(arrival, reason, false)
    }

    fn record_rejection(&mut self, arrival: &Arrival, reason: &str, obeyed: bool) -> Verdict {
        let Receipt { id, source, .. } = arrival.receipt.clone();
        let reason = shortened(reason);
        let about = std::mem::take(&mut self.concerned);
        self.record(OperationsFact::EventRejected {
            event: arrival.name.clone(),
            id,
            source,
            reason: reason.clone(),
            obeyed,
            about,
            lowers_flag: arrival.seems_to_lower_a_flag(),
        });
        Verdict::Rejected(reason)
    }
}

/// With the field's place in the event.
pub(super) fn located(refusal: &Refusal) -> String {
    let place = if matches!(refusal.field, "" | "time") { "" } else { "data." };
    format!("{place}{refusal}")
}

fn shortened(reason: &str) -> Text {
    match reason.char_indices().nth(LONGEST_REASON) {
        Some((end, _)) => format!("{}…", &reason[..end]).into(),
        None => reason.into(),
    }
}
