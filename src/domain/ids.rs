//! Identifiers, and the case-blind comparison that usernames and role names get.

use std::borrow::Cow;
use std::fmt;
use std::hash::{Hash, Hasher};
use std::str::FromStr;

use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::{Deserialize, Deserializer, Serialize, Serializer, de};
use unicode_normalization::UnicodeNormalization;
use uuid::Uuid;

use super::input::lenient::{LONGEST_NAME, Name};
use super::time::Timestamp;

/// Immutable text that is cheap to clone.
pub type Text = smol_str::SmolStr;

/// `None` in place of empty text.
pub fn non_empty(text: impl Into<Text>) -> Option<Text> {
    Some(text.into()).filter(|text| !text.is_empty())
}

/// An entry's place in the log, from 1.
pub type Position = i64;

/// The canonical spelling of a platform's id: UUIDs lose their dashes and capitals.
pub fn canonical(id: &str) -> Text {
    let id = id.trim();
    match Uuid::try_parse(id) {
        Ok(uuid) if matches!(id.len(), 32 | 36) => Text::new(uuid.simple().encode_lower(&mut Uuid::encode_buffer())),
        _ => Text::new(id),
    }
}

/// Declares ids whose `Deserialize` takes what is stored as it stands, and whose `FromStr` checks
/// and tidies what a publisher or caller gives. Input is read through [`crate::domain::input::lenient::Given`].
macro_rules! platform_ids {
    ($($name:ident),*) => {$(
        #[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
        pub struct $name(Text);

        impl $name {
            pub fn new(id: &str) -> Self {
                Self(canonical(id))
            }

            pub fn as_str(&self) -> &str {
                &self.0
            }
        }

        impl fmt::Display for $name {
            fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
                formatter.write_str(&self.0)
            }
        }

        impl FromStr for $name {
            type Err = String;

            fn from_str(text: &str) -> Result<Self, String> {
                let Name(id) = text.parse()?;
                if id.is_empty() || id.contains('\0') {
                    return Err("an id cannot be empty or hold a NUL character".into());
                }
                Ok(Self::new(&id))
            }
        }

        impl JsonSchema for $name {
            fn schema_name() -> Cow<'static, str> {
                "Id".into()
            }

            fn schema_id() -> Cow<'static, str> {
                "Id".into()
            }

            fn json_schema(_: &mut SchemaGenerator) -> Schema {
                json_schema!({ "type": ["string", "integer"], "minLength": 1, "maxLength": LONGEST_NAME })
            }
        }
    )*};
}

platform_ids!(UserId, OrganizationId, ProjectId, OfferingId, ResourceId, RoleId, AccountId);

/// Declares names that Keycloak gives out. They are compared and stored exactly as it spells them.
macro_rules! keycloak_ids {
    ($($name:ident),*) => {$(
        #[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
        pub struct $name(Text);

        impl $name {
            pub fn as_str(&self) -> &str {
                &self.0
            }
        }

        impl AsRef<str> for $name {
            fn as_ref(&self) -> &str {
                &self.0
            }
        }

        impl From<Text> for $name {
            fn from(text: Text) -> Self {
                Self(text)
            }
        }

        impl From<&str> for $name {
            fn from(text: &str) -> Self {
                Self(text.into())
            }
        }

        impl fmt::Display for $name {
            fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
                formatter.write_str(&self.0)
            }
        }
    )*};
}

keycloak_ids!(Realm, KeycloakUserId, KeycloakGroupId);

/// The id of a record that Tenure makes: the position and time of the fact that made it.
///
/// It is written as a version 7 UUID. The position keeps rows in log order, and the time keeps
/// a database that was restored from a backup from giving an id out twice.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Serial {
    position: Position,
    millis: i64,
}

const VERSION_AND_VARIANT: u128 = 0x7000_8000 << 48;
const POSITION_BITS: u128 = (1 << 62) - 1;

impl Serial {
    pub fn new(position: Position, time: Timestamp) -> Self {
        Self { position, millis: time.millis() }
    }

    pub fn position(self) -> Position {
        self.position
    }

    pub fn time(self) -> Timestamp {
        Timestamp::from_millis(self.millis)
    }

    fn uuid(self) -> Uuid {
        Uuid::from_u128((self.millis as u128) << 80 | VERSION_AND_VARIANT | self.position as u128)
    }
}

impl fmt::Display for Serial {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.uuid().simple().fmt(formatter)
    }
}

impl FromStr for Serial {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        const FOREIGN: &str = "not an id that Tenure gave out";
        let uuid = Uuid::try_parse(text).map_err(|_| FOREIGN)?;
        let bits = uuid.as_u128();
        let serial = Self { position: (bits & POSITION_BITS) as i64, millis: (bits >> 80) as i64 };
        (serial.uuid() == uuid).then_some(serial).ok_or(FOREIGN)
    }
}

impl Serialize for Serial {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(self.uuid().simple().encode_lower(&mut Uuid::encode_buffer()))
    }
}

impl<'de> Deserialize<'de> for Serial {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Text::deserialize(deserializer)?.parse().map_err(de::Error::custom)
    }
}

/// The id of one kind of record that Tenure makes.
pub trait RecordId: Copy + Into<Serial> {
    fn from_serial(serial: Serial) -> Self;
}

/// Declares ids that are each a [`Serial`], and are stored and shown as one.
macro_rules! record_ids {
    ($($(#[$doc:meta])* $name:ident,)*) => {$(
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
        pub struct $name(Serial);

        #[allow(dead_code, reason = "not every kind of id needs each of these")]
        impl $name {
            /// Of the fact that made the record.
            pub fn position(self) -> Position {
                self.0.position()
            }

            /// When the record was made.
            pub fn time(self) -> Timestamp {
                self.0.time()
            }
        }

        impl RecordId for $name {
            fn from_serial(serial: Serial) -> Self {
                Self(serial)
            }
        }

        impl From<$name> for Serial {
            fn from(id: $name) -> Self {
                id.0
            }
        }

        impl fmt::Display for $name {
            fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
                self.0.fmt(formatter)
            }
        }

        impl FromStr for $name {
            type Err = &'static str;

            fn from_str(text: &str) -> Result<Self, Self::Err> {
                text.parse().map(Self)
            }
        }
    )*};
}

record_ids! {
    MembershipId,
    GroupId,
    /// Tenure's own id for an account. An [`AccountId`] is the platform's.
    AccountSerial,
    CredentialId,
    BindingId,
    UnixNumberId,
    JobId,
    GapId,
    RevocationId,
    HoldId,
    HeldRemovalId,
    HeldRoleId,
}

/// A name that equals, and hashes like, the same name in any other case or Unicode form.
#[derive(Clone, Copy, Debug)]
pub struct Caseless<'a>(pub &'a str);

impl Caseless<'_> {
    /// In NFC, and in lower case as Keycloak makes it: a word's last Σ becomes ς.
    pub fn folded(self) -> String {
        if self.0.is_ascii() { self.0.to_ascii_lowercase() } else { self.0.to_lowercase().nfc().collect() }
    }

    /// In lower case letter by letter, and no more. Stored digests and tags are made from this, so it never changes.
    pub fn lowered(self) -> String {
        if self.0.is_ascii() {
            self.0.to_ascii_lowercase()
        } else {
            self.0.chars().flat_map(char::to_lowercase).collect()
        }
    }

    /// The name as it is given, and then its other Unicode forms.
    pub fn spellings(self) -> Vec<String> {
        let mut spellings = vec![self.0.to_owned()];
        for spelling in [self.0.nfc().collect(), self.0.nfd().collect()] {
            if !spellings.contains(&spelling) {
                spellings.push(spelling);
            }
        }
        spellings
    }
}

impl PartialEq for Caseless<'_> {
    fn eq(&self, other: &Self) -> bool {
        if self.0.is_ascii() && other.0.is_ascii() {
            self.0.eq_ignore_ascii_case(other.0)
        } else {
            self.folded() == other.folded()
        }
    }
}

impl Hash for Caseless<'_> {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        let is_folded = self.0.bytes().all(|byte| byte.is_ascii() && !byte.is_ascii_uppercase());
        if is_folded { self.0.hash(hasher) } else { self.folded().hash(hasher) }
    }
}

/// An id or a name that equals, and hashes like, any other way of writing it as either.
#[derive(Clone, Copy, Debug)]
pub struct AnySpelling<'a>(pub &'a str);

impl PartialEq for AnySpelling<'_> {
    fn eq(&self, other: &Self) -> bool {
        self.0 == other.0 || same_name(&canonical(self.0), &canonical(other.0))
    }
}

impl Hash for AnySpelling<'_> {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        Caseless(&canonical(self.0)).hash(hasher);
    }
}

/// Whether two usernames, role names or mail addresses are the same.
pub fn same_name(one: &str, other: &str) -> bool {
    Caseless(one) == Caseless(other)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_spelling_of_a_uuid_is_one_id() {
        let plain = "4326f5fa12ca85c921c7d3278cfd68d5";
        assert_eq!(canonical("4326F5FA-12CA-85C9-21C7-D3278CFD68D5"), plain);
        assert_eq!(canonical(&plain.to_uppercase()), plain);
        assert_eq!(canonical("Not-A-Uuid"), "Not-A-Uuid");
    }

    #[test]
    fn a_serial_is_a_version_7_uuid_that_reads_back() {
        let serial = Serial::new(9120, Timestamp::from_millis(1_782_838_800_000));
        assert_eq!(serial.uuid().get_version_num(), 7);
        assert_eq!(serial.uuid().hyphenated().to_string().parse(), Ok(serial));
        assert!("4326f5fa12ca85c921c7d3278cfd68d5".parse::<Serial>().is_err());
    }
}
