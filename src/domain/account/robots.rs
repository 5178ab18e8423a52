//! Robot accounts, which a resource's provider makes and reports on.

use super::{Account, AccountFact, AccountKind, AccountState, Robot, RobotStage, is_safe_segment};
use crate::domain::catalog::{self, Scope};
use crate::domain::decision::Decision;
use crate::domain::ids::{AccountSerial, Text, UserId, non_empty, same_name};
use crate::domain::input::lenient::check_length;
use crate::domain::log::Reason;
use crate::domain::table::By;
use crate::domain::{Refusal, State, account, people};

const MOST_KEYS: usize = 100;

fn check(state: &State, own: Option<&Account>, username: &str, robot: &Robot) -> Result<Scope, Refusal> {
    let resource = state
        .resources
        .get(&robot.resource)
        .ok_or_else(|| Refusal::invalid("resource", format!("\"{}\" is not known", robot.resource)))?;
    if resource.deleted
        || resource.offering.as_ref().and_then(|id| state.offerings.get(id)).is_some_and(|offering| offering.deleted)
    {
        return Err(catalog::deleted("resource", resource.id.as_str()));
    }
    if robot.purpose.is_empty() {
        return Err(Refusal::invalid("type", "is missing"));
    }
    let mut others = state
        .accounts
        .find(By::Resource(&robot.resource))
        .filter(|other| own.is_none_or(|own| own.serial != other.serial));
    if others.any(|other| other.robot().is_some_and(|other| same_name(&other.purpose, &robot.purpose))) {
        return Err(Refusal::conflict(
            "type",
            format!("the resource already has a robot account of the type {:?}", robot.purpose),
        ));
    }
    if !username.is_empty() && !is_safe_segment(username) {
        return Err(Refusal::invalid("username", "may hold only letters, digits and - _ . @ +"));
    }
    if robot.keys.len() > MOST_KEYS {
        return Err(Refusal::invalid("keys", format!("are more than {MOST_KEYS}")));
    }
    if !robot.keys.iter().all(|key| is_public_key(key)) {
        return Err(Refusal::invalid(
            "keys",
            "each must be an SSH public key on one line, such as \"ssh-ed25519 AAAA… comment\"",
        ));
    }
    let before = own.and_then(Account::robot).cloned().unwrap_or_default();
    let added = robot.users.iter().filter(|user| !before.users.contains(user));
    let newly_responsible = robot.responsible_user.iter().filter(|user| before.responsible_user.as_ref() != Some(user));
    for (field, user) in
        added.map(|user| ("users", user)).chain(newly_responsible.map(|user| ("responsible_user", user)))
    {
        state.users.get(user).ok_or_else(|| Refusal::invalid(field, format!("\"{user}\" is not known")))?;
        people::require_active(state, user).map_err(|refusal| Refusal { field, ..refusal })?;
    }
    Ok(resource.project.clone().map_or(Scope::System, Scope::Project))
}

/// Above all this keeps out a private key that was pasted by mistake, and a second line.
fn is_public_key(key: &str) -> bool {
    let is_base64 = |word: &str| word.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"+/=".contains(&byte));
    ["ssh-", "ecdsa-", "sk-"].iter().any(|start| key.starts_with(start))
        && key.split_whitespace().nth(1).is_some_and(is_base64)
        && key.len() <= 8192
        && !key.contains(char::is_control)
}

fn open_robot(state: &State, serial: AccountSerial) -> Result<(Account, Robot), Refusal> {
    let account = state.accounts.get(&serial).ok_or_else(|| Refusal::unknown("robot account", serial))?;
    match account.robot() {
        Some(robot) if account.state.is_open() => Ok((account.clone(), robot.clone())),
        _ => Err(Refusal::invalid("", "the robot account is deleted")),
    }
}

pub fn save(
    decision: &mut Decision,
    serial: Option<AccountSerial>,
    username: &Text,
    description: &Text,
    robot: &Robot,
) -> Result<(), Refusal> {
    check_length("description", description)?;
    let own = serial.map(|serial| open_robot(decision, serial)).transpose()?;
    let scope = check(decision, own.as_ref().map(|(account, _)| account), username, robot)?;
    let Some((account, before)) = own else {
        let kind = AccountKind::Robot(Box::new(Robot { stage: RobotStage::Requested, ..robot.clone() }));
        account::open(
            decision,
            Account {
                kind,
                scope,
                name: username.clone(),
                description: description.clone(),
                state: AccountState::Creating,
                ..Account::default()
            },
        );
        return Ok(());
    };
    if before.resource != robot.resource {
        return Err(Refusal::invalid("resource", "cannot be changed"));
    }
    let kind = AccountKind::Robot(Box::new(Robot { stage: before.stage, ..robot.clone() }));
    if (&kind, username) != (&account.kind, &account.name) {
        revise(decision, account.serial, username.clone(), kind);
    }
    if *description != account.description {
        decision.record(AccountFact::Updated {
            account: account.serial,
            email: account.email,
            description: description.clone(),
        });
    }
    Ok(())
}

/// Takes someone who is deactivated or deleted off every robot. Coming back does not undo that.
pub fn remove_person(decision: &mut Decision, user: &UserId) {
    for serial in decision.accounts.keys(By::User(user)) {
        let Ok((account, mut robot)) = open_robot(decision, serial) else { continue };
        robot.users.retain(|other| other != user);
        robot.responsible_user.take_if(|other| other == user);
        let kind = AccountKind::Robot(Box::new(robot));
        if kind != account.kind {
            revise(decision, serial, account.name, kind);
        }
    }
}

fn revise(decision: &mut Decision, account: AccountSerial, name: Text, kind: AccountKind) {
    decision.record(AccountFact::Revised { account, name, display_name: Text::default(), kind, max_resources: None });
}

pub fn move_to(decision: &mut Decision, serial: AccountSerial, stage: RobotStage, error: &Text) -> Result<(), Refusal> {
    use RobotStage::{Creating, Deleted, Error, Requested, RequestedDeletion};
    check_length("error_message", error)?;
    match (open_robot(decision, serial)?.1.stage, stage) {
        (RequestedDeletion, Deleted) => account::close(decision, serial, Reason::Requested),
        (Requested, Creating)
        | (Creating | Error, RobotStage::Ok)
        | (RobotStage::Ok | Error, RequestedDeletion)
        | (_, Error) => {
            decision.record(AccountFact::RobotMoved { account: serial, stage, error: non_empty(error.clone()) });
        }
        (from, to) => return Err(Refusal::invalid("", format!("a robot account cannot go from {from:?} to {to:?}"))),
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;
    use crate::domain::input::Command;
    use crate::domain::scenario::*;

    #[test]
    fn a_leaver_is_taken_off_robots_for_good() {
        for leaving in ["user.deactivated", "user.deleted"] {
            let mut world = given([member("mira", "glacier"), member("ann", "glacier")]);
            let (users, responsible_user) = (vec![id("mira"), id("ann")], Some(id("mira")));
            let robot =
                Robot { resource: id("ice"), purpose: "ci".into(), users, responsible_user, ..Robot::default() };
            world.command(Command::SaveRobot { account: None, username: "ci".into(), description: "".into(), robot });
            world.when(event(leaving, json!({"user": "mira"}))).when(event("user.activated", json!({"user": "mira"})));

            let robot = world.state.accounts.iter().find_map(Account::robot).unwrap();
            assert_eq!((&robot.users, &robot.responsible_user), (&vec![id("ann")], &None));
        }
    }
}
