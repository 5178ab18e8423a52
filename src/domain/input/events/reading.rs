//! From an event's type and data to an [`Event`], or to the reason why there is none.

use serde_json::{Map, Value};
use serde_path_to_error::{Path, Segment, Track};

use super::{Event, EventType};

/// How many faulty attributes a revocation may shed before it counts as unreadable.
const MOST_FAULTS: usize = 64;

#[derive(Clone, Debug)]
pub enum Reading {
    Clean(Event),
    /// A revocation with something wrong other than its ids.
    Salvaged {
        event: Event,
        fault: String,
    },
    /// A revocation that cannot be taken whole, such as one past the limits.
    /// It is stored as rejected, and obeyed all the same.
    Excessive {
        event: Event,
        fault: String,
    },
    Unreadable(String),
}

impl Reading {
    pub fn of(name: &str, mut data: Value) -> Self {
        wrap_bare_entity(name, &mut data);
        let Some(event_type) = EventType::named(name) else {
            return Self::Unreadable(format!("type: {name:?} is not an event type that Tenure knows"));
        };
        if !data.is_object() {
            return Self::Unreadable("data: must be a JSON object".into());
        }
        match event_type.read(&data) {
            Ok(event) => Self::Clean(event),
            Err(_) => salvage(event_type, data),
        }
    }

    pub fn event(&self) -> Option<&Event> {
        match self {
            Self::Clean(event) | Self::Salvaged { event, .. } | Self::Excessive { event, .. } => Some(event),
            Self::Unreadable(_) => None,
        }
    }

    pub fn is_revocation(&self) -> bool {
        self.event().is_some_and(Event::is_revocation)
    }

    /// Why it will be rejected, if that is known already.
    pub fn fault(&self) -> Option<&str> {
        if let Self::Unreadable(fault) | Self::Excessive { fault, .. } = self { Some(fault) } else { None }
    }

    /// Takes account of a fault in the envelope, which only a revocation survives.
    pub fn despite(self, fault: String) -> Self {
        match self {
            Self::Clean(event) | Self::Salvaged { event, .. } if event.is_revocation() => {
                Self::Salvaged { event, fault }
            }
            Self::Clean(_) => Self::Unreadable(fault),
            other => other,
        }
    }

    /// Takes account of the event being too large or too deep.
    pub fn past_limit(self, fault: String) -> Self {
        match self {
            Self::Clean(event) | Self::Salvaged { event, .. } if event.is_revocation() => {
                Self::Excessive { event, fault }
            }
            _ => Self::Unreadable(fault),
        }
    }

    /// Takes account of some of the data having been lost. Without its role or its scope, which are
    /// optional, a revocation would take something other than what was meant.
    pub fn cut_short(self) -> Self {
        match self {
            Self::Salvaged { event, fault } | Self::Excessive { event, fault }
                if matches!(event, Event::RoleRevoked(_) | Event::MembershipRevoked(_)) =>
            {
                Self::Unreadable(fault)
            }
            other => other,
        }
    }
}

/// `project.deleted` may carry `{"id": …}` in place of `{"project": {"id": …}}`.
fn wrap_bare_entity(name: &str, data: &mut Value) {
    let Some((entity @ ("user" | "organization" | "project" | "offering" | "resource"), _)) = name.split_once('.')
    else {
        return;
    };
    // Beside an event's type, `id` is the event's own.
    let is_envelope = data.get("type").is_some_and(|own| own.as_str().is_none_or(|own| own.contains('.')));
    if data.get(entity).is_none() && data.get("id").is_some() && !is_envelope {
        *data = Value::Object(Map::from_iter([(entity.to_owned(), data.take())]));
    }
}

/// Finds what is wrong and, for a revocation, reads it again without the faulty attributes.
fn salvage(event_type: EventType, mut data: Value) -> Reading {
    let mut first_fault = None;
    for _ in 0..MOST_FAULTS {
        let mut track = Track::new();
        let error = match event_type.read(serde_path_to_error::Deserializer::new(&data, &mut track)) {
            Ok(event) => return Reading::Salvaged { event, fault: first_fault.unwrap_or_default() },
            Err(error) => error,
        };
        let path = track.path();
        let fault = describe(&path, &error);
        if !event_type.is_revocation() || !shed(event_type, &mut data, &path) {
            return Reading::Unreadable(fault);
        }
        first_fault.get_or_insert(fault);
    }
    Reading::Unreadable(first_fault.unwrap_or_default())
}

fn describe(path: &Path, error: &serde_json::Error) -> String {
    let place = if path.iter().next().is_some() { format!("data.{path}") } else { "data".to_owned() };
    let error = error.to_string();
    match error.strip_prefix("missing field `") {
        Some(field) => format!("{place}.{} is missing", field.trim_end_matches('`')),
        None => format!("{place}: {error}"),
    }
}

/// Removes the attribute at `path`, unless it says what is being revoked.
fn shed(event_type: EventType, data: &mut Value, path: &Path) -> bool {
    let keys: Vec<&str> = path
        .iter()
        .map_while(|segment| if let Segment::Map { key } = segment { Some(key.as_str()) } else { None })
        .collect();
    // An offering or organization beside something narrower says nothing about what is revoked.
    let keys = if let [wider @ ("offering" | "organization"), "id"] = keys[..] { vec![wider] } else { keys };
    let dispensable = match keys[..] {
        [] | [_, "id"] => false,
        ["role", ..] => event_type == EventType::RoleRevoked,
        ["username"] => data.get("user").is_some_and(|user| !user.is_null()),
        ["offering"] => data.get("resource").is_some_and(|resource| !resource.is_null()),
        ["organization"] => data.get("project").is_some_and(|project| !project.is_null()),
        [field] => matches!(field, "email" | "expires_at"),
        _ => true,
    };
    let Some((last, parents)) = keys.split_last().filter(|_| dispensable) else { return false };
    let parent = parents.iter().try_fold(data, |value, key| value.get_mut(key));
    parent.and_then(Value::as_object_mut).and_then(|object| object.remove(*last)).is_some()
}
