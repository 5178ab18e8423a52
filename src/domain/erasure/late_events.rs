//! Recognising an event about an erased person, so that it gives nothing and is stored without their values.

use serde_json::Value;

use super::Erasure;
use crate::domain::State;
use crate::domain::ids::{Caseless, Text, UserId};
use crate::domain::input::events::{Arrival, Event, Reading};
use crate::domain::input::lenient::{Name, text_of};
use crate::domain::log::{ERASED_CONTENT, Receipt, digest};
use crate::domain::table::By;

/// Each run of words costs a digest.
const MOST_WORDS: usize = 16;

/// How an erasure bears on an event.
#[derive(Clone, Debug)]
pub enum Erased {
    /// The log had it, and it has been erased there.
    Repeat,
    /// It is about the person who has this pseudonym.
    Person(Text),
}

/// What an erasure keeps a keyed digest of.
#[derive(Clone, Copy)]
pub enum Known<'a> {
    Id(&'a UserId),
    Username(&'a str),
    /// Its receipt, for its identity, and its content.
    Event(&'a Receipt, [u8; 8]),
}

/// It is kept outside the database, so that whoever reads that cannot try guesses against the digests.
pub trait ErasureKey: Send + Sync {
    /// `None` if this process does not have the key with that fingerprint.
    fn tag(&self, fingerprint: &str, text: &str) -> Option<Text>;
}

impl Known<'_> {
    pub fn text(self) -> String {
        match self {
            Self::Id(id) => format!("id {id}"),
            Self::Username(name) => format!("username {}", Caseless(name).folded()),
            Self::Event(Receipt { source, id, .. }, content) => {
                format!("event {} {} {source}{id}", hex::encode(content), source.len())
            }
        }
    }
}

/// Whom an event names, and all else that it says of them.
struct Named {
    id: Option<UserId>,
    username: Text,
    values: Vec<Text>,
}

impl Named {
    fn in_event(arrival: &Arrival) -> Option<Self> {
        let (user, username) = match arrival.reading.event() {
            None => return Self::in_body(arrival),
            Some(Event::ServiceAccountCreated(data) | Event::ServiceAccountRequested(data)) => {
                (data.user.as_deref(), &None)
            }
            Some(event) => event.person()?,
        };
        let username = user.and_then(|user| user.username.as_ref()).map_or(text_of(username), |name| name.0.clone());
        let mut values = user.map(|user| user.values()).unwrap_or_default();
        values.push(username.clone());
        Some(Self { id: user.map(|user| user.id.clone()), username, values })
    }

    /// Of an event that cannot be read, as far as it has the usual keys.
    fn in_body(arrival: &Arrival) -> Option<Self> {
        let mut json: Value = serde_json::from_slice(&arrival.body).ok()?;
        let mut data = if arrival.receipt.bare { json } else { json.get_mut("data")?.take() };
        if let Some(inner) = data.as_str().and_then(|text| text.parse().ok()) {
            data = inner;
        }
        let is_the_user_alone = arrival.name.starts_with("user.") && data.get("user").is_none();
        let user = if is_the_user_alone { &data } else { &data["user"] };

        let text = |value: &Value| value.as_str().map(Text::from).or_else(|| Some(value.as_i64()?.to_string().into()));
        let id = text(user).or_else(|| text(&user["id"]));
        let username = text(&user["username"]).or_else(|| text(&data["username"])).unwrap_or_default();
        let values = id.iter().cloned().chain([username.clone()]).collect();
        Some(Self { id: id.map(|id| UserId::new(&id)), username, values })
    }

    fn is_in(&self, text: &str) -> bool {
        let text = Caseless(text).folded();
        let is_telling = |value: &&Text| value.chars().any(char::is_alphabetic);
        self.values.iter().filter(is_telling).any(|value| text.contains(&Caseless(value).folded()))
    }
}

/// The event with no `user`, if it means something all the same. A revocation is then for `username`.
fn without_user(event: &Event, username: Option<&Text>, is_theirs: impl Fn(&str) -> bool) -> Option<Event> {
    let (mut event, name) = (event.clone(), username.cloned().map(Name));
    match &mut event {
        Event::ServiceAccountCreated(data) | Event::ServiceAccountRequested(data) => {
            data.user = None;
            data.account.0.email.take_if(|address| is_theirs(&address.0));
            data.account.0.description.take_if(|description| is_theirs(description));
        }
        _ if name.is_none() => return None,
        Event::ResourceUserDeleted(data) => (data.user, data.username) = (None, name),
        Event::MembershipRevoked(data) => (data.user, data.username) = (None, name),
        Event::RoleRevoked(data) => (data.user, data.username) = (None, name),
        Event::UserDeactivated(data) | Event::UserDeleted(data) => (data.user, data.username) = (None, name),
        _ => return None,
    }
    Some(event)
}

impl State {
    pub fn erasure_of(&self, known: Known, key: &dyn ErasureKey) -> Option<&Erasure> {
        let by_pseudonym = match known {
            Known::Id(id) => self.erasures.get(&id.as_str().into()),
            Known::Username(name) => self.erasures.get(&name.into()),
            Known::Event(..) => None,
        };
        by_pseudonym.or_else(|| {
            let text = known.text();
            let digest = self.erasures.iter().find_map(|erasure| key.tag(&erasure.key_fingerprint, &text))?;
            self.erasures.get(self.erasures.keys(By::Erased(&digest)).first()?)
        })
    }

    /// Whether something has been given to this username, which no user has.
    fn is_held_by_name(&self, username: &str) -> bool {
        let name = By::Username(Caseless(username));
        self.memberships.find(name).next().is_some() || self.bindings.find(name).next().is_some()
    }

    /// Only if nobody has had the name since.
    fn erasure_of_name(&self, username: &str, key: &dyn ErasureKey) -> Option<&Erasure> {
        let erasure = self.erasure_of(Known::Username(username), key)?;
        let mut users = self.users_named(username).chain(self.users.find(By::FormerName(Caseless(username))));
        let is_anothers = users.next().is_some() || self.is_held_by_name(username);
        (erasure.pseudonym == username || !is_anothers).then_some(erasure)
    }

    fn erasure_of_named(&self, Named { id, username, .. }: &Named, key: &dyn ErasureKey) -> Option<&Erasure> {
        let Some(id) = id else { return self.erasure_of_name(username, key) };
        // Some publishers give a username as `user`.
        let may_be_a_name = username.is_empty() && id.as_str().contains(char::is_alphabetic);
        let by_name = || self.erasure_of_name(id.as_str(), key).filter(|_| self.users.get(id).is_none());
        self.erasure_of(Known::Id(id), key).or_else(|| if may_be_a_name { by_name() } else { None })
    }

    /// What is to be decided and stored in place of `arrival`, if an erasure bears on it.
    pub fn stand_in_for(&self, arrival: &Arrival, key: &dyn ErasureKey) -> Option<Arrival> {
        self.erasures.iter().next()?;
        let mut contents = [arrival.receipt.content].into_iter().chain(arrival.former_content);
        let was_erased = |content| self.erasure_of(Known::Event(&arrival.receipt, content), key).is_some();
        if !arrival.receipt.id.is_empty() && contents.any(was_erased) {
            return Some(Arrival { erased: Some(Erased::Repeat), ..arrival.clone() });
        }

        let named = Named::in_event(arrival)?;
        let erasure = self.erasure_of_named(&named, key)?;
        let is_theirs = |text: &str| named.is_in(text) || self.has_a_name_of(erasure, text, key);
        let hidden = |text: &Text| if is_theirs(text) { erasure.pseudonym.clone() } else { text.clone() };

        // A keyed digest of the content still tells a repeat, and confirms no guess.
        let tag = key.tag(&erasure.key_fingerprint, &Known::Event(&arrival.receipt, arrival.receipt.content).text());
        let content =
            tag.map_or(ERASED_CONTENT, |tag| digest::word(&digest::of_fields([tag.as_str()]), 0).to_be_bytes());
        let Receipt { id, caller, .. } = &arrival.receipt;
        let receipt = Receipt { id: hidden(id), caller: hidden(caller), content, ..arrival.receipt.clone() };

        let held_name = Some(&named.username).filter(|name| self.is_held_by_name(name));
        let rest = arrival.reading.event().and_then(|event| without_user(event, held_name, is_theirs));
        let (reading, erased) = match (rest, &arrival.reading) {
            (Some(event), _) => (Reading::Clean(event), None),
            (None, Reading::Unreadable(fault)) if !is_about_a_person(&arrival.name) => {
                let fault = if is_theirs(fault) { "it cannot be read" } else { fault };
                (Reading::Unreadable(format!("{fault}; its body is not kept, since it names an erased person")), None)
            }
            (None, reading) => (reading.clone(), Some(Erased::Person(erasure.pseudonym.clone()))),
        };
        let (name, actor, received) = (arrival.name.clone(), hidden(&arrival.actor), arrival.received);
        Some(Arrival { name, actor, receipt, former_content: None, received, body: Vec::new(), reading, erased })
    }

    /// Whether any run of the text's first words is a username or an address that this erasure keeps a digest of.
    fn has_a_name_of(&self, erasure: &Erasure, text: &str, key: &dyn ErasureKey) -> bool {
        let breaks = text.match_indices(|letter: char| !letter.is_alphanumeric()).take(MOST_WORDS);
        let (mut starts, mut ends) = (vec![0], vec![text.len()]);
        for (at, mark) in breaks {
            starts.push(at + mark.len());
            ends.push(at);
        }
        let mut runs = starts.iter().flat_map(|start| ends.iter().filter_map(|end| text.get(*start..*end)));
        runs.any(|run| self.erasure_of_name(run, key).is_some_and(|found| found.pseudonym == erasure.pseudonym))
    }
}

/// An event of any other type is about something else, whoever its `user` is.
fn is_about_a_person(name: &str) -> bool {
    ["user.", "role.", "resource_user.", "membership."].iter().any(|subject| name.starts_with(subject))
}
