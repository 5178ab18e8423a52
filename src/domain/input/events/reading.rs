//! From an event's type and data to an [`Event`], or to the reason why there is none.

use serde_json::{Map, Value};

use super::near_misses::near_miss;
use super::salvage::salvage;
use super::{Event, EventType};

#[derive(Clone, Debug)]
pub enum Reading {
    Clean(Event),
    /// It is obeyed and flagged: a revocation with something wrong other than its ids, or a grant with a misspelt key.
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

/// Whether it is of a type that takes `username` in place of `user`, and has neither.
fn names_nobody(event: &Event) -> bool {
    match event {
        Event::UserActivated(data) | Event::UserDeactivated(data) | Event::UserDeleted(data) => {
            data.user.is_none() && data.username.is_none()
        }
        Event::RoleRevoked(data) => data.user.is_none() && data.username.is_none(),
        Event::ResourceUserDeleted(data) => data.user.is_none() && data.username.is_none(),
        _ => false,
    }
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
        lift_plugin_options(&mut data);
        let reading = match event_type.read(&data) {
            Ok(event) => match near_miss(event_type, &data) {
                Some(fault) => Self::Salvaged { event, fault },
                None => Self::Clean(event),
            },
            Err(_) => salvage(event_type, data),
        };
        match reading {
            Self::Clean(event) if names_nobody(&event) => Self::Unreadable("data.user is missing".into()),
            Self::Salvaged { event, fault } if names_nobody(&event) => Self::Unreadable(fault),
            other => other,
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

    pub fn is_salvaged_revocation(&self) -> bool {
        matches!(self, Self::Salvaged { event, .. } if event.is_revocation())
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
            Self::Clean(_) | Self::Salvaged { .. } => Self::Unreadable(fault),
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

/// Waldur keeps an offering's `keycloak_*` settings under `plugin_options`. One that is also given flat stays as it is.
fn lift_plugin_options(data: &mut Value) {
    for pointer in ["/offering", "/resource/offering"] {
        let Some(offering) = data.pointer_mut(pointer).and_then(Value::as_object_mut) else { continue };
        let Some(Value::Object(options)) = offering.remove("plugin_options") else { continue };
        for (key, value) in options.into_iter().filter(|(key, _)| key.starts_with("keycloak_")) {
            offering.entry(key).or_insert(value);
        }
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use crate::domain::scenario::*;

    #[test]
    fn settings_under_plugin_options_are_read_as_if_they_were_flat() {
        let options = json!({"keycloak_base_group": "nested", "keycloak_enabled": false, "slug": "other"});
        let offering = json!({"id": "hpc", "keycloak_enabled": true, "plugin_options": options});
        let world = given([event("offering.updated", json!({"offering": offering})), offering_wide("mira")]);
        assert_eq!(world.views()[0].group, "/nested/hpc/hpc_Viewer");
    }
}
