//! One-off work that belongs to no membership, group or account.

use serde::{Deserialize, Serialize};

use super::Job;
use crate::domain::ids::{OfferingId, Serial, Text, UserId};
use crate::domain::log::{blank_as_none, stored};
use crate::domain::table::Record;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Chore {
    Mail(Letter),
    Logout(Logout),
    Sweep(Sweep),
}

stored! {
    /// What the mail about a new membership says.
    pub struct Letter {
        to: Text,
        username: Text,
        offering_name: Text,
        resource_name: Text,
        role: Text,
        user_exists: bool,
        sync_frequency_minutes: u32,
    }

    pub struct Logout {
        connection: Text,
        user: UserId,
        username: Text,
        email: Text,
        /// The person's Keycloak ids, where any are known. Otherwise the username is looked up.
        keycloak_ids: Vec<Text>,
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Sweep {
    pub job: Job,
    pub offering: Option<OfferingId>,
    pub repair: bool,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Errand {
    pub id: Serial,
    pub chore: Chore,
    /// Why it is failing or, once it is done, why it was given up.
    #[serde(with = "blank_as_none")]
    pub error: Option<Text>,
    pub done: bool,
}

impl Record for Errand {
    type Key = Serial;
    const TABLE: &'static str = "errands";

    fn key(&self) -> &Serial {
        &self.id
    }

    fn is_live(&self) -> bool {
        !self.done
    }
}
