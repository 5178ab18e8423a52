//! Given, when, then, for the rules' tests.
//!
//! Every world starts with the organization `polar`, its projects `glacier` and `tundra`, and their
//! resources `ice` and `moss` of the offering `hpc`. A person's id is their username.

mod worker;

use proptest::test_runner::{Config, RngSeed};
use serde::de::DeserializeOwned;
use serde_json::{Value, json};

pub use self::worker::*;
use super::account::Account;
use super::binding::Right;
use super::change::Change;
use super::ids::{AccountSerial, Position, same_name};
use super::input::events::{Arrival, Reading};
use super::input::{Command, Outcome, Terms};
use super::log::recall::Recall;
use super::log::{Fact, MadeByFact, Receipt, digest};
use super::membership::{MembershipState, MembershipView};
use super::people::User;
use super::time::Timestamp;
use super::{Input, State, Verdict, decide};

/// Property tests try the same cases on every run.
pub fn seeded(cases: u32) -> Config {
    Config { cases, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() }
}

pub struct World {
    pub state: State,
    pub verdict: Verdict,
    pub facts: Vec<Fact>,
    changes: Vec<Change>,
    recall: Recall,
    head: Position,
    now: Timestamp,
}

pub struct Published(pub Arrival);

impl Published {
    pub fn id(mut self, id: &str) -> Self {
        self.0.receipt.id = id.into();
        self
    }

    pub fn at(mut self, time: &str) -> Self {
        self.0.receipt.time = Some(time.parse().unwrap());
        self
    }

    pub fn source(mut self, source: &str) -> Self {
        self.0.receipt.source = source.into();
        self
    }
}

pub fn id<T: DeserializeOwned>(id: &str) -> T {
    serde_json::from_value(json!(id)).unwrap()
}

pub fn event(name: &str, data: Value) -> Published {
    let content = digest::word(&digest::of_fields([name, &data.to_string()]), 0).to_be_bytes();
    let receipt = Receipt { via: crate::domain::log::Via::Nats, content, ..Receipt::default() };
    Published(Arrival {
        erased: None,
        name: name.into(),
        actor: "test".into(),
        receipt,
        former_content: None,
        received: Timestamp::default(),
        body: Vec::new(),
        reading: Reading::of(name, data),
    })
}

pub fn user(name: &str) -> Value {
    json!({"id": name, "username": name})
}

pub fn resource_user(name: &str, resource: &str) -> Published {
    event("resource_user.created", json!({"user": user(name), "resource": resource, "role": "Member"}))
}

pub fn resource_user_deleted(name: &str, resource: &str) -> Published {
    event("resource_user.deleted", json!({"user": name, "resource": resource, "role": "Member"}))
}

pub fn offering_wide(name: &str) -> Published {
    event("membership.requested", json!({"user": user(name), "offering": "hpc", "role": "Viewer"}))
}

pub fn member(name: &str, project: &str) -> Published {
    event("role.granted", json!({"user": user(name), "project": project, "role": "member"}))
}

pub fn owner(name: &str) -> Published {
    event("role.granted", json!({"user": user(name), "organization": "polar", "role": "owner"}))
}

pub fn role_revoked(name: &str, project: &str) -> Published {
    event("role.revoked", json!({"user": name, "project": project, "role": "member"}))
}

pub fn deactivated(name: &str) -> Published {
    event("user.deactivated", json!({"user": user(name)}))
}

pub fn project_deleted(project: &str) -> Published {
    event("project.deleted", json!({"project": project}))
}

pub fn tracked_account(name: &str, project: &str) -> Published {
    event("service_account.created", json!({"account": {"id": name, "username": name}, "project": project}))
}

pub fn given<const N: usize>(events: [Published; N]) -> World {
    let mut world = World {
        state: State::default(),
        verdict: Verdict::Obeyed,
        facts: Vec::new(),
        changes: Vec::new(),
        recall: Recall::default(),
        head: 0,
        now: "2026-06-01".parse().unwrap(),
    };
    let named =
        |name: &str| json!({"id": name.to_lowercase(), "name": name, "slug": format!("{}-slug", name.to_lowercase())});
    let catalog = [("Ice", "Glacier"), ("Moss", "Tundra")].map(|(resource, project)| {
        let (mut resource, mut project) = (named(resource), named(project));
        project["organization"] = named("Polar");
        (resource["project"], resource["offering"]) = (project, json!("hpc"));
        event("resource.created", json!({"resource": resource}))
    });
    for event in catalog.into_iter().chain(events) {
        assert_eq!(world.when(event).verdict, Verdict::Obeyed);
    }
    world
}

impl World {
    fn take(&mut self, input: &Input) -> &mut Self {
        let decided = loop {
            match decide(&mut self.state, &self.recall, self.head, self.now, input) {
                Ok(decided) => break decided,
                Err(keys) => self.recall.fetched(&keys, []),
            }
        };
        decided.receipt.iter().for_each(|receipt| self.recall.take_in(receipt, 0));
        self.head += decided.entries.len() as Position;
        (self.verdict, self.facts, self.changes) = (decided.verdict, decided.facts, decided.report.changes);
        self
    }

    pub fn when(&mut self, event: Published) -> &mut Self {
        self.take(&Input::Event(Box::new(event.0)))
    }

    pub fn command(&mut self, command: Command) -> &mut Self {
        self.take(&Input::command("test", command))
    }

    pub fn trial(&mut self, command: Command) -> &mut Self {
        self.take(&Input::Trial(Box::new(command)))
    }

    pub fn local_account(&mut self, project: &str, name: &str) -> AccountSerial {
        self.command(Command::CreateLocalAccount {
            project: id(project),
            terms: Terms { name: name.into(), ..Terms::default() },
        });
        self.facts.iter().find_map(AccountSerial::made_by).unwrap()
    }

    pub fn bind(&mut self, project: &str, subject: &str, right: Right) -> &mut Self {
        self.command(Command::Bind { project: id(project), subject: subject.into(), right })
            .then_recorded("binding.added")
    }

    pub fn report(&mut self, outcome: Outcome) -> &mut Self {
        self.take(&outcome.into())
    }

    pub fn at(&mut self, time: &str) -> &mut Self {
        self.now = time.parse().unwrap();
        self.take(&Input::Tick)
    }

    pub fn user(&self, name: &str) -> &User {
        self.state.users.get(&id(name)).unwrap()
    }

    pub fn account(&self, name: &str) -> &Account {
        self.state.account(&id(name)).unwrap()
    }

    pub fn views(&self) -> Vec<MembershipView> {
        self.state.membership_views().collect()
    }

    /// `levels` are resources, or the offering for a membership that is offering-wide.
    #[track_caller]
    pub fn then_holds<const N: usize>(&mut self, name: &str, levels: [&str; N]) -> &mut Self {
        let held = self
            .views()
            .into_iter()
            .filter(|view| same_name(&view.username, name) && view.state != MembershipState::Revoking);
        assert_eq!(
            held.map(|view| view.resource.map_or(view.offering.to_string(), |resource| resource.to_string()))
                .collect::<Vec<_>>(),
            levels
        );
        self
    }

    /// What the last command reported, each as `mira gains Member on Ice`.
    #[track_caller]
    pub fn then_changes<const N: usize>(&mut self, expected: [&str; N]) -> &mut Self {
        let told =
            |Change { direction, who, what }: &Change| format!("{who} {} {what}", json!(direction).as_str().unwrap());
        assert_eq!(self.verdict, Verdict::Obeyed);
        assert_eq!(self.changes.iter().map(told).collect::<Vec<_>>(), expected);
        self
    }

    #[track_caller]
    pub fn then_rejected(&mut self, part: &str) -> &mut Self {
        assert!(
            matches!(&self.verdict, Verdict::Rejected(reason) if reason.contains(part)),
            "{:?} lacks {part:?}",
            self.verdict
        );
        self
    }

    fn flags(&self) -> Vec<String> {
        let facts = self.facts.iter().map(Fact::to_parts);
        facts.filter(|(name, _)| name == "event.flagged").map(|(_, data)| data).collect()
    }

    pub fn is_flagged(&self) -> bool {
        !self.flags().is_empty()
    }

    #[track_caller]
    pub fn then_flagged(&mut self, part: &str) -> &mut Self {
        assert!(self.flags().iter().any(|flag| flag.contains(part)), "{:?} lacks {part:?}", self.flags());
        self
    }

    #[track_caller]
    pub fn then_not_flagged(&mut self) -> &mut Self {
        assert_eq!((&self.verdict, self.flags()), (&Verdict::Obeyed, Vec::new()));
        self
    }

    #[track_caller]
    pub fn then_repeat(&mut self) -> &mut Self {
        assert_eq!(self.verdict, Verdict::Repeat);
        self
    }

    #[track_caller]
    pub fn then_recorded(&mut self, name: &str) -> &mut Self {
        assert!(
            self.facts.iter().any(|fact| fact.to_parts().0 == name),
            "no {name} in {:?} ({:?})",
            self.facts,
            self.verdict
        );
        self
    }
}
