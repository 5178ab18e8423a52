//! The people who may hold a credential, and what follows when one of them leaves.
//!
//! Someone *leaves* when they may no longer manage the credential's account, for whatever reason.

use std::collections::BTreeSet;

use super::{Credential, CredentialFact, rules};
use crate::domain::account::{ACCOUNT_GROUP, is_account_name};
use crate::domain::binding::{Binding, BindingFact, Subject};
use crate::domain::catalog::CatalogFact;
use crate::domain::decision::Decision;
use crate::domain::ids::{CredentialId, UserId};
use crate::domain::log::{Fact, Reason};
use crate::domain::operations::OperationsFact;
use crate::domain::people::{PeopleFact, User};
use crate::domain::rights::Caller;
use crate::domain::table::By;
use crate::domain::{Refusal, State};

/// `user` is `None` for the operator.
pub fn read(decision: &mut Decision, credentials: &[CredentialId], user: Option<&UserId>) -> Result<(), Refusal> {
    for id in credentials {
        decision.credentials.get(id).ok_or_else(|| Refusal::conflict("", "the secret has just been replaced"))?;
        decision.record(CredentialFact::Revealed { credential: *id, user: user.cloned() });
    }
    Ok(())
}

pub fn reveal(decision: &mut Decision, credential: CredentialId, user: Option<&UserId>) {
    if user.is_some() {
        decision.record(CredentialFact::Revealed { credential, user: user.cloned() });
    }
}

/// The credentials whose holders' rights a fact may have changed.
fn touched_by(state: &State, fact: &Fact) -> Vec<CredentialId> {
    match fact {
        Fact::People(PeopleFact::UserNoted(profile)) => state.credentials.keys(By::User(&profile.id)),
        Fact::People(
            PeopleFact::UserSuspended { user, .. }
            | PeopleFact::RoleNoted { user, .. }
            | PeopleFact::RoleRegranted { user, .. }
            | PeopleFact::RoleEnded { user, .. },
        ) => state.credentials.keys(By::User(user)),
        Fact::Catalog(CatalogFact::ProjectNoted(project)) => {
            let accounts = state.accounts.find(By::Project(&project.id));
            accounts.flat_map(|account| state.credentials.keys(By::Holder(account.serial))).collect()
        }
        Fact::Credential(CredentialFact::Revealed { credential, .. }) => vec![*credential],
        Fact::Binding(
            BindingFact::Added { binding: Binding { subject: Subject::User(user), .. }, .. }
            | BindingFact::Claimed { user, .. },
        ) => state.credentials.keys(By::User(user)),
        _ => Vec::new(),
    }
}

/// Whether it may have changed a right, and does not say whose. An account's bindings give no person a right.
fn may_touch_anyone(fact: &Fact) -> bool {
    match fact {
        Fact::Binding(BindingFact::Removed { name, .. }) => !name.starts_with(ACCOUNT_GROUP) && !is_account_name(name),
        fact => matches!(fact, Fact::Operations(OperationsFact::SettingsNoted(_))),
    }
}

/// Follows every decision, since rights change in many ways.
pub fn review(decision: &mut Decision) {
    if decision.credentials.find(By::Revealed).next().is_none() {
        return;
    }
    let touched: BTreeSet<_> = if decision.recorded().any(may_touch_anyone) {
        decision.credentials.find(By::Revealed).map(|credential| credential.id).collect()
    } else {
        decision.recorded().flat_map(|fact| touched_by(decision, fact)).collect()
    };
    for id in touched {
        if let Some(credential) = decision.credentials.get(&id).cloned() {
            review_holders(decision, &credential);
        }
    }
}

fn review_holders(decision: &mut Decision, credential: &Credential) {
    let Some(account) = decision.accounts.get(&credential.account).cloned() else { return };
    let mut is_exposed = false;
    for holder in &credential.holders {
        let (credential, user) = (credential.id, holder.user.clone());
        let remade = decision.users.get(&user).and_then(|user| user.remade);
        let has_left = remade.is_some_and(|remade| remade.position > holder.since)
            || decision.may_manage_account(&Caller::Person(user.clone()), &account).is_err();
        if has_left && holder.left_as.is_none() {
            let name = decision.users.get(&user).map_or(user.as_str(), User::label).into();
            decision.record(CredentialFact::HolderLeft { credential, user, name });
        } else if !has_left && holder.left_as.is_some() {
            decision.record(CredentialFact::HolderReturned { credential, user });
        }
        is_exposed |= has_left;
    }

    if is_exposed && decision.settings().rotate_on_leave {
        rules::replace(decision, credential, Reason::HolderLeft);
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;
    use crate::domain::binding::Right;
    use crate::domain::input::Command;
    use crate::domain::operations::Settings;
    use crate::domain::scenario::*;

    fn read_by_olga(world: &mut World) -> Vec<CredentialId> {
        let account = world.local_account("glacier", "ci");
        let credentials = world.state.credentials.keys(By::Holder(account));
        world.command(Command::ReadSecrets { credentials: credentials.clone(), by: Some(id("olga")) });
        credentials
    }

    fn exposed(world: &World) -> usize {
        world.state.credentials.iter().flat_map(|found| &found.holders).filter(|who| who.left_as.is_some()).count()
    }

    fn with_settings(world: &mut World, rotate_on_leave: bool) {
        let settings = Settings { admin_roles: vec!["owner".into()], rotate_on_leave, ..Settings::default() };
        world.command(Command::Configure(settings));
    }

    #[test]
    fn whoever_loses_the_right_to_manage_an_account_may_still_hold_what_they_read() {
        let leavings = [
            deactivated("olga"),
            event("role.revoked", json!({"user": "olga", "organization": "polar"})),
            event("project.updated", json!({"project": {"id": "glacier", "organization": "desert"}})),
        ];
        for leaving in leavings {
            let mut world = given([owner("olga")]);
            with_settings(&mut world, false);
            read_by_olga(&mut world);
            assert_eq!(exposed(&world), 0);
            assert_eq!(exposed(world.when(leaving)), 2);
        }
    }

    #[test]
    fn a_holder_who_gets_the_right_back_is_no_longer_listed() {
        let mut world = given([member("olga", "glacier")]);
        read_by_olga(&mut world);
        assert_eq!(exposed(&world), 2);
        assert_eq!(exposed(world.bind("glacier", "olga", Right::Admin)), 0);
    }

    #[test]
    fn someone_else_under_a_leavers_id_is_not_their_return() {
        let mut world = given([owner("olga")]);
        with_settings(&mut world, false);
        let credentials = read_by_olga(&mut world);
        world.when(event("user.deleted", json!({"user": "olga"}))).when(event("user.created", json!({"user": "olga"})));
        world.when(owner("olga")).command(Command::ReadSecrets { credentials, by: Some(id("olga")) });
        assert_eq!(exposed(&world), 2);
    }

    #[test]
    fn rotate_on_leave_replaces_what_a_leaver_has_seen_and_nothing_else() {
        let mut world = given([owner("olga")]);
        with_settings(&mut world, true);
        let read = read_by_olga(&mut world);
        let account = world.state.credentials.get(&read[0]).unwrap().account;
        world.command(Command::CreateToken { account, name: "hers".into(), by: Some(id("olga")) });
        world.command(Command::CreateToken { account, name: "the operator's".into(), by: None });

        world.when(deactivated("olga"));
        assert!(read.iter().all(|id| world.state.credentials.get(id).is_none()));
        let generations: Vec<_> = world.state.credentials.iter().map(|found| found.generation).collect();
        assert_eq!((generations, exposed(&world)), (vec![2, 1, 1, 1], 0));
    }
}
