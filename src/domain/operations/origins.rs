//! A log's *origin*: the name that its checkpoints are signed under. A log that may have forked gets a new one.

use super::OperationsFact;
use crate::domain::State;
use crate::domain::decision::Decision;
use crate::domain::ids::{Position, Text};
use crate::domain::log::{Stamp, stored};
use crate::domain::table::Record;

stored! {
    pub struct LogOrigin {
        name: Text,
        /// The Ed25519 public key, in base64.
        public_key: Text,
        /// Why the one before it ended. The first has none.
        reason: Text,
        since: Stamp,
    }
}

impl Record for LogOrigin {
    type Key = Text;
    const TABLE: &'static str = "origins";

    fn key(&self) -> &Text {
        &self.name
    }
}

impl State {
    pub fn origin(&self) -> Option<&LogOrigin> {
        self.origins.iter().max_by_key(|origin| origin.since.position)
    }

    /// Where it was last found that the published facts go further than this log.
    pub fn last_found_behind(&self) -> Position {
        self.gaps.iter().filter(|gap| gap.acted_until.is_some()).map(|gap| gap.id.position()).max().unwrap_or_default()
    }
}

/// Of two replicas that saw the same origin end, the first starts the next.
pub fn start(decision: &mut Decision, after: Option<&Text>, origin: &LogOrigin) {
    if decision.origin().map(|current| &current.name) == after {
        decision.record(OperationsFact::OriginStarted(origin.clone()));
    }
}
