//! What all stored records and facts share.

use serde::{Deserialize, Serialize};

use crate::domain::ids::Position;
use crate::domain::time::Timestamp;

/// Where in the log, and when, a fact was recorded.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Stamp {
    pub position: Position,
    pub time: Timestamp,
}

/// JSON, in a buffer that few records or entries outgrow.
pub fn json_of(value: &impl Serialize) -> String {
    let mut json = Vec::with_capacity(512);
    serde_json::to_writer(&mut json, value).expect("what is stored has string keys");
    String::from_utf8(json).expect("JSON is UTF-8")
}

/// Keeps what is empty out of stored JSON.
pub fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}

/// Declares a stored struct whose fields are left out when empty, and are empty when left out,
/// which also lets a later format add one.
macro_rules! stored {
    ($($(#[$meta:meta])* pub struct $name:ident { $($(#[$doc:meta])* $field:ident: $type:ty,)* })*) => {$(
        $(#[$meta])*
        #[derive(Clone, Debug, Default, PartialEq, serde::Serialize, serde::Deserialize)]
        pub struct $name {
            $(
                $(#[$doc])*
                #[serde(default, skip_serializing_if = "crate::domain::log::is_default")]
                pub $field: $type,
            )*
        }
    )*};
}

pub(in crate::domain) use stored;

/// For `#[serde(with)]` on optional text that is stored as `""` where there is none.
pub mod blank_as_none {
    use serde::{Deserialize, Deserializer, Serializer};

    use crate::domain::ids::{Text, non_empty};

    pub fn serialize<T: AsRef<str>, S: Serializer>(text: &Option<T>, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(text.as_ref().map_or("", T::as_ref))
    }

    pub fn deserialize<'de, T: From<Text>, D: Deserializer<'de>>(deserializer: D) -> Result<Option<T>, D::Error> {
        Ok(non_empty(Text::deserialize(deserializer)?).map(T::from))
    }
}
