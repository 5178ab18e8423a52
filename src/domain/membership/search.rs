//! Looking for a member whose placement is not known, so that they can be removed.
//!
//! After a restore from a backup, the lost log may have added the person anywhere that the same events could lead.

use super::{Membership, MembershipFact, Placement, Removal, revocations};
use crate::domain::State;
use crate::domain::decision::Decision;
use crate::domain::group::{self, Group};
use crate::domain::ids::{Caseless, KeycloakUserId, MembershipId, Position, Text, same_name};
use crate::domain::order::Former;
use crate::domain::people::User;
use crate::domain::table::By;

const MAY_BE_RENAMED: &str = "Keycloak no longer has them under that name, but the group has a member whom Tenure does \
                              not know, who may be them under another name: remove that member";

/// Whom to look for, and in which group.
#[derive(Clone, Debug)]
pub struct Search {
    pub membership: MembershipId,
    pub group: Group,
    /// The ids that they may have, in order. Each wins over those after it, and over the usernames.
    pub ids: Vec<KeycloakUserId>,
    /// Empty if their id was given.
    pub usernames: Vec<Text>,
}

impl State {
    pub fn search(&self, membership: &Membership) -> Option<Search> {
        let addition = self.addition(membership)?;
        // A revoked membership no longer follows its person's renames.
        let is_since_the_grant = |former: &Former<Text>| former.until.position > membership.id.position();
        let has_given_name_up = |user: &&User| {
            let mut former_names = user.former_names.iter().filter(|former| is_since_the_grant(former));
            former_names.any(|former| same_name(&former.value, &membership.username))
        };
        let users: Vec<&User> = match &membership.user {
            Some(user) => self.users.get(user).into_iter().collect(),
            None => self.users.find(By::FormerName(Caseless(&membership.username))).filter(has_given_name_up).collect(),
        };

        let mut usernames = vec![membership.username.clone()];
        for user in users {
            let since_the_grant = user.former_names.iter().filter(|former| is_since_the_grant(former));
            usernames.extend(since_the_grant.map(|former| &former.value).chain([&user.profile.username]).cloned());
        }
        usernames.retain(|_| addition.by_name);
        usernames.sort();
        usernames.dedup();
        let group = self.groups.get(&membership.group)?.clone();
        Some(Search { membership: membership.id, group, ids: addition.known_ids, usernames })
    }
}

/// `others` are all the members of the groups in which a name was looked for.
pub fn located(
    decision: &mut Decision,
    id: MembershipId,
    generation: Position,
    placements: &[Placement],
    others: &[Placement],
) {
    let Some(membership) =
        decision.memberships.get(&id).filter(|membership| membership.generation.position == generation).cloned()
    else {
        return;
    };
    decision.because_of(generation);

    // A name may have passed to someone else.
    let is_anothers = |place: &&Placement| {
        membership.user.as_ref().is_some_and(|own| {
            let known = decision.users_known_as(&place.user_id);
            !known.is_empty() && known.iter().all(|user| user.profile.id != *own)
        })
    };
    let placements: Vec<Placement> = placements.iter().filter(|place| !is_anothers(place)).cloned().collect();

    if !placements.is_empty() || !membership.placements.is_empty() {
        decision.record(MembershipFact::Located { membership: id, placements });
    } else if others.iter().all(|other| decision.has_placed(&other.group_id, &other.user_id)) {
        revocations::confirm(decision, &membership, Removal::Gone, None);
        group::advance(decision, membership.group);
    } else if membership.error.as_deref() != Some(MAY_BE_RENAMED) {
        decision.record(MembershipFact::Failing { membership: id, error: Some(MAY_BE_RENAMED.into()) });
    }
}
