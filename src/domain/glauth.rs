//! An offering's people, robots and service accounts, as GLAuth's users and groups.

use std::collections::{BTreeMap, BTreeSet};

use serde::Serialize;

use super::State;
use super::account::{Account, AccountKind, AccountState, RobotStage, is_safe_segment};
use super::ids::{Caseless, OfferingId, ResourceId, Text};
use super::people::{Profile, UnixNumber};
use super::table::By;

#[derive(Debug, Default, Serialize)]
pub struct Directory {
    users: Vec<Login>,
    groups: Vec<PosixGroup>,
    /// Who has no number yet. The directory is whole only once this is empty.
    #[serde(skip)]
    pub unnumbered: Vec<Text>,
}

#[derive(Debug, Serialize)]
#[serde(rename_all = "camelCase")]
struct Login {
    name: Text,
    uidnumber: u32,
    primarygroup: u32,
    sshkeys: Vec<Text>,
    login_shell: &'static str,
    home_dir: String,
    #[serde(flatten)]
    person: Option<Person>,
}

#[derive(Debug, Default, Serialize)]
#[serde(rename_all = "camelCase")]
struct Person {
    givenname: Text,
    sn: Text,
    mail: Text,
    other_groups: BTreeSet<u32>,
    disabled: bool,
}

#[derive(Debug, Serialize)]
struct PosixGroup {
    name: Text,
    gidnumber: u32,
}

impl State {
    /// With `only`, the part that belongs to one resource.
    pub fn glauth(&self, offering: &OfferingId, only: Option<&ResourceId>) -> Directory {
        let mut unnumbered = Vec::new();
        let mut number = |holder: Text| {
            let known = self.unix_numbers.find(By::NumberOf(&holder)).next().map(|number| number.number);
            known.unwrap_or_else(|| {
                unnumbered.push(holder);
                0
            })
        };
        let (mut people, mut groups) = (BTreeMap::<Text, (Text, Person)>::new(), BTreeMap::new());
        for group in self
            .groups
            .find(By::Offering(offering))
            .filter(|group| only.is_none_or(|only| group.access.resource.as_ref() == Some(only)))
        {
            for held in self.memberships.find(By::Holding(group.id)).filter(|held| !held.username.is_empty()) {
                let gid = groups
                    .entry(group.tag.clone())
                    .or_insert_with(|| PosixGroup {
                        name: group.name().into(),
                        gidnumber: number(format!("group:{}", group.tag).into()),
                    })
                    .gidnumber;
                let Profile { first_name, last_name, .. } = held
                    .user
                    .as_ref()
                    .and_then(|user| self.users.get(user))
                    .map(|user| user.profile.clone())
                    .unwrap_or_default();
                let or = |own: Text, copied: &Text| if own.is_empty() { copied.clone() } else { own };
                let person = Person {
                    givenname: or(first_name, &held.first_name),
                    sn: or(last_name, &held.last_name),
                    mail: self.email_of(held),
                    ..Person::default()
                };
                let holder =
                    held.user.as_ref().map_or_else(|| UnixNumber::of_username(&held.username), UnixNumber::of_user);
                people.entry(holder).or_insert((held.username.clone(), person)).1.other_groups.insert(gid);
            }
        }
        let machines = self.machines(offering, only).into_values().map(|account| {
            let (name, keys) = account
                .robot()
                .map_or((account.username.clone(), Vec::new()), |robot| (account.name.clone(), robot.keys.clone()));
            (format!("account:{}", account.serial).into(), name, keys, None)
        });
        let mut users: Vec<Login> = (people
            .into_iter()
            .map(|(holder, (name, person))| (holder, name, Vec::new(), Some(person)))
            .chain(machines))
        .map(|(holder, name, sshkeys, person)| {
            let uid = number(holder);
            let home_dir = if is_safe_segment(&name) { format!("/home/{name}") } else { format!("/home/{uid}") };
            Login { name, uidnumber: uid, primarygroup: uid, sshkeys, login_shell: "/bin/bash", home_dir, person }
        })
        .collect();
        // Of two with one name the earlier keeps it, so a new robot cannot put its keys on a person's login.
        users.sort_by_key(|user| (user.person.is_none(), user.uidnumber));
        let mut taken = BTreeSet::new();
        users.retain(|user| taken.insert(Caseless(&user.name).folded()));
        let own_groups = users.iter().map(|user| PosixGroup { name: user.name.clone(), gidnumber: user.primarygroup });
        Directory { groups: own_groups.chain(groups.into_values()).collect(), users, unnumbered }
    }

    /// The working robots of an offering's resources, and the backend accounts of their projects.
    fn machines(&self, offering: &OfferingId, only: Option<&ResourceId>) -> BTreeMap<super::ids::Serial, &Account> {
        let resources = self
            .resources
            .find(By::Offering(offering))
            .filter(|resource| !resource.deleted && only.is_none_or(|only| *only == resource.id));
        let accounts = resources
            .flat_map(|resource| {
                [By::Resource(&resource.id)].into_iter().chain(resource.project.as_ref().map(By::Project))
            })
            .flat_map(|by| self.accounts.find(by));
        let works = |account: &&Account| match &account.kind {
            AccountKind::Robot(robot) => robot.stage == RobotStage::Ok && !account.name.is_empty(),
            kind => *kind == AccountKind::Backend && account.state == AccountState::Ok,
        };
        accounts
            .filter(works)
            .filter_map(|account| Some((account.serial, self.accounts.get(&account.serial)?)))
            .collect()
    }
}
