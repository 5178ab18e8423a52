//! Random events of every type, as an untidy platform would publish them. The tests on real processes use them too.

use std::collections::{BTreeMap, BTreeSet};

use fastrand::Rng;
use serde_json::{Value, json};

use super::model::{Model, person};

/// When the simulation's clock starts.
pub const SIMULATED_DAY: &str = "2026-01-01T00:00:00Z";
const SIMULATED_EXPIRIES: [&str; 2] = ["2026-01-01T12:00:00Z", "2026-01-02T12:00:00Z"];
const DISTANT_EXPIRIES: [&str; 2] = ["2090-01-01T12:00:00Z", "2090-01-02T12:00:00Z"];
const ORGANIZATIONS: [&str; 2] = ["g0", "g1"];
/// A record remembers each former parent once, so after more moves Tenure may take what the model leaves.
const MOST_MOVES: usize = 2;
/// A grant that is late past these alone gets just what it would have got in time. Past others it may get less.
const CAN_BE_OVERTAKEN: [&str; 8] = [
    "resource_user.",
    "membership.",
    "role.revoked",
    "user.deactivated",
    "user.activated",
    "project.deleted",
    "resource.deleted",
    "service_account.",
];

#[derive(Clone, Copy)]
pub struct Size {
    pub people: usize,
    /// Each starts with two resources.
    pub projects: usize,
    /// How many follow those that set the scene.
    pub events: usize,
    /// Whether the offering's template puts all resources' members in one group.
    pub shared_groups: bool,
}

/// What a script is played against.
#[derive(Clone, Copy, PartialEq)]
pub enum Services {
    /// Nobody is renamed or has a `keycloak_id`, no time lies ahead, and nothing expires.
    Real,
    Simulated,
}

pub struct Script {
    pub size: Size,
    pub events: Vec<Value>,
    /// For each event, its place in the order in which they happened.
    happened: Vec<i64>,
    /// The index of an event, and the number and username of a Keycloak user who is made or renamed with it.
    pub in_keycloak: Vec<(usize, usize, String)>,
}

pub fn keycloak_id(number: usize) -> String {
    format!("keycloak-{number}")
}

impl Script {
    pub fn grant_all_then_deactivate(people: usize) -> Self {
        let grant = |number| {
            let user = json!({"id": format!("u{number}"), "username": person(number)});
            ("resource_user.created", json!({"user": user, "resource": "p0a", "role": "M"}))
        };
        let deactivation = |number| ("user.deactivated", json!({"user": format!("u{number}")}));
        Self::of(people, &(0..people).map(grant).chain((0..people).map(deactivation)).collect::<Vec<_>>())
    }

    /// One project with two resources, and then these events in this order.
    pub fn of(people: usize, events: &[(&str, Value)]) -> Self {
        let mut platform =
            Platform::new(Size { people, projects: 1, events: 0, shared_groups: false }, Services::Real, 0);
        events.iter().for_each(|(name, data)| platform.add(name, data.clone()));
        platform.script
    }

    pub fn random(seed: u64, size: Size, services: Services) -> Self {
        Platform::new(size, services, seed).run()
    }

    /// What the first `count` events come to.
    pub fn model(&self, count: usize) -> Model {
        let mut seen = BTreeSet::new();
        let id = |index: usize| self.events[index]["id"].as_str().unwrap().to_owned();
        let mut firsts: Vec<usize> = (0..count).filter(|index| seen.insert(id(*index))).collect();

        let mut model = Model::new(self.size.shared_groups);
        model.log = firsts.iter().copied().map(id).collect();
        firsts.sort_by_key(|index| self.happened[*index]);
        firsts.into_iter().for_each(|index| model.take(&self.events[index]));
        model
    }
}

/// Makes a script, and keeps a model of it so as to know what exists.
struct Platform {
    script: Script,
    model: Model,
    random: Rng,
    is_simulated: bool,
    /// Which of two sources is publishing. The second one's clock is ahead.
    is_second_source: bool,
    /// The numbers of the people who have not been replaced.
    people: Vec<usize>,
    moves: BTreeMap<String, usize>,
}

impl Platform {
    fn new(size: Size, services: Services, seed: u64) -> Self {
        let mut platform = Self {
            script: Script { size, events: Vec::new(), happened: Vec::new(), in_keycloak: Vec::new() },
            model: Model::new(size.shared_groups),
            random: Rng::with_seed(seed),
            is_simulated: services == Services::Simulated,
            is_second_source: false,
            people: (0..size.people).collect(),
            moves: BTreeMap::new(),
        };
        platform.create_offering();
        for project in (0..size.projects).map(|number| format!("p{number}")) {
            platform.add("project.created", json!({"project": {"id": project, "organization": ORGANIZATIONS[0]}}));
            ["a", "b"].iter().for_each(|letter| platform.create_resource(&format!("{project}{letter}"), &project));
        }
        platform
    }

    fn run(mut self) -> Script {
        // Every third person is at first known by username in some events, and by id in others.
        for number in (0..self.script.size.people).filter(|number| number % 3 != 1) {
            if self.has_given_id(number) && number % 3 == 2 {
                self.name_in_keycloak(number, &format!("otherwise{number}"));
            }
            self.create_user(number, &person(number));
        }
        let end = self.script.events.len() + self.script.size.events;
        while self.script.events.len() < end {
            self.is_second_source ^= self.random.u32(..8) == 0;
            // In a long script, sweeping events would be most of the work, and leave little to revoke singly.
            let may_sweep = self.random.usize(..self.script.size.events) < 100;
            match self.random.u32(..100) {
                0..48 => self.about_a_membership(),
                48..60 => self.about_a_role(),
                60..78 => self.about_a_user(),
                78..83 => self.repeat(),
                83.. if may_sweep => self.about_the_catalog(),
                _ => {}
            }
        }
        self.script
    }

    fn source(&self) -> &'static str {
        if self.is_second_source { "ahead" } else { "model" }
    }

    fn add(&mut self, name: &str, data: Value) {
        self.add_late(name, data, 0);
        self.model.take(self.script.events.last().unwrap());
    }

    /// `late_by` puts its time before that many events.
    fn add_late(&mut self, name: &str, data: Value, late_by: usize) {
        let number = self.script.events.len();
        let happened = 2 * number as i64 - (2 * late_by as i64 + 1) * i64::from(late_by > 0);
        let start = if self.is_simulated && self.is_second_source { SIMULATED_DAY } else { "2020-01-01T00:00:00Z" };
        let seconds = happened + if self.is_second_source { 7200 } else { 0 };
        let time = chrono::DateTime::parse_from_rfc3339(start).unwrap() + chrono::Duration::seconds(seconds);

        let (id, source) = (format!("e{number}"), self.source());
        self.script
            .events
            .push(json!({"id": id, "source": source, "type": name, "time": time.to_rfc3339(), "data": data}));
        self.script.happened.push(happened);
    }

    fn repeat(&mut self) {
        let index = self.random.usize(..self.script.events.len());
        self.script.events.push(self.script.events[index].clone());
        self.script.happened.push(self.script.happened[index]);
    }

    fn pick<T: Clone>(&mut self, among: &[T]) -> T {
        among[self.random.usize(..among.len())].clone()
    }

    fn any_person(&mut self) -> usize {
        self.people[self.random.usize(..self.people.len())]
    }

    fn any_project(&mut self) -> String {
        format!("p{}", self.random.usize(..self.script.size.projects))
    }

    fn any_resource(&mut self) -> String {
        self.any_project() + self.pick(&["a", "b"])
    }

    /// An event's data that names a person: by a bare id, by id and username, or by username alone.
    fn naming(&mut self, number: usize, takes_username: bool) -> Value {
        let (id, known) = (format!("u{number}"), self.model.person(number));
        match self.random.u32(..3) {
            _ if known.username.is_empty() || known.is_deleted => json!({"user": id}),
            0 if takes_username => json!({"username": known.username}),
            1 => json!({"user": {"id": id, "username": known.username}}),
            _ => json!({"user": id}),
        }
    }

    fn about_a_membership(&mut self) {
        let (number, resource) = (self.any_person(), self.any_resource());
        let (is_grant, is_short_form) = (self.random.u32(..3) > 0, self.random.bool());
        let is_unlinked = self.model.person(number).username.is_empty();
        if is_grant && !is_unlinked && self.random.u32(..5) == 0 {
            return self.grant_late(number, &resource);
        }

        let is_by_first_name = is_unlinked && (is_grant || !is_short_form);
        let is_short_form = is_short_form && !is_by_first_name;
        let mut data =
            if is_by_first_name { json!({"username": person(number)}) } else { self.naming(number, !is_short_form) };
        data["role"] = self.pick(&[json!("M"), json!("M"), json!({"id": 1, "name": "M"}), json!("V")]);
        if data["role"] == "M" && !self.model.listed_roles.is_empty() && self.random.bool() {
            data["role"] = json!(1);
        }
        if is_short_form || self.random.u32(..6) > 0 {
            data["resource"] = json!(resource);
        } else {
            data["offering"] = json!("hpc");
        }
        if is_grant && !is_short_form && self.random.bool() {
            let [sooner, later] = if self.is_simulated { SIMULATED_EXPIRIES } else { DISTANT_EXPIRIES };
            data["expires_at"] = json!(self.pick(&[Some(sooner), Some(later), None]));
        }

        let names =
            [["membership.revoked", "membership.requested"], ["resource_user.deleted", "resource_user.created"]];
        self.add(names[usize::from(is_short_form)][usize::from(is_grant)], data);
    }

    fn grant_late(&mut self, number: usize, resource: &str) {
        let can_be_overtaken = |event: &&Value| {
            let name = event["type"].as_str().unwrap();
            // Past a revocation in a scope that something has left, it is flagged and may get more.
            let may_be_in_old_scope = name == "role.revoked" && !self.moves.is_empty();
            event["source"] == self.source()
                && !may_be_in_old_scope
                && CAN_BE_OVERTAKEN.iter().any(|start| name.starts_with(start))
        };
        let late_by = self.script.events.iter().rev().take(7).take_while(can_be_overtaken).count();
        let data = json!({"user": format!("u{number}"), "resource": resource, "role": "M"});
        self.add_late("resource_user.created", data, late_by);
    }

    fn about_a_role(&mut self) {
        let (number, is_grant) = (self.any_person(), self.random.bool());
        let mut data = self.naming(number, !is_grant);
        if self.random.u32(..3) == 0 {
            data["organization"] = json!(self.pick(&ORGANIZATIONS));
        } else {
            data["project"] = json!(self.any_project());
        }
        if is_grant || self.random.bool() {
            data["role"] = json!(self.pick(&["member", "admin"]));
        }
        self.add(if is_grant { "role.granted" } else { "role.revoked" }, data);
    }

    /// Only a name whose holder has a given id may pass to another. Tenure cannot tell who had any other.
    fn has_given_id(&self, number: usize) -> bool {
        self.is_simulated && number.is_multiple_of(2)
    }

    fn create_user(&mut self, number: usize, username: &str) {
        let mut user = json!({"id": format!("u{number}"), "username": username});
        if self.has_given_id(number) {
            user["keycloak_id"] = json!(keycloak_id(number));
        }
        self.add("user.created", json!({"user": user}));
    }

    fn name_in_keycloak(&mut self, number: usize, username: &str) {
        self.script.in_keycloak.push((self.script.events.len(), number, username.into()));
    }

    fn rename(&mut self, names: &[(usize, String)]) {
        names.iter().for_each(|(number, username)| self.name_in_keycloak(*number, username));
        for (number, username) in names {
            self.add("user.updated", json!({"user": {"id": format!("u{number}"), "username": username}}));
        }
    }

    fn about_a_user(&mut self) {
        let (number, other) = (self.any_person(), self.any_person());
        let (known, others) = (self.model.person(number), self.model.person(other));
        let (named, fresh_name) = (self.naming(number, true), format!("renamed{}", self.script.events.len()));
        let can_give_name_up = self.has_given_id(number);
        let can_swap =
            can_give_name_up && self.has_given_id(other) && !others.username.is_empty() && !others.is_deleted;

        match self.random.u32(..16) {
            _ if known.is_deleted => self.create_user(number, &known.username),
            0..8 if known.username.is_empty() => self.create_user(number, &person(number)),
            _ if known.is_suspended => self.add("user.activated", named),
            8..11 => self.add("user.deactivated", named),
            11.. => {
                let (flag, is_set) = (self.pick(&["is_staff", "is_staff", "is_support"]), self.random.bool());
                self.add("user.updated", json!({"user": {"id": format!("u{number}"), flag: is_set}}));
            }
            0 => self.add("user.deleted", named),
            1 | 2 if can_give_name_up => self.replace(number, &known.username),
            3..6 if can_swap => self.rename(&[(number, others.username), (other, known.username)]),
            _ if self.is_simulated => self.rename(&[(number, fresh_name)]),
            _ => {}
        }
    }

    /// Someone leaves, and a newcomer gets their username.
    fn replace(&mut self, number: usize, username: &str) {
        let newcomer = self.people.iter().max().unwrap() + 1;
        self.people.retain(|other| *other != number);
        self.people.push(newcomer);

        self.name_in_keycloak(number, &format!("left{number}"));
        self.name_in_keycloak(newcomer, username);
        self.add("user.deleted", json!({"user": format!("u{number}")}));
        self.create_user(newcomer, username);
    }

    fn create_offering(&mut self) {
        let template = if self.script.size.shared_groups { "$role_name" } else { "" };
        self.add("offering.created", json!({"offering": {"id": "hpc", "keycloak_group_name_template": template}}));
    }

    fn create_resource(&mut self, id: &str, project: &str) {
        self.add("resource.created", json!({"resource": {"id": id, "project": project, "offering": "hpc"}}));
    }

    /// Makes all that is deleted again, where it was.
    fn create_again(&mut self) {
        let (deleted, parents) = (self.model.deleted.clone(), self.model.parents.clone());
        // Parents sort before their children, unless a resource has moved.
        let mut deleted: Vec<String> = deleted.into_iter().collect();
        deleted.sort_by_key(|id| id.ends_with(['a', 'b']));
        for id in deleted {
            match parents.get(&id) {
                None => self.add("organization.created", json!({"organization": id})),
                Some(project) if id.ends_with(['a', 'b']) => self.create_resource(&id, project),
                Some(parent) => self.add("project.created", json!({"project": {"id": id, "organization": parent}})),
            }
        }
    }

    fn move_to(&mut self, kind: &str, id: &str, parent_kind: &str, parent: &str) {
        let moves = self.moves.entry(id.into()).or_default();
        if *moves < MOST_MOVES && !self.model.deleted.contains(id) && !self.model.deleted.contains(parent) {
            *moves += 1;
            self.add(&format!("{kind}.updated"), json!({kind: {"id": id, parent_kind: parent}}));
        }
    }

    fn delete(&mut self, kind: &str, id: &str) {
        self.add(&format!("{kind}.deleted"), json!({kind: id}));
        if self.script.size.events > 100 || self.random.bool() {
            self.create_again();
        }
    }

    fn about_the_catalog(&mut self) {
        let (resource, project, organization) = (self.any_resource(), self.any_project(), self.pick(&ORGANIZATIONS));
        let account = format!("account{}", self.script.events.len());
        let roles = [json!({"id": 1, "name": "M"}), json!({"id": 2, "name": "V"})];

        match self.random.u32(..32) {
            0..6 => self.move_to("resource", &resource, "project", &project),
            6..9 => self.move_to("project", &project, "organization", organization),
            9..12 => self.delete("project", &project),
            12 | 13 => self.delete("resource", &resource),
            14 => self.delete("organization", organization),
            15 => {
                self.add("offering.deleted", json!({"offering": "hpc"}));
                self.create_offering();
            }
            16 | 17 => {
                let listed = &roles[..self.random.usize(1..3)];
                self.add("offering.updated", json!({"offering": {"id": "hpc", "roles": listed}}));
            }
            18 if !self.model.deleted.contains(organization) => {
                self.add("organization.updated", json!({"organization": {"id": organization, "name": "Polar"}}))
            }
            19..22 => {
                let account = json!({"id": account, "username": account});
                self.add("service_account.created", json!({"account": account, "project": project}));
            }
            22..24 => {
                let account = json!({"id": account, "name": account});
                self.add("service_account.requested", json!({"account": account, "project": project}));
            }
            24..27 => {
                if let Some(account) = self.random.choice(self.model.accounts.keys()).cloned() {
                    self.add("service_account.deleted", json!({"account": account}));
                }
            }
            27 => self.add("cleanup.requested", json!({"job": "verify_service_accounts"})),
            _ => self.grant_to_all(&resource),
        }
    }

    fn grant_to_all(&mut self, resource: &str) {
        for number in self.people.clone() {
            if !self.model.person(number).username.is_empty() {
                let data = json!({"user": format!("u{number}"), "resource": resource, "role": "M"});
                self.add("resource_user.created", data);
            }
        }
    }
}
