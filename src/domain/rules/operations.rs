//! Settings, the health of connections, gaps and checkpoints.

use crate::domain::Refusal;
use crate::domain::decision::Decision;
use crate::domain::fact::Fact;
use crate::domain::ids::{Position, Text};
use crate::domain::records::{Gap, Settings};

pub fn configure(decision: &mut Decision, settings: &Settings) {
    if decision.settings() != *settings {
        decision.record(Fact::SettingsNoted(settings.clone()));
    }
}

pub fn probed(decision: &mut Decision, lane: &Text, error: &Text) {
    if decision.connection_error(lane) == error {
        return;
    }
    let lane = lane.clone();
    decision.record(if error.is_empty() {
        Fact::ConnectionAnswering { lane }
    } else {
        Fact::ConnectionFailing { lane, error: error.clone() }
    });
}

pub fn gap(decision: &mut Decision, reason: &Text, mark: &Text, revocations: &[Text]) {
    if !decision.gaps.iter().any(|gap| gap.mark == *mark) {
        let gap = Gap {
            id: decision.next_serial(),
            reason: reason.clone(),
            revocations: revocations.to_vec(),
            mark: mark.clone(),
            acknowledged: false,
        };
        decision.record(Fact::GapFound(gap));
    }
}

pub fn acknowledge(decision: &mut Decision, position: Position) -> Result<(), Refusal> {
    let gap = decision.gaps.born_at(position).ok_or_else(|| Refusal::unknown("gap at position", position))?;
    if !gap.acknowledged {
        decision.record(Fact::GapAcknowledged { gap: gap.id });
    }
    Ok(())
}
