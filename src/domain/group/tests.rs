//! A group's way through its stages.

use serde_json::json;

use super::GroupStage;
use crate::domain::input::{Call, Command, Level, Outcome};
use crate::domain::membership::Stage;
use crate::domain::scenario::*;
use crate::domain::work::Action;

const MANY: [&str; 8] = ["a", "b", "c", "d", "e", "f", "g", "h"];

impl World {
    fn group_deleted(&mut self) -> &mut Self {
        let group = self.group();
        self.report(Outcome::GroupDeleted { group: group.id, generation: group.generation.position })
    }

    fn group_spared(&mut self) -> &mut Self {
        let group = self.group();
        self.report(Outcome::GroupSpared {
            group: group.id,
            generation: group.generation.position,
            reason: "a stranger".into(),
            is_configured: false,
        })
    }

    fn group_unanswered(&mut self) -> &mut Self {
        let group = self.group();
        let (key, generation, may_land) = (group.id.position(), group.generation.position, Some(Call::Other));
        self.report(Outcome::Failed { key, generation, error: "no answer".into(), may_land, refused: false })
    }

    fn group_vanished(&mut self, repair: bool) -> &mut Self {
        self.report(Outcome::GroupVanished { group: self.group().id, backend_id: Some(REMOTE.into()), repair })
    }

    fn import(&mut self, role: &str) -> &mut Self {
        let level = Level { resource: Some(id("ice")), role: role.into(), ..Level::default() };
        self.command(Command::ImportGroup { level, remote: remote_group(REMOTE, &["legacy"]) })
    }

    fn pull(&mut self, names: &[&str]) -> &mut Self {
        let members = names.iter().copied().map(in_keycloak).collect();
        self.command(Command::PullMembers { group: self.group().id, backend_id: REMOTE.into(), members })
    }
}

fn emptied() -> World {
    let mut world = with_active(&["mira"]);
    world.when(resource_user_deleted("mira", "ice")).remove("mira");
    world
}

#[test]
fn a_group_is_created_for_its_first_member_and_deleted_after_its_last() {
    let mut world = given([resource_user("mira", "ice")]);
    world.then_group(GroupStage::Creating, Some(Action::CreateGroup));
    world.group_exists().then_group(GroupStage::Ready, None).activate("mira");
    world.when(resource_user_deleted("mira", "ice")).then_group(GroupStage::Deleting, None);
    world.remove("mira").then_group(GroupStage::Deleting, Some(Action::DeleteGroup));
    world.group_deleted().then_group(GroupStage::Gone, None);
}

#[test]
fn a_grant_calls_off_a_deletion_that_has_not_begun() {
    let mut world = with_active(&["mira"]);
    world.when(resource_user_deleted("mira", "ice")).when(resource_user("ann", "ice"));
    world.then_group(GroupStage::Creating, Some(Action::CreateGroup));
}

#[test]
fn a_grant_waits_for_a_deletion_that_may_have_begun() {
    let mut world = emptied();
    world.when(resource_user("ann", "ice")).then_group(GroupStage::Deleting, Some(Action::DeleteGroup));
    world.then_needs("ann", Some(Action::AwaitGroup));
    world.group_deleted().then_group(GroupStage::Creating, Some(Action::CreateGroup));
}

#[test]
fn a_group_that_holds_a_stranger_is_kept_and_serves_the_next_grant() {
    let mut world = emptied();
    world.group_spared().then_group(GroupStage::Kept, None);
    world.when(resource_user("ann", "ice")).then_group(GroupStage::Creating, Some(Action::CreateGroup));
}

#[test]
fn a_large_group_goes_whole_with_its_members() {
    let mut world = with_active(&MANY);
    world.when(project_deleted("glacier")).then_group(GroupStage::Collapsing, Some(Action::DeleteGroup));
    world.then_needs("a", Some(Action::AwaitDeletion));
    world.group_deleted().then_group(GroupStage::Gone, None).then_stage("a", Stage::Revoked);
}

#[test]
fn members_go_one_by_one_if_the_group_cannot_go_whole() {
    for error in [World::group_spared, World::group_unanswered] {
        let mut world = with_active(&MANY);
        error(world.when(project_deleted("glacier"))).then_group(GroupStage::Deleting, None);
        world.then_needs("a", Some(Action::Remove));
    }
}

#[test]
fn a_group_that_vanished_is_made_again_only_by_a_repair_or_a_grant() {
    let mut world = with_active(&["mira"]);
    world.group_vanished(false).then_group(GroupStage::Unlinked, None).then_stage("mira", Stage::Active);
    world.group_vanished(true).then_group(GroupStage::Creating, Some(Action::CreateGroup));
    world.then_stage("mira", Stage::Adding);

    let mut world = with_active(&["mira"]);
    world.group_vanished(false).when(resource_user("ann", "ice"));
    world.then_group(GroupStage::Creating, Some(Action::CreateGroup));
}

#[test]
fn a_sweep_names_strangers_and_removes_none() {
    let mut world = with_active(&["mira"]);
    world.surveyed(&["mira", "eve"], true).then_recorded_with("group.drifted", "did not add: eve");
    assert_eq!(world.facts.len(), 1);
    world.surveyed(&["mira"], false).then_recorded_with("group.drifted", r#""drift":"""#);
}

#[test]
fn an_imported_group_outlasts_its_members_and_is_never_deleted() {
    let mut world = given([]);
    world.import("Member").then_group(GroupStage::Ready, None).pull(&["mira"]).then_stage("mira", Stage::Active);
    world.when(deactivated("mira")).remove("mira").then_group(GroupStage::Ready, None);
    world.when(project_deleted("glacier")).then_recorded_with("group.removed", r#""deleted":false"#);
}

#[test]
fn a_pull_leaves_out_people_who_are_deactivated_or_on_their_way_out() {
    let mut world = with_active(&["ann", "mira"]);
    world.when(deactivated("eve")).when(resource_user_deleted("mira", "ice")).pull(&["ann", "mira", "eve", "tomas"]);
    world.then_recorded_with("group.drifted", "did not add: eve").then_stage("tomas", Stage::Active);
    world.then_stage("mira", Stage::Revoking).then_holds("eve", []);
}

#[test]
fn one_keycloak_group_stands_for_one_thing() {
    given([]).import("Member").import("Owner").then_refused("already stands for Member on Ice");
}

#[test]
fn unlinking_forgets_the_keycloak_group_and_a_revocation_still_goes_there() {
    let mut world = with_active(&["ann", "mira"]);
    world.command(Command::UnlinkGroup { group: world.group().id }).then_group(GroupStage::Unlinked, None);
    world.when(resource_user_deleted("mira", "ice")).then_needs("mira", Some(Action::Remove));
    assert_eq!(world.membership("mira").unwrap().placements, [world.plan("mira").placement]);
}

#[test]
fn a_path_that_was_given_away_is_not_taken_back_from_a_group_that_is_about_to_go() {
    let offering = json!({"id": "hpc", "keycloak_group_name_template": "$role_name"});
    let with_id = json!({"user": user("ann"), "resource": "moss", "role": {"id": 1, "name": "Member"}});
    let world = given([
        event("offering.updated", json!({"offering": offering})),
        resource_user("mira", "ice"),
        event("resource.deleted", json!({"resource": "ice"})),
        event("resource_user.created", with_id),
        event("resource.created", json!({"resource": {"id": "snow", "project": "glacier", "offering": "hpc"}})),
        resource_user("bob", "snow"),
    ]);
    let paths: Vec<_> = world.views().into_iter().map(|view| view.group).collect();
    assert_eq!(paths.len(), 2);
    assert_ne!(paths[0], paths[1]);
}

#[test]
fn a_group_whose_path_has_another_owner_tag_takes_another_name() {
    let mut world = given([resource_user("mira", "ice")]);
    let first = world.group();
    world.report(Outcome::PathTaken { group: first.id, generation: first.generation.position });
    world.then_group(GroupStage::Creating, Some(Action::CreateGroup));
    assert!(world.group().name().starts_with(&format!("{}-", first.name())));
}

#[test]
fn a_sweep_that_reads_no_members_flags_subgroups_and_leaves_the_note_on_strangers() {
    let mut world = with_active(&["mira"]);
    world.surveyed(&["mira", "eve"], false);
    let strangers = "it has members that Tenure did not add: eve";
    for (has_subgroups, drift) in [(true, format!("it has a subgroup; {strangers}")), (false, strangers.into())] {
        let (group, backend_id, as_of) = (world.group().id, REMOTE.into(), 0);
        world.report(Outcome::Surveyed { group, backend_id, as_of, members: None, has_subgroups, repair: false });
        assert_eq!(world.group().drift.unwrap(), drift);
    }
}
