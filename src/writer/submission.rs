//! What the writer can be asked to commit.

use std::sync::Arc;

use super::Finish;
use crate::domain::ids::{Position, Text};
use crate::domain::log::Cursor;
use crate::domain::{Input, Refusal, State};

#[derive(Clone, Copy, Debug)]
pub struct Advance {
    pub from: Cursor,
    pub to: Cursor,
    pub stream_end: u64,
}

/// Makes an input from the state that it will be decided in, so that rights that are checked
/// here cannot end before the commit.
pub type Guard = Arc<dyn Fn(&State) -> Result<Input, Refusal> + Send + Sync>;

/// What is committed together, or not at all.
#[derive(Clone)]
pub enum Submission {
    Inputs(Vec<Input>),
    /// A caller's command, with the check of their rights.
    Guarded(Guard),
    /// Part of a file. It is refused once an earlier part has failed, so that no stretch is skipped.
    FromFile(Vec<Input>),
    /// Messages of the stream, with the move of the cursor that covers them.
    FromStream {
        inputs: Vec<Input>,
        advance: Advance,
    },
    /// A worker asks permission for a call. It is refused if the lease has ended.
    Permission {
        holder: i64,
        outcome: Input,
    },
    /// A worker ends its lease. This is taken even if the lease has ended, since the call was made.
    Report {
        holder: i64,
        outcome: Option<Input>,
        finish: Finish,
    },
    /// Makes the work on these records due now. Waking is not logged.
    Wake(Vec<Position>),
    /// Ends the backoff of a lane's work. `outcome` is that of the probe that found its service answering.
    RetryLane {
        lane: Text,
        outcome: Option<Input>,
    },
    /// Records the chain's hash as it then is, with a signed checkpoint if there is one.
    Checkpoint(Option<Text>),
}

impl Submission {
    pub fn of(input: impl Into<Input>) -> Self {
        Self::Inputs(vec![input.into()])
    }

    /// Those that are known before the commit.
    pub(super) fn inputs(&self) -> &[Input] {
        match self {
            Self::Inputs(inputs) | Self::FromFile(inputs) | Self::FromStream { inputs, .. } => inputs,
            Self::Permission { outcome, .. } => std::slice::from_ref(outcome),
            Self::Report { outcome, .. } | Self::RetryLane { outcome, .. } => outcome.as_slice(),
            Self::Guarded(_) | Self::Wake(_) | Self::Checkpoint(_) => &[],
        }
    }

    pub(super) fn is_from_file(&self) -> bool {
        matches!(self, Self::FromFile(_))
    }

    pub(super) fn is_under_lease(&self) -> bool {
        matches!(self, Self::Permission { .. } | Self::Report { .. })
    }
}
