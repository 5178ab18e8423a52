//! Groups.

use crate::domain::group::{Group, GroupStage, Link};
use crate::domain::ids::Text;
use crate::domain::log::{Fact, Stamp};
use crate::domain::table::Table;

pub fn apply(groups: &mut Table<Group>, fact: &Fact, at: Stamp) {
    let enter = |group: &mut Group, stage| {
        (group.stage, group.wish, group.doubtful) = (stage, at, false);
        (group.error, group.drift) = (Text::default(), Text::default());
    };
    match fact {
        Fact::GroupNamed(group) => groups.put(Group { wish: at, ..(**group).clone() }),
        Fact::GroupCreated { about, names, realm, owned } => groups.update(&about.group, |group| {
            enter(group, GroupStage::Ready);
            (group.path, group.connection) = (names.clone(), about.connection.clone());
            (group.access.resource, group.access.scope_id) = (about.resource.clone(), about.scope_id.clone());
            group.link = Some(Link { realm: realm.clone(), backend_id: about.backend_id.clone(), owned: *owned });
        }),
        Fact::GroupNeeded { group, connection } => groups.update(group, |group| {
            enter(group, GroupStage::Creating);
            group.connection = connection.clone();
        }),
        Fact::GroupUnlinked { group, error } => groups.update(group, |group| {
            enter(group, GroupStage::Unlinked);
            (group.link, group.error) = (None, error.clone());
        }),
        Fact::GroupMoved { group, project } => groups.update(group, |group| group.project = project.clone()),
        Fact::GroupDetached { group } => groups.update(group, |group| group.detached = true),
        Fact::GroupDeleting { about, whole } => groups.update(&about.group, |group| {
            enter(group, if *whole { GroupStage::Collapsing } else { GroupStage::Deleting })
        }),
        Fact::GroupDraining { group, doubtful } => groups.update(group, |group| {
            enter(group, GroupStage::Deleting);
            group.doubtful = *doubtful;
        }),
        Fact::GroupRenamed { group, names, tag } => {
            groups.update(group, |group| (group.path, group.tag, group.wish) = (names.clone(), tag.clone(), at))
        }
        Fact::GroupKept { group, reason } => groups.update(group, |group| {
            enter(group, GroupStage::Kept);
            group.drift = reason.clone();
        }),
        Fact::GroupRemoved { group, .. } => groups.update(group, |group| enter(group, GroupStage::Gone)),
        Fact::GroupFailing { group, error } => groups.update(group, |group| group.error = error.clone()),
        Fact::GroupDrifted { group, drift } => groups.update(group, |group| group.drift = drift.clone()),
        _ => {}
    }
}
