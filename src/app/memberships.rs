//! Granting and revoking for a caller, whose answer usually shows what Keycloak did.

use super::{App, Result};
use crate::domain::ids::{MembershipId, Text, UserId};
use crate::domain::input::{Command, Level};
use crate::domain::membership::Stage;
use crate::domain::rights::Caller;
use crate::domain::time::Timestamp;
use crate::domain::{Refusal, State};

pub struct NewMembership {
    pub user: Option<UserId>,
    pub username: Text,
    pub email: Text,
    pub expires_at: Option<Timestamp>,
}

/// `level` says what is granted, and checks that the caller may manage it.
pub async fn grant(
    app: &App,
    caller: &Caller,
    new: NewMembership,
    level: impl Fn(&State, &Caller) -> Result<Level, Refusal> + Send + Sync + 'static,
) -> Result<MembershipId> {
    let command = move |state: &State, caller: &Caller| {
        Ok(Command::CreateMembership {
            level: level(state, caller)?,
            user: new.user.clone(),
            username: new.username.clone(),
            email: new.email.clone(),
            expires_at: new.expires_at,
        })
    };
    let id = app.make::<MembershipId>(caller, command).await?;
    await_keycloak(app, id).await;

    let is_held =
        app.waiting_writer.read(move |state| state.memberships.get(&id).is_some_and(|found| found.stage.is_held()));
    if !is_held.await? {
        return Err(Refusal::invalid(
            "username",
            "this person's access has ended, so the membership was revoked at once",
        )
        .into());
    }
    Ok(id)
}

pub async fn revoke(app: &App, caller: &Caller, id: MembershipId) -> Result<()> {
    let command = move |state: &State, caller: &Caller| {
        state.may_revoke(caller, id)?;
        Ok(Command::RevokeMembership { membership: id })
    };
    app.act(caller, command).await?;
    await_keycloak(app, id).await;
    Ok(())
}

/// Waits a moment for a membership to be confirmed, found to wait for its person, or stuck.
async fn await_keycloak(app: &App, id: MembershipId) {
    app.await_effect(move |state| {
        let Some(membership) = state.memberships.get(&id) else { return true };
        let Some(group) = state.groups.get(&membership.group) else { return true };
        let is_under_way = matches!(membership.stage, Stage::Adding | Stage::Revoking);
        !is_under_way || state.membership_error(membership, group).is_some()
    })
    .await;
}
