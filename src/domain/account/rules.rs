//! Opening and closing accounts.

use super::{AboutAccount, Account, AccountFact, AccountKind, AccountState, Attempt, Closure, backend};
use crate::domain::attribute::{self, Attribute, Described, Update};
use crate::domain::catalog::{self, Scope};
use crate::domain::decision::{Decision, covers};
use crate::domain::ids::{AccountSerial, Caseless};
use crate::domain::input::events::ScopedAccount;
use crate::domain::input::events::entities::AccountRef;
use crate::domain::input::lenient::text_of;
use crate::domain::log::Reason;
use crate::domain::refusal::Stop;
use crate::domain::source::{self, Item, Provenance};
use crate::domain::table::By;
use crate::domain::{Refusal, State, hold, people};

/// The account that an event describes, once its scope is known to take one.
fn described(decision: &mut Decision, data: &ScopedAccount) -> Result<Account, Stop> {
    data.user.iter().for_each(|user| people::note(decision, user));
    let scope = catalog::note_scope(decision, &data.project, &data.organization)?;
    catalog::require_live_scope(decision, &scope)?;
    let AccountRef { id, username, name, email, description } = &*data.account;
    decision.refuse_if_stale(|| {
        [covers::scopes(decision, &scope), vec![covers::entity("account", id.as_str())]].concat()
    })?;
    let mut provenance = Provenance::default();
    decision.attribute(&mut provenance, true);
    if let Some(known) = decision.account(id).map(|known| Described::Account(known.serial)) {
        hold::named_again(decision, &known);
        source::add(decision, &Item::Entity(known), &[decision.source()]);
    }
    Ok(Account {
        provenance,
        id: id.clone(),
        scope,
        name: text_of(if name.is_some() { name } else { username }),
        email: text_of(email),
        description: description.as_deref().unwrap_or_default().into(),
        requester: data.user.as_ref().map(|user| user.id.clone()),
        ..Account::default()
    })
}

/// Follows an account that exists on the backend. Limits do not apply.
pub fn track(decision: &mut Decision, data: &ScopedAccount) -> Result<(), Stop> {
    let account = described(decision, data)?;
    let username = text_of(&data.account.username);
    let Some(known) = decision.account(&account.id).filter(|known| known.state.is_open()).cloned() else {
        backend::check_username(decision, &username, "account.username")?;
        let serial = open(decision, Account { username, ..account });
        let given = [
            (Attribute::Email, data.account.email.is_some()),
            (Attribute::Description, data.account.description.is_some()),
        ];
        let given: Vec<Attribute> =
            given.into_iter().filter(|(_, is_given)| *is_given).map(|(attribute, _)| attribute).collect();
        attribute::seal(decision, Described::Account(serial), &given);
        return Ok(());
    };
    if known.kind != AccountKind::Backend
        || known.scope != account.scope
        || !(known.username.is_empty() || known.username == username)
    {
        return Err(Refusal::conflict(
            "account",
            format!("\"{}\" is already another account, {:?} in {}", known.id, known.label(), known.scope),
        )
        .into());
    }
    if known.username.is_empty() {
        backend::check_username(decision, &username, "account.username")?;
        decision.record(AccountFact::Provisioned { account: known.serial, username, key_expires_at: None });
    }
    let mut update = Update::of(decision, Described::Account(known.serial), Some(&known.stated));
    let (mut email, mut description) = (known.email.clone(), known.description.clone());
    update.set(Attribute::Email, &mut email, data.account.email.is_some().then_some(account.email));
    update.set(
        Attribute::Description,
        &mut description,
        data.account.description.is_some().then_some(account.description),
    );
    update.finish(decision);
    if (&email, &description) != (&known.email, &known.description) {
        decision.record(AccountFact::Updated { account: known.serial, email, description });
    }
    Ok(())
}

pub fn request(decision: &mut Decision, data: &ScopedAccount) -> Result<(), Stop> {
    let account = described(decision, data)?;
    data.user.iter().try_for_each(|user| people::require_active(decision, &user.id))?;
    match decision.account(&account.id) {
        Some(known) if !known.state.is_open() => {
            return Err(Refusal::invalid(
                "account",
                format!("\"{}\" is closed, and an id is not used twice", known.id),
            )
            .into());
        }
        Some(known) if known.scope != account.scope => {
            return Err(Refusal::conflict(
                "account",
                format!("\"{}\" is already an account in {}", known.id, known.scope),
            )
            .into());
        }
        Some(_) => return Ok(()),
        None => require_room(decision, &account.scope)?,
    }
    let serial = open(decision, Account { state: AccountState::Creating, ..account });
    if decision.read_again_from.is_some() {
        backend::perhaps_created(decision, serial);
    }
    Ok(())
}

/// Refuses another account in a scope that is at its limit.
pub fn require_room(state: &State, scope: &Scope) -> Result<(), Refusal> {
    let limit = match scope {
        Scope::System => None,
        Scope::Organization(id) => {
            state.organizations.get(id).and_then(|organization| organization.max_service_accounts)
        }
        Scope::Project(id) => state.projects.get(id).and_then(|project| project.max_service_accounts),
    };
    let (Some(limit), Some(within)) = (limit, scope.lookup()) else { return Ok(()) };
    if state.accounts.find(within).filter(|account| account.state.is_open()).count() < limit as usize {
        return Ok(());
    }
    Err(Refusal::invalid(
        scope.kind(),
        format!(
            "{} has reached its maximum of {limit} service accounts (max_service_accounts)",
            state.scope_name(scope)
        ),
    ))
}

pub fn open(decision: &mut Decision, account: Account) -> AccountSerial {
    let serial: AccountSerial = decision.next_id();
    let id = if account.id.as_str().is_empty() {
        crate::domain::ids::AccountId::new(&serial.to_string())
    } else {
        account.id.clone()
    };
    decision.record(AccountFact::Opened(Box::new(Account {
        serial,
        id,
        traceparent: decision.traceparent(),
        ..account
    })));
    serial
}

pub fn delete(decision: &mut Decision, account: &AccountRef) {
    decision.cover([covers::entity("account", account.id.as_str())]);
    let username = text_of(&account.username);
    // An account that the platform knows under another id is another account, whatever its username.
    let made_here = |found: &&Account| found.username == username && found.id.as_str() == found.serial.to_string();
    let by_username = || decision.accounts.find(By::Username(Caseless(&username))).find(made_here);
    match decision.account(&account.id).or_else(by_username) {
        Some(found) => close(decision, found.serial, Reason::Requested),
        None => decision.record(AccountFact::Retired { account: decision.next_id(), id: account.id.clone() }),
    }
}

/// Refuses while the account owns resources. An event closes an account whatever it owns.
pub fn close_by_hand(decision: &mut Decision, serial: AccountSerial) -> Result<(), Refusal> {
    let account = decision.accounts.get(&serial).ok_or_else(|| Refusal::unknown("account", serial))?;
    let owned: Vec<&str> =
        decision.resources.find(By::Account(&account.id)).map(|resource| resource.id.as_str()).collect();
    if account.state.is_open() && !owned.is_empty() {
        return Err(Refusal::conflict(
            "",
            format!(
                "the account owns resources, which must be deleted or given to another first: {}",
                owned.join(", ")
            ),
        ));
    }
    close(decision, serial, Reason::Requested);
    Ok(())
}

pub fn close(decision: &mut Decision, serial: AccountSerial, reason: Reason) {
    let Some(account) = decision.accounts.get(&serial).filter(|account| account.state.is_open()).cloned() else {
        return;
    };
    decision.record(AccountFact::Closing {
        about: AboutAccount::of(&account),
        reason,
        traceparent: decision.traceparent(),
    });
    let (credentials, bindings) =
        (decision.credentials.keys(By::Holder(serial)), decision.bindings.keys(By::Holder(serial)));
    credentials.into_iter().for_each(|credential| crate::domain::credential::revoke(decision, credential, reason));
    crate::domain::binding::remove(decision, &bindings, reason);
    match account.attempt {
        Attempt::None if account.kind != AccountKind::Backend || account.username.is_empty() => {
            decision.record(AccountFact::Closed { about: AboutAccount::of(&account), how: Closure::Local })
        }
        Attempt::Unanswered => {
            decision.record(AccountFact::Failing { account: serial, error: account.error.unwrap_or_default() })
        }
        _ => {}
    }
}
