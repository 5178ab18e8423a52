//! What an account proves itself with. Only claims are kept: a token is signed from them when it is shown.

use serde::{Deserialize, Serialize};

use crate::domain::State;
use crate::domain::ids::{AccountSerial, CredentialId, Position, Text, UserId};
use crate::domain::log::stored;
use crate::domain::table::{By, Record};
use crate::domain::time::Timestamp;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum CredentialKind {
    #[default]
    NamedToken,
    /// A managed secret: made with the account, and replaced when deleted.
    ApiToken,
    /// A managed secret that opens only the container registry.
    Registry,
    /// A family of rotating refresh tokens, and the access tokens that come with them.
    DeviceGrant,
}

impl CredentialKind {
    pub fn as_str(self) -> &'static str {
        match self {
            Self::NamedToken => "named_token",
            Self::ApiToken => "api_token",
            Self::Registry => "registry",
            Self::DeviceGrant => "device_grant",
        }
    }

    pub fn is_managed(self) -> bool {
        matches!(self, Self::ApiToken | Self::Registry)
    }
}

stored! {
    pub struct Credential {
        id: CredentialId,
        account: AccountSerial,
        kind: CredentialKind,
        name: Text,
        /// Goes up with each regeneration or refresh, which ends the token before.
        generation: u64,
        issued_at: Timestamp,
        expires_at: Option<Timestamp>,
        revoked: bool,
        /// The people who have seen its present token, or who granted it to a device.
        holders: Vec<Holder>,
    }

    pub struct Holder {
        user: UserId,
        /// The position at which they first saw it.
        since: Position,
        /// Their name, once they may no longer manage the account.
        left_as: Option<Text>,
    }

    /// The fingerprints of the keys that replicas must share.
    pub struct Keyring {
        /// Every signing key so far. The current one is last.
        signing: Vec<Text>,
        hmac: Text,
    }
}

impl Record for Credential {
    type Key = CredentialId;
    const TABLE: &'static str = "credentials";

    fn key(&self) -> &CredentialId {
        &self.id
    }

    fn found_by(&self) -> impl Iterator<Item = By<'_>> {
        let people = self.holders.iter().flat_map(|holder| [By::User(&holder.user), By::Revealed]);
        std::iter::once(By::Holder(self.account)).chain(people)
    }

    fn is_live(&self) -> bool {
        !self.revoked
    }
}

impl Record for Keyring {
    type Key = Text;
    const TABLE: &'static str = "keyring";

    fn key(&self) -> &Text {
        static ONLY: Text = Text::new_static("keyring");
        &ONLY
    }
}

impl State {
    pub fn keyring(&self) -> Keyring {
        self.keyring.iter().next().cloned().unwrap_or_default()
    }

    pub fn credential_of(&self, account: AccountSerial, kind: CredentialKind) -> Option<&Credential> {
        self.credentials.find(By::Holder(account)).find(|credential| credential.kind == kind)
    }
}
