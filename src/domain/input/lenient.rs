//! Scalars as publishers write them: `"true"` for true, numbers as strings and strings as numbers.
//!
//! These read input, and may grow stricter or more forgiving. Nothing that is stored is read through them.

use std::borrow::Cow;
use std::fmt;
use std::marker::PhantomData;
use std::str::FromStr;

use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::de::{self, Visitor};
use serde::{Deserialize, Deserializer};

use crate::domain::Refusal;
use crate::domain::ids::Text;

/// The most characters in an id, name or username, which is also Keycloak's limit.
pub const LONGEST_NAME: usize = 255;

const LONGEST_PROSE: usize = 4096;

/// Bounds a description or a message that a caller has Tenure keep.
pub fn check_length(field: &'static str, prose: &str) -> Result<(), Refusal> {
    if prose.chars().count() > LONGEST_PROSE {
        return Err(Refusal::invalid(field, format!("is longer than {LONGEST_PROSE} characters")));
    }
    Ok(())
}

/// Deserializes a string, whole number or boolean through `T`'s `FromStr`.
pub fn parsed<'de, D: Deserializer<'de>, T: FromStr<Err: fmt::Display>>(deserializer: D) -> Result<T, D::Error> {
    deserializer.deserialize_any(Scalar { booleans: false, target: PhantomData })
}

struct Scalar<T> {
    booleans: bool,
    target: PhantomData<T>,
}

impl<T: FromStr<Err: fmt::Display>> Visitor<'_> for Scalar<T> {
    type Value = T;

    fn expecting(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(if self.booleans { "true or false" } else { "a string or a whole number" })
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<T, E> {
        text.parse().map_err(E::custom)
    }

    fn visit_u64<E: de::Error>(self, number: u64) -> Result<T, E> {
        self.visit_str(&number.to_string())
    }

    fn visit_i64<E: de::Error>(self, number: i64) -> Result<T, E> {
        self.visit_str(&number.to_string())
    }

    fn visit_bool<E: de::Error>(self, flag: bool) -> Result<T, E> {
        if self.booleans {
            self.visit_str(&flag.to_string())
        } else {
            Err(E::invalid_type(de::Unexpected::Bool(flag), &self))
        }
    }
}

/// An id, time, template or job as a publisher or caller gives it. It is read by `T`'s `FromStr`,
/// since `T`'s own `Deserialize` is for what Tenure has stored, and checks nothing.
#[derive(Clone, Copy, Debug, Default)]
pub struct Given<T>(pub T);

impl<'de, T: FromStr<Err: fmt::Display>> Deserialize<'de> for Given<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        parsed(deserializer).map(Self)
    }
}

impl<T: JsonSchema> JsonSchema for Given<T> {
    fn inline_schema() -> bool {
        true
    }

    fn schema_name() -> Cow<'static, str> {
        T::schema_name()
    }

    fn json_schema(generator: &mut SchemaGenerator) -> Schema {
        generator.subschema_for::<T>()
    }
}

/// Trimmed text of at most [`LONGEST_NAME`] characters.
#[derive(Clone, Debug, Default, PartialEq, JsonSchema)]
#[schemars(inline)]
pub struct Name(#[schemars(with = "String", length(max = LONGEST_NAME))] pub Text);

impl FromStr for Name {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let text = text.trim();
        if text.len() > LONGEST_NAME && text.chars().count() > LONGEST_NAME {
            return Err(format!("longer than {LONGEST_NAME} characters"));
        }
        Ok(Self(text.into()))
    }
}

impl<'de> Deserialize<'de> for Name {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        parsed(deserializer)
    }
}

impl From<Name> for Text {
    fn from(name: Name) -> Self {
        name.0
    }
}

/// The text of an optional name, with an absent one as empty.
pub fn text_of(name: &Option<Name>) -> Text {
    name.clone().unwrap_or_default().0
}

#[derive(Clone, Copy, Debug, Default, PartialEq, JsonSchema)]
#[schemars(inline)]
pub struct Flag(pub bool);

impl FromStr for Flag {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        match text.trim().to_ascii_lowercase().as_str() {
            "true" | "yes" | "1" => Ok(Self(true)),
            "false" | "no" | "0" => Ok(Self(false)),
            _ => Err(format!("{text:?} is neither true nor false")),
        }
    }
}

impl<'de> Deserialize<'de> for Flag {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(Scalar { booleans: true, target: PhantomData })
    }
}

impl From<Flag> for bool {
    fn from(flag: Flag) -> Self {
        flag.0
    }
}

#[derive(Clone, Copy, Debug, PartialEq, JsonSchema)]
#[schemars(inline)]
pub struct Count(pub u32);

impl FromStr for Count {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        text.trim().parse().map(Self).map_err(|_| format!("{text:?} is not a whole number from 0 up"))
    }
}

impl<'de> Deserialize<'de> for Count {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        parsed(deserializer)
    }
}

impl From<Count> for Option<u32> {
    fn from(count: Count) -> Self {
        Some(count.0)
    }
}

/// An attribute that is kept when absent, and cleared by `null`.
#[derive(Clone, Debug, Default, PartialEq)]
pub enum Patch<T> {
    #[default]
    Absent,
    Null,
    Set(T),
}

impl<T: Clone> Patch<T> {
    pub fn store<F: Default + From<T>>(&self, field: &mut F) {
        self.store_with(field, |value| value.clone().into());
    }

    /// The value that it states, where `null` states the default.
    pub fn stated<F: Default + From<T>>(&self) -> Option<F> {
        self.stated_as(|value| value.clone().into())
    }

    pub fn stated_as<F: Default>(&self, convert: impl FnOnce(&T) -> F) -> Option<F> {
        match self {
            Self::Absent => None,
            Self::Null => Some(F::default()),
            Self::Set(value) => Some(convert(value)),
        }
    }

    pub fn store_with<F: Default>(&self, field: &mut F, convert: impl FnOnce(&T) -> F) {
        if let Some(value) = self.stated_as(convert) {
            *field = value;
        }
    }
}

impl<'de, T: Deserialize<'de>> Deserialize<'de> for Patch<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Ok(Option::deserialize(deserializer)?.map_or(Self::Null, Self::Set))
    }
}

impl<T: JsonSchema> JsonSchema for Patch<T> {
    fn inline_schema() -> bool {
        true
    }

    fn schema_name() -> Cow<'static, str> {
        Option::<T>::schema_name()
    }

    fn json_schema(generator: &mut SchemaGenerator) -> Schema {
        json_schema!({ "anyOf": [generator.subschema_for::<T>(), { "type": "null" }] })
    }
}
