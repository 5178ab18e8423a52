//! Random events, and a model of what they should come to that shares no code with the rules.
//! The tests on real processes use it too.

use std::collections::{BTreeMap, BTreeSet};

use serde_json::{Value, json};

#[derive(Clone, Copy)]
pub struct Size {
    pub people: usize,
    /// Each has two resources.
    pub projects: usize,
    pub events: usize,
    /// Whether the offering's template puts all resources' members in one group.
    pub shared_groups: bool,
}

pub struct Script {
    pub size: Size,
    pub events: Vec<Value>,
}

/// A group's name, and a username.
pub type Access = BTreeSet<(String, String)>;

pub fn person(number: usize) -> String {
    format!("person{number}")
}

/// A group's name as the model knows it, without its parents or the suffix of a name that was taken.
pub fn plain_name(path: &str) -> String {
    path.rsplit('/').next().unwrap().split('-').next().unwrap().to_owned()
}

fn project_of(resource: &str) -> String {
    resource[..resource.len() - 1].to_owned()
}

impl Script {
    fn new(size: Size) -> Self {
        let mut script = Self { size, events: Vec::new() };
        let template = if size.shared_groups { "$role_name" } else { "" };
        script.add("offering.created", json!({"offering": {"id": "hpc", "keycloak_group_name_template": template}}), 0);
        (0..size.projects).for_each(|project| script.create(&format!("p{project}")));
        script
    }

    /// `late_by` puts its time that many events back.
    fn add(&mut self, name: &str, data: Value, late_by: usize) {
        let number = self.events.len();
        let time =
            chrono::DateTime::from_timestamp(1_600_000_000 + 2 * number as i64 - (2 * late_by as i64 - 1).max(0), 0)
                .unwrap();
        self.events.push(json!({
            "id": format!("e{number}"),
            "source": "model",
            "type": name,
            "time": time.to_rfc3339(),
            "data": data,
        }));
    }

    fn create(&mut self, project: &str) {
        self.add("project.created", json!({"project": project}), 0);
        for letter in ["a", "b"] {
            self.add(
                "resource.created",
                json!({"resource": {"id": format!("{project}{letter}"), "project": project, "offering": "hpc"}}),
                0,
            );
        }
    }

    fn grant(&mut self, who: &str, resource: &str, late_by: usize) {
        self.add(
            "resource_user.created",
            json!({"user": {"id": who, "username": who}, "resource": resource, "role": "M"}),
            late_by,
        );
    }

    pub fn grant_all_then_deactivate(people: usize) -> Self {
        let mut script = Self::new(Size { people, projects: 1, events: 0, shared_groups: false });
        (0..people).for_each(|number| script.grant(&person(number), "p0a", 0));
        (0..people).for_each(|number| script.add("user.deactivated", json!({"user": person(number)}), 0));
        script
    }

    pub fn random(random: &mut fastrand::Rng, size: Size) -> Self {
        let mut script = Self::new(size);
        while script.events.len() < size.events {
            let (who, project) = (person(random.usize(..size.people)), format!("p{}", random.usize(..size.projects)));
            let (resource, account) =
                (format!("{project}{}", ["a", "b"][random.usize(..2)]), format!("account{}", script.events.len()));
            let user = json!({"id": who, "username": who});
            // In a long script these would be most of the work, and leave little to revoke singly.
            let sweeping = random.usize(..size.events) < 100;
            match random.u32(..100) {
                0..32 => script.grant(&who, &resource, 0),
                32..38 => script.grant(&who, &resource, random.usize(1..8)),
                38..56 => {
                    script.add("resource_user.deleted", json!({"user": user, "resource": resource, "role": "M"}), 0)
                }
                56..60 => script.add("user.deactivated", json!({"user": user}), 0),
                60..68 => script.add("user.activated", json!({"user": user}), 0),
                68..71 => script.add("role.granted", json!({"user": user, "project": project, "role": "member"}), 0),
                71..76 => script.add("role.revoked", json!({"user": user, "project": project}), 0),
                76..84 => script.events.push(script.events[random.usize(..script.events.len())].clone()),
                84..87 if sweeping => script.add(
                    "service_account.created",
                    json!({"account": {"id": account, "username": account}, "project": project}),
                    0,
                ),
                87..90 if sweeping => script.add(
                    "service_account.requested",
                    json!({"account": {"id": account, "name": account}, "project": project}),
                    0,
                ),
                90..94 if sweeping => (0..size.people).for_each(|number| script.grant(&person(number), &resource, 0)),
                94.. if sweeping => {
                    script.add("project.deleted", json!({"project": project}), 0);
                    if size.events > 100 || random.bool() {
                        script.create(&project);
                    }
                }
                _ => {}
            }
        }
        script
    }

    /// What the first `count` events come to.
    pub fn model(&self, count: usize) -> Model {
        let mut model = Model { shared_groups: self.size.shared_groups, ..Model::default() };
        self.events[..count].iter().for_each(|event| model.take(event));
        model
    }
}

#[derive(Default)]
pub struct Model {
    shared_groups: bool,
    /// The ids of the events that the log should have, in order.
    pub log: Vec<String>,
    seen: BTreeSet<String>,
    /// Usernames and resources.
    held: BTreeSet<(String, String)>,
    roles: BTreeSet<(String, String)>,
    /// Deactivated people, and deleted projects and resources.
    gone: BTreeSet<String>,
    /// When a person, a project, or a person's place in a project or resource was last revoked.
    revoked: BTreeMap<(String, String), String>,
    /// For each tracked account, its project while it is open.
    pub accounts: BTreeMap<String, Option<String>>,
    pub ever_granted: Access,
}

impl Model {
    fn group(&self, resource: &str) -> String {
        if self.shared_groups { "M".into() } else { format!("hpc_{resource}_M") }
    }

    pub fn access(&self) -> Access {
        self.held.iter().map(|(who, resource)| (self.group(resource), who.clone())).collect()
    }

    fn take(&mut self, event: &Value) {
        let text = |value: &Value| value.as_str().or(value["id"].as_str()).unwrap_or_default().to_owned();
        if !self.seen.insert(text(&event["id"])) {
            return;
        }
        self.log.push(text(&event["id"]));
        let (data, time) = (&event["data"], text(&event["time"]));
        let (who, project, resource) = (text(&data["user"]), text(&data["project"]), text(&data["resource"]));
        let mut revoke = |who: &str, what: &str| _ = self.revoked.insert((who.into(), what.into()), time.clone());
        match event["type"].as_str().unwrap() {
            "resource_user.created" => self.grant(who, resource, &time),
            "resource_user.deleted" => {
                revoke(&who, &resource);
                self.held.remove(&(who, resource));
            }
            "user.deactivated" => {
                revoke(&who, "");
                self.held.retain(|(holder, _)| *holder != who);
                self.roles.retain(|(holder, _)| *holder != who);
                self.gone.insert(who);
            }
            "role.granted" if !self.gone.contains(&who) && !self.gone.contains(&project) => {
                _ = self.roles.insert((who, project))
            }
            "role.revoked" => {
                revoke(&who, &project);
                self.held.retain(|(holder, resource)| *holder != who || project_of(resource) != project);
                self.roles.remove(&(who, project));
            }
            "project.deleted" => {
                revoke("", &project);
                self.held.retain(|(_, resource)| project_of(resource) != project);
                self.roles.retain(|(_, within)| *within != project);
                self.accounts.values_mut().for_each(|open| _ = open.take_if(|within| *within == project));
                self.gone.extend([format!("{project}a"), format!("{project}b"), project]);
            }
            "user.activated" | "project.created" | "resource.created" => {
                _ = self.gone.remove(&[who, project, resource].concat())
            }
            "service_account.created" if !self.gone.contains(&project) => {
                _ = self.accounts.insert(text(&data["account"]), Some(project))
            }
            _ => {}
        }
    }

    fn grant(&mut self, who: String, resource: String, time: &str) {
        let project = project_of(&resource);
        let mut covers =
            vec![(who.clone(), resource.clone()), (who.clone(), String::new()), (String::new(), project.clone())];
        covers.extend(Some((who.clone(), project)).filter(|role| !self.roles.contains(role)));
        let is_stale =
            covers.iter().any(|cover| self.revoked.get(cover).is_some_and(|revoked| revoked.as_str() > time));
        if !is_stale && !self.gone.contains(&who) && !self.gone.contains(&resource) {
            self.ever_granted.insert((self.group(&resource), who.clone()));
            self.held.insert((who, resource));
        }
    }
}
