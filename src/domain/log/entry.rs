//! Log entries and the hash that chains them. This is the stored format: see docs/log-format.md.

use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use super::digest::{self, Hash};
use super::outline::is_a_pseudonym;
use super::recall::Key;
use crate::domain::ids::{Position, Text};
use crate::domain::time::Timestamp;

/// The version of the log, the read models and the export.
pub const FORMAT: i64 = 2;

/// What the first entry chains from.
pub const GENESIS: Hash = [0; 32];

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Kind {
    /// What a platform said, obeyed or not.
    Event,
    /// What a caller asked for, or a schedule started.
    Command,
    /// What Tenure decided or learned. Replay applies these alone.
    Fact,
}

impl Kind {
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Event => "event",
            Self::Command => "command",
            Self::Fact => "fact",
        }
    }

    pub fn parse(text: &str) -> Option<Self> {
        [Self::Fact, Self::Event, Self::Command].into_iter().find(|kind| kind.as_str() == text)
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct Entry {
    pub position: Position,
    pub time: Timestamp,
    pub kind: Kind,
    pub name: Text,
    /// Empty where nobody is named.
    pub actor: Text,
    /// The entry that this one follows from, or 0.
    pub cause: Position,
    /// JSON: the fact, the command, or an event's [`Receipt`].
    pub data: String,
    /// An event's bytes as they came, with secrets masked.
    pub body: Vec<u8>,
    pub hash: Hash,
}

impl Entry {
    /// The hash that this entry has when it follows `previous`.
    pub fn hash_after(&self, previous: &Hash) -> Hash {
        chained(previous, &self.digest())
    }

    /// Of its fields as they stand. An erased entry is chained by the one that it keeps.
    pub fn digest(&self) -> Hash {
        digest::of_fields([
            &self.position.to_be_bytes()[..],
            &self.time.micros().to_be_bytes(),
            self.kind.as_str().as_bytes(),
            self.name.as_bytes(),
            self.actor.as_bytes(),
            &self.cause.to_be_bytes(),
            self.data.as_bytes(),
            &self.body,
        ])
    }
}

pub fn chained(previous: &Hash, digest: &Hash) -> Hash {
    Sha256::new().chain_update(previous).chain_update(digest).finalize().into()
}

/// How an event arrived.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Via {
    Nats,
    #[default]
    File,
    Http,
}

/// An event's envelope, and what later events are checked against.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Receipt {
    pub via: Via,
    #[serde(skip_serializing_if = "Text::is_empty")]
    pub id: Text,
    #[serde(skip_serializing_if = "Text::is_empty")]
    pub source: Text,
    /// When the publisher says that it happened, or the time of receipt if that is over a day earlier.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub time: Option<Timestamp>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub sequence: Option<u64>,
    /// When NATS stored it, as in the stream cursor.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub nanos: Option<i64>,
    /// Who posted it over HTTP, whichever actor it claims.
    #[serde(skip_serializing_if = "Text::is_empty")]
    pub caller: Text,
    #[serde(skip_serializing_if = "Text::is_empty")]
    pub traceparent: Text,
    /// Whether the body is the data alone, without an envelope around it.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub bare: bool,
    /// Whether a reconcile listed it. Its source and time are then the reconcile's.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub listed: bool,
    /// Whether no mail goes out for what it grants.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub silent: bool,
    /// A digest of the type and data, which tells a repeat from a reused identity.
    #[serde(serialize_with = "hex::serialize", deserialize_with = "content_unless_erased")]
    pub content: [u8; 8],
    /// What it revoked, for telling whether an older grant is stale.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub covers: Vec<String>,
}

/// What stands for the content of an event that named an erased person.
pub const ERASED_CONTENT: [u8; 8] = [0; 8];

fn content_unless_erased<'de, D: serde::Deserializer<'de>>(deserializer: D) -> Result<[u8; 8], D::Error> {
    let text = Text::deserialize(deserializer)?;
    if is_a_pseudonym(&text) {
        return Ok(ERASED_CONTENT);
    }
    hex::FromHex::from_hex(text.as_str()).map_err(serde::de::Error::custom)
}

impl Receipt {
    pub fn identity(&self) -> Option<Key> {
        (!self.id.is_empty() && !is_a_pseudonym(&self.id)).then(|| Key::identity(&self.source, &self.id))
    }

    pub fn content(&self) -> i64 {
        i64::from_be_bytes(self.content)
    }

    /// The time of the revocation, if this is one that says when it happened.
    pub fn revoked_at(&self) -> Option<Timestamp> {
        if self.covers.is_empty() { None } else { self.time }
    }

    /// What must be recalled about this event for as long as the log lasts. No pair comes twice
    /// in a log: a repeat is not logged, a cover that is known for that time is not kept, and erased content
    /// is recalled as the event's `position`.
    pub fn memories(&self, position: Position) -> impl Iterator<Item = (Key, i64)> {
        let covers = self.covers.iter().filter(|cover| !is_a_pseudonym(cover));
        let revocations = covers.filter_map(|cover| Some((Key::revocation(&self.source, cover), self.time?.micros())));
        let content = if self.content == ERASED_CONTENT { position } else { self.content() };
        self.identity().map(|key| (key, content)).into_iter().chain(revocations)
    }
}
