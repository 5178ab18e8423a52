//! Taking access away: removing a member, and ending sessions.

use super::searches;
use crate::domain::ids::{Position, Realm, same_name};
use crate::domain::input::{Outcome, RemoteGroup};
use crate::domain::membership::{Departure, Placement, Search, Stage, Storage, Traces, Witnesses};
use crate::domain::operations::Logout;
use crate::effects::keycloak::directory::provider_in;
use crate::effects::keycloak::{Keycloak, KeycloakUser};
use crate::effects::{Failure, Fault, Services};
use crate::writer::Handle;

const DIRECTORY_MAY_BE_DOWN: &str = "Keycloak shows this federated user as disabled or absent, as it does while \
                                     their directory is down or switched off, so it cannot confirm that they have left";

pub async fn remove(
    services: &Services,
    writer: &Handle,
    generation: Position,
    departure: &Departure,
) -> Result<Outcome, Failure> {
    let (membership, removed) = (departure.membership, departure.placements.clone());
    let (mut gone, mut traces, mut failure) = (!removed.is_empty(), Traces::default(), None::<Failure>);
    let mut settle =
        services.keycloak.values().map(|keycloak| keycloak.config.settle_seconds.0).max().unwrap_or_default();
    // The newest place first, and one that fails does not keep the person in the others.
    for placement in removed.iter().rev() {
        let attempt = async {
            let keycloak = services.keycloak(&placement.connection)?;
            settle = keycloak.config.settle_seconds.0;
            keycloak.learn_former_names(writer).await?;
            let result = Remover { keycloak, writer, departure, placement }.remove(&mut traces).await;
            result.map_err(|failure| in_another_realm(keycloak, &placement.realm, failure))
        };
        match attempt.await {
            Ok(place) => gone &= place == Place::Gone,
            Err(new) => failure = failure.filter(|earlier| earlier.may_land).or(Some(new)),
        }
    }
    failure.map_or(Ok(Outcome::Removed { membership, generation, removed, gone, traces, settle }), Err)
}

/// Says so if a failure may come from the realm not being the configured one.
fn in_another_realm(keycloak: &Keycloak, realm: &Realm, failure: Failure) -> Failure {
    if keycloak.is_own(realm) || failure.fault != Fault::Denied {
        return failure;
    }
    let message = format!("{failure}. It was granted in the realm {realm}: if that is gone for good, dismiss this");
    Failure { message: message.into(), ..failure }
}

/// What has become of a placement.
#[derive(Clone, Copy, PartialEq)]
enum Place {
    Vacated,
    /// Keycloak has no user or no group with its id.
    Gone,
}

/// Removes a person from one place.
struct Remover<'a> {
    keycloak: &'a Keycloak,
    writer: &'a Handle,
    departure: &'a Departure,
    placement: &'a Placement,
}

impl Remover<'_> {
    async fn remove(&self, traces: &mut Traces) -> Result<Place, Failure> {
        let Placement { realm, group_id, user_id, .. } = self.placement;
        let is_own_realm = self.keycloak.follow_rename(realm, group_id, Some(user_id)).await?;
        let storage = match (&self.departure.storage, provider_in(user_id)) {
            (_, Some(provider)) => Storage::Federated(provider.into()),
            (Storage::Unknown, None) => {
                self.keycloak.user_in(realm, user_id).await?.map_or(Storage::Local, |user| user.storage())
            }
            (known, None) => known.clone(),
        };

        let place = match storage {
            Storage::Federated(_) => self.remove_federated(&storage, traces).await?,
            Storage::Local | Storage::Unknown => self.delete().await?,
        };
        if place == Place::Gone
            && is_own_realm
            && let Some(search) = self.search().await?
        {
            searches::follow_new_ids(self.keycloak, &search, self.placement, traces).await?;
        }
        Ok(place)
    }

    async fn delete(&self) -> Result<Place, Failure> {
        Ok(self.keycloak.remove(self.placement).await?.map_or(Place::Vacated, |_| Place::Gone))
    }

    /// Keycloak skips the removal of someone whom it does not believe to be a member, and answers as if it had
    /// made it. So their groups are read again once the directory has answered.
    async fn remove_federated(&self, storage: &Storage, traces: &mut Traces) -> Result<Place, Failure> {
        let Placement { realm, group_id, user_id, .. } = self.placement;
        let has_the_group = |groups: &[RemoteGroup]| groups.iter().any(|group| group.id == *group_id);
        let Some(before) = self.keycloak.fresh_user(realm, user_id).await? else { return self.vanished(storage).await };
        let was_member = has_the_group(&self.keycloak.groups_of(realm, user_id).await?);
        if was_member && self.delete().await? == Place::Gone {
            return Err(Failure::new(Fault::Outage, "the user or the group changed in Keycloak during the removal"));
        }

        let Some(user) = self.keycloak.fresh_user(realm, user_id).await? else { return self.vanished(storage).await };
        // An outage that makes someone look disabled also hides their groups, or else makes the removal fail.
        let is_really_disabled = was_member && !before.enabled;
        if !(user.enabled || is_really_disabled || self.directory_answers(storage).await?) {
            return Err(Failure::new(Fault::Outage, DIRECTORY_MAY_BE_DOWN));
        }
        let groups = self.keycloak.groups_of(realm, user_id).await?;
        if has_the_group(&groups) {
            return Err(Failure::new(Fault::Outage, "Keycloak still has them in the group"));
        }
        if was_member {
            return Ok(Place::Vacated);
        }

        if let Some(search) = self.search().await? {
            searches::doubt_namesakes(&search, &user, &groups, traces);
        }
        Ok(self.keycloak.group(realm, group_id).await?.map_or(Place::Gone, |_| Place::Vacated))
    }

    /// They may have left the directory. But they also vanish with a provider that is switched off, deleted or
    /// told to forget its users, and then come back with all their groups.
    async fn vanished(&self, storage: &Storage) -> Result<Place, Failure> {
        if self.directory_answers(storage).await? || self.has_come_back().await? {
            return Ok(Place::Gone);
        }
        Err(Failure::new(
            Fault::Outage,
            format!("{DIRECTORY_MAY_BE_DOWN}. If its provider is gone for good, dismiss this"),
        ))
    }

    /// Whether a directory has their name, as one does whose provider was deleted and added again.
    async fn has_come_back(&self) -> Result<bool, Failure> {
        let Some(search) = self.search().await? else { return self.keycloak.has_a_served_user(|_| true).await };
        self.keycloak.is_served(self.keycloak.people(&[], &search.usernames).await?.pop()).await
    }

    async fn directory_answers(&self, storage: &Storage) -> Result<bool, Failure> {
        let (id, connection) = (self.departure.membership, self.placement.connection.clone());
        let read = self
            .writer
            .read(move |state| state.witnesses(&connection, state.memberships.get(&id).map(|own| own.group)));
        let Witnesses(mut by_directory) = read.await?;
        let mut witnesses = by_directory.remove(storage).unwrap_or_default();
        witnesses.retain(|other| *other != self.placement.user_id);
        witnesses.push(self.placement.user_id.clone());
        self.keycloak.directory_answers(storage, &witnesses).await
    }

    /// `None` once the revocation is confirmed: a call that lands late can only land on the recorded ids.
    async fn search(&self) -> Result<Option<Search>, Failure> {
        let id = self.departure.membership;
        let read = self.writer.read(move |state| {
            state.search(state.memberships.get(&id).filter(|membership| membership.stage == Stage::Revoking)?)
        });
        Ok(read.await?)
    }
}

pub async fn log_out(keycloak: &Keycloak, logout: &Logout) -> Result<(), Failure> {
    let mut ids = logout.keycloak_ids.clone();
    if ids.is_empty() {
        let is_theirs =
            |user: &KeycloakUser| !keycloak.config.require_verified_email.0 || same_name(&user.email, &logout.email);
        ids.extend(keycloak.user_named(&logout.username).await?.filter(is_theirs).map(|user| user.id));
    }
    for id in ids {
        keycloak.log_out(&id).await?;
    }
    Ok(())
}
