//! The administrator's side: registering, looking a user code up, granting or denying its request, and revoking.

use std::time::Duration;

use super::{Code, Tenant, WRITE_WITHIN, digest, forget_requests};
use crate::app::{App, Error, Result, accounts};
use crate::clock::Clock;
use crate::domain::account::AccountFilter::OpenApplication;
use crate::domain::account::{ApplicationView, Device, DeviceGrant};
use crate::domain::ids::{AccountSerial, Position, Text};
use crate::domain::input::{Command, Terms};
use crate::domain::rights::Caller;
use crate::domain::{Refusal, State};
use crate::store::DeviceRequest;

/// How long an application has to fetch its tokens after the grant.
const GRANT_LIFETIME: Duration = Duration::from_mins(10);

#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, strum::EnumString)]
#[serde(rename_all = "snake_case")]
#[strum(serialize_all = "snake_case")]
pub enum Approval {
    Grant,
    Deny,
}

pub struct NewApplication {
    pub name: Text,
    pub max_resources: Option<u32>,
    pub device: Device,
}

pub async fn register(app: &App, caller: &Caller, tenant: Tenant, new: NewApplication) -> Result<AccountSerial> {
    let command = move |state: &State, caller: &Caller| {
        let scope = tenant.managed_scope(state, caller)?;
        let right = Some(state.right_to_give(caller, "scope", &new.device.role)?);
        let terms = Terms { name: new.name.clone(), right, max_resources: new.max_resources };
        Ok(Command::RegisterDevice { scope, terms, device: new.device.clone() })
    };
    app.make::<AccountSerial>(caller, command).await
}

/// The positions of the accounts that have a request waiting.
pub async fn requesting(app: &App) -> Result<Vec<Position>> {
    Ok(app.store.read().await?.requesting_accounts(Clock::System.now()).await?)
}

pub async fn application(app: &App, caller: &Caller, urn: String) -> Result<ApplicationView> {
    let requesting = requesting(app).await?;
    app.look(caller, move |state, caller| {
        let account = state.visible_account(caller, OpenApplication, &urn)?;
        Ok(state.application_view(account, requesting.contains(&account.serial.position())))
    })
    .await
}

/// The application whose waiting request has this user code.
pub async fn look_up(app: &App, caller: &Caller, user_code: &str) -> Result<ApplicationView> {
    let (_, application) = find_request(app, caller, user_code).await?;
    Ok(application)
}

/// A request for an account that the caller may not manage is the same to them as none.
async fn find_request(app: &App, caller: &Caller, user_code: &str) -> Result<(DeviceRequest, ApplicationView)> {
    let name = app.look(caller, |state, caller| {
        if !state.manages_any_tenant(caller) {
            return Err(Refusal::forbidden("this needs the admin role in an organization"));
        }
        Ok(state.name_of(caller))
    });
    let name = name.await?;
    if !app.device_limits.take_guess(&name) {
        return Err(Error::TooManyGuesses);
    }

    let unknown = || Refusal::not_found("no request is waiting under that code");
    let digest = digest(app, Code::User, user_code).await?;
    let request = app.store.read().await?.device_request(&digest).await?;
    let request =
        request.filter(|request| !request.denied && request.expires > Clock::System.now()).ok_or_else(unknown)?;

    let position = request.account;
    let application = app.look(caller, move |state, caller| {
        let account = state.accounts.made_at(position).ok_or_else(unknown)?;
        state.managed_account(caller, OpenApplication, account.id.as_str()).map_err(|_| unknown())?;
        Ok(state.application_view(account, true))
    });
    let application = application.await?;
    app.device_limits.return_guess(&name);
    Ok((request, application))
}

pub async fn answer(app: &App, caller: &Caller, user_code: &str, approval: Approval) -> Result<ApplicationView> {
    let (request, ApplicationView { urn, .. }) = find_request(app, caller, user_code).await?;
    let grant = DeviceGrant {
        request: request.device_code,
        until: Clock::System.now() + GRANT_LIFETIME,
        by: caller.user().cloned(),
    };

    let asked = urn.clone();
    let command = move |state: &State, caller: &Caller| {
        let found = state.managed_account(caller, OpenApplication, &asked)?;
        let account = found.serial;
        let device = found.device().cloned().unwrap_or_default();
        let was_granted = device.grant.is_some_and(|earlier| earlier.request == grant.request);
        match approval {
            Approval::Grant => {
                state.may_give_role(caller, &device.role)?;
                Ok(Command::GrantDevice { account, grant: grant.clone() })
            }
            Approval::Deny if was_granted => Ok(Command::RevokeDevice { account }),
            Approval::Deny => Ok(Command::DenyDevice { account }),
        }
    };
    app.act(caller, command).await?;

    if approval == Approval::Deny {
        let mut session = app.store.write(WRITE_WITHIN).await?;
        session.deny_device_request(&request.user_code).await?;
        session.commit().await?;
    }
    application(app, caller, urn.into()).await
}

/// Ends an application's grant, its tokens and its waiting requests.
pub async fn revoke(app: &App, caller: &Caller, urn: String) -> Result<ApplicationView> {
    let account = accounts::managed(app, caller, OpenApplication, urn.clone()).await?.serial;
    app.record(caller, Command::RevokeDevice { account }).await?;
    forget_requests(app, account).await?;
    application(app, caller, urn).await
}
