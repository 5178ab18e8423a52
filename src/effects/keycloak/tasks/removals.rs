//! Taking access away: removing a member, and ending sessions.

use super::groups::{find, lives_of};
use crate::domain::ids::{MembershipId, Position, same_name};
use crate::domain::input::Outcome;
use crate::domain::membership::{Placement, Search};
use crate::domain::operations::Logout;
use crate::effects::keycloak::{Keycloak, KeycloakUser};
use crate::effects::{Failure, Services};

pub async fn remove(
    services: &Services,
    membership: MembershipId,
    generation: Position,
    placements: &[Placement],
) -> Result<Outcome, Failure> {
    let (mut gone, mut failure) = (!placements.is_empty(), None::<Failure>);
    let mut settle =
        services.keycloak.values().map(|keycloak| keycloak.config.settle_seconds.0).max().unwrap_or_default();
    // The newest place first, and one that fails does not keep the person in the others.
    for placement in placements.iter().rev() {
        let removal = async {
            let keycloak = services.keycloak(&placement.connection)?;
            settle = keycloak.config.settle_seconds.0;
            keycloak.remove(placement).await
        };
        match removal.await {
            Ok(found) => gone &= found.is_some(),
            Err(new) => failure = failure.filter(|earlier| earlier.may_land).or(Some(new)),
        }
    }
    failure.map_or(Ok(Outcome::Removed { membership, generation, removed: placements.to_vec(), gone, settle }), Err)
}

/// Finds where a log that was lost may have placed a membership.
pub async fn locate(keycloak: &Keycloak, generation: Position, search: &Search) -> Result<Outcome, Failure> {
    let mut groups = lives_of(keycloak, &search.group).await?;
    groups.extend(find(keycloak, &search.group).await?.filter(|found| groups.iter().all(|life| life.id != found.id)));
    let people = if groups.is_empty() { Vec::new() } else { keycloak.people(&search.ids, &search.usernames).await? };

    let (mut placements, mut others) = (Vec::new(), Vec::new());
    for group in &groups {
        placements.extend(people.iter().map(|user| group.place(user.id.clone())));
        if !search.usernames.is_empty() && !people.iter().any(|user| search.ids.contains(&user.id)) {
            let members = keycloak.members(&group.realm, &group.id, |_| false).await?;
            others.extend(members.into_iter().flatten().map(|member| group.place(member.id)));
        }
    }
    Ok(Outcome::Located { membership: search.membership, generation, placements, others })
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
