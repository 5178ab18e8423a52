//! Service accounts of every kind, on one model.

use serde::{Deserialize, Serialize};

use crate::domain::attribute::Statements;
use crate::domain::catalog::Scope;
use crate::domain::ids::{AccountId, AccountSerial, Caseless, ResourceId, Text, UserId};
use crate::domain::log::{Stamp, stored};
use crate::domain::source::Provenance;
use crate::domain::table::{By, Record};
use crate::domain::time::Timestamp;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum AccountState {
    Creating,
    #[default]
    Ok,
    Erred,
    Closing,
    Closed,
}

impl AccountState {
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Creating => "creating",
            Self::Ok => "ok",
            Self::Erred => "erred",
            Self::Closing => "closing",
            Self::Closed => "closed",
        }
    }

    /// Whether nobody has asked for it to be closed.
    pub fn is_open(self) -> bool {
        !matches!(self, Self::Closing | Self::Closed)
    }
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum AccountKind {
    /// It lives on the external backend.
    #[default]
    Backend,
    /// It belongs to a resource, and its provider makes it there.
    Robot(Box<Robot>),
    /// It exists only here, in a project, with named tokens and managed secrets.
    Local,
    /// An application that gets its tokens by the device flow.
    Device(Box<Device>),
    /// Only its id is known, from its deletion.
    Tombstone,
}

impl AccountKind {
    pub fn as_str(&self) -> &'static str {
        match self {
            Self::Backend => "backend",
            Self::Robot(_) => "robot",
            Self::Local => "local",
            Self::Tombstone => "tombstone",
            Self::Device(_) => "device",
        }
    }
}

/// The serialized names are Waldur's.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, schemars::JsonSchema)]
pub enum RobotStage {
    #[default]
    Requested,
    Creating,
    #[serde(rename = "OK")]
    Ok,
    #[serde(rename = "Requested deletion")]
    RequestedDeletion,
    Deleted,
    Error,
}

stored! {
    pub struct Robot {
        resource: ResourceId,
        /// What it is for, such as `cicd`. A resource has one robot of each type.
        purpose: Text,
        stage: RobotStage,
        /// SSH public keys.
        keys: Vec<Text>,
        users: Vec<UserId>,
        responsible_user: Option<UserId>,
    }

    pub struct Device {
        software_id: Text,
        software_version: Text,
        uri: Text,
        /// As it was registered. The account's own binding has the right that it gives.
        role: Text,
        /// Set from an administrator's grant until the application fetches its tokens.
        grant: Option<DeviceGrant>,
    }

    pub struct DeviceGrant {
        /// The digest of the device code that was granted.
        request: Text,
        until: Timestamp,
        /// Who granted it, unless that was the operator.
        by: Option<UserId>,
    }
}

/// What is known of the one call that creates an account on the backend.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Attempt {
    /// No call that could have made an account is unaccounted for.
    #[default]
    None,
    /// The call is on its way, and counts as unanswered from this time.
    Until(Timestamp),
    /// The backend may hold an account whose name Tenure never learned.
    Unanswered,
}

stored! {
    pub struct Account {
        serial: AccountSerial,
        /// The platform's id for it, or else its serial.
        id: AccountId,
        kind: AccountKind,
        scope: Scope,
        /// Fixed, for an account with tokens, since it is part of the name that they carry.
        name: Text,
        display_name: Text,
        /// How many resources it may own.
        max_resources: Option<u32>,
        /// Its name on the backend.
        username: Text,
        email: Text,
        description: Text,
        requester: Option<UserId>,
        state: AccountState,
        attempt: Attempt,
        key_expires_at: Option<Timestamp>,
        error: Option<Text>,
        traceparent: Text,
        /// The latest fact that changed its state. Work is planned for one generation.
        #[serde(rename = "wish")]
        generation: Stamp,
        modified: Timestamp,
        provenance: Provenance,
        stated: Statements,
    }
}

impl Account {
    /// The most readable of its names.
    pub fn label(&self) -> &str {
        [&self.display_name, &self.name, &self.username]
            .into_iter()
            .find(|name| !name.is_empty())
            .map_or(self.id.as_str(), |name| name)
    }

    /// Whether the backend has it, and nobody has asked for it to be closed.
    pub fn is_open_on_backend(&self) -> bool {
        self.kind == AccountKind::Backend && self.state.is_open() && !self.username.is_empty()
    }

    pub fn has_key_to_rotate(&self) -> bool {
        self.kind == AccountKind::Backend && self.state == AccountState::Ok
    }

    pub fn robot(&self) -> Option<&Robot> {
        if let AccountKind::Robot(robot) = &self.kind { Some(robot) } else { None }
    }

    pub fn device(&self) -> Option<&Device> {
        if let AccountKind::Device(device) = &self.kind { Some(device) } else { None }
    }
}

/// Whether a backend username can stand in a URL as one path segment, unescaped.
pub fn is_safe_segment(username: &str) -> bool {
    let plain = |letter: char| letter.is_ascii_alphanumeric() || "-_.@+".contains(letter);
    username.chars().all(plain) && username.chars().any(|letter| letter != '.')
}

impl Record for Account {
    type Key = AccountSerial;
    const TABLE: &'static str = "accounts";

    fn key(&self) -> &AccountSerial {
        &self.serial
    }

    fn found_by(&self) -> impl Iterator<Item = By<'_>> {
        let username = (!self.username.is_empty()).then(|| By::Username(Caseless(&self.username)));
        // A robot goes with its resource, whichever project that has moved to.
        let home = self.robot().map_or(self.scope.lookup(), |robot| Some(By::Resource(&robot.resource)));
        let names = [&self.name, &self.display_name]
            .map(|name| (!self.display_name.is_empty()).then(|| By::NameIn(self.scope.id(), Caseless(name))));
        let people = self.robot().into_iter().flat_map(|robot| robot.users.iter().chain(&robot.responsible_user));
        let while_unclosed = [home, username]
            .into_iter()
            .chain(names)
            .flatten()
            .chain(people.map(By::User))
            .filter(|_| self.state != AccountState::Closed);
        std::iter::once(By::Account(&self.id)).chain(while_unclosed)
    }

    fn deadline(&self) -> Option<Timestamp> {
        match self.attempt {
            Attempt::Until(deadline) => Some(deadline),
            _ if self.state.is_open() => Some(self.device()?.grant.as_ref()?.until),
            _ => None,
        }
    }
}
