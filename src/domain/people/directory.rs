//! An offering's people, robots and service accounts, as the logins and groups of a Unix system.

use std::collections::{BTreeMap, BTreeSet};

use super::UnixNumber;
use crate::domain::State;
use crate::domain::account::{Account, AccountKind, AccountState, RobotStage};
use crate::domain::ids::{Caseless, OfferingId, ResourceId, Text, non_empty};
use crate::domain::membership::Membership;
use crate::domain::table::By;

#[derive(Debug, Default)]
pub struct Directory {
    /// People first, each kind in the order of their uids.
    pub logins: Vec<Login>,
    /// One for each group that has members. Each login also has a group of its own, whose gid is its uid.
    pub groups: Vec<PosixGroup>,
    /// Who has no number yet. The directory is whole only once this is empty.
    pub unnumbered: Vec<Text>,
}

#[derive(Debug)]
pub struct Login {
    pub name: Text,
    pub uid: u32,
    pub ssh_keys: Vec<Text>,
    /// `None` for an account.
    pub person: Option<LoginPerson>,
}

#[derive(Debug)]
pub struct LoginPerson {
    pub first_name: Text,
    pub last_name: Text,
    pub email: Text,
    pub gids: BTreeSet<u32>,
}

#[derive(Debug)]
pub struct PosixGroup {
    pub name: Text,
    pub gid: u32,
}

impl Directory {
    /// The holder's number, or 0 if they have yet to be given one.
    fn number_of(&mut self, state: &State, holder: Text) -> u32 {
        if let Some(known) = state.unix_numbers.find(By::NumberOf(&holder)).next() {
            return known.number;
        }
        self.unnumbered.push(holder);
        0
    }
}

impl State {
    /// With `only`, the part that belongs to one resource.
    pub fn directory(&self, offering: &OfferingId, only: Option<&ResourceId>) -> Directory {
        let mut directory = Directory::default();

        // Groups that share a Keycloak group have one tag, and so one gid.
        let mut groups_by_tag = BTreeMap::new();
        let mut people_by_holder = BTreeMap::new();
        for group in self.groups.find(By::Offering(offering)) {
            if only.is_some_and(|only| group.access.resource.as_ref() != Some(only)) {
                continue;
            }
            for membership in self.memberships.find(By::Holding(group.id)).filter(|held| !held.username.is_empty()) {
                let posix_group = groups_by_tag.entry(&group.tag).or_insert_with(|| PosixGroup {
                    name: group.name().into(),
                    gid: directory.number_of(self, format!("group:{}", group.tag).into()),
                });
                let holder = match &membership.user {
                    Some(user) => UnixNumber::of_user(user),
                    None => UnixNumber::of_username(&membership.username),
                };
                let (_, person) = people_by_holder
                    .entry(holder)
                    .or_insert_with(|| (membership.username.clone(), self.login_person(membership)));
                person.gids.insert(posix_group.gid);
            }
        }
        directory.groups = groups_by_tag.into_values().collect();

        for (holder, (name, person)) in people_by_holder {
            let uid = directory.number_of(self, holder);
            directory.logins.push(Login { name, uid, ssh_keys: Vec::new(), person: Some(person) });
        }
        for account in self.working_accounts(offering, only) {
            let (name, ssh_keys) = match account.robot() {
                Some(robot) => (account.name.clone(), robot.keys.clone()),
                None => (account.username.clone(), Vec::new()),
            };
            let uid = directory.number_of(self, format!("account:{}", account.serial).into());
            directory.logins.push(Login { name, uid, ssh_keys, person: None });
        }

        // Of two with one name the earlier keeps it, so a new robot cannot put its keys on a person's login.
        directory.logins.sort_by_key(|login| (login.person.is_none(), login.uid));
        let mut taken = BTreeSet::new();
        directory.logins.retain(|login| taken.insert(Caseless(&login.name).folded()));
        directory
    }

    /// The platform's names for the person, or else those that Keycloak gave.
    fn login_person(&self, membership: &Membership) -> LoginPerson {
        let user = membership.user.as_ref().and_then(|user| self.users.get(user));
        let profile = user.map(|user| user.profile.clone()).unwrap_or_default();
        LoginPerson {
            first_name: non_empty(profile.first_name).unwrap_or_else(|| membership.first_name.clone()),
            last_name: non_empty(profile.last_name).unwrap_or_else(|| membership.last_name.clone()),
            email: self.email_of(membership),
            gids: BTreeSet::new(),
        }
    }

    /// The working robots of an offering's resources, and the backend accounts of their projects, oldest first.
    fn working_accounts(&self, offering: &OfferingId, only: Option<&ResourceId>) -> Vec<&Account> {
        let mut serials = BTreeSet::new();
        for resource in self.resources.find(By::Offering(offering)) {
            if !resource.deleted && only.is_none_or(|only| *only == resource.id) {
                serials.extend(self.accounts.keys(By::Resource(&resource.id)));
                serials.extend(resource.project.iter().flat_map(|project| self.accounts.keys(By::Project(project))));
            }
        }

        let works = |account: &&Account| match &account.kind {
            AccountKind::Robot(robot) => robot.stage == RobotStage::Ok && !account.name.is_empty(),
            kind => *kind == AccountKind::Backend && account.state == AccountState::Ok,
        };
        serials.iter().filter_map(|serial| self.accounts.get(serial)).filter(works).collect()
    }
}
