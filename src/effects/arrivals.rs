//! Noticing the people whom memberships wait for, with one call every few seconds however many wait.

use std::sync::Arc;
use std::time::Duration;

use super::keycloak::tasks::objection;
use super::keycloak::{Keycloak, KeycloakUser};
use super::{Failure, Services};
use crate::clock::Clock;
use crate::domain::State;
use crate::domain::ids::{Caseless, Text};
use crate::domain::membership::{Addition, Membership, Stage};
use crate::domain::table::By;
use crate::domain::time::Timestamp;
use crate::writer::Handle;

const POLL_EVERY: Duration = Duration::from_secs(2);
/// Polls overlap by this much, for a user whose creation commits late or whose membership has
/// only just begun to wait.
const OVERLAP: Duration = Duration::from_secs(15);
/// Allowed between Tenure's clock and Keycloak's, until Keycloak has told its own.
const SKEW: Duration = Duration::from_mins(5);
/// How long after signing up someone is watched for verifying their email. Later, the sweep finds them.
const VERIFICATION: Duration = Duration::from_hours(1);
const PAGE: usize = 500;

/// The pending memberships on a connection that could be this Keycloak user's.
pub fn pending_for<'a>(
    state: &'a State,
    connection: &'a str,
    id: &'a str,
    username: &'a str,
) -> impl Iterator<Item = &'a Membership> {
    let users = state.users.find(By::KeycloakUser(id)).chain(state.users_named(username));
    let lookups = users.map(|user| By::User(&user.profile.id)).chain([By::Username(Caseless(username))]);
    let pending = lookups.flat_map(|by| state.memberships.find(by)).filter(|held| held.stage != Stage::Active);
    pending.filter(move |held| state.groups.get(&held.group).is_some_and(|group| group.connection == connection))
}

/// Polls whenever this replica leads. Never returns.
pub async fn watch(services: Arc<Services>, connection: Text, writer: Handle, clock: Clock) {
    let Ok(keycloak) = services.keycloak(&connection) else { return };
    let mut watch = Watch { keycloak, writer: &writer, clock, since: None, user_count: None };
    loop {
        let leads = *writer.leads().borrow();
        if leads && let Err(failure) = watch.poll().await {
            // The breaker reports outages, and the next poll covers the same time again.
            tracing::debug!(
                connection = connection.as_str(),
                error = failure.message.as_str(),
                "could not look for new users"
            );
        }
        tokio::time::sleep(POLL_EVERY).await;
    }
}

struct Watch<'a> {
    keycloak: &'a Keycloak,
    writer: &'a Handle,
    clock: Clock,
    since: Option<Timestamp>,
    /// Set once the server has shown that it cannot filter by time. Its count is watched instead.
    user_count: Option<u64>,
}

impl Watch<'_> {
    async fn poll(&mut self) -> Result<(), Failure> {
        let connection = self.keycloak.name.clone();
        let oldest = self.writer.read(move |state| {
            let mut waiting = state.memberships.find(By::Waiting);
            waiting
                .find(|held| state.groups.get(&held.group).is_some_and(|group| group.connection == connection))
                .map(|held| held.id.time())
        });
        let Some(oldest) = oldest.await? else {
            (self.since, self.user_count) = (None, self.user_count.map(|_| u64::MAX));
            return Ok(());
        };
        let count = if self.user_count.is_some() { Some(self.keycloak.count_users().await?) } else { None };
        if count.is_some() && count == self.user_count {
            return Ok(());
        }
        let (since, began) = (self.since.unwrap_or(oldest.before(SKEW)), self.clock.now());
        let (mut next, mut filters) = (None::<Timestamp>, true);
        for first in (0..).step_by(PAGE) {
            let (users, date) = self.keycloak.users_since(since, first, PAGE).await?;
            let (now, is_last) = (date.unwrap_or(began.before(SKEW)), users.len() < PAGE);
            filters &= !users.iter().any(|user| user.created_timestamp.is_some_and(|created| created < since.millis()));
            let unverified =
                self.wake_for(users).await?.into_iter().filter(|created| *created > now.before(VERIFICATION));
            next = unverified.chain([now]).map(|time| time.before(OVERLAP)).chain(next).min();
            if is_last {
                break;
            }
        }
        (self.since, self.user_count) = (next, count.or((!filters).then_some(u64::MAX)));
        Ok(())
    }

    /// Wakes what waits for these users. Returns when those were made who are waited for but not yet acceptable.
    async fn wake_for(&self, users: Vec<KeycloakUser>) -> Result<Vec<Timestamp>, Failure> {
        let connection = self.keycloak.name.clone();
        let awaited = self.writer.read(move |state| {
            let additions = |user: &KeycloakUser| {
                let waiting = pending_for(state, &connection, &user.id, &user.username)
                    .filter(|held| held.stage == Stage::Waiting);
                let theirs = waiting
                    .filter_map(|held| state.addition(held))
                    .filter(|addition| addition.keycloak_id.is_empty() || addition.keycloak_id == user.id);
                theirs.map(|addition| (user.clone(), addition)).collect::<Vec<(KeycloakUser, Addition)>>()
            };
            users.iter().flat_map(additions).collect::<Vec<_>>()
        });
        let (ready, not_yet): (Vec<_>, Vec<_>) =
            awaited.await?.into_iter().partition(|(user, addition)| objection(self.keycloak, addition, user).is_none());
        self.writer.wake(ready.iter().map(|(_, addition)| addition.membership.position()).collect()).await?;
        Ok(not_yet.iter().filter_map(|(user, _)| user.created_timestamp).map(Timestamp::from_millis).collect())
    }
}
