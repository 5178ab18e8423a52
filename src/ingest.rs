//! The ways in: the stream, files and the schedule, and the envelopes that events come in.

mod commits;
pub mod envelope;
mod gaps;
pub mod items;
mod json_bytes;
pub mod lost_log;
mod masking;
pub mod reconcile;
pub mod schedule;
pub mod stream;
pub mod table;
mod waldur;

use crate::domain::Verdict;
use crate::domain::log::Fact;
use crate::domain::operations::OperationsFact;
use crate::telemetry::METRICS;
use crate::writer::Answer;

/// How a set of events fared.
#[derive(Clone, Copy, Debug, Default, serde::Serialize, schemars::JsonSchema)]
pub struct Counts {
    pub accepted: u64,
    pub repeats: u64,
    pub rejected: u64,
    /// Items of an upstream feed that mean nothing to Tenure. They are not stored.
    pub ignored: u64,
    /// The memberships, platform roles, bindings and accounts that revocations ended.
    pub ended: u64,
}

impl Counts {
    pub fn add(&mut self, answer: &Answer) {
        self.ended += answer.ended;
        let (count, result) = match answer.verdict {
            Verdict::Obeyed => (&mut self.accepted, "obeyed"),
            Verdict::Repeat => (&mut self.repeats, "repeat"),
            Verdict::Rejected(_) | Verdict::Refused(_) => (&mut self.rejected, "rejected"),
        };
        *count += 1;
        METRICS.event(result);
    }

    pub fn ignore(&mut self) {
        self.ignored += 1;
        METRICS.event("ignored");
    }
}

/// Tells the operator's log about an event that was rejected or flagged, or a gap.
pub fn log_doubts(answer: &Answer) {
    for fact in &answer.facts {
        match fact {
            Fact::Operations(OperationsFact::EventRejected { event, reason, .. }) => {
                tracing::warn!(
                    position = answer.position,
                    event = ?event.as_str(),
                    error = ?reason.as_str(),
                    "rejected an event"
                )
            }
            Fact::Operations(OperationsFact::EventFlagged { event, reason, .. }) => {
                tracing::warn!(
                    position = answer.position,
                    event = ?event.as_str(),
                    error = ?reason.as_str(),
                    "flagged an event"
                )
            }
            Fact::Operations(OperationsFact::GapFound(gap)) => tracing::error!(
                position = gap.id.position(),
                error = gap.reason.as_str(),
                "found a gap, so a revocation may be missing"
            ),
            _ => {}
        }
    }
}
