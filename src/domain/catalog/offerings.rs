//! What follows when an offering's roles, or what it allows, are changed.

use super::{Offering, OfferingRole};
use crate::domain::attribute::Setting;
use crate::domain::decision::Decision;
use crate::domain::group::GroupFact;
use crate::domain::ids::OfferingId;
use crate::domain::membership::Membership;
use crate::domain::revocation;
use crate::domain::table::By;

/// Gives groups that knew their role only by name its id, so that they follow it through a renaming.
pub fn follow_roles(decision: &mut Decision, id: &OfferingId, setting: Setting<Vec<OfferingRole>>) {
    let (Setting::Replaced { old: earlier, .. } | Setting::Overruled { value: earlier, .. }) = setting else { return };
    let Some(present) = decision.offerings.get(id).cloned() else { return };
    let lists = [Offering { roles: earlier, ..Offering::default() }, present];

    let mut linked = Vec::new();
    for group in decision.groups.find(By::Offering(id)).filter(|group| group.access.role.id.is_none()) {
        let role_id = lists.iter().find_map(|list| list.role(&group.access.role.name, None)?.id.clone());
        linked.extend(role_id.map(|role_id| GroupFact::RoleIdentified { group: group.id, role_id }));
    }
    for fact in linked {
        decision.record(fact);
    }

    let memberships = decision.holders_at(By::Offering(id));
    revocation::enforce_on_memberships(decision, &memberships);
    doubt_later_grants(decision, By::Offering(id), "data.offering.roles");
}

/// A change of what may be granted revokes nothing. If it comes late, grants have been made that it might have refused.
pub fn doubt_later_grants(decision: &mut Decision, level: By<'_>, field: &str) {
    let now = decision.order();
    if now.time.is_none() {
        return;
    }
    let ids = decision.holders_at(level);
    let later = ids
        .iter()
        .filter_map(|id| decision.memberships.get(id))
        .filter(|held| now.is_stated_before(held.first_granted()));
    for who in later.map(Membership::who).collect::<Vec<_>>() {
        decision.concerns(who.as_str());
        decision.doubt(format!("{field} came late, after grants that it might have refused: they stay"));
    }
}
