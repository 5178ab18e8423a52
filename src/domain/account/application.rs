//! An application that uses the device flow, as its administrators see it.

use serde::Serialize;

use super::{Account, Device};
use crate::domain::State;
use crate::domain::binding::Right;
use crate::domain::catalog::Scope;
use crate::domain::credential::CredentialKind;
use crate::domain::ids::Text;

/// How far an application has come in the device flow.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum ApplicationStatus {
    Created,
    /// It has asked for a device code.
    Requested,
    /// An administrator has granted that request.
    Granted,
    /// It has fetched its tokens.
    Active,
}

#[derive(Clone, Debug, Serialize)]
pub struct ApplicationView {
    /// Its system name.
    pub urn: Text,
    pub name: Text,
    pub software_id: Text,
    pub software_version: Text,
    pub uri: Text,
    pub role: Text,
    pub right: Option<Right>,
    pub scope: Scope,
    pub scope_name: Text,
    pub status: ApplicationStatus,
    pub max_resources: Option<u32>,
}

impl State {
    /// Requests are not in the log, so the caller says whether one is waiting.
    pub fn application_view(&self, account: &Account, has_request: bool) -> ApplicationView {
        let Device { software_id, software_version, uri, role, grant } = account.device().cloned().unwrap_or_default();
        let status = if self.credential_of(account.serial, CredentialKind::DeviceGrant).is_some() {
            ApplicationStatus::Active
        } else if grant.is_some() {
            ApplicationStatus::Granted
        } else if has_request {
            ApplicationStatus::Requested
        } else {
            ApplicationStatus::Created
        };

        ApplicationView {
            urn: self.system_name(account),
            name: account.label().into(),
            software_id,
            software_version,
            uri,
            role,
            right: self.own_binding(account.serial).map(|binding| binding.right),
            scope: account.scope.clone(),
            scope_name: if account.scope == Scope::System { "System" } else { self.scope_name(&account.scope) }.into(),
            status,
            max_resources: account.max_resources,
        }
    }
}
