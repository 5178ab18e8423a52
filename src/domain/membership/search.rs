//! Looking for a member whose placement is not known, so that they can be removed.
//!
//! After a restore from a backup, the lost log may have added the person anywhere that the same events could lead.

use super::{Membership, MembershipFact, Placement, Removal, revocations};
use crate::domain::State;
use crate::domain::decision::Decision;
use crate::domain::group::{self, Group};
use crate::domain::ids::{Caseless, KeycloakUserId, MembershipId, Position, Text, same_name};
use crate::domain::people::User;
use crate::domain::table::By;

const MAY_BE_RENAMED: &str = "Keycloak has nobody of that name, but the group has a member whom Tenure does not know, \
                              who may be them under another name: remove that member, or pull them in";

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
        let has_given_name_up = |user: &&User| {
            user.former_names.iter().any(|former| {
                same_name(&former.value, &membership.username) && former.until.position > membership.id.position()
            })
        };
        let users: Vec<&User> = match &membership.user {
            Some(user) => self.users.get(user).into_iter().collect(),
            None => self.users.find(By::FormerName(Caseless(&membership.username))).filter(has_given_name_up).collect(),
        };

        let mut usernames = vec![membership.username.clone()];
        usernames.extend(users.iter().map(|user| user.profile.username.clone()));
        usernames.retain(|_| addition.by_name);
        usernames.dedup();
        let group = self.groups.get(&membership.group)?.clone();
        Some(Search { membership: membership.id, group, ids: addition.known_ids, usernames })
    }
}

/// `others` are the members of the groups in which a name was looked for that nobody has.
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

    if !placements.is_empty() || !membership.placements.is_empty() {
        decision.record(MembershipFact::Located { membership: id, placements: placements.to_vec() });
    } else if others.iter().all(|other| decision.has_placed(&other.group_id, &other.user_id)) {
        revocations::confirm(decision, &membership, Removal::Gone, None);
        group::advance(decision, membership.group);
    } else if membership.error.as_deref() != Some(MAY_BE_RENAMED) {
        decision.record(MembershipFact::Failing { membership: id, error: Some(MAY_BE_RENAMED.into()) });
    }
}
