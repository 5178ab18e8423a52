//! A JSON deserializer that notes which fields and variants each type declares, and which it was given.

use std::cell::RefCell;
use std::collections::BTreeSet;

use serde::de::value::{MapDeserializer, SeqDeserializer};
use serde::de::{DeserializeOwned, DeserializeSeed, EnumAccess, IntoDeserializer, VariantAccess, Visitor};
use serde::{Deserializer, forward_to_deserialize_any};
use serde_json::{Error, Value};

#[derive(Default)]
pub struct Coverage {
    declared: RefCell<BTreeSet<String>>,
    given: RefCell<BTreeSet<String>>,
}

impl Coverage {
    pub fn read<T: DeserializeOwned>(&self, value: &Value) -> T {
        T::deserialize(self.watch(value)).unwrap_or_else(|error| panic!("{value}: {error}"))
    }

    pub fn watch<'a>(&'a self, value: &'a Value) -> impl Deserializer<'a, Error = Error> {
        Watched { value, coverage: self }
    }

    /// Each as `Type::name`, in order.
    pub fn missing(&self) -> Vec<String> {
        self.declared.borrow().difference(&self.given.borrow()).cloned().collect()
    }

    fn note<'a>(&self, owner: &str, declared: &[&str], given: impl Iterator<Item = &'a str>) {
        self.declared.borrow_mut().extend(declared.iter().map(|name| format!("{owner}::{name}")));
        self.given.borrow_mut().extend(given.map(|name| format!("{owner}::{name}")));
    }
}

#[derive(Clone, Copy)]
struct Watched<'a> {
    value: &'a Value,
    coverage: &'a Coverage,
}

impl<'a> Watched<'a> {
    fn inner(self, value: &'a Value) -> Self {
        Self { value, ..self }
    }

    fn keys(self) -> impl Iterator<Item = &'a str> {
        self.value.as_object().into_iter().flatten().map(|(key, _)| key.as_str())
    }
}

impl<'de> IntoDeserializer<'de, Error> for Watched<'de> {
    type Deserializer = Self;

    fn into_deserializer(self) -> Self {
        self
    }
}

impl<'de> Deserializer<'de> for Watched<'de> {
    type Error = Error;

    fn deserialize_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
        match self.value {
            Value::Object(members) => {
                let members = members.iter().map(|(key, value)| (key.as_str(), self.inner(value)));
                visitor.visit_map(MapDeserializer::new(members))
            }
            Value::Array(items) => visitor.visit_seq(SeqDeserializer::new(items.iter().map(|item| self.inner(item)))),
            scalar => scalar.deserialize_any(visitor),
        }
    }

    fn deserialize_option<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
        if self.value.is_null() { visitor.visit_none() } else { visitor.visit_some(self) }
    }

    fn deserialize_newtype_struct<V: Visitor<'de>>(self, _: &'static str, visitor: V) -> Result<V::Value, Error> {
        visitor.visit_newtype_struct(self)
    }

    fn deserialize_struct<V: Visitor<'de>>(
        self,
        name: &'static str,
        fields: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, Error> {
        self.coverage.note(name, fields, self.keys());
        self.deserialize_any(visitor)
    }

    fn deserialize_enum<V: Visitor<'de>>(
        self,
        name: &'static str,
        variants: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, Error> {
        let variant = self.value.as_str().or(self.keys().next()).unwrap_or_default();
        self.coverage.note(name, variants, std::iter::once(variant));
        visitor.visit_enum(Variant { name: variant, content: self.inner(&self.value[variant]) })
    }

    forward_to_deserialize_any! {
        bool i8 i16 i32 i64 u8 u16 u32 u64 f32 f64 char str string bytes byte_buf unit unit_struct
        seq tuple tuple_struct map identifier ignored_any
    }
}

struct Variant<'a> {
    name: &'a str,
    content: Watched<'a>,
}

impl<'de> EnumAccess<'de> for Variant<'de> {
    type Error = Error;
    type Variant = Self;

    fn variant_seed<S: DeserializeSeed<'de>>(self, seed: S) -> Result<(S::Value, Self), Error> {
        seed.deserialize(self.name.into_deserializer()).map(|variant| (variant, self))
    }
}

impl<'de> VariantAccess<'de> for Variant<'de> {
    type Error = Error;

    fn unit_variant(self) -> Result<(), Error> {
        Ok(())
    }

    fn newtype_variant_seed<S: DeserializeSeed<'de>>(self, seed: S) -> Result<S::Value, Error> {
        seed.deserialize(self.content)
    }

    fn tuple_variant<V: Visitor<'de>>(self, _: usize, visitor: V) -> Result<V::Value, Error> {
        self.content.deserialize_any(visitor)
    }

    fn struct_variant<V: Visitor<'de>>(self, fields: &'static [&'static str], visitor: V) -> Result<V::Value, Error> {
        self.content.coverage.note(self.name, fields, self.content.keys());
        self.content.deserialize_any(visitor)
    }
}
