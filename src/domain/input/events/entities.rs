//! How events refer to things: by a bare id, or by an object with `id` and any attributes.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::fmt;
use std::marker::PhantomData;
use std::ops::Deref;

use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::de::value::{MapAccessDeserializer, MapDeserializer};
use serde::de::{self, MapAccess, Visitor};
use serde::{Deserialize, Deserializer};

use crate::domain::catalog::AvailableScope;
use crate::domain::catalog::template::Template;
use crate::domain::ids::{
    AccountId, OfferingId, OrganizationId, ProjectId, ResourceId, RoleId, Text, UserId, canonical,
};
use crate::domain::input::lenient::{Count, Flag, Given, Name, Patch, parsed, text_of};

#[derive(Clone, Debug)]
pub struct Ref<T>(pub T);

impl<T> Deref for Ref<T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.0
    }
}

/// Reads a scalar as an object that has it under `key` and nothing else.
struct Shorthand<T> {
    key: &'static str,
    target: PhantomData<T>,
}

impl<'de, T: Deserialize<'de>> Visitor<'de> for Shorthand<T> {
    type Value = T;

    fn expecting(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "a string, a whole number or an object with `{}`", self.key)
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<T, E> {
        T::deserialize(MapDeserializer::new(std::iter::once((self.key, text))))
    }

    fn visit_u64<E: de::Error>(self, number: u64) -> Result<T, E> {
        self.visit_str(&number.to_string())
    }

    fn visit_i64<E: de::Error>(self, number: i64) -> Result<T, E> {
        self.visit_str(&number.to_string())
    }

    fn visit_map<A: MapAccess<'de>>(self, map: A) -> Result<T, A::Error> {
        T::deserialize(MapAccessDeserializer::new(map))
    }
}

impl<'de, T: Deserialize<'de>> Deserialize<'de> for Ref<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(Shorthand { key: "id", target: PhantomData }).map(Self)
    }
}

impl<T: JsonSchema> JsonSchema for Ref<T> {
    fn inline_schema() -> bool {
        true
    }

    fn schema_name() -> Cow<'static, str> {
        format!("{}OrId", T::schema_name()).into()
    }

    fn json_schema(generator: &mut SchemaGenerator) -> Schema {
        json_schema!({ "anyOf": [generator.subschema_for::<UserId>(), generator.subschema_for::<T>()] })
    }
}

/// A role, by its name or by the id that its offering gives it.
#[derive(Clone, Debug)]
pub struct RoleRef {
    /// The id stands in for a name that is not given.
    pub name: Text,
    pub id: Option<RoleId>,
}

#[derive(Deserialize, JsonSchema)]
struct RoleObject {
    #[serde(default)]
    name: Name,
    id: Option<Name>,
}

impl<'de> Deserialize<'de> for RoleRef {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let RoleObject { name, id } = deserializer.deserialize_any(Shorthand { key: "name", target: PhantomData })?;
        let id = id.filter(|id| !id.0.is_empty());
        let given = Some(name)
            .filter(|name| !name.0.is_empty())
            .or(id.clone())
            .ok_or_else(|| de::Error::custom("a role needs a name"))?;
        Ok(Self { name: given.0, id: id.map(|id| RoleId::new(&id.0)) })
    }
}

impl JsonSchema for RoleRef {
    fn schema_name() -> Cow<'static, str> {
        "Role".into()
    }

    fn json_schema(generator: &mut SchemaGenerator) -> Schema {
        json_schema!({ "anyOf": [generator.subschema_for::<UserId>(), RoleObject::json_schema(generator)] })
    }
}

macro_rules! entities {
    ($($name:ident as $title:literal { id: $id:ty, $($(#[$doc:meta])* $field:ident: $type:ty,)* })*) => {$(
        #[derive(Clone, Debug, Default, Deserialize, JsonSchema)]
        #[schemars(rename = $title)]
        pub struct $name {
            #[serde(deserialize_with = "parsed")]
            pub id: $id,
            $($(#[$doc])* #[serde(default)] pub $field: $type,)*
        }
    )*};
}

entities! {
    UserRef as "User" {
        id: UserId,
        username: Option<Name>,
        email: Patch<Name>,
        first_name: Patch<Name>,
        last_name: Patch<Name>,
        is_staff: Patch<Flag>,
        is_support: Patch<Flag>,
        /// Used in place of the username, for groups and for sign-in.
        keycloak_id: Patch<Name>,
        /// The same for each realm, by the name of its connection. It wins over `keycloak_id`.
        keycloak_ids: Patch<BTreeMap<String, Option<Name>>>,
    }
    OrganizationRef as "Organization" {
        id: OrganizationId,
        name: Patch<Name>,
        slug: Patch<Name>,
        abbreviation: Patch<Name>,
        max_service_accounts: Patch<Count>,
    }
    ProjectRef as "Project" {
        id: ProjectId,
        name: Patch<Name>,
        slug: Patch<Name>,
        organization: Option<Ref<OrganizationRef>>,
        max_service_accounts: Patch<Count>,
    }
    OfferingRef as "Offering" {
        id: OfferingId,
        name: Patch<Name>,
        slug: Patch<Name>,
        /// The provider.
        organization: Option<Ref<OrganizationRef>>,
        /// Where there is a list, other roles are refused.
        roles: Patch<Vec<RoleEntry>>,
        keycloak_enabled: Patch<Flag>,
        keycloak_connection: Patch<Name>,
        keycloak_base_group: Patch<Name>,
        keycloak_group_name_template: Patch<Given<Template>>,
        keycloak_username_label: Patch<Name>,
        /// In minutes, for mail only.
        keycloak_sync_frequency: Patch<Count>,
    }
    ResourceRef as "Resource" {
        id: ResourceId,
        name: Patch<Name>,
        slug: Patch<Name>,
        project: Option<Ref<ProjectRef>>,
        offering: Option<Ref<OfferingRef>>,
        owner: Patch<Ref<AccountRef>>,
        /// Where there is a list, other scopes are refused.
        keycloak_available_scopes: Patch<Vec<ScopeEntry>>,
    }
    AccountRef as "Account" {
        id: AccountId,
        /// Its name on the backend.
        username: Option<Name>,
        name: Option<Name>,
        email: Option<Name>,
        description: Option<String>,
    }
}

impl UserRef {
    /// Those that it gives, each with the key that a fact has it under.
    pub fn attributes(&self) -> Vec<(&'static str, Text)> {
        let patches = [
            ("email", &self.email),
            ("first_name", &self.first_name),
            ("last_name", &self.last_name),
            ("keycloak_id", &self.keycloak_id),
        ];
        let mut found = vec![("username", text_of(&self.username))];
        found
            .extend(patches.map(|(key, patch)| {
                (key, if let Patch::Set(name) = patch { name.0.clone() } else { Text::default() })
            }));
        if let Patch::Set(ids) = &self.keycloak_ids {
            found.extend(ids.values().map(|id| ("keycloak_id", text_of(id))));
        }
        found.retain(|(_, value)| !value.is_empty());
        found
    }

    /// Its id and its attributes.
    pub fn values(&self) -> Vec<Text> {
        self.attributes().into_iter().map(|(_, value)| value).chain([self.id.as_str().into()]).collect()
    }
}

#[derive(Clone, Debug, Deserialize, JsonSchema)]
pub struct RoleEntry {
    pub id: Option<Given<RoleId>>,
    pub name: Name,
    /// The kind of scope that the role applies to, such as `cluster`. Empty for the whole offering.
    pub scope_type: Option<Name>,
}

#[derive(Clone, Debug, Deserialize, JsonSchema)]
pub struct ScopeEntry {
    pub scope_id: Name,
    pub scope_type: Option<Name>,
    pub label: Option<Name>,
    /// The platform's own id for it. An event may give that as its `scope_id`, with no resource.
    pub id: Option<Name>,
}

impl ScopeEntry {
    pub fn scope(&self) -> AvailableScope {
        AvailableScope {
            scope_id: self.scope_id.0.clone(),
            scope_type: text_of(&self.scope_type),
            label: text_of(&self.label),
            id: canonical(&text_of(&self.id)),
        }
    }
}
