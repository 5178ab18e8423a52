//! Recognising an event about an erased person, so that it gives nothing and is stored without their values.

use serde_json::Value;

use super::Erasure;
use crate::domain::State;
use crate::domain::ids::{Caseless, Text, UserId};
use crate::domain::input::events::Arrival;
use crate::domain::input::lenient::text_of;
use crate::domain::log::{ERASED_CONTENT, Receipt};
use crate::domain::table::By;

/// What a person was known by.
#[derive(Clone, Copy)]
pub enum Known<'a> {
    Id(&'a UserId),
    Username(&'a str),
}

/// It is kept outside the database, so that whoever reads that cannot try guesses against the digests.
pub trait ErasureKey: Send + Sync {
    /// `None` if this process does not have the key with that fingerprint.
    fn tag(&self, fingerprint: &str, text: &str) -> Option<Text>;
}

impl Known<'_> {
    pub fn digest(self, key: &dyn ErasureKey, fingerprint: &str) -> Option<Text> {
        match self {
            Self::Id(id) => key.tag(fingerprint, &format!("id {id}")),
            Self::Username(name) => key.tag(fingerprint, &format!("username {}", Caseless(name).folded())),
        }
    }
}

/// Whom an event is about, and all else that it says of them.
struct Named {
    id: Option<UserId>,
    username: Text,
    values: Vec<Text>,
}

impl Named {
    fn in_event(arrival: &Arrival) -> Option<Self> {
        let Some(event) = arrival.reading.event() else { return Self::in_body(&arrival.body) };
        let (user, username) = event.person()?;
        let username = user.and_then(|user| user.username.as_ref()).map_or(text_of(username), |name| name.0.clone());
        let mut values = user.map(|user| user.values()).unwrap_or_default();
        values.push(username.clone());
        Some(Self { id: user.map(|user| user.id.clone()), username, values })
    }

    /// Of an event that cannot be read, as far as it has the usual keys.
    fn in_body(body: &[u8]) -> Option<Self> {
        let json: Value = serde_json::from_slice(body).ok()?;
        let data = json.get("data").unwrap_or(&json);
        let text = |value: &Value| value.as_str().map(Text::from).or_else(|| Some(value.as_i64()?.to_string().into()));
        let id = text(&data["user"]).or_else(|| text(&data["user"]["id"]));
        let username = text(&data["user"]["username"]).or_else(|| text(&data["username"])).unwrap_or_default();
        let values = id.iter().cloned().chain([username.clone()]).collect();
        Some(Self { id: id.map(|id| UserId::new(&id)), username, values })
    }

    fn is_in(&self, text: &str) -> bool {
        let text = Caseless(text).folded();
        let is_telling = |value: &&Text| value.chars().any(char::is_alphabetic);
        self.values.iter().filter(is_telling).any(|value| text.contains(&Caseless(value).folded()))
    }
}

impl State {
    pub fn erasure_of(&self, known: Known, key: &dyn ErasureKey) -> Option<&Erasure> {
        let text = match known {
            Known::Id(id) => id.as_str(),
            Known::Username(name) => name,
        };
        let by_digest = || {
            let digest = self.erasures.iter().find_map(|erasure| known.digest(key, &erasure.key))?;
            self.erasures.get(self.erasures.keys(By::Erased(&digest)).first()?)
        };
        self.erasures.get(&text.into()).or_else(by_digest)
    }

    /// Whether someone has this username now, or had it.
    fn is_in_use(&self, username: &str) -> bool {
        let (name, former) = (By::Username(Caseless(username)), By::FormerName(Caseless(username)));
        let is_a_users = self.users.find(name).chain(self.users.find(former)).next().is_some();
        let holds_something = self.memberships.find(name).next().is_some() || self.bindings.find(name).next().is_some();
        (is_a_users || holds_something) && self.refuse_if_erased(username).is_ok()
    }

    /// What is to be decided and stored in place of `arrival`, if that is about someone who has been erased.
    pub fn stand_in_for(&self, arrival: &Arrival, key: &dyn ErasureKey) -> Option<Arrival> {
        self.erasures.iter().next()?;
        let named = Named::in_event(arrival)?;
        let is_anothers_name = self.is_in_use(&named.username);
        let erasure = match &named.id {
            // A revocation is also for whoever has that username.
            Some(_) if is_anothers_name && arrival.reading.is_revocation() => None,
            Some(id) => self.erasure_of(Known::Id(id), key),
            None if is_anothers_name => None,
            None => self.erasure_of(Known::Username(&named.username), key),
        };
        let pseudonym = &erasure?.pseudonym;
        let hidden = |text: &Text| if named.is_in(text) { pseudonym.clone() } else { text.clone() };
        let Receipt { id, caller, .. } = &arrival.receipt;
        Some(Arrival {
            actor: hidden(&arrival.actor),
            receipt: Receipt {
                id: hidden(id),
                caller: hidden(caller),
                content: ERASED_CONTENT,
                ..arrival.receipt.clone()
            },
            former_content: None,
            body: Vec::new(),
            about_erased: Some(pseudonym.clone()),
            ..arrival.clone()
        })
    }
}
