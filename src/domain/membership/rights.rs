//! Who may see and who may revoke a membership.

use std::collections::HashSet;

use super::Membership;
use crate::domain::group::Group;
use crate::domain::ids::{GroupId, MembershipId};
use crate::domain::rights::Caller;
use crate::domain::table::By;
use crate::domain::{Refusal, State};

/// With fewer than one in so many on a list, they are gathered from their groups and not looked for among all.
const SPARSE_FROM: usize = 16;

/// A list of memberships that is counted without going through them.
pub struct Visible<'a> {
    state: &'a State,
    pub count: usize,
    /// `None` stands for all.
    picked: Option<Picked>,
}

#[derive(Default)]
struct Picked {
    groups: HashSet<GroupId, foldhash::fast::RandomState>,
    /// The caller's own in other groups.
    own: HashSet<MembershipId>,
}

impl<'a> Visible<'a> {
    /// Oldest first.
    pub fn iter(&self) -> impl Iterator<Item = (&'a Membership, &'a Group)> {
        let state = self.state;
        let current = state.memberships.iter().filter(|membership| !membership.stage.has_ended());
        let listed: Box<dyn Iterator<Item = &Membership>> = match &self.picked {
            None => Box::new(current),
            Some(Picked { groups, own }) if self.count * SPARSE_FROM < state.memberships.count() => {
                let members = groups.iter().flat_map(|group| state.members_of(*group));
                let mut few: Vec<_> = members.chain(own.iter().filter_map(|id| state.memberships.get(id))).collect();
                few.sort_unstable_by_key(|held| held.id);
                Box::new(few.into_iter())
            }
            Some(Picked { groups, own }) => {
                Box::new(current.filter(|held| groups.contains(&held.group) || own.contains(&held.id)))
            }
        };
        listed.filter_map(|held| Some((held, state.groups.get(&held.group)?)))
    }
}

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

    /// All that [`Self::visible_membership`] would give, in the groups that `wanted` picks, or in all.
    pub fn visible_memberships(&self, caller: &Caller, wanted: Option<&dyn Fn(&Group) -> bool>) -> Visible<'_> {
        let sees_all = self.may_view_all(caller);
        if sees_all && wanted.is_none() {
            let count = self.memberships.count() - self.memberships.count_of(By::Ended);
            return Visible { state: self, count, picked: None };
        }

        let (mut picked, mut count) = (Picked::default(), 0);
        for group in self.groups.unordered().filter(|group| wanted.is_none_or(|wanted| wanted(group))) {
            if sees_all || self.may_view_group(caller, group) {
                picked.groups.insert(group.id);
                count += self.memberships.count_of(By::Holding(group.id));
                count += self.memberships.count_of(By::Leaving(group.id));
            } else if let Caller::Person(user) = caller {
                let leaving = self.memberships.find(By::Leaving(group.id)).filter(|held| is_own(caller, held));
                picked.own.extend(self.memberships.find(By::UserIn(group.id, user)).chain(leaving).map(|it| it.id));
            }
        }
        Visible { state: self, count: count + picked.own.len(), picked: Some(picked) }
    }

    pub fn may_revoke(&self, caller: &Caller, id: MembershipId) -> Result<(), Refusal> {
        let (_, group) = self.visible_membership(caller, id)?;
        self.may_manage(caller, &self.provider_of(group))
    }
}

fn is_own(caller: &Caller, membership: &Membership) -> bool {
    matches!(caller, Caller::Person(user) if membership.user.as_ref() == Some(user))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::domain::scenario::*;

    #[test]
    fn a_list_has_what_is_visible_one_by_one_and_counts_just_that() {
        let mut world = with_active(&["ann", "mira", "tomas"]);
        world.when(member("olga", "tundra")).when(resource_user("olga", "moss")).when(offering_wide("olga"));
        for number in 0..4 * SPARSE_FROM {
            world.when(offering_wide(&format!("person{number}")));
        }
        let unanswered = world.plan("ann");
        world.when(resource_user_deleted("mira", "ice")).when(resource_user_deleted("ann", "ice"));
        world.abandoned(&unanswered).remove("ann");
        assert_eq!(world.state.memberships.count_of(By::Ended), 1);

        let state = &world.state;
        let on_a_resource = |group: &Group| group.access.resource.is_some();
        for caller in [Caller::Operator, Caller::Person(id("olga")), Caller::Person(id("mira"))] {
            for filter in [None, Some(&on_a_resource as &dyn Fn(&Group) -> bool), Some(&|_| true)] {
                let each = state.memberships.iter().filter_map(|held| state.visible_membership(&caller, held.id).ok());
                let expected: Vec<_> = each.filter(|(_, group)| filter.is_none_or(|picks| picks(group))).collect();
                let list = state.visible_memberships(&caller, filter);
                assert!(!expected.is_empty());
                assert_eq!((list.count, list.iter().collect()), (expected.len(), expected));
            }
        }
    }
}
