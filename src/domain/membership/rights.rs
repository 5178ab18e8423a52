//! Who may see and who may revoke a membership.

use std::collections::HashMap;

use super::Membership;
use crate::domain::group::Group;
use crate::domain::ids::MembershipId;
use crate::domain::rights::Caller;
use crate::domain::{Refusal, State};

impl State {
    /// A membership is seen by those who see its group, and by its own person, until it is revoked.
    pub fn visible_membership(&self, caller: &Caller, id: MembershipId) -> Result<(&Membership, &Group), Refusal> {
        let unknown = || Refusal::unknown("membership", id);
        let membership = self.memberships.get(&id).filter(|found| !found.stage.has_ended()).ok_or_else(unknown)?;
        let group = self.groups.get(&membership.group).ok_or_else(unknown)?;
        if is_own(caller, membership) || self.may_view_group(caller, group) {
            Ok((membership, group))
        } else {
            Err(unknown())
        }
    }

    /// All that [`Self::visible_membership`] would give, in the groups that `wanted` picks.
    pub fn visible_memberships<'a>(
        &'a self,
        caller: &'a Caller,
        wanted: impl Fn(&Group) -> bool,
    ) -> impl Iterator<Item = (&'a Membership, &'a Group)> {
        let groups = self.groups.iter().filter(|group| wanted(group));
        let groups: HashMap<_, _> =
            groups.map(|group| (group.id, (group, self.may_view_group(caller, group)))).collect();

        let current = self.memberships.iter().filter(|membership| !membership.stage.has_ended());
        current.filter_map(move |membership| {
            let (group, sees_group) = groups.get(&membership.group)?;
            (*sees_group || is_own(caller, membership)).then_some((membership, *group))
        })
    }

    pub fn may_revoke(&self, caller: &Caller, id: MembershipId) -> Result<(), Refusal> {
        let (_, group) = self.visible_membership(caller, id)?;
        self.may_manage(caller, &self.provider_of(group))
    }
}

fn is_own(caller: &Caller, membership: &Membership) -> bool {
    matches!(caller, Caller::Person(user) if membership.user.as_ref() == Some(user))
}
