//! Settings, the health of connections, gaps and checkpoints.

use super::{Gap, OperationsFact, Settings};
use crate::domain::Refusal;
use crate::domain::account::{AccountKind, AccountState};
use crate::domain::catalog::namespaces;
use crate::domain::credential::{CredentialFact, Keyring};
use crate::domain::decision::Decision;
use crate::domain::ids::{GapId, Position, Text};
use crate::domain::membership::MembershipFact;
use crate::domain::time::Timestamp;

pub fn configure(decision: &mut Decision, settings: &Settings) {
    if decision.settings() != settings {
        let allows_others = decision.settings().allowed_namespaces != settings.allowed_namespaces;
        decision.record(OperationsFact::SettingsNoted(settings.clone()));
        if allows_others {
            namespaces::claim_for_all(decision);
        }
    }
}

/// Only a replica that saw `seen` may change it, so two that start with new keys do not both win.
pub fn note_keys(decision: &mut Decision, seen: &Keyring, keyring: &Keyring) -> Result<(), Refusal> {
    match decision.keyring() {
        current if current == *keyring => {}
        current if current == *seen => decision.record(CredentialFact::KeysNoted(keyring.clone())),
        _ => return Err(Refusal::conflict("", "another replica has just recorded other keys")),
    }
    Ok(())
}

pub fn probed(decision: &mut Decision, lane: &Text, error: Option<&Text>) {
    if decision.connection_error(lane) == error {
        return;
    }
    let lane = lane.clone();
    decision.record(match error {
        None => OperationsFact::ConnectionAnswering { lane },
        Some(error) => OperationsFact::ConnectionFailing { lane, error: error.clone() },
    });
}

pub fn gap(decision: &mut Decision, reason: &Text, mark: &Text, revocations: &[Text], acted_until: Option<Timestamp>) {
    if decision.gaps.iter().any(|gap| gap.mark == *mark) {
        return;
    }
    let id: GapId = decision.next_id();
    let (reason, mark, revocations) = (reason.clone(), mark.clone(), revocations.to_vec());
    decision.record(OperationsFact::GapFound(Gap { id, reason, revocations, mark, acted_until, acknowledged: false }));
    // What was still to be done when the backup was taken may have been done since.
    decision.because_of(id.position());
    let unplaced = decision
        .memberships
        .iter()
        .filter(|held| acted_until.is_some() && held.stage.is_held() && held.placements.is_empty() && !held.unsure);
    for membership in unplaced.map(|held| held.id).collect::<Vec<_>>() {
        decision.record(MembershipFact::Unsure { membership });
    }
    let uncreated = decision.accounts.iter().filter(|account| {
        acted_until.is_some() && account.kind == AccountKind::Backend && account.state == AccountState::Creating
    });
    for account in uncreated.map(|account| account.serial).collect::<Vec<_>>() {
        crate::domain::account::backend::perhaps_created(decision, account);
    }
}

pub fn acknowledge(decision: &mut Decision, position: Position) -> Result<(), Refusal> {
    let gap = decision.gaps.made_at(position).ok_or_else(|| Refusal::unknown("gap at position", position))?;
    if !gap.acknowledged {
        decision.record(OperationsFact::GapAcknowledged { gap: gap.id });
    }
    Ok(())
}
