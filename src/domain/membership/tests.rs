//! A membership's way through its stages and doubts.

use std::time::Duration;

use serde_json::json;

use super::{Placement, Stage, Traces};
use crate::domain::group::GroupStage;
use crate::domain::input::{Call, Command, Outcome};
use crate::domain::scenario::*;
use crate::domain::time::Timestamp;
use crate::domain::work::Action;

fn settling_until(time: &str) -> Stage {
    Stage::Settling(time.parse::<Timestamp>().unwrap())
}

/// Ann keeps the group alive, and Mira's add has been sent.
fn with_an_add_under_way() -> (World, Planned) {
    let mut world = with_active(&["ann"]);
    let add = world.when(resource_user("mira", "ice")).plan("mira");
    world.placing(&add);
    (world, add)
}

#[test]
fn a_grant_waits_for_its_group_is_placed_and_then_added() {
    let mut world = given([resource_user("mira", "ice")]);
    let add = world.then_stage("mira", Stage::Adding).then_needs("mira", Some(Action::AwaitGroup)).plan("mira");
    world.placing(&add).then_refused("has changed");
    world.group_exists().then_needs("mira", Some(Action::Add));
    world.placing(&add).then_recorded("membership.placed").then_stage("mira", Stage::Adding);
    world.added(&add).then_stage("mira", Stage::Active).then_needs("mira", None);
}

#[test]
fn someone_who_is_not_in_keycloak_is_waited_for() {
    let mut world = given([resource_user("mira", "ice")]);
    world.group_exists().absent("mira").then_stage("mira", Stage::Waiting);
    world.then_needs("mira", Some(Action::AwaitPerson)).activate("mira");
}

#[test]
fn what_was_never_placed_is_revoked_at_once_and_may_not_be_added() {
    let mut world = with_active(&["ann"]);
    let add = world.when(resource_user("mira", "ice")).plan("mira");
    world.when(resource_user_deleted("mira", "ice")).then_recorded_with("membership.removed", "never_added");
    world.then_stage("mira", Stage::Revoked).placing(&add).then_refused("has changed");
}

#[test]
fn a_revocation_lasts_until_keycloak_confirms_it() {
    let mut world = with_active(&["ann", "mira"]);
    world.when(resource_user_deleted("mira", "ice")).then_stage("mira", Stage::Revoking);
    let (key, generation) = (world.plan("mira").membership.position(), world.plan("mira").generation);
    world.report(Outcome::Failed { key, generation, error: "it is down".into(), may_land: None, refused: false });
    world.then_recorded_with("membership.failing", "it is down").then_needs("mira", Some(Action::Remove));
    world.remove("mira").then_recorded_with("membership.removed", "confirmed").then_stage("mira", Stage::Revoked);
}

#[test]
fn an_add_that_is_confirmed_after_the_revocation_activates_nothing() {
    let (mut world, add) = with_an_add_under_way();
    world.when(resource_user_deleted("mira", "ice")).added(&add);
    world.then_stage("mira", Stage::Revoking).remove("mira").then_stage("mira", Stage::Revoked);
}

#[test]
fn after_an_unanswered_add_the_removal_is_made_twice() {
    let (mut world, add) = with_an_add_under_way();
    world.unanswered(&add, Call::Add).when(resource_user_deleted("mira", "ice")).remove("mira");
    world.then_stage("mira", settling_until("2026-06-01 00:01")).then_needs("mira", Some(Action::RemoveAgain));
    world.at("2026-06-01 00:02").then_needs("mira", Some(Action::RemoveAgain));
    world.remove("mira").then_stage("mira", Stage::Revoked);
}

#[test]
fn nothing_can_land_late_on_a_user_who_is_gone() {
    let (mut world, add) = with_an_add_under_way();
    let removal = world.unanswered(&add, Call::Add).when(resource_user_deleted("mira", "ice")).plan("mira");
    world.removed(&removal, true).then_recorded_with("membership.removed", "gone").then_stage("mira", Stage::Revoked);
}

#[test]
fn after_an_abandoned_add_the_membership_is_watched_until_its_place_is_gone() {
    let (mut world, add) = with_an_add_under_way();
    world.abandoned(&add).when(resource_user_deleted("mira", "ice")).remove("mira").remove("mira");
    world.then_stage("mira", Stage::Watched).then_needs("mira", Some(Action::Watch));
    let removal = world.remove("mira").then_stage("mira", Stage::Watched).plan("mira");
    world.removed(&removal, true).then_stage("mira", Stage::Revoked);
}

#[test]
fn an_abandoned_add_that_lands_late_is_removed_again_at_once() {
    let (mut world, add) = with_an_add_under_way();
    world.abandoned(&add).when(resource_user_deleted("mira", "ice")).remove("mira").remove("mira");
    world.at("2026-06-02").added(&add).then_recorded("membership.overtaken");
    world.then_stage("mira", settling_until("2026-06-02")).then_needs("mira", Some(Action::RemoveAgain));
}

#[test]
fn a_newer_grant_is_added_again_once_an_unanswered_removal_can_no_longer_land() {
    let mut world = with_active(&["ann", "mira"]);
    let removal = world.when(resource_user_deleted("mira", "ice")).plan("mira");
    world.unanswered(&removal, Call::Other).removed(&removal, false).then_needs("mira", None);
    world.when(resource_user("mira", "ice")).activate("mira");
    world.at("2026-06-01 00:01").then_recorded("membership.settled").then_stage("mira", Stage::Adding);
}

#[test]
fn a_removal_that_crosses_a_newer_grant_has_that_added_again() {
    let mut world = with_active(&["ann", "mira"]);
    let removal = world.when(resource_user_deleted("mira", "ice")).plan("mira");
    world.when(resource_user("mira", "ice")).activate("mira");
    world.removed(&removal, false).then_recorded("membership.repairing").then_stage("mira", Stage::Adding);
}

#[test]
fn a_name_that_changes_hands_between_two_attempts_is_granted_afresh() {
    let (mut world, first) = with_an_add_under_way();
    let mut second = first.clone();
    second.placement.user_id = "id-of-another".into();
    world.unanswered(&first, Call::Add).placing(&second).added(&second);
    world.then_recorded_with("membership.revoking", "misplaced").then_stage("mira", Stage::Adding);
}

/// Mira was granted before a backup was restored, and has been revoked since.
fn with_a_lost_placement() -> World {
    let mut world = with_active(&["ann"]);
    let lost = Some(crate::domain::operations::LostLog { acted_until: Timestamp::default(), ..Default::default() });
    let gap = Outcome::Gap { reason: "lost".into(), mark: "m".into(), lost };
    world.when(resource_user("mira", "ice")).report(gap).then_recorded("membership.unsure");
    world.when(resource_user_deleted("mira", "ice")).then_needs("mira", Some(Action::Locate));
    world
}

#[test]
fn after_a_lost_log_a_membership_is_looked_for_and_removed_twice() {
    let mut world = with_a_lost_placement();
    let Planned { membership, generation, placement } = world.plan("mira");
    world.report(Outcome::Located {
        membership,
        generation,
        traces: Traces { placements: vec![placement], doubts: Vec::new() },
    });
    world.then_needs("mira", Some(Action::Remove)).remove("mira").then_needs("mira", Some(Action::RemoveAgain));
}

#[test]
fn after_a_lost_log_a_name_that_nobody_has_proves_nothing_while_the_group_has_a_stranger() {
    let mut world = with_a_lost_placement();
    let Planned { membership, generation, placement } = world.plan("mira");
    let (ann, stranger) = (world.plan("ann").placement, Placement { user_id: "id-of-another".into(), ..placement });
    let among = |others: Vec<Placement>| {
        let doubts = others.into_iter().map(|other| (other, "under another name".into())).collect();
        Outcome::Located { membership, generation, traces: Traces { placements: Vec::new(), doubts } }
    };
    world.report(among(vec![ann.clone(), stranger])).then_recorded_with("membership.failing", "under another name");
    world.then_stage("mira", Stage::Revoking).report(among(vec![ann])).then_stage("mira", Stage::Revoked);
}

#[test]
fn after_a_lost_log_a_member_is_also_looked_for_under_their_new_name() {
    let mut world = with_a_lost_placement();
    world.when(event("user.updated", json!({"user": {"id": "mira", "username": "mira2"}})));
    assert_eq!(world.state.search(world.membership("mira").unwrap()).unwrap().usernames, ["mira", "mira2"]);
}

#[test]
fn a_sweep_flags_a_missing_member_and_repairs_only_when_asked() {
    let mut world = with_active(&["ann", "mira"]);
    world.surveyed(&["ann"], false).then_recorded_with("membership.failing", "no longer in the Keycloak group");
    world.then_stage("mira", Stage::Active);
    world.surveyed(&["ann", "mira"], false).then_recorded_with("membership.failing", r#""error":"""#);
    world.surveyed(&["ann"], true).then_stage("mira", Stage::Adding).then_stage("ann", Stage::Active);
}

#[test]
fn a_sweep_concludes_nothing_about_a_member_who_was_added_while_it_read() {
    let mut world = with_active(&["ann", "mira"]);
    let (group, as_of) = (world.group().id, world.plan("mira").generation - 1);
    let members = Some(vec![in_keycloak("ann")]);
    world.report(Outcome::Surveyed {
        group,
        backend_id: REMOTE.into(),
        as_of,
        members,
        has_subgroups: false,
        repair: true,
    });
    assert_eq!(world.facts, []);
}

#[test]
fn a_corrected_keycloak_id_moves_the_membership_to_that_user() {
    let mut world = with_active(&["mira"]);
    world.when(event("user.updated", json!({"user": {"id": "mira", "keycloak_id": "the-right-one"}})));
    // The id may be another realm's, so nothing is taken until the worker has found it in this one.
    let Planned { membership, generation, .. } = world.then_stage("mira", Stage::Adding).plan("mira");
    world.report(Outcome::WrongPerson { membership, generation, user_id: "the-right-one".into() });
    world.then_recorded_with("membership.revoking", "misplaced").then_stage("mira", Stage::Adding);
    world.then_group(GroupStage::Ready, None);
}

#[test]
fn after_a_lost_log_whoever_has_taken_the_name_is_left_alone() {
    let mut world = with_a_lost_placement();
    world.when(event("user.created", json!({"user": {"id": "other", "username": "kim", "keycloak_id": "id-mira"}})));
    let Planned { membership, generation, placement } = world.plan("mira");
    world.report(Outcome::Located {
        membership,
        generation,
        traces: Traces { placements: vec![placement], doubts: Vec::new() },
    });
    world.then_recorded_with("membership.removed", "gone");
}

#[test]
fn a_second_removal_that_goes_unanswered_settles_before_a_newer_grant_is_trusted() {
    let (mut world, add) = with_an_add_under_way();
    let second =
        world.unanswered(&add, Call::Add).when(resource_user_deleted("mira", "ice")).remove("mira").plan("mira");
    world.at("2026-06-01 00:01").unanswered(&second, Call::Other).removed(&second, false);
    world.then_stage("mira", settling_until("2026-06-01 00:02")).then_needs("mira", None);

    world.when(resource_user("mira", "ice")).activate("mira");
    world.at("2026-06-01 00:02").then_recorded("membership.settled");
    world.then_stage("mira", Stage::Adding);
}

#[test]
fn only_an_unconfirmed_revocation_is_dismissed_and_its_group_is_let_go() {
    let mut world = with_active(&["mira"]);
    let id = world.plan("mira").membership;
    let dismissal = |reason: &str| Command::DismissMemberships {
        memberships: vec![id],
        reason: reason.into(),
        settle: Duration::ZERO,
    };
    world.command(dismissal("gone")).then_refused("has not been revoked");
    world.when(resource_user_deleted("mira", "ice")).command(dismissal("")).then_refused("is empty");
    world.command(dismissal("gone")).then_recorded("membership.dismissed").then_group(GroupStage::Gone, None);
    world.command(dismissal("gone")).then_refused("unfinished revocation");
}

#[test]
fn a_removal_that_lands_after_a_dismissal_does_not_undo_a_newer_grant() {
    let mut world = with_active(&["ann", "mira"]);
    let removal = world.when(resource_user_deleted("mira", "ice")).plan("mira");
    let (memberships, settle) = (vec![removal.membership], Duration::from_mins(1));
    world.unanswered(&removal, Call::Other).command(Command::DismissMemberships {
        memberships,
        reason: "x".into(),
        settle,
    });
    world.when(resource_user("mira", "ice")).activate("mira");
    world.at("2026-06-01 00:01").then_recorded("membership.repairing").then_stage("mira", Stage::Adding);
}

fn under_a_new_id(planned: &Planned) -> Placement {
    Placement { user_id: "new-id".into(), ..planned.placement.clone() }
}

fn gone_but(planned: &Planned, traces: Traces) -> Outcome {
    let Planned { membership, generation, placement } = planned.clone();
    Outcome::Removed { membership, generation, removed: vec![placement], gone: true, traces, settle: Duration::ZERO }
}

#[test]
fn someone_who_lives_on_under_a_new_id_is_removed_there_before_they_count_as_revoked() {
    let mut world = with_active(&["ann", "mira"]);
    let first = world.when(resource_user_deleted("mira", "ice")).plan("mira");
    let traces = Traces { placements: vec![under_a_new_id(&first)], doubts: Vec::new() };
    let second = world.report(gone_but(&first, traces.clone())).then_stage("mira", Stage::Revoking).plan("mira");
    assert_eq!(world.membership("mira").unwrap().placements, [first.placement.clone(), under_a_new_id(&first)]);
    world.report(gone_but(&second, traces)).then_stage("mira", Stage::Revoked);
}

#[test]
fn a_new_id_is_not_followed_while_another_membership_keeps_the_same_user_in_the_group() {
    let mut world = with_active(&["ann", "mira"]);
    let removal = world.when(resource_user_deleted("mira", "ice")).plan("mira");
    world.when(resource_user("mira", "ice")).activate("mira");
    let traces = Traces { placements: vec![under_a_new_id(&removal)], doubts: Vec::new() };
    world.report(gone_but(&removal, traces)).then_recorded("membership.removed");
}

#[test]
fn a_doubtful_member_keeps_a_revocation_open_unless_a_membership_accounts_for_them() {
    let mut world = with_active(&["ann", "mira"]);
    let removal = world.when(resource_user_deleted("mira", "ice")).plan("mira");
    let doubting = |place| gone_but(&removal, Traces { placements: Vec::new(), doubts: vec![(place, "there".into())] });
    world.report(doubting(under_a_new_id(&removal))).then_recorded_with("membership.failing", "there");
    let anns = world.then_stage("mira", Stage::Revoking).plan("ann").placement;
    world.report(doubting(anns)).then_stage("mira", Stage::Revoked);
}

#[test]
fn a_name_that_a_confirmed_member_of_the_group_has_now_is_not_looked_for() {
    let mut world = with_active(&["ann", "mira"]);
    let renamed = |id, username| event("user.updated", json!({"user": {"id": id, "username": username}}));
    world.when(resource_user_deleted("mira", "ice"));
    let leaver = world.membership("mira").unwrap().clone();
    world.when(renamed("mira", "mira2")).when(renamed("ann", "mira"));
    assert_eq!(world.state.search(&leaver).unwrap().usernames, ["mira2"]);
}

#[test]
fn a_grant_says_that_it_waits_for_an_earlier_group_to_go() {
    let mut world = with_active(&["mira"]);
    world.when(event("resource.deleted", json!({"resource": "ice"})));
    world.when(event("resource.created", json!({"resource": {"id": "ice", "project": "glacier", "offering": "hpc"}})));
    let views = world.when(resource_user("ann", "ice")).views();
    assert!(views.last().unwrap().error.contains("an earlier group at its path"), "{views:?}");
}
