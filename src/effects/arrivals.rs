//! Noticing the people whom memberships wait for, with at most one call a second however many wait.
//!
//! Where Keycloak can list only its newest users, every other call does that. The rest look up the awaited
//! people in turn, which finds them on older servers and in a directory that they are yet to be imported from.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use super::keycloak::{Keycloak, KeycloakUser, Lookup};
use super::{Failure, Services};
use crate::clock::Clock;
use crate::domain::State;
use crate::domain::ids::Text;
use crate::domain::membership::{Addition, Stage};
use crate::domain::time::Timestamp;
use crate::writer::Handle;

const CALL_EVERY: Duration = Duration::from_secs(1);
/// Polls overlap by this much, for a user whose creation commits late or whose membership has
/// only just begun to wait.
const OVERLAP: Duration = Duration::from_secs(15);
/// Allowed between Tenure's clock and Keycloak's, until Keycloak has told its own.
const SKEW: Duration = Duration::from_mins(5);
/// How long after signing up someone is polled for verifying their email. Later, they wait for their turn.
const VERIFICATION: Duration = Duration::from_hours(1);
const PAGE: usize = 500;

/// Watches whenever this replica leads. Never returns.
pub async fn watch(services: Arc<Services>, connection: Text, writer: Handle, clock: Clock) {
    let Ok(keycloak) = services.keycloak(&connection) else { return };
    let mut watch = Watch { keycloak, writer: &writer, clock, progress: Progress::default() };
    loop {
        let leads = *writer.leads().borrow();
        if leads && let Err(failure) = watch.take_turn().await {
            // The breaker reports outages, and a later turn covers the same people again.
            tracing::debug!(
                connection = connection.as_str(),
                error = failure.message.as_str(),
                "could not look for new users"
            );
        }
        pause().await;
    }
}

async fn pause() {
    tokio::time::sleep(CALL_EVERY).await;
}

struct Watch<'a> {
    keycloak: &'a Keycloak,
    writer: &'a Handle,
    clock: Clock,
    progress: Progress,
}

/// It starts afresh whenever nobody is waited for.
#[derive(Default)]
struct Progress {
    /// Whether Keycloak can list only its newest users. `None` until that is known.
    can_poll: Option<bool>,
    /// Where the next poll begins.
    since: Option<Timestamp>,
    /// What is left of this round through the awaited people.
    to_look_up: BTreeSet<Lookup>,
}

impl Watch<'_> {
    async fn take_turn(&mut self) -> Result<(), Failure> {
        let connection = self.keycloak.name.clone();
        let longest = self.writer.read(move |state| Some(state.waiting_on(&connection).next()?.id.time())).await?;
        let Some(waiting_since) = longest else {
            self.progress = Progress::default();
            return Ok(());
        };

        if self.progress.can_poll.is_none() {
            self.progress.can_poll = self.find_out_about_polls().await?;
            pause().await;
        }
        if self.progress.can_poll == Some(true) {
            self.poll(self.progress.since.unwrap_or(waiting_since.before(SKEW))).await?;
            pause().await;
        }
        self.look_up_the_next().await
    }

    /// This goes by counts, since a server that ignores the filter would import whomever it lists.
    /// A realm with no users shows nothing.
    async fn find_out_about_polls(&self) -> Result<Option<bool>, Failure> {
        if self.keycloak.count_users().await? == 0 {
            return Ok(None);
        }
        pause().await;
        Ok(Some(self.keycloak.count_future_users().await? == 0))
    }

    async fn poll(&mut self, since: Timestamp) -> Result<(), Failure> {
        let began = self.clock.now();
        // The next poll must reach back to each of these times.
        let mut to_cover = Vec::new();

        for first in (0..).step_by(PAGE) {
            let (users, server_time) = self.keycloak.users_since(since, first, PAGE).await?;
            if users.iter().filter_map(KeycloakUser::created).any(|created| created.millis() < since.millis()) {
                self.progress.can_poll = Some(false);
                return Ok(());
            }
            // Whoever a short page hides is found in their turn.
            let (now, is_last_page) = (server_time.unwrap_or(began.before(SKEW)), users.len() < PAGE);

            let unverified = self.wake_for(users).await?;
            to_cover.extend(unverified.into_iter().filter(|created| *created > now.before(VERIFICATION)));
            to_cover.push(now);
            if is_last_page {
                break;
            }
            pause().await;
        }

        self.progress.since = Some(to_cover.into_iter().min().unwrap_or(since).before(OVERLAP));
        Ok(())
    }

    async fn look_up_the_next(&mut self) -> Result<(), Failure> {
        if self.progress.to_look_up.is_empty() {
            let connection = self.keycloak.name.clone();
            self.progress.to_look_up = self.writer.read(move |state| lookups(state, &connection)).await?;
        }
        if let Some(lookup) = self.progress.to_look_up.pop_first()
            && let Some(user) = self.keycloak.find_user(&lookup).await?
        {
            self.wake_for(vec![user]).await?;
        }
        Ok(())
    }

    /// Wakes what waits for these users, to be added or to say why not. Returns the creation times of those
    /// who cannot be added yet, usually because their email is not verified.
    async fn wake_for(&self, users: Vec<KeycloakUser>) -> Result<Vec<Timestamp>, Failure> {
        let connection = self.keycloak.name.clone();
        let awaited = self.writer.read(move |state| awaited_among(state, &connection, &users)).await?;

        let (mut changed, mut not_yet) = (Vec::new(), Vec::new());
        for (user, addition) in awaited {
            let reason = self.keycloak.reason_against(&addition, &user);
            changed.extend(addition.would_change(reason).then(|| addition.membership.position()));
            not_yet.extend(reason.and(user.created()));
        }
        self.writer.wake(changed).await?;
        Ok(not_yet)
    }
}

fn lookups(state: &State, connection: &str) -> BTreeSet<Lookup> {
    let additions = state.waiting_on(connection).filter_map(|held| state.addition(held));
    additions.filter(Addition::waits_for_its_user).flat_map(|addition| Lookup::of_person(&addition)).collect()
}

/// Each waiting membership that is for one of these users, with that user.
fn awaited_among(state: &State, connection: &str, users: &[KeycloakUser]) -> Vec<(KeycloakUser, Addition)> {
    let mut awaited = Vec::new();
    for user in users {
        let waiting =
            state.pending_for(connection, &user.id, &user.username).filter(|held| held.stage == Stage::Waiting);
        for addition in waiting.filter_map(|held| state.addition(held)) {
            if addition.could_be(&user.id) && addition.waits_for_its_user() {
                awaited.push((user.clone(), addition));
            }
        }
    }
    awaited
}
