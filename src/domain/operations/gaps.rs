//! Recording what the log is known to lack, and what follows when that is the end of a log that was lost.

use std::collections::HashSet;

use super::{Gap, OperationsFact};
use crate::domain::Refusal;
use crate::domain::account::{AccountKind, AccountState, backend};
use crate::domain::catalog::{CatalogFact, namespaces};
use crate::domain::credential::{self, CredentialFact, CredentialKind};
use crate::domain::decision::Decision;
use crate::domain::ids::{CredentialId, GapId, Position, Text};
use crate::domain::log::{Fact, Reason};
use crate::domain::membership::MembershipFact;
use crate::domain::time::Timestamp;

/// What a lost log's published facts show.
#[derive(Clone, Debug, Default)]
pub struct LostLog {
    /// Its worker may have acted on events published up to this time.
    pub acted_until: Timestamp,
    /// For people: what it took away, and what it gave.
    pub revocations: Vec<Text>,
    pub grants: Vec<Text>,
    /// Those that [`Self::is_repeated`] picks, in the order that it recorded them, each with its time.
    pub repeated: Vec<(Timestamp, Fact)>,
}

impl LostLog {
    /// Whether a fact cannot wait for an operator, and so is recorded again.
    pub fn is_repeated(fact: &Fact) -> bool {
        matches!(fact, Fact::Credential(_) | Fact::Catalog(CatalogFact::NamespaceClaimed { .. }))
    }
}

pub fn found(decision: &mut Decision, reason: &Text, mark: &Text, lost: Option<&LostLog>) {
    if decision.gaps.iter().any(|gap| gap.mark == *mark) {
        return;
    }
    let id: GapId = decision.next_id();
    let gap = Gap { id, reason: reason.clone(), mark: mark.clone(), ..Gap::default() };
    let Some(lost) = lost else { return decision.record(OperationsFact::GapFound(gap)) };

    let (revocations, grants) = (lost.revocations.clone(), lost.grants.clone());
    decision.record(OperationsFact::GapFound(Gap { revocations, grants, acted_until: Some(lost.acted_until), ..gap }));
    decision.because_of(id.position());
    doubt_unfinished_work(decision);
    let mut rotated = HashSet::new();
    for (time, fact) in &lost.repeated {
        match fact {
            Fact::Credential(fact) => repeat(decision, *time, fact, &mut rotated),
            Fact::Catalog(CatalogFact::NamespaceClaimed { name, .. }) if namespaces::is_unclaimed(decision, name) => {
                decision.record(fact.clone())
            }
            _ => {}
        }
    }
}

/// What was still to be done when the backup was taken may have been done since.
fn doubt_unfinished_work(decision: &mut Decision) {
    let unplaced =
        decision.memberships.iter().filter(|held| held.stage.is_held() && held.placements.is_empty() && !held.unsure);
    for membership in unplaced.map(|held| held.id).collect::<Vec<_>>() {
        decision.record(MembershipFact::Unsure { membership });
    }
    let accounts = decision.accounts.iter();
    let uncreated =
        accounts.filter(|found| found.kind == AccountKind::Backend && found.state == AccountState::Creating);
    for account in uncreated.map(|account| account.serial).collect::<Vec<_>>() {
        backend::perhaps_created(decision, account);
    }
}

/// `rotated` are the credentials whose generation is a lost log's by now.
fn repeat(decision: &mut Decision, time: Timestamp, fact: &CredentialFact, rotated: &mut HashSet<CredentialId>) {
    match *fact {
        CredentialFact::Rotated { credential, generation, expires_at, issued_at } => {
            let Some(own) = decision.credentials.get(&credential) else { return };
            let issued_at = issued_at.unwrap_or(time);
            if own.issued_at <= issued_at {
                rotated.insert(credential);
                decision.record(CredentialFact::Rotated {
                    credential,
                    generation,
                    expires_at,
                    issued_at: Some(issued_at),
                });
            } else if own.kind == CredentialKind::DeviceGrant && !rotated.contains(&credential) {
                // This log has taken a refresh token that the lost one had spent.
                credential::withdraw(decision, credential, Reason::TokenReused);
            }
        }
        CredentialFact::Revoked { credential, reason, .. } => credential::withdraw(decision, credential, reason),
        CredentialFact::Revealed { credential, ref user } if decision.credentials.get(&credential).is_some() => {
            credential::holders::reveal(decision, credential, user.as_ref())
        }
        _ => {}
    }
}

pub fn acknowledge(decision: &mut Decision, position: Position) -> Result<(), Refusal> {
    let gap = decision.gaps.made_at(position).ok_or_else(|| Refusal::unknown("gap at position", position))?;
    if !gap.acknowledged {
        decision.record(OperationsFact::GapAcknowledged { gap: gap.id });
    }
    Ok(())
}
