//! What must hold, whatever went wrong.

use std::time::Duration;

use serde_json::{Value, json};

use super::model::{Access, Script, plain_name};
use super::services::{ModelServices, STRANGER};
use super::world::World;
use crate::audit::replay::{Moment, replay};
use crate::audit::{Source, verify};
use crate::domain::input::Command;
use crate::domain::log::{Kind, Projection, Receipt};
use crate::domain::membership::MembershipState;
use crate::domain::operations::{Cleanup, Sweep};
use crate::domain::{Input, State};

pub fn lists(state: &State) -> Value {
    json!([
        state.membership_views().collect::<Vec<_>>(),
        state.group_views().collect::<Vec<_>>(),
        state.account_views(false).collect::<Vec<_>>()
    ])
}

/// After any commit, what Tenure means to be so is what the model says, and nobody is in a group
/// whom Tenure has put there and then forgotten.
pub fn hold_now(projection: &Projection, script: &Script, services: &mut ModelServices) {
    let model = script.model(projection.head.cursor.sequence as usize);
    let meant = projection.state.membership_views().filter(|view| view.state != MembershipState::Revoking);
    assert_eq!(
        meant.map(|view| (plain_name(&view.group), view.username.to_string())).collect::<Access>(),
        model.access()
    );
    assert_eq!(projection.head.tally.events as usize, model.log.len());
    services.ever_granted.extend(model.ever_granted);
    for (group, members) in services.groups() {
        for member in members.iter().filter(|member| *member != services.user_id(STRANGER)) {
            assert!(
                projection.state.has_placed(&group.as_str().into(), &member.as_str().into()),
                "{member} is in {group}, and Tenure has let go of that"
            );
        }
    }
}

async fn sweep(world: &mut World, repair: bool) {
    // A sweep concludes nothing on a replica that has yet to notice the end of an outage.
    world.pass_calmly(Duration::from_secs(10)).await;
    let sweep = Sweep { cleanup: Cleanup::CleanupOrphanedMemberships, offering: None, repair };
    world.submit(Input::command("simulation", Command::RunCleanup(sweep))).await;
}

pub async fn hold_at_the_end(world: &mut World) {
    let model = world.script.model(world.script.events.len());
    if world.lost_a_sleeper {
        sweep(world, false).await;
    }
    let excess: Vec<_> = world.services.access().difference(&model.access()).cloned().collect();
    assert_eq!(excess, [], "revocations were lost");
    for (account, _) in model.accounts.iter().filter(|(_, project)| project.is_none()) {
        assert_eq!(world.services.backend.accounts().get(account), Some(&false), "{account} is still open");
    }
    if world.services.access() != model.access() {
        sweep(world, true).await;
    }
    assert_eq!(world.services.access(), model.access(), "a repair did not restore what was granted");

    let (mut source, mut logged) = (Source::database(&world.store).await.unwrap(), Vec::new());
    let walk = source.walk(|entry| {
        logged.extend(
            (entry.kind == Kind::Event).then(|| serde_json::from_str::<Receipt>(&entry.data).unwrap().id.to_string()),
        );
        Ok(())
    });
    walk.await.unwrap();
    assert_eq!(logged, model.log, "events were lost, doubled or reordered");
    verify::verify(&mut source, None).await.unwrap();
    for (position, shown) in &world.shown {
        assert_eq!(
            lists(&replay(&mut source, Some(Moment::Position(*position))).await.unwrap().state),
            *shown,
            "the replay to {position} differs"
        );
    }
}
