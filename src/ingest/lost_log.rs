//! Noticing that the database has gone back to a backup, from published facts that it lacks.
//!
//! The events since the backup are read from the stream again. What came over HTTP or from files
//! is in no stream, so the operator is shown the revocations that the facts tell of.

use std::time::Duration;

use anyhow::Result;
use async_nats::jetstream::stream::Stream;

use crate::domain::account::AccountFact;
use crate::domain::binding::BindingFact;
use crate::domain::credential::CredentialFact;
use crate::domain::ids::{Position, Text};
use crate::domain::input::Outcome;
use crate::domain::log::Fact;
use crate::domain::membership::MembershipFact;
use crate::domain::people::PeopleFact;
use crate::nats::{CloudEvent, Nats};
use crate::store::Store;
use crate::wording;
use crate::writer::Handle;

/// The list is part of a fact, which has to fit in a message.
const MOST_BYTES_LISTED: usize = 256 << 10;
/// The lost log may have gone on for this long after the last fact that it published.
const UNPUBLISHED_FOR: Duration = Duration::from_secs(60);

/// Returns the position of the last published fact that this log has, and records a gap if any follow it.
pub async fn last_shared(nats: &Nats, facts: &Stream, store: &Store, writer: &Handle) -> Result<Position> {
    // The stream may hold other subjects too.
    let last_fact = nats.last_message(facts, &nats.subject("facts", ">")).await?.map_or(0, |message| message.sequence);
    let first = facts.cached_info().state.first_sequence.max(1);
    let (mut shared, mut newest_lost) = (0, None);
    let (mut revocations, mut bytes, mut unlisted) = (Vec::new(), 0, 0);
    for sequence in (first..=last_fact).rev() {
        let Some(message) = nats.message_at(facts, sequence).await? else { continue };
        let Ok(event) = serde_json::from_slice::<CloudEvent>(&message.payload) else { continue };
        let own = store.read().await?.entries_at(vec![event.sequence]).await?;
        if own.first().is_some_and(|entry| hex::encode(entry.hash) == event.id) {
            shared = event.sequence;
            break;
        }
        if let Some(revocation) = revocation(&event) {
            bytes += revocation.len();
            if bytes <= MOST_BYTES_LISTED { revocations.push(revocation) } else { unlisted += 1 }
        }
        newest_lost.get_or_insert((event.id, event.sequence, event.time));
    }
    if let Some((hash, lost, time)) = newest_lost {
        revocations.extend(
            (unlisted > 0).then(|| format!("{unlisted} earlier revocations are only in the stream of facts").into()),
        );
        revocations.reverse();
        let reason = format!(
            "the published facts go up to position {lost}, and this log shares them only up to {shared}: \
             what came over HTTP or from files in between is missing"
        );
        let acted_until = Some((time + UNPUBLISHED_FOR).min(crate::clock::Clock::System.now()));
        super::log_doubts(
            &writer.decide(Outcome::Gap { reason: reason.into(), mark: hash.into(), revocations, acted_until }).await?,
        );
    }
    Ok(shared)
}

fn revocation(event: &CloudEvent) -> Option<Text> {
    let (what, why) = match Fact::from_parts(event.name, event.data.get()).ok()? {
        Fact::Membership(MembershipFact::Revoking { about, reason, .. }) => {
            (format!("{} in {}", about.username, about.group), wording::reason(reason))
        }
        Fact::Account(AccountFact::Closing { about, reason, .. }) => {
            (format!("the account {} in {}", about.name, about.scope), wording::reason(reason))
        }
        Fact::Credential(CredentialFact::Revoked { name, account, reason, .. }) => {
            (format!("the credential {name} of the account {account}"), wording::reason(reason))
        }
        Fact::Credential(CredentialFact::Rotated { credential, .. }) => {
            (format!("the earlier token of the credential {credential}"), "replaced")
        }
        Fact::Binding(BindingFact::Removed { name, right, scope, reason, .. }) => {
            (format!("the {} binding of {name} in {scope}", right.as_str()), wording::reason(reason))
        }
        Fact::People(PeopleFact::UserSuspended { user, .. }) => (format!("the user {user}"), "deactivated or deleted"),
        _ => return None,
    };
    Some(format!("{} {what} ({why})", event.time.brief()).into())
}
