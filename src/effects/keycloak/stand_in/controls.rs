//! What tests do to the stand-in that Keycloak's admin API does not.

use serde_json::json;

use super::{Group, StandIn};

impl StandIn {
    /// Makes or renames a user, whose id the caller chooses.
    pub fn put_user(&self, id: &str, username: &str, is_federated: bool) {
        let mut user = json!({"id": id, "username": username, "enabled": true, "createdTimestamp": 0});
        if is_federated {
            user["federationLink"] = json!("directory");
        }
        self.realm().users.insert(id.into(), user);
    }

    pub fn set_directory_down(&self, is_down: bool) {
        self.realm().is_directory_down = is_down;
    }

    /// As an export and an import without ids: all stays as it is, under the ids that `anew` gives.
    pub fn import_again(&self, anew: impl Fn(&str) -> String) {
        let mut realm = self.realm();
        for (id, mut user) in std::mem::take(&mut realm.users) {
            user["id"] = json!(anew(&id));
            realm.users.insert(anew(&id), user);
        }
        for (id, group) in std::mem::take(&mut realm.groups) {
            let (parent, members) =
                (group.parent.as_deref().map(&anew), group.members.iter().map(|id| anew(id)).collect());
            realm.groups.insert(anew(&id), Group { parent, members, ..group });
        }
        realm.miscached.clear();
    }

    /// The ids of the groups that have a parent, each with its members' ids, whatever the directory hides.
    pub fn subgroups(&self) -> Vec<(String, Vec<String>)> {
        let realm = self.realm();
        let subgroups = realm.groups.iter().filter(|(_, group)| group.parent.is_some());
        subgroups.map(|(id, group)| (id.clone(), group.members.iter().cloned().collect())).collect()
    }
}
