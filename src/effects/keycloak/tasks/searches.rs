//! Looking for a person who is being revoked, where Tenure has no placement.

use std::collections::HashSet;

use super::groups::{find, lives_of};
use crate::domain::ids::{Position, Text, same_name};
use crate::domain::input::{Outcome, RemoteGroup};
use crate::domain::membership::{Placement, Search, Storage, Traces};
use crate::effects::Failure;
use crate::effects::keycloak::directory::provider_in;
use crate::effects::keycloak::{Keycloak, KeycloakUser};

const MAY_BE_RENAMED: &str = "Keycloak no longer has them under that name, but the group has a member whom Tenure does \
                              not know, who may be them under another name: remove that member, or dismiss this";

/// Finds where a log that was lost may have placed a membership.
pub async fn locate(keycloak: &Keycloak, generation: Position, search: &Search) -> Result<Outcome, Failure> {
    let mut groups = lives_of(keycloak, &search.group).await?;
    groups.extend(find(keycloak, &search.group).await?.filter(|found| groups.iter().all(|life| life.id != found.id)));
    let usernames = if search.by_name { &search.usernames[..] } else { &[] };
    let people = if groups.is_empty() { Vec::new() } else { keycloak.people(&search.ids, usernames).await? };
    let went_by_name = !usernames.is_empty() && !people.iter().any(|user| search.ids.contains(&user.id));

    let mut traces = Traces::default();
    for group in &groups {
        traces.placements.extend(people.iter().map(|user| group.place(user.id.clone())));
        if went_by_name {
            let members = keycloak.members(&group.realm, &group.id, &HashSet::new()).await?.unwrap_or_default();
            traces.doubts.extend(members.into_iter().map(|member| (group.place(member.id), MAY_BE_RENAMED.into())));
        }
    }
    Ok(Outcome::Located { membership: search.membership, generation, traces })
}

/// For a placement whose user or group is gone. An import keeps names and members, and gives them new ids.
pub async fn follow_new_ids(
    keycloak: &Keycloak,
    search: &Search,
    old: &Placement,
    traces: &mut Traces,
) -> Result<(), Failure> {
    let people = keycloak.people(std::slice::from_ref(&old.user_id), &search.usernames).await?;
    let provider = provider_in(&old.user_id);
    if people.is_empty() && provider.is_none() {
        return Ok(());
    }
    let recorded = keycloak.group(&old.realm, &old.group_id).await?;
    let own = if recorded.is_some() { recorded } else { find(keycloak, &search.group).await? };

    // Without import, a new name in the directory is a new id too.
    if let Some(group) = own.as_ref().filter(|_| people.is_empty()) {
        let mut members = keycloak.members(&group.realm, &group.id, &HashSet::new()).await?.unwrap_or_default();
        members.retain(|member| provider_in(&member.id) == provider);
        traces.doubts.extend(members.into_iter().map(|member| (group.place(member.id), MAY_BE_RENAMED.into())));
    }
    for user in people {
        let groups = keycloak.groups_of(keycloak.realm(), &user.id).await?;
        let is_own =
            |group: &&RemoteGroup| own.as_ref().map_or(group.tag == search.group.tag, |own| own.id == group.id);
        let is_federated = user.storage() != Storage::Local;
        // A federated user's groups may be hidden now. Their removal finds that out.
        let places = groups.iter().find(is_own).or(own.as_ref().filter(|_| is_federated));
        traces.placements.extend(places.map(|group| group.place(user.id.clone())));

        let has_its_place = |group: &&RemoteGroup| {
            group.path == search.group.path || is_federated && same_name(group.path.name(), search.group.name())
        };
        let untagged = groups.iter().filter(|group| own.is_none() && group.tag.is_empty()).filter(has_its_place);
        traces.doubts.extend(untagged.map(|group| (group.place(user.id.clone()), is_still_in(group))));
    }
    Ok(())
}

/// A directory knows a group by its last name, so a federated user's place may have turned into another group.
pub fn doubt_namesakes(search: &Search, user: &KeycloakUser, groups: &[RemoteGroup], traces: &mut Traces) {
    let namesakes = groups.iter().filter(|group| same_name(group.path.name(), search.group.name()));
    traces.doubts.extend(namesakes.map(|group| (group.place(user.id.clone()), is_still_in(group))));
}

fn is_still_in(group: &RemoteGroup) -> Text {
    format!(
        "they are in {}, which has this group's name, and Tenure did not put them there: \
         remove them in Keycloak, or dismiss this",
        group.path
    )
    .into()
}
