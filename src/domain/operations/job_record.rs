//! A job: one-off work that belongs to no membership, group or account. It is stored as an "errand".

use serde::{Deserialize, Serialize};

use super::Cleanup;
use crate::domain::ids::{JobId, KeycloakUserId, OfferingId, Text, UserId};
use crate::domain::log::{Stamp, blank_as_none, stored};
use crate::domain::table::Record;
use crate::domain::work::{Action, CLEANUP_LANE, MAIL_LANE, Need, keycloak_lane};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum JobKind {
    Mail(MembershipMail),
    Logout(Logout),
    Sweep(Sweep),
}

stored! {
    /// What the mail about a new membership says.
    pub struct MembershipMail {
        to: Text,
        username: Text,
        offering_name: Text,
        resource_name: Text,
        role: Text,
        user_exists: bool,
        sync_frequency_minutes: u32,
    }

    pub struct Logout {
        connection: Text,
        user: UserId,
        username: Text,
        email: Text,
        /// The person's Keycloak ids, where any are known. Otherwise the username is looked up.
        keycloak_ids: Vec<KeycloakUserId>,
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Sweep {
    #[serde(rename = "job")]
    pub cleanup: Cleanup,
    pub offering: Option<OfferingId>,
    pub repair: bool,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Job {
    pub id: JobId,
    #[serde(rename = "chore")]
    pub kind: JobKind,
    /// Why it is failing or, once it is done, why it was given up.
    #[serde(with = "blank_as_none")]
    pub error: Option<Text>,
    pub done: bool,
}

impl Record for Job {
    type Key = JobId;
    const TABLE: &'static str = "errands";

    fn key(&self) -> &JobId {
        &self.id
    }

    fn is_live(&self) -> bool {
        !self.done
    }
}

impl JobKind {
    pub fn lane_and_action(&self) -> (Text, Action) {
        match self {
            Self::Mail(_) => (MAIL_LANE.into(), Action::Mail),
            Self::Logout(logout) => (keycloak_lane(&logout.connection), Action::Logout),
            Self::Sweep(_) => (CLEANUP_LANE.into(), Action::Sweep),
        }
    }
}

pub(in crate::domain) fn job_need(job: &Job) -> Option<Need> {
    let (lane, action) = job.kind.lane_and_action();
    (!job.done).then(|| Need::new(lane, action, Stamp { position: job.id.position(), time: job.id.time() }))
}
