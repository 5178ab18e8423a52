//! Playing the worker in a scenario: reporting what Keycloak did, and asserting stages and needs.
//!
//! Keycloak's id for a person is `id-` and their name. Most scenarios have one group, whose id there is [`REMOTE`].

use std::time::Duration;

use super::{World, given, resource_user};
use crate::domain::Verdict;
use crate::domain::group::{Group, GroupPath, GroupStage};
use crate::domain::ids::{MembershipId, Position, Text};
use crate::domain::input::{Call, Member, Outcome, RemoteGroup};
use crate::domain::membership::{Membership, Placement, Sighting, Stage, Storage, Traces};
use crate::domain::work::Action;

pub const REMOTE: &str = "remote-group";
const SETTLE: Duration = Duration::from_secs(60);

/// What a worker knows of the membership that it was handed, which may have changed since.
#[derive(Clone)]
pub struct Planned {
    pub membership: MembershipId,
    pub generation: Position,
    pub placement: Placement,
}

/// A world in which these people are confirmed members on `ice`.
pub fn with_active(names: &[&str]) -> World {
    let mut world = given([]);
    for name in names {
        world.when(resource_user(name, "ice")).group_exists().activate(name);
    }
    world
}

pub fn in_keycloak(name: &str) -> Member {
    Member {
        id: format!("id-{name}").as_str().into(),
        username: name.into(),
        storage: Storage::Local,
        ..Member::default()
    }
}

pub fn remote_group(id: &str, path: &[&str]) -> RemoteGroup {
    RemoteGroup {
        connection: "default".into(),
        realm: "realm".into(),
        id: id.into(),
        path: GroupPath(path.iter().copied().map(Text::from).collect()),
        ..RemoteGroup::default()
    }
}

impl World {
    /// The person's newest one that is still in the state.
    pub fn membership(&self, name: &str) -> Option<&Membership> {
        self.state.memberships.iter().rfind(|membership| membership.username == name)
    }

    /// The oldest one that is still in the state.
    #[track_caller]
    pub fn group(&self) -> Group {
        self.state.groups.iter().next().unwrap().clone()
    }

    /// Reports the group as created, if it is waiting for that.
    pub fn group_exists(&mut self) -> &mut Self {
        let group = self.group();
        if group.stage != GroupStage::Creating {
            return self;
        }
        let remote = RemoteGroup { path: group.path.clone(), ..remote_group(REMOTE, &[]) };
        self.report(Outcome::GroupFound { group: group.id, generation: group.generation.position, remote, owned: true })
    }

    #[track_caller]
    pub fn plan(&self, name: &str) -> Planned {
        let membership = self.membership(name).unwrap();
        let placement = Placement {
            connection: "default".into(),
            realm: "realm".into(),
            group_id: REMOTE.into(),
            user_id: in_keycloak(name).id,
        };
        Planned { membership: membership.id, generation: membership.generation.position, placement }
    }

    pub fn placing(&mut self, planned: &Planned) -> &mut Self {
        let Planned { membership, generation, placement } = planned.clone();
        let seen = Sighting { storage: Storage::Local, ..Sighting::default() };
        self.report(Outcome::Placing { membership, generation, placement, seen })
    }

    pub fn added(&mut self, planned: &Planned) -> &mut Self {
        let Planned { membership, generation, .. } = *planned;
        self.report(Outcome::Added { membership, generation, first_name: Text::default(), last_name: Text::default() })
    }

    pub fn activate(&mut self, name: &str) -> &mut Self {
        let planned = self.plan(name);
        self.placing(&planned).added(&planned).then_stage(name, Stage::Active)
    }

    pub fn absent(&mut self, name: &str) -> &mut Self {
        let Planned { membership, generation, .. } = self.plan(name);
        self.report(Outcome::PersonAbsent { membership, generation, error: None })
    }

    /// `gone` says that Keycloak had no such user or group.
    pub fn removed(&mut self, planned: &Planned, gone: bool) -> &mut Self {
        let Planned { membership, generation, placement } = planned.clone();
        self.report(Outcome::Removed {
            membership,
            generation,
            removed: vec![placement],
            gone,
            traces: Traces::default(),
            settle: SETTLE,
        })
    }

    pub fn remove(&mut self, name: &str) -> &mut Self {
        self.removed(&self.plan(name), false)
    }

    pub fn unanswered(&mut self, planned: &Planned, call: Call) -> &mut Self {
        let (key, generation) = (planned.membership.position(), planned.generation);
        self.report(Outcome::Failed {
            key,
            generation,
            error: "no answer".into(),
            may_land: Some(call),
            refused: false,
        })
    }

    pub fn abandoned(&mut self, planned: &Planned) -> &mut Self {
        self.report(Outcome::Abandoned { key: planned.membership.position() })
    }

    /// Reports a sweep's read of the group's members.
    pub fn surveyed(&mut self, names: &[&str], repair: bool) -> &mut Self {
        self.report(Outcome::Surveyed {
            group: self.group().id,
            backend_id: REMOTE.into(),
            as_of: self.head,
            members: Some(names.iter().copied().map(in_keycloak).collect()),
            has_subgroups: false,
            repair,
        })
    }

    #[track_caller]
    pub fn then_stage(&mut self, name: &str, stage: Stage) -> &mut Self {
        assert_eq!(self.membership(name).map_or(Stage::Revoked, |membership| membership.stage), stage);
        self
    }

    #[track_caller]
    pub fn then_needs(&mut self, name: &str, action: Option<Action>) -> &mut Self {
        let need = self.state.need(self.plan(name).membership.position());
        assert_eq!(need.map(|need| need.action), action);
        self
    }

    #[track_caller]
    pub fn then_group(&mut self, stage: GroupStage, action: Option<Action>) -> &mut Self {
        let group = self.state.groups.iter().next();
        let need = group.and_then(|group| self.state.need(group.id.position()));
        assert_eq!(
            (group.map_or(GroupStage::Gone, |group| group.stage), need.map(|need| need.action)),
            (stage, action)
        );
        self
    }

    #[track_caller]
    pub fn then_refused(&mut self, part: &str) -> &mut Self {
        let is_refused = matches!(&self.verdict, Verdict::Refused(refusal) if refusal.reason.contains(part));
        assert!(is_refused, "{:?} lacks {part:?}", self.verdict);
        self
    }

    /// Asserts a part of the data of a fact that the last input led to.
    #[track_caller]
    pub fn then_recorded_with(&mut self, name: &str, part: &str) -> &mut Self {
        let mut facts = self.facts.iter().map(|fact| fact.to_parts());
        assert!(facts.any(|(found, data)| found == name && data.contains(part)), "{:?}", self.facts);
        self
    }
}
