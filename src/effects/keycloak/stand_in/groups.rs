//! The stand-in's routes under `groups`.

use serde_json::{Value, json};

use super::{Group, Realm, created, done, missing, no_such_route, page};
use crate::effects::transport::{Request, Response};

impl Realm {
    fn children(&self, parent: Option<&str>) -> impl Iterator<Item = (&String, &Group)> {
        self.groups.iter().filter(move |(_, group)| group.parent.as_deref() == parent)
    }

    pub(super) fn describe_group(&self, id: &str) -> Value {
        let Group { name, path, parent, attributes, roles, .. } = &self.groups[id];
        json!({
            "id": id,
            "name": name,
            "path": path,
            "parentId": parent,
            "attributes": attributes,
            "realmRoles": roles,
            "subGroupCount": self.children(Some(id)).count(),
        })
    }

    pub(super) fn about_groups(&mut self, request: &Request, path: &[&str]) -> Response {
        let (parent, name) = (path.first().copied(), request.query("search"));
        match (request.method.as_str(), path) {
            (_, [id, ..]) if !self.groups.contains_key(*id) => missing("Could not find group by id"),
            ("GET", []) if request.query("populateHierarchy").is_some() => {
                let part = name.unwrap_or_default().to_lowercase();
                let found = self.groups.iter().filter(|(_, group)| group.name.to_lowercase().contains(&part));
                page(request, found.map(|(id, _)| self.describe_group(id)))
            }
            ("GET", [] | [_, "children"]) => {
                let found =
                    self.children(parent).filter(|(_, group)| name.as_ref().is_none_or(|name| *name == group.name));
                page(request, found.map(|(id, _)| self.describe_group(id)))
            }
            ("POST", [] | [_, "children"]) => self.add_group(parent, request.json()),
            ("GET", [id]) => Response::of(200, &self.describe_group(id)),
            ("GET", [id, "members"]) => {
                let visible = self.groups[*id].members.iter().filter(|member| !self.is_out_of_reach(member));
                page(request, visible.map(|member| self.describe_user(member)))
            }
            ("POST", [id, "role-mappings", "realm"]) => {
                let roles = request.json().as_array().into_iter().flatten().map(|role| role["name"].clone());
                self.groups.entry(id.to_string()).or_default().roles.extend(roles);
                done()
            }
            ("DELETE", [id]) => {
                self.delete_group(id);
                done()
            }
            _ => no_such_route(),
        }
    }

    fn add_group(&mut self, parent: Option<&str>, body: &Value) -> Response {
        let Some(name) = body["name"].as_str().filter(|name| !name.is_empty()) else {
            return Response::of(400, &json!({"errorMessage": "Group name is missing"}));
        };
        if self.children(parent).any(|(_, sibling)| sibling.name == name) {
            return created(None);
        }
        let path = format!("{}/{name}", parent.map_or("", |parent| &self.groups[parent].path));
        let (id, attributes) = (self.new_id(), body.get("attributes").cloned().unwrap_or(json!({})));
        let group = Group { name: name.into(), path, parent: parent.map(Into::into), attributes, ..Group::default() };
        self.groups.insert(id.clone(), group);
        created(Some(id))
    }

    fn delete_group(&mut self, id: &str) {
        for child in self.children(Some(id)).map(|(child, _)| child.clone()).collect::<Vec<_>>() {
            self.delete_group(&child);
        }
        let Some(mut group) = self.groups.remove(id) else { return };

        // The directory keeps its members, and Keycloak makes a bare group again for them.
        group.members.retain(|member| self.is_federated(member));
        if !group.members.is_empty() {
            let id = self.new_id();
            self.groups.insert(id, Group { attributes: json!({}), roles: Vec::new(), ..group });
        }
    }
}
