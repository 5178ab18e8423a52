//! What must hold, whatever went wrong.

use std::time::Duration;

use serde_json::{Value, json};

use super::model::{Access, person, plain_name};
use super::script::Script;
use super::services::{ModelServices, STRANGER};
use super::world::World;
use crate::audit::replay::{Moment, replay};
use crate::audit::{Source, verify};
use crate::domain::input::Command;
use crate::domain::log::{Kind, Projection, Receipt};
use crate::domain::membership::{MembershipState, MembershipView};
use crate::domain::operations::{Cleanup, Sweep};
use crate::domain::time::Timestamp;
use crate::domain::{Input, State};

pub fn lists(state: &State) -> Value {
    json!([
        state.membership_views().collect::<Vec<_>>(),
        state.groups.iter().map(|group| state.group_view(group)).collect::<Vec<_>>(),
        state.account_views(false).collect::<Vec<_>>()
    ])
}

/// After any commit, what Tenure means to be so is what the model says.
pub fn hold_now(projection: &Projection, script: &Script, now: Timestamp, services: &mut ModelServices) {
    let mut model = script.model(projection.head.cursor.sequence as usize);
    model.expire(&now.to_string());
    let person_of = |view: &MembershipView| match &view.user {
        Some(user) => person(user.as_str()[1..].parse().unwrap()),
        None => view.username.to_string(),
    };
    let meant = projection.state.membership_views().filter(|view| view.state != MembershipState::Revoking);
    let meant: Access = meant.map(|view| (plain_name(&view.group), person_of(&view))).collect();
    let read = &script.events[..projection.head.cursor.sequence as usize];
    assert_eq!(meant, model.access(), "after:{}", read.iter().map(|event| format!("\n{event}")).collect::<String>());
    assert_eq!(projection.head.tally.events as usize, model.log.len());
    services.ever_granted.extend(model.ever_granted);
}

/// Someone who is in a group, and whom Tenure has put there and then let go of.
pub fn forgotten(projection: &Projection, services: &ModelServices) -> Option<String> {
    for (group, members) in services.keycloak.subgroups() {
        for member in members.iter().filter(|member| *member != STRANGER) {
            if !projection.state.has_placed(&group.as_str().into(), &member.as_str().into()) {
                return Some(format!("{member} is in {group}, and Tenure has let go of that"));
            }
        }
    }
    None
}

async fn sweep(world: &mut World, repair: bool) {
    // A sweep concludes nothing on a replica that has yet to notice the end of an outage.
    world.pass_calmly(Duration::from_secs(10)).await;
    let sweep = Sweep { cleanup: Cleanup::CleanupOrphanedMemberships, offering: None, repair };
    world.submit(Input::command("simulation", Command::RunCleanup(sweep))).await;
}

/// The log, and the calls that Keycloak carried out.
pub async fn story(world: &World) -> String {
    let (mut source, mut lines) = (Source::database(&world.store).await.unwrap(), Vec::new());
    let walk = source.walk(|entry| {
        lines.push(format!("{} {} {} {}", entry.position, entry.time, entry.name, entry.data));
        Ok(())
    });
    walk.await.unwrap();
    lines.join("\n") + "\n" + &world.history()
}

pub async fn hold_at_the_end(world: &mut World) {
    let model = world.script.model(world.script.events.len());
    if world.is_meddled_with {
        sweep(world, true).await;
    }
    assert_eq!(world.services.access(), model.access(), "Keycloak differs from the model:\n{}", story(world).await);
    for (account, _) in model.accounts.iter().filter(|(_, project)| project.is_none()) {
        assert_eq!(world.services.backend.accounts().get(account), Some(&false), "{account} is still open");
    }
}

pub async fn hold_as_time_passes(world: &mut World) {
    let mut model = world.script.model(world.script.events.len());
    for _ in 0..2 {
        world.pass_a_day().await;
        model.expire(&world.clock.now().to_string());
        assert_eq!(world.services.access(), model.access(), "an expiry was missed:\n{}", story(world).await);
    }
}

pub async fn the_log_is_the_truth(world: &World) {
    let model = world.script.model(world.script.events.len());
    let (mut source, mut logged) = (Source::database(&world.store).await.unwrap(), Vec::new());
    let walk = source.walk(|entry| {
        logged.extend(
            (entry.kind == Kind::Event).then(|| serde_json::from_str::<Receipt>(&entry.data).unwrap().id.to_string()),
        );
        Ok(())
    });
    walk.await.unwrap();
    assert_eq!(logged, model.log, "events were lost, doubled or reordered");
    verify::verify(&mut source, &verify::Anchors::default()).await.unwrap();
    for (position, shown) in &world.shown {
        assert_eq!(
            lists(&replay(&mut source, Some(Moment::Position(*position))).await.unwrap().state),
            *shown,
            "the replay to {position} differs"
        );
    }
}
