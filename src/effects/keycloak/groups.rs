//! Reading, making and deleting groups, and changing their members.

use std::collections::HashMap;

use serde::Deserialize;
use serde_json::json;

use super::{Gone, Keycloak, KeycloakUser};
use crate::domain::group::GroupPath;
use crate::domain::ids::{KeycloakGroupId, KeycloakUserId, Realm, Text};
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
            id: group.id,
        }
    }

    pub async fn group(&self, realm: &Realm, id: &KeycloakGroupId) -> Result<Option<RemoteGroup>, Failure> {
        Ok(self.get(realm, &["groups", id.as_str()], &[]).await?.map(|(group, _)| self.remote(realm, group)))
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
        let groups =
            self.list(realm, &path, &query, |group: &Representation| group.id.as_str()).await?.unwrap_or_default();
        Ok(groups
            .into_iter()
            .filter(|group| name.is_none_or(|name| group.name == name))
            .map(|group| self.remote(realm, group))
            .collect())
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
    pub async fn find_or_create(&self, path: &GroupPath, tag: &str) -> Result<RemoteGroup, Failure> {
        let mut group = RemoteGroup::default();
        for (depth, name) in path.0.iter().enumerate() {
            let parent = (depth > 0).then_some(&group.id);
            let tag = if depth + 1 == path.0.len() { tag } else { PARENT_TAG };
            group = match self.children(self.realm(), parent, Some(name)).await?.pop() {
                Some(found) => found,
                None => self.create(parent, GroupPath(path.0[..=depth].to_vec()), name, tag).await?,
            };
        }
        Ok(group)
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
            subgroups: 0,
        })
    }

    /// `None` if the group is gone. `placed` says whom Tenure had put there before this call.
    pub async fn members(
        &self,
        realm: &Realm,
        id: &KeycloakGroupId,
        placed: impl Fn(&KeycloakUserId) -> bool,
    ) -> Result<Option<Vec<Member>>, Failure> {
        let users = self
            .list(
                realm,
                &["groups", id.as_str(), "members"],
                &[("briefRepresentation", "true")],
                |user: &KeycloakUser| user.id.as_str(),
            )
            .await?;
        let member = |KeycloakUser { id, username, email, first_name, last_name, .. }| Member {
            placed: placed(&id),
            id,
            username,
            email,
            first_name,
            last_name,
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
