//! What follows from calls to the service-account backend.
//!
//! A create is not idempotent. Its attempt is recorded before the call, and if no answer comes,
//! a person settles it: Tenure never creates again.

use std::time::Duration;

use super::{AboutAccount, Account, AccountFact, AccountKind, AccountState, Attempt, Closure, is_safe_segment};
use crate::domain::decision::Decision;
use crate::domain::ids::{AccountId, AccountSerial, Caseless, Position, Text};
use crate::domain::input::NotCreated;
use crate::domain::table::By;
use crate::domain::time::Timestamp;
use crate::domain::{Refusal, State};

pub fn check_username(state: &State, username: &str, field: &'static str) -> Result<(), Refusal> {
    if username.is_empty() {
        return Err(Refusal::invalid(field, "is missing"));
    }
    if !is_safe_segment(username) {
        return Err(Refusal::invalid(field, format!("{username:?} may hold only letters, digits and - _ . @ +")));
    }
    match state.accounts.find(By::Username(Caseless(username))).find(|other| other.kind == AccountKind::Backend) {
        Some(other) => {
            Err(Refusal::conflict(field, format!("{username:?} is the username of the account \"{}\"", other.id)))
        }
        None => Ok(()),
    }
}

fn current(decision: &mut Decision, serial: AccountSerial) -> Option<Account> {
    let account = decision.accounts.get(&serial)?.clone();
    decision.because_of(account.generation.position);
    Some(account)
}

/// Takes a place under the scope's limit and records the attempt, in one commit.
pub fn begin(decision: &mut Decision, account: Account, timeout: Duration) -> Result<(), Refusal> {
    crate::domain::catalog::require_live_scope(decision, &account.scope)?;
    crate::domain::account::require_room(decision, &account.scope)?;
    crate::domain::account::open(
        decision,
        Account { state: AccountState::Creating, attempt: Attempt::Until(decision.now + timeout), ..account },
    );
    Ok(())
}

pub fn updated(decision: &mut Decision, account: AccountSerial, email: &Text, description: &Text) {
    decision.record(AccountFact::Updated { account, email: email.clone(), description: description.clone() });
    if decision.accounts.get(&account).is_some_and(|account| account.state == AccountState::Erred) {
        decision.record(AccountFact::Recovered { account });
    }
}

pub fn attempt(decision: &mut Decision, serial: AccountSerial, timeout: Duration) -> Result<(), Refusal> {
    current(decision, serial)
        .filter(|account| account.state == AccountState::Creating && account.attempt == Attempt::None)
        .ok_or_else(|| Refusal::conflict("", "the account is no longer to be created"))?;
    decision.record(AccountFact::Attempted { account: serial, attempt: Attempt::Until(decision.now + timeout) });
    Ok(())
}

/// The backend has made the account. The answer counts however late it comes, and an account that
/// was closed here meanwhile is then closed on the backend too.
pub fn created(decision: &mut Decision, serial: AccountSerial, username: &Text, key_expires_at: Option<Timestamp>) {
    if current(decision, serial).is_none_or(|account| !account.username.is_empty()) {
        return;
    }
    match check_username(decision, username, "its username") {
        Ok(()) => {
            decision.record(AccountFact::Provisioned { account: serial, username: username.clone(), key_expires_at })
        }
        Err(refusal) => not_created(
            decision,
            serial,
            &format!("the backend made the account, but {refusal}").into(),
            NotCreated::Unknown,
        ),
    }
}

pub fn not_created(decision: &mut Decision, serial: AccountSerial, error: &Text, verdict: NotCreated) {
    let Some(account) = current(decision, serial)
        .filter(|account| account.username.is_empty() && account.state != AccountState::Closed)
    else {
        return;
    };
    let (attempt, error) = match verdict {
        NotCreated::Unknown => (
            Attempt::Unanswered,
            format!(
                "{error}. Look on the backend, \
                 then run `tenure accounts attach {0} USERNAME` or `tenure accounts dismiss {0}`",
                account.id
            )
            .into(),
        ),
        _ => (Attempt::None, error.clone()),
    };
    if attempt != account.attempt {
        decision.record(AccountFact::Attempted { account: serial, attempt });
    }
    match (account.state, verdict) {
        (AccountState::Closing, NotCreated::Unknown) | (AccountState::Creating, NotCreated::TryAgain)
            if account.error.as_ref() == Some(&error) => {}
        (AccountState::Closing, NotCreated::Unknown) | (AccountState::Creating, NotCreated::TryAgain) => {
            decision.record(AccountFact::Failing { account: serial, error })
        }
        (AccountState::Closing, _) | (_, NotCreated::Withdrawn) => {
            decision.record(AccountFact::Closed { about: AboutAccount::of(&account), how: Closure::Local })
        }
        _ => decision.record(AccountFact::Erred { account: serial, error }),
    }
}

pub fn perhaps_created(decision: &mut Decision, serial: AccountSerial) {
    not_created(
        decision,
        serial,
        &"the database went back to a backup, and the account may have been made since".into(),
        NotCreated::Unknown,
    );
}

pub fn overdue(decision: &mut Decision, serial: AccountSerial) {
    if decision.accounts.get(&serial).is_some_and(|account| matches!(account.attempt, Attempt::Until(_))) {
        not_created(
            decision,
            serial,
            &"Tenure stopped before the backend said whether it had made the account".into(),
            NotCreated::Unknown,
        );
    }
}

pub fn closed(decision: &mut Decision, serial: AccountSerial) {
    if let Some(account) = current(decision, serial).filter(|account| account.state == AccountState::Closing) {
        decision.record(AccountFact::Closed { about: AboutAccount::of(&account), how: Closure::Confirmed });
    }
}

pub fn checked(decision: &mut Decision, serial: AccountSerial, generation: Position, problem: Option<Text>) {
    let Some(account) = current(decision, serial) else { return };
    if account.generation.position != generation || !account.state.is_open() || account.error == problem {
        return;
    }
    decision.record(match problem {
        None => AccountFact::Recovered { account: serial },
        Some(error) => AccountFact::Erred { account: serial, error },
    });
}

pub fn failed(decision: &mut Decision, key: Position, generation: Position, error: &Text) {
    let failing = decision
        .accounts
        .made_at(key)
        .filter(|account| account.generation.position == generation && account.error.as_ref() != Some(error));
    if let Some(account) = failing.map(|account| account.serial) {
        decision.because_of(generation);
        decision.record(AccountFact::Failing { account, error: error.clone() });
    }
}

fn on_backend(state: &State, id: &AccountId) -> Result<Account, Refusal> {
    state
        .account(id)
        .filter(|account| account.kind == AccountKind::Backend)
        .cloned()
        .ok_or_else(|| Refusal::unknown("backend account", id))
}

pub fn attach(decision: &mut Decision, id: &AccountId, username: &Text) -> Result<(), Refusal> {
    let account = on_backend(decision, id)?;
    if account.attempt != Attempt::Unanswered {
        return Err(Refusal::conflict(
            "",
            format!(
                "the account is {}, and only one whose creation went unanswered takes a username",
                account.state.as_str()
            ),
        ));
    }
    check_username(decision, username, "username")?;
    decision.record(AccountFact::Provisioned {
        account: account.serial,
        username: username.clone(),
        key_expires_at: None,
    });
    Ok(())
}

pub fn dismiss(decision: &mut Decision, id: &AccountId) -> Result<(), Refusal> {
    let account = on_backend(decision, id)?;
    let stuck = account.state == AccountState::Closing && account.error.is_some();
    let never_made = account.state == AccountState::Erred && account.username.is_empty();
    if !stuck && !never_made {
        return Err(Refusal::conflict(
            "",
            format!(
                "the account is {}, and only one that could not be created or closed is dismissed",
                account.state.as_str()
            ),
        ));
    }
    decision.record(AccountFact::Closed { about: AboutAccount::of(&account), how: Closure::Dismissed });
    Ok(())
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;
    use crate::domain::Verdict;
    use crate::domain::ids::AccountSerial;
    use crate::domain::input::{Command, Outcome};
    use crate::domain::scenario::*;

    fn attempted() -> (World, AccountSerial) {
        let mut world = given([event("service_account.requested", json!({"account": "ci", "project": "glacier"}))]);
        let account = world.account("ci").serial;
        world.report(Outcome::Attempting { account, timeout: Duration::from_secs(30) });
        (world, account)
    }

    #[test]
    fn a_create_is_attempted_once_and_silence_leaves_it_to_a_person() {
        let (mut world, account) = attempted();
        world.report(Outcome::Attempting { account, timeout: Duration::ZERO });
        assert!(matches!(world.verdict, Verdict::Refused(_)));
        assert_eq!(world.at("2026-12-01").account("ci").state, AccountState::Erred);
        world.command(Command::AttachAccount { account: id("ci"), username: "ci-7".into() });
        assert_eq!(world.account("ci").state, AccountState::Ok);
    }

    #[test]
    fn a_scope_deleted_during_the_create_still_closes_the_account() {
        let (mut world, account) = attempted();
        assert_eq!(world.when(project_deleted("glacier")).account("ci").state, AccountState::Closing);
        world.report(Outcome::AccountCreated { account, username: "ci-7".into(), key_expires_at: None });
        assert_eq!(world.state.need(account.position()).unwrap().action.as_str(), "close_account");
    }

    #[test]
    fn a_username_is_one_safe_segment_and_nobody_elses() {
        let mut world = given([tracked_account("ci", "glacier")]);
        for username in ["../x", "..", "a b", "a?b", "CI"] {
            world
                .when(event(
                    "service_account.created",
                    json!({"account": {"id": "x", "username": username}, "project": "glacier"}),
                ))
                .then_rejected("data.account.username");
        }
    }

    #[test]
    fn a_limit_stops_requests_but_not_tracking() {
        let mut world = given([
            event("project.updated", json!({"project": {"id": "glacier", "max_service_accounts": "0"}})),
            tracked_account("ci", "glacier"),
        ]);
        world
            .when(event("service_account.requested", json!({"account": "more", "project": "glacier"})))
            .then_rejected("maximum of 0");
    }
}
