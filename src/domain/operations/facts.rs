//! The facts about running Tenure: what each does to the records, and what it is filed under.

#![deny(clippy::wildcard_enum_match_arm, clippy::match_wildcard_for_single_variants)]

use serde::{Deserialize, Serialize};

use super::{Cleanup, CleanupRecord, Connection, Findings, Gap, Job, JobKind, LogOrigin, Settings, SignOut};
use crate::domain::State;
use crate::domain::ids::{GapId, JobId, Position, Text, non_empty};
use crate::domain::log::{Filing, Stamp, Topic, Word, blank_as_none, is_default};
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
        /// The ids and usernames of the people whom it concerns.
        #[serde(default, skip_serializing_if = "is_default")]
        about: Vec<Text>,
        /// It seems to lower `is_staff` or `is_support`, so it counts as a revocation, though its type is none.
        #[serde(default, skip_serializing_if = "is_default")]
        lowers_flag: bool,
    },
    /// The event was obeyed, though something about it is wrong.
    #[serde(rename = "event.flagged")]
    EventFlagged {
        event: Text,
        id: Text,
        source: Text,
        reason: Text,
        /// The ids and usernames of the people whom it concerns.
        #[serde(default, skip_serializing_if = "is_default")]
        about: Vec<Text>,
    },
    /// An operator has dealt with the rejected or flagged event at this position.
    #[serde(rename = "event.settled")]
    EventSettled { position: Position, how: Settlement },
    #[serde(rename = "errand.queued")]
    JobQueued {
        #[serde(rename = "errand")]
        job: JobId,
        #[serde(rename = "chore")]
        kind: Box<JobKind>,
    },
    #[serde(rename = "errand.failing")]
    JobFailing {
        #[serde(rename = "errand")]
        job: JobId,
        error: Text,
    },
    /// With an `error`, it was given up. Only mail ever is.
    #[serde(rename = "errand.done")]
    JobDone {
        #[serde(rename = "errand")]
        job: JobId,
        #[serde(with = "blank_as_none")]
        error: Option<Text>,
    },
    #[serde(rename = "job.fired")]
    CleanupFired {
        #[serde(rename = "job")]
        cleanup: Cleanup,
        at: Timestamp,
    },
    #[serde(rename = "job.finished")]
    CleanupFinished {
        #[serde(rename = "job")]
        cleanup: Cleanup,
        findings: Findings,
        /// Set if nothing was left unread: the id of its one offering, or empty for all.
        #[serde(default, skip_serializing_if = "is_default")]
        covered: Option<Text>,
    },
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
    /// Someone has signed out of the console. Their cookie would have lasted until `expires_at`.
    #[serde(rename = "session.ended")]
    SessionEnded { session: Text, expires_at: Timestamp },
    /// The chain's hash as of the entry before, for keeping outside the database.
    #[serde(rename = "log.head")]
    LogHead {
        position: Position,
        hash: Text,
        /// A signed note. It is built behind the writer, so its size may be less than `position`.
        #[serde(default, skip_serializing_if = "is_default")]
        checkpoint: Option<Text>,
    },
    #[serde(rename = "log.origin_started")]
    OriginStarted(LogOrigin),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, strum::IntoStaticStr)]
#[serde(rename_all = "snake_case")]
#[strum(serialize_all = "snake_case")]
pub enum Settlement {
    /// It was decided again, and obeyed.
    Retried,
    Dismissed,
}

impl OperationsFact {
    pub(in crate::domain) fn apply(&self, state: &mut State, at: Stamp) {
        let cleanup_record = |cleanup: &Cleanup| {
            state
                .cleanups
                .get(&cleanup.key())
                .cloned()
                .unwrap_or_else(|| CleanupRecord { name: cleanup.key(), ..CleanupRecord::default() })
        };
        match self {
            Self::JobQueued { job, kind } => {
                state.jobs.put(Job { id: *job, kind: (**kind).clone(), error: None, done: false })
            }
            Self::JobFailing { job, error } => state.jobs.update(job, |job| job.error = non_empty(error.clone())),
            Self::JobDone { job, error } => state.jobs.update(job, |job| {
                job.done = true;
                job.error = error.clone();
            }),
            Self::CleanupFired { cleanup, at } => {
                state.cleanups.put(CleanupRecord { fired_at: Some(*at), ..cleanup_record(cleanup) })
            }
            Self::CleanupFinished { cleanup, findings, covered } => {
                let mut record = cleanup_record(cleanup);
                record.covered.extend(covered.clone().map(|offering| (offering, at.time)));
                state.cleanups.put(CleanupRecord { finished_at: Some(at.time), findings: findings.clone(), ..record })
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
            Self::SessionEnded { session, expires_at } => {
                super::sessions::forget_expired(&mut state.sign_outs, at.time);
                state.sign_outs.put(SignOut { session: session.clone(), expires_at: *expires_at, has_expired: false })
            }
            Self::OriginStarted(origin) => state.origins.put(LogOrigin { since: at, ..origin.clone() }),
            Self::EventRejected { .. }
            | Self::EventFlagged { .. }
            | Self::EventSettled { .. }
            | Self::LogHead { .. } => {}
        }
    }

    pub(in crate::domain) fn filing(&self) -> Filing<'_> {
        match self {
            Self::EventRejected { about, .. } | Self::EventFlagged { about, .. } => about
                .iter()
                .fold(Filing::default(), |filing, person| filing.word(Word::Person, person))
                .topic(Topic::REJECTED),
            Self::EventSettled { position, .. } => Filing::default().topic(Topic::settlement(*position)),
            Self::JobQueued { job, kind } => match &**kind {
                JobKind::Logout(logout) => Filing::makes(*job).user(&logout.user),
                JobKind::Mail(_) | JobKind::Sweep(_) => Filing::makes(*job),
            },
            Self::JobFailing { job, .. } | Self::JobDone { job, .. } => Filing::changes(*job),
            Self::ConnectionFailing { lane, .. } | Self::ConnectionAnswering { lane } => {
                Filing::default().topic(Topic::lane(lane))
            }
            Self::CleanupFired { .. }
            | Self::CleanupFinished { .. }
            | Self::GapFound(_)
            | Self::GapAcknowledged { .. }
            | Self::SettingsNoted(_)
            | Self::SessionEnded { .. }
            | Self::OriginStarted(_)
            | Self::LogHead { .. } => Filing::default(),
        }
    }
}
