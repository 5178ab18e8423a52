//! What operators, API callers and the schedule ask for. A command that changes anything is
//! logged as it stands here, so none has a field for a secret.

use serde::Serialize;

use super::ids::{AccountId, OfferingId, Position, ResourceId, Serial, Text};
use super::outcome::{Member, RemoteGroup};
use super::records::{Job, Settings, Sweep};
use super::time::Timestamp;

#[derive(Clone, Debug, Serialize)]
#[serde(tag = "command", content = "data", rename_all = "snake_case")]
pub enum Command {
    Configure(Settings),
    /// `at` is the latest time that the job's schedule has passed.
    FireJob {
        job: Job,
        at: Timestamp,
    },
    RunJob(Sweep),
    AcknowledgeGap {
        position: Position,
    },

    ImportGroup {
        level: Level,
        remote: RemoteGroup,
    },
    /// A `resource` or `scope_id` also changes what the group stands for.
    LinkGroup {
        group: Serial,
        remote: RemoteGroup,
        resource: Option<ResourceId>,
        scope_id: Option<Text>,
    },
    UnlinkGroup {
        group: Serial,
    },
    PullMembers {
        group: Serial,
        backend_id: Text,
        #[serde(skip)]
        members: Vec<Member>,
    },
    DeleteGroup {
        group: Serial,
    },

    /// Says under which username the backend has an account whose creation went unanswered.
    AttachAccount {
        account: AccountId,
        username: Text,
    },
    /// Says that the backend has nothing left to close.
    DismissAccount {
        account: AccountId,
    },
}

/// A role at one of the three levels, as a caller names it.
#[derive(Clone, Debug, Default, Serialize)]
pub struct Level {
    pub offering: Option<OfferingId>,
    pub resource: Option<ResourceId>,
    pub role: Text,
    pub scope_id: Text,
}

impl Command {
    /// Its name and its data, as the log stores them.
    pub fn to_parts(&self) -> (Text, String) {
        let json = serde_json::to_value(self).expect("commands have string keys");
        (json["command"].as_str().unwrap_or_default().into(), json["data"].to_string())
    }
}
