//! The facts about running Tenure: what each does to the records, and what it is filed under.

#![deny(clippy::wildcard_enum_match_arm, clippy::match_wildcard_for_single_variants)]

use serde::{Deserialize, Serialize};

use super::{Chore, Connection, Errand, Findings, Gap, Job, JobRecord, Settings};
use crate::domain::State;
use crate::domain::ids::{ErrandId, GapId, Position, Text, non_empty};
use crate::domain::log::{Filing, Stamp, Topic, blank_as_none};
use crate::domain::time::Timestamp;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum OperationsFact {
    #[serde(rename = "event.rejected")]
    EventRejected {
        event: Text,
        id: Text,
        source: Text,
        reason: Text,
        /// It was a revocation whose ids could be read, which is carried out all the same.
        #[serde(default, skip_serializing_if = "std::ops::Not::not")]
        obeyed: bool,
    },
    /// The event was obeyed, though something about it is wrong.
    #[serde(rename = "event.flagged")]
    EventFlagged { event: Text, id: Text, source: Text, reason: Text },
    #[serde(rename = "errand.queued")]
    ErrandQueued { errand: ErrandId, chore: Box<Chore> },
    #[serde(rename = "errand.failing")]
    ErrandFailing { errand: ErrandId, error: Text },
    /// With an `error`, it was given up. Only mail ever is.
    #[serde(rename = "errand.done")]
    ErrandDone {
        errand: ErrandId,
        #[serde(with = "blank_as_none")]
        error: Option<Text>,
    },
    #[serde(rename = "job.fired")]
    JobFired { job: Job, at: Timestamp },
    #[serde(rename = "job.finished")]
    JobFinished { job: Job, findings: Findings },
    #[serde(rename = "connection.failing")]
    ConnectionFailing { lane: Text, error: Text },
    #[serde(rename = "connection.answering")]
    ConnectionAnswering { lane: Text },
    #[serde(rename = "gap.found")]
    GapFound(Gap),
    #[serde(rename = "gap.acknowledged")]
    GapAcknowledged { gap: GapId },
    #[serde(rename = "settings.noted")]
    SettingsNoted(Settings),
    /// The chain's hash as of the entry before, for keeping outside the database.
    #[serde(rename = "log.head")]
    LogHead { position: Position, hash: Text },
}

impl OperationsFact {
    pub(in crate::domain) fn apply(&self, state: &mut State, at: Stamp) {
        let job_record = |job: &Job| {
            state.jobs.get(&job.key()).cloned().unwrap_or_else(|| JobRecord { name: job.key(), ..JobRecord::default() })
        };
        match self {
            Self::ErrandQueued { errand, chore } => {
                state.errands.put(Errand { id: *errand, chore: (**chore).clone(), error: None, done: false })
            }
            Self::ErrandFailing { errand, error } => {
                state.errands.update(errand, |errand| errand.error = non_empty(error.clone()))
            }
            Self::ErrandDone { errand, error } => state.errands.update(errand, |errand| {
                errand.done = true;
                errand.error = error.clone();
            }),
            Self::JobFired { job, at } => state.jobs.put(JobRecord { fired_at: Some(*at), ..job_record(job) }),
            Self::JobFinished { job, findings } => {
                state.jobs.put(JobRecord { finished_at: Some(at.time), findings: findings.clone(), ..job_record(job) })
            }
            Self::ConnectionFailing { lane, error } => state.connections.put(Connection {
                lane: lane.clone(),
                error: non_empty(error.clone()),
                since: at.time,
            }),
            Self::ConnectionAnswering { lane } => {
                state.connections.put(Connection { lane: lane.clone(), error: None, since: at.time })
            }
            Self::GapFound(gap) => state.gaps.put(gap.clone()),
            Self::GapAcknowledged { gap } => state.gaps.update(gap, |gap| gap.acknowledged = true),
            Self::SettingsNoted(settings) => state.settings.put(settings.clone()),
            Self::EventRejected { .. } | Self::EventFlagged { .. } | Self::LogHead { .. } => {}
        }
    }

    pub(in crate::domain) fn filing(&self) -> Filing<'_> {
        match self {
            Self::EventRejected { .. } | Self::EventFlagged { .. } => Filing::default().topic(Topic::REJECTED),
            Self::ErrandQueued { errand, chore } => match &**chore {
                Chore::Logout(logout) => Filing::makes(*errand).user(&logout.user),
                Chore::Mail(_) | Chore::Sweep(_) => Filing::makes(*errand),
            },
            Self::ErrandFailing { errand, .. } | Self::ErrandDone { errand, .. } => Filing::changes(*errand),
            Self::ConnectionFailing { lane, .. } | Self::ConnectionAnswering { lane } => {
                Filing::default().topic(Topic::lane(lane))
            }
            Self::JobFired { .. }
            | Self::JobFinished { .. }
            | Self::GapFound(_)
            | Self::GapAcknowledged { .. }
            | Self::SettingsNoted(_)
            | Self::LogHead { .. } => Filing::default(),
        }
    }
}
