//! Noticing the people whom memberships wait for, with one call every few seconds however many wait.

use std::sync::Arc;
use std::time::Duration;

use super::keycloak::{Keycloak, KeycloakUser};
use super::{Failure, Services};
use crate::clock::Clock;
use crate::domain::State;
use crate::domain::ids::Text;
use crate::domain::membership::{Addition, Stage};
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

/// Polls whenever this replica leads. Never returns.
pub async fn watch(services: Arc<Services>, connection: Text, writer: Handle, clock: Clock) {
    let Ok(keycloak) = services.keycloak(&connection) else { return };
    let mut watch = Watch { keycloak, writer: &writer, clock, since: None, detection: Detection::ByCreationTime };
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

/// How a poll finds out whether anyone is new.
#[derive(Clone, Copy)]
enum Detection {
    /// Keycloak lists only the users who were created after a time.
    ByCreationTime,
    /// Keycloak has shown that it ignores that filter, so its users are listed only when their count changes.
    ByCount { last_count: Option<u64> },
}

struct Watch<'a> {
    keycloak: &'a Keycloak,
    writer: &'a Handle,
    clock: Clock,
    /// Where the next poll begins. `None` while nobody is waited for.
    since: Option<Timestamp>,
    detection: Detection,
}

/// What one pass over the new users found out.
struct Pass {
    next_since: Timestamp,
    filter_was_ignored: bool,
}

impl Watch<'_> {
    async fn poll(&mut self) -> Result<(), Failure> {
        let connection = self.keycloak.name.clone();
        let waiting_since = self.writer.read(move |state| Some(state.longest_waiting(&connection)?.id.time())).await?;
        let Some(waiting_since) = waiting_since else {
            self.since = None;
            if let Detection::ByCount { last_count } = &mut self.detection {
                *last_count = None;
            }
            return Ok(());
        };

        let mut count = None;
        if let Detection::ByCount { last_count } = self.detection {
            count = Some(self.keycloak.count_users().await?);
            if count == last_count {
                return Ok(());
            }
        }

        let pass = self.wake_for_users_since(self.since.unwrap_or(waiting_since.before(SKEW))).await?;
        self.since = Some(pass.next_since);
        if count.is_some() || pass.filter_was_ignored {
            self.detection = Detection::ByCount { last_count: count };
        }
        Ok(())
    }

    async fn wake_for_users_since(&self, since: Timestamp) -> Result<Pass, Failure> {
        let began = self.clock.now();
        let mut filter_was_ignored = false;
        // The next poll must reach back to each of these times.
        let mut to_cover = Vec::new();

        for first in (0..).step_by(PAGE) {
            let (users, server_time) = self.keycloak.users_since(since, first, PAGE).await?;
            let now = server_time.unwrap_or(began.before(SKEW));
            let is_last_page = users.len() < PAGE;
            filter_was_ignored |=
                users.iter().filter_map(KeycloakUser::created).any(|created| created.millis() < since.millis());

            let unverified = self.wake_for(users).await?;
            to_cover.extend(unverified.into_iter().filter(|created| *created > now.before(VERIFICATION)));
            to_cover.push(now);
            if is_last_page {
                break;
            }
        }

        let earliest = to_cover.into_iter().min().unwrap_or(since);
        Ok(Pass { next_since: earliest.before(OVERLAP), filter_was_ignored })
    }

    /// Wakes what waits for these users. Returns the creation times of those who are awaited but cannot
    /// be added yet, usually because their email is not verified.
    async fn wake_for(&self, users: Vec<KeycloakUser>) -> Result<Vec<Timestamp>, Failure> {
        let connection = self.keycloak.name.clone();
        let awaited = self.writer.read(move |state| awaited_among(state, &connection, &users)).await?;

        let mut ready = Vec::new();
        let mut not_yet = Vec::new();
        for (user, addition) in awaited {
            match self.keycloak.reason_against(&addition, &user) {
                None => ready.push(addition.membership.position()),
                Some(_) => not_yet.extend(user.created()),
            }
        }
        self.writer.wake(ready).await?;
        Ok(not_yet)
    }
}

/// Each waiting membership that is for one of these users, with that user.
fn awaited_among(state: &State, connection: &str, users: &[KeycloakUser]) -> Vec<(KeycloakUser, Addition)> {
    let mut awaited = Vec::new();
    for user in users {
        let waiting =
            state.pending_for(connection, &user.id, &user.username).filter(|held| held.stage == Stage::Waiting);
        for addition in waiting.filter_map(|held| state.addition(held)) {
            if addition.could_be(&user.id) {
                awaited.push((user.clone(), addition));
            }
        }
    }
    awaited
}
