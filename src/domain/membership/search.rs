//! Looking for a member where Tenure has no placement, so that a revocation reaches them there too.
//!
//! After a restore from a backup, the lost log may have added the person wherever the same events could lead.
//! After an import into Keycloak, the person or the group may live on under a new id.

use super::{Membership, MembershipFact, Placement, Removal, revocations};
use crate::domain::State;
use crate::domain::decision::Decision;
use crate::domain::group::{self, Group};
use crate::domain::ids::{Caseless, KeycloakUserId, MembershipId, Position, Text, same_name};
use crate::domain::order::Former;
use crate::domain::people::User;
use crate::domain::table::By;

/// Whom to look for, and in which group.
#[derive(Clone, Debug)]
pub struct Search {
    pub membership: MembershipId,
    pub group: Group,
    /// The ids that they may have, in order. Each wins over those after it, and over the usernames.
    pub ids: Vec<KeycloakUserId>,
    /// Whether an add may have gone by username. It may not if their id was given.
    pub by_name: bool,
    /// Those that they have had since the grant, unless another membership in the group has one now.
    pub usernames: Vec<Text>,
}

/// What a worker has found of a person beyond their placements.
#[derive(Clone, Debug, Default)]
pub struct Traces {
    /// Where they may be, in groups that Tenure answers for.
    pub placements: Vec<Placement>,
    /// Members whom Tenure may not remove, and who may be the access that is to end. Each has what to tell an operator.
    pub doubts: Vec<(Placement, Text)>,
}

impl State {
    pub fn search(&self, membership: &Membership) -> Option<Search> {
        let addition = self.addition(membership)?;
        let group = self.groups.get(&membership.group)?.clone();

        let mut usernames = self.names_since_the_grant(membership);
        usernames.retain(|name| !name.is_empty() && !self.is_held_in(&group, name));
        usernames.sort();
        usernames.dedup();
        Some(Search { membership: membership.id, group, ids: addition.known_ids, by_name: addition.by_name, usernames })
    }

    /// A revoked membership no longer follows its person's renames.
    fn names_since_the_grant(&self, membership: &Membership) -> Vec<Text> {
        let is_since_the_grant = |former: &&Former<Text>| former.until.position > membership.id.position();
        let has_given_name_up = |user: &&User| {
            let mut former_names = user.former_names.iter().filter(is_since_the_grant);
            former_names.any(|former| same_name(&former.value, &membership.username))
        };
        let users: Vec<&User> = match &membership.user {
            Some(user) => self.users.get(user).into_iter().collect(),
            None => self.users.find(By::FormerName(Caseless(&membership.username))).filter(has_given_name_up).collect(),
        };

        let mut names = vec![membership.username.clone(), membership.seen.username.clone()];
        for user in users {
            let former_names = user.former_names.iter().filter(is_since_the_grant).map(|former| &former.value);
            names.extend(former_names.chain([&user.profile.username]).cloned());
        }
        names
    }

    /// Whether someone of this name is a confirmed member of the group, or of one that shares its place in Keycloak.
    fn is_held_in(&self, group: &Group, username: &str) -> bool {
        let lookups = self.users_named(username).map(|user| By::User(&user.profile.id));
        let held = lookups.chain([By::Username(Caseless(username))]).flat_map(|by| self.memberships.find(by));
        self.is_any_confirmed_in(group, held)
    }

    /// Whether another membership keeps the same Keycloak user in its group, under whichever ids they have now.
    fn is_kept_by_another(&self, membership: &Membership) -> bool {
        let users = membership.placements.iter().map(|place| By::KeycloakUser(&place.user_id));
        let theirs = users.flat_map(|by| self.memberships.find(by));
        self.groups.get(&membership.group).is_some_and(|group| self.is_any_confirmed_in(group, theirs))
    }

    fn is_any_confirmed_in<'a>(&self, group: &Group, memberships: impl Iterator<Item = &'a Membership>) -> bool {
        let confirmed = memberships.filter(|membership| membership.stage.is_held() && membership.confirmed);
        let mut groups = confirmed.filter_map(|membership| self.groups.get(&membership.group));
        groups.any(|other| other.tag == group.tag && other.is_at(&group.connection, &group.path))
    }
}

pub fn located(decision: &mut Decision, id: MembershipId, generation: Position, traces: &Traces) {
    let Some(membership) =
        decision.memberships.get(&id).filter(|membership| membership.generation.position == generation).cloned()
    else {
        return;
    };
    decision.because_of(generation);

    if follow(decision, &membership, traces) {
        return;
    }
    if !membership.placements.is_empty() {
        decision.record(MembershipFact::Located { membership: id, placements: Vec::new() });
    } else if !doubt(decision, &membership, traces) {
        revocations::confirm(decision, &membership, Removal::Gone, None);
        group::advance(decision, membership.group);
    }
}

/// Takes up what was found after a removal. Says whether the revocation is to stay open.
pub fn take_up(decision: &mut Decision, membership: &Membership, traces: &Traces) -> bool {
    let has_any = !traces.placements.is_empty() || !traces.doubts.is_empty();
    has_any
        && !decision.is_kept_by_another(membership)
        && (follow(decision, membership, traces) || doubt(decision, membership, traces))
}

/// Records the places that are new, so that the person is removed there. Says whether there were any.
fn follow(decision: &mut Decision, membership: &Membership, traces: &Traces) -> bool {
    // A name may have passed to someone else.
    let is_anothers = |place: &Placement| {
        let known = decision.users_known_as(&place.user_id);
        membership
            .user
            .as_ref()
            .is_some_and(|own| !known.is_empty() && known.iter().all(|user| user.profile.id != *own))
    };
    let mut placements = traces.placements.clone();
    placements.retain(|place| !membership.placements.contains(place) && !is_anothers(place));

    let has_new = !placements.is_empty();
    if has_new {
        decision.record(MembershipFact::Located { membership: membership.id, placements });
    }
    has_new
}

/// Records why the revocation cannot be confirmed, unless other memberships account for all the doubtful members.
/// Says whether there is such a reason.
fn doubt(decision: &mut Decision, membership: &Membership, traces: &Traces) -> bool {
    let unaccounted = traces.doubts.iter().find(|(place, _)| !decision.has_placed(&place.group_id, &place.user_id));
    let Some((_, reason)) = unaccounted else { return false };
    if membership.error.as_ref() != Some(reason) {
        decision.record(MembershipFact::Failing { membership: membership.id, error: Some(reason.clone()) });
    }
    true
}
