//! Creating and changing the accounts that live on the backend, and closing accounts of any kind.
//!
//! The replica that takes the request makes the call itself, since a key goes to the caller and is stored nowhere.

use super::{App, CallError, Error, Result};
use crate::domain::account::{Account, AccountFact, AccountFilter, AccountState, is_safe_segment};
use crate::domain::catalog::Scope;
use crate::domain::ids::{AccountSerial, Text};
use crate::domain::input::{Command, Outcome};
use crate::domain::log::Fact;
use crate::domain::rights::Caller;
use crate::domain::{Refusal, State};
use crate::effects::backend::ApiKey;
use crate::effects::{Failure, Fault, ServiceKind};

pub struct NewAccount {
    pub scope: Scope,
    pub name: Text,
    pub email: Text,
    pub description: Text,
}

/// An empty name passes, and leaves the choice to the backend.
pub fn check_name(field: &'static str, name: &str) -> Result<(), Refusal> {
    if !name.is_empty() && !is_safe_segment(name) {
        return Err(Refusal::invalid(field, "may hold only letters, digits and - _ . @ +"));
    }
    Ok(())
}

/// An empty address passes.
pub fn check_email(email: &str) -> Result<(), Refusal> {
    if !email.is_empty() && email.parse::<lettre::Address>().is_err() {
        return Err(Refusal::invalid("email", "is not a mail address"));
    }
    Ok(())
}

pub async fn create(app: &App, caller: &Caller, new: NewAccount) -> Result<(AccountSerial, ApiKey)> {
    check_name("preferred_identifier", &new.name)?;
    check_email(&new.email)?;
    let serial = record_attempt(app, caller, new).await?;

    let order = app.waiting_writer.read(move |state| Some(state.account_order(state.accounts.get(&serial)?)));
    let order = order.await?.ok_or_else(Error::not_found)?;
    let created = async { app.services.backend()?.create(&app.waiting_writer, &order, None).await };
    let key = app.reveal_to_staff(caller, created.await.map_err(Error::backend)).await?;

    match app.waiting_writer.read(move |state| Some(state.accounts.get(&serial)?.state)).await? {
        Some(AccountState::Ok) => Ok((serial, key)),
        Some(AccountState::Erred) => {
            let message = "the backend gave the account a username that cannot be used, so it is erred";
            let failure = Failure::new(Fault::Refused, message);
            Err(Error::Call(CallError { service: ServiceKind::Backend, failure, is_revealed: true }))
        }
        _ => Err(Refusal::conflict("", "the account or its scope was deleted meanwhile, so it is being closed").into()),
    }
}

async fn record_attempt(app: &App, caller: &Caller, new: NewAccount) -> Result<AccountSerial> {
    let timeout = app.services.backend.as_ref().map(|backend| backend.timeout());
    let command = move |state: &State, caller: &Caller| {
        state.may_manage(caller, &new.scope)?;
        let timeout = timeout
            .ok_or_else(|| Refusal::invalid("", "there is no service-account backend: add [backend] to the config"))?;
        Ok(Command::CreateBackendAccount {
            scope: new.scope.clone(),
            name: new.name.clone(),
            email: new.email.clone(),
            description: new.description.clone(),
            requester: caller.user().cloned(),
            timeout,
        })
    };
    app.make::<AccountSerial>(caller, command).await
}

/// The account as it now stands, if the caller may manage it. [`update`] and [`rotate_key`] take it from here.
pub async fn managed(app: &App, caller: &Caller, filter: AccountFilter, id: String) -> Result<Account> {
    app.look(caller, move |state, caller| state.managed_account(caller, filter, &id).cloned()).await
}

pub async fn update(app: &App, caller: &Caller, account: &Account, email: Text, description: Text) -> Result<()> {
    if !account.is_open_on_backend() {
        let reason = format!("the account is {}, with nothing on the backend to change", account.state.as_str());
        return Err(Refusal::conflict("", reason).into());
    }
    let call = async { app.services.backend()?.update(&account.username, &email, &description).await };
    match call.await {
        Err(failure) if failure.bad_input => return app.reveal_to_staff(caller, Err(Error::backend(failure))).await,
        result => noting_failure(app, caller, account, result).await?,
    }
    app.record(caller, Command::UpdateAccount { account: account.serial, email, description }).await?;
    Ok(())
}

pub async fn rotate_key(app: &App, caller: &Caller, account: &Account) -> Result<ApiKey> {
    if !account.has_key_to_rotate() {
        let state = account.state.as_str();
        let reason = format!("the account is {state}, and only a backend account that is ok has its key rotated");
        return Err(Refusal::conflict("", reason).into());
    }
    let call = async { app.services.backend()?.rotate(&account.username).await };
    let key = noting_failure(app, caller, account, call.await).await?;
    app.record(caller, Command::RotateKey { account: account.serial, key_expires_at: key.expires_at }).await?;
    Ok(key)
}

/// A call that the backend refused or may have half done leaves the account erred.
async fn noting_failure<T>(app: &App, caller: &Caller, account: &Account, result: Result<T, Failure>) -> Result<T> {
    if let Err(failure) = &result
        && (failure.may_land || failure.fault == Fault::Refused)
    {
        let problem = Some(failure.message.clone());
        app.waiting_writer
            .decide(Outcome::AccountChecked {
                account: account.serial,
                generation: account.generation.position,
                problem,
            })
            .await?;
    }
    app.reveal_to_staff(caller, result.map_err(Error::backend)).await
}

/// Closes an account of any kind, and waits a moment for the backend to confirm or to fail.
pub async fn close(app: &App, caller: &Caller, filter: AccountFilter, id: String) -> Result<()> {
    let command = move |state: &State, caller: &Caller| {
        Ok(Command::CloseAccount { account: state.managed_account(caller, filter, &id)?.serial })
    };
    let facts = app.act(caller, command).await?;

    if let Some(Fact::Account(AccountFact::Closing { about, .. })) = facts.first() {
        let serial = about.account;
        let has_ended = |state: &State, account: &Account| {
            account.state == AccountState::Closed || state.account_error(account).is_some()
        };
        app.await_effect(move |state| state.accounts.get(&serial).is_none_or(|account| has_ended(state, account)))
            .await;
    }
    Ok(())
}
