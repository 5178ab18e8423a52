//! Leaving out of a history what belongs to another project, or to an earlier thing with the same id.

use std::collections::{HashMap, HashSet};

use super::Found;
use crate::domain::account::AccountFact;
use crate::domain::catalog::CatalogFact;
use crate::domain::group::GroupFact;
use crate::domain::ids::{Position, ProjectId, Serial};
use crate::domain::log::{Fact, Stamp};
use crate::domain::membership::MembershipFact;

/// Drops what happened to a project's groups, their members and its robots after they had moved to another.
pub fn leave_out_departed(plot: &mut Found, projects: &[ProjectId]) {
    let mut group_of = HashMap::new();
    let mut robots = Vec::new();
    let mut departed: HashSet<Serial> = HashSet::new();

    plot.retain(|_, (_, fact)| {
        let Some(fact) = fact else { return true };
        match &*fact {
            Fact::Group(GroupFact::Moved { group, project: to }) => {
                if to.as_ref().is_some_and(|to| projects.contains(to)) {
                    departed.remove(&(*group).into());
                } else {
                    departed.insert((*group).into());
                }
                return true;
            }
            Fact::Catalog(CatalogFact::ResourceMoved { resource, .. }) => {
                departed.extend(robots.iter().filter(|(_, own)| own == resource).map(|(robot, _)| *robot));
            }
            Fact::Membership(MembershipFact::Granted(grant)) => {
                group_of.insert(Serial::from(grant.membership), Serial::from(grant.group));
            }
            Fact::Account(AccountFact::Opened(account)) => {
                robots.extend(account.robot().map(|robot| (Serial::from(account.serial), robot.resource.clone())));
            }
            _ => {}
        }
        fact.filing().record().is_none_or(|record| !departed.contains(group_of.get(&record).unwrap_or(&record)))
    });
}

/// Drops all that is about what had the id before `since`, even what happened to that afterwards.
pub fn leave_out_earlier(plot: &mut Found, since: Position) {
    // Groups that have moved in since, and their members.
    let mut arrived: HashSet<Serial> = HashSet::new();
    for (_, fact) in plot.range(since..).map(|(_, found)| found) {
        if let Some(Fact::Group(GroupFact::Moved { group, .. })) = fact {
            arrived.insert((*group).into());
        }
    }
    for (_, fact) in plot.values() {
        if let Some(Fact::Membership(MembershipFact::Granted(grant))) = fact
            && arrived.contains(&grant.group.into())
        {
            arrived.insert(grant.membership.into());
        }
    }

    plot.retain(|position, (_, fact)| match fact.as_ref().and_then(|fact| fact.filing().record()) {
        Some(record) => record.position() >= since || arrived.contains(&record),
        None => *position >= since,
    });
}

pub fn remade(plot: &Found) -> Option<Stamp> {
    let (mut is_deleted, mut remade) = (false, None);
    for (entry, fact) in plot.values() {
        match fact {
            Some(Fact::Catalog(CatalogFact::ProjectRetired { .. })) => is_deleted = true,
            Some(Fact::Catalog(CatalogFact::ProjectNoted(_))) if std::mem::take(&mut is_deleted) => {
                remade = Some(entry.stamp())
            }
            _ => {}
        }
    }
    remade
}
