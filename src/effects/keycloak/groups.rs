//! Reading, making and deleting groups, and changing their members.

use std::collections::{HashMap, HashSet};

use serde::Deserialize;
use serde::de::IgnoredAny;
use serde_json::json;

use super::lists::Listed;
use super::{Gone, Keycloak, KeycloakUser};
use crate::domain::group::GroupPath;
use crate::domain::ids::{KeycloakGroupId, KeycloakUserId, Realm, Text, same_name};
use crate::domain::input::{Member, RemoteGroup};
use crate::domain::membership::Placement;
use crate::effects::transport::{Body, Method, Request};
use crate::effects::{Failure, Fault};

/// The attribute that marks a group as Tenure's.
const OWNER_ATTRIBUTE: &str = "tenure.owner";
/// The tag of the groups that Tenure makes only to put others under. It never deletes them.
pub const PARENT_TAG: &str = "parent";

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Representation {
    id: KeycloakGroupId,
    name: Text,
    path: String,
    #[serde(default)]
    attributes: HashMap<String, Vec<Text>>,
    #[serde(default)]
    sub_group_count: u64,
    parent_id: Option<KeycloakGroupId>,
    #[serde(default)]
    realm_roles: Vec<IgnoredAny>,
    #[serde(default)]
    client_roles: HashMap<String, IgnoredAny>,
}

impl Listed for Representation {
    fn id(&self) -> &str {
        self.id.as_str()
    }
}

impl Keycloak {
    fn remote(&self, realm: &Realm, group: Representation) -> RemoteGroup {
        let parents = group
            .path
            .strip_suffix(group.name.as_str())
            .unwrap_or_default()
            .split('/')
            .filter(|name| !name.is_empty())
            .map(Text::from);
        RemoteGroup {
            connection: self.name.clone(),
            realm: realm.clone(),
            path: GroupPath(parents.chain([group.name.clone()]).collect()),
            tag: group.attributes.get(OWNER_ATTRIBUTE).and_then(|tags| tags.first()).cloned().unwrap_or_default(),
            subgroups: group.sub_group_count,
            has_roles: !group.realm_roles.is_empty() || !group.client_roles.is_empty(),
            has_attributes: group.attributes.keys().any(|key| key != OWNER_ATTRIBUTE),
            parent: group.parent_id,
            id: group.id,
        }
    }

    pub async fn group(&self, realm: &Realm, id: &KeycloakGroupId) -> Result<Option<RemoteGroup>, Failure> {
        self.follow_rename(realm, id, None).await?;
        Ok(self.get(realm, &["groups", id.as_str()], &[]).await?.map(|(group, _)| self.remote(realm, group)))
    }

    /// The same group as its parent lists it. A read by id leaves out the roles of clients that Tenure may not see.
    pub async fn as_listed(&self, group: &RemoteGroup) -> Result<Option<RemoteGroup>, Failure> {
        // A search never finds a name that has spaces around it.
        let name = Some(group.path.name()).filter(|name| name.trim() == *name);
        let listed = self.children(&group.realm, group.parent.as_ref(), name).await?;
        Ok(listed.into_iter().find(|listed| listed.id == group.id))
    }

    /// The groups anywhere in the realm that have this last name, in any case.
    pub async fn groups_named(&self, name: &str) -> Result<Vec<RemoteGroup>, Failure> {
        let mut groups =
            self.groups(self.realm(), &["groups"], &[("search", name), ("populateHierarchy", "false")]).await?;
        groups.retain(|group| same_name(group.path.name(), name));
        Ok(groups)
    }

    /// The groups that a user is directly in.
    pub async fn groups_of(&self, realm: &Realm, user: &KeycloakUserId) -> Result<Vec<RemoteGroup>, Failure> {
        self.groups(realm, &["users", user.as_str(), "groups"], &[("briefRepresentation", "false")]).await
    }

    async fn groups(&self, realm: &Realm, path: &[&str], query: &[(&str, &str)]) -> Result<Vec<RemoteGroup>, Failure> {
        let groups = self.list(realm, path, query, 0).await?.unwrap_or_default();
        Ok(groups.into_iter().map(|group| self.remote(realm, group)).collect())
    }

    /// The groups directly under `parent`, or at the top. With a name, only the one that has it.
    pub async fn children(
        &self,
        realm: &Realm,
        parent: Option<&KeycloakGroupId>,
        name: Option<&str>,
    ) -> Result<Vec<RemoteGroup>, Failure> {
        let path = parent.map_or(vec!["groups"], |parent| vec!["groups", parent.as_str(), "children"]);
        let mut query = vec![("briefRepresentation", "false")];
        query.extend(name.into_iter().flat_map(|name| [("search", name), ("exact", "true")]));
        // A search at the top also gives the ancestors of deeper matches, which the filter drops.
        let mut groups = self.groups(realm, &path, &query).await?;
        groups.retain(|group| name.is_none_or(|name| group.path.name() == name));
        Ok(groups)
    }

    pub async fn group_at(&self, path: &GroupPath) -> Result<Option<RemoteGroup>, Failure> {
        let mut found: Option<RemoteGroup> = None;
        for name in &path.0 {
            found = self.children(self.realm(), found.as_ref().map(|parent| &parent.id), Some(name)).await?.pop();
            if found.is_none() {
                self.prove_rights().await?;
                break;
            }
        }
        Ok(found)
    }

    /// Finds the group at `path`, or makes it with `tag`, and its parents too. The tag goes in
    /// the creating call, so that a retry after a lost reply knows the group for Tenure's own.
    /// Nothing is made below a parent that `vet` objects to.
    pub async fn find_or_create(
        &self,
        path: &GroupPath,
        tag: &str,
        vet: impl Fn(&RemoteGroup) -> Result<(), Failure>,
    ) -> Result<RemoteGroup, Failure> {
        let mut groups: Vec<RemoteGroup> = Vec::new();
        for (depth, name) in path.0.iter().enumerate() {
            let parent = groups.last().map(|parent| &parent.id);
            let tag = if depth + 1 == path.0.len() { tag } else { PARENT_TAG };
            let group = if let Some(found) = self.children(self.realm(), parent, Some(name)).await?.pop() {
                found
            } else {
                groups.iter().rev().try_for_each(&vet)?;
                self.create(parent, GroupPath(path.0[..=depth].to_vec()), name, tag).await?
            };
            groups.push(group);
        }
        Ok(groups.pop().unwrap_or_default())
    }

    async fn create(
        &self,
        parent: Option<&KeycloakGroupId>,
        path: GroupPath,
        name: &str,
        tag: &str,
    ) -> Result<RemoteGroup, Failure> {
        let request = self.request(
            Method::POST,
            self.realm(),
            &parent.map_or(vec!["groups"], |parent| vec!["groups", parent.as_str(), "children"]),
        )?;
        let response = self
            .api
            .call(Request {
                body: Body::Json(json!({"name": name, "attributes": {OWNER_ATTRIBUTE: [tag]}})),
                ..request
            })
            .await?;
        let elusive = || Failure::new(Fault::Outage, format!("{path} could be neither created nor found in Keycloak"));
        if response.status == 409 {
            return self.children(self.realm(), parent, Some(name)).await?.pop().ok_or_else(elusive);
        }
        let response = self.judge(response, "create the group")?.map_err(|_| elusive())?;
        let id = response.location.rsplit('/').next().filter(|id| !id.is_empty()).ok_or_else(elusive)?;
        Ok(RemoteGroup {
            connection: self.name.clone(),
            realm: self.realm().clone(),
            id: id.into(),
            path,
            tag: tag.into(),
            parent: parent.cloned(),
            ..RemoteGroup::default()
        })
    }

    /// `None` if the group is gone. `placed` are those whom Tenure had put there before this call.
    pub async fn members(
        &self,
        realm: &Realm,
        id: &KeycloakGroupId,
        placed: &HashSet<KeycloakUserId>,
    ) -> Result<Option<Vec<Member>>, Failure> {
        self.follow_rename(realm, id, None).await?;
        let path = ["groups", id.as_str(), "members"];
        let users = self.list(realm, &path, &[("briefRepresentation", "true")], placed.len()).await?;
        let member = |user: KeycloakUser| Member {
            placed: placed.contains(&user.id),
            storage: user.storage(),
            id: user.id,
            username: user.username,
            email: user.email,
            first_name: user.first_name,
            last_name: user.last_name,
        };
        Ok(users.map(|users| users.into_iter().map(member).collect()))
    }

    /// This takes its members' places and its whole subtree with it, unasked.
    pub async fn delete_group(&self, realm: &Realm, id: &KeycloakGroupId) -> Result<(), Failure> {
        self.change(Method::DELETE, realm, &["groups", id.as_str()], "delete the group").await.map(drop)
    }

    pub async fn add(&self, place: &Placement) -> Result<Option<Gone>, Failure> {
        self.change(
            Method::PUT,
            &place.realm,
            &["users", place.user_id.as_str(), "groups", place.group_id.as_str()],
            "add the member",
        )
        .await
    }

    pub async fn remove(&self, place: &Placement) -> Result<Option<Gone>, Failure> {
        self.change(
            Method::DELETE,
            &place.realm,
            &["users", place.user_id.as_str(), "groups", place.group_id.as_str()],
            "remove the member",
        )
        .await
    }
}
