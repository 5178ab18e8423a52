//! Leaving out of a history what belongs to another project, or to an earlier thing with the same id.

use std::collections::{HashMap, HashSet};

use anyhow::Result;

use super::{Found, Search};
use crate::domain::account::AccountFact;
use crate::domain::catalog::CatalogFact;
use crate::domain::group::GroupFact;
use crate::domain::ids::{Position, ProjectId, ResourceId, Serial};
use crate::domain::log::{Entry, Fact, Stamp};
use crate::domain::membership::MembershipFact;

/// Drops what happened to a project's groups, their members and its robots after they had moved to another.
#[derive(Default)]
pub struct Departures {
    projects: Vec<ProjectId>,
    group_of: HashMap<Serial, Serial>,
    robots: HashMap<ResourceId, Vec<Serial>>,
    departed: HashSet<Serial>,
}

impl Departures {
    pub fn from(projects: Vec<ProjectId>) -> Self {
        Self { projects, ..Self::default() }
    }

    /// Takes the facts in order.
    pub fn keeps(&mut self, fact: &Fact) -> bool {
        match fact {
            _ if self.projects.is_empty() => return true,
            Fact::Group(GroupFact::Moved { group, project: to }) => {
                if to.as_ref().is_some_and(|to| self.projects.contains(to)) {
                    self.departed.remove(&(*group).into());
                } else {
                    self.departed.insert((*group).into());
                }
                return true;
            }
            Fact::Catalog(CatalogFact::ResourceMoved { resource, .. }) => {
                self.departed.extend(self.robots.get(resource).into_iter().flatten());
            }
            Fact::Membership(MembershipFact::Granted(grant)) => {
                self.group_of.insert(grant.membership.into(), grant.group.into());
            }
            Fact::Account(AccountFact::Opened(account)) => {
                if let Some(robot) = account.robot() {
                    self.robots.entry(robot.resource.clone()).or_default().push(account.serial.into());
                }
            }
            _ => {}
        }
        let record = fact.filing().record();
        record.is_none_or(|record| !self.departed.contains(self.group_of.get(&record).unwrap_or(&record)))
    }
}

/// Drops all that is about what had the id before `since`, even what happened to that afterwards.
pub async fn leave_out_earlier(plot: &mut Found, since: Position, search: &mut Search<'_>) -> Result<()> {
    // Groups that have moved in since, and their members.
    let (mut arrived, mut members) = (HashSet::<Serial>::new(), Vec::new());
    let note = |entry: &Entry, fact: Option<&Fact>| {
        match fact {
            Some(Fact::Group(GroupFact::Moved { group, .. })) if entry.position >= since => {
                arrived.insert((*group).into());
            }
            Some(Fact::Membership(MembershipFact::Granted(grant))) => members.push((grant.group, grant.membership)),
            _ => {}
        }
        Ok(())
    };
    search.read(plot, note).await?;
    members.retain(|(group, _)| arrived.contains(&(*group).into()));
    arrived.extend(members.into_iter().map(|(_, membership)| Serial::from(membership)));

    let keeps = |entry: &Entry, fact: &Fact| match fact.filing().record() {
        Some(record) => record.position() >= since || arrived.contains(&record),
        None => entry.position >= since,
    };
    search.retain(plot, keeps).await
}

/// Finds when a project was last made again.
#[derive(Default)]
pub struct Remakes {
    is_deleted: bool,
    pub latest: Option<Stamp>,
}

impl Remakes {
    pub fn take(&mut self, entry: &Entry, fact: &Fact) {
        match fact {
            Fact::Catalog(CatalogFact::ProjectRetired { .. }) => self.is_deleted = true,
            Fact::Catalog(CatalogFact::ProjectNoted(_)) if std::mem::take(&mut self.is_deleted) => {
                self.latest = Some(entry.stamp())
            }
            _ => {}
        }
    }
}
