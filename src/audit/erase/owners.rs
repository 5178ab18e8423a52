//! Whom each entry is about: the person who is being erased, or someone else.
//!
//! An id decides. A record belongs to whoever came to have it. A bare username belongs to the user who had it
//! then, or else to the next who took it, so a namesake's entries stay theirs.

use std::collections::{HashMap, HashSet};

use anyhow::Result;
use serde_json::Value;

use crate::domain::erasure::Known;
use crate::domain::ids::{Caseless, Position, Serial, Text, UserId};
use crate::domain::input::lenient::text_of;
use crate::domain::log::outline::is_a_pseudonym;
use crate::domain::log::{Entry, Kind};
use crate::domain::revocation::Who;
use crate::ingest::envelope;

/// Where data gives the id of the person whom it is about, and where their username.
const ID_PLACES: [&str; 5] = ["/user", "/who/user", "/person/user", "/chore/logout/user", "/binding/subject/user"];
const NAME_PLACES: [&str; 5] =
    ["/username", "/who/username", "/person/username", "/chore/mail/username", "/binding/subject/username"];
/// Where it gives a record of theirs.
const RECORD_PLACES: [&str; 4] = ["/membership", "/binding", "/binding/id", "/errand"];

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Whose {
    Theirs,
    Anothers,
    #[default]
    Unknown,
}

#[derive(Default)]
pub struct Subject {
    pub whose: Whose,
    /// What an event says of its person, by key.
    pub attributes: Vec<(&'static str, Text)>,
}

/// A stretch of the log in which a user had a username.
struct Holding {
    user: UserId,
    from: Position,
    until: Position,
}

pub struct Owners {
    person: Who,
    /// Each with the position where its person was named.
    records: HashMap<Serial, (Who, Position)>,
    /// By the username, folded. Oldest first.
    holdings: HashMap<String, Vec<Holding>>,
    names: HashMap<UserId, String>,
    /// The users of whom more than an id has been said.
    described: HashSet<UserId>,
    /// By the address, folded: the user who has had it, or nobody if several have.
    addresses: HashMap<String, Option<UserId>>,
    /// The same, with the bare username that mail to it was about.
    bare_addresses: HashMap<String, Option<String>>,
    /// The usernames, folded, that something was given to while no user had them, and that no user came to have.
    bare_names: std::sync::OnceLock<HashSet<String>>,
}

fn text_at<'a>(data: &'a Value, places: &[&str]) -> Option<&'a str> {
    places.iter().find_map(|place| data.pointer(place)?.as_str().filter(|text| !text.is_empty()))
}

fn person_in(entry: &Entry, data: &Value) -> Option<Who> {
    let (ids, names): (&[&str], &[&str]) = match entry.name.as_str() {
        "user.noted" => (&["/id"], &[]),
        "bind" => (&[], &["/subject"]),
        // An account's username is its own.
        name if name.starts_with("account.") || ["save_robot", "attach_account"].contains(&name) => return None,
        _ => (&ID_PLACES, &NAME_PLACES),
    };
    let by_id = text_at(data, ids).map(|id| Who::User(UserId::new(id)));
    by_id.or_else(|| Some(Who::Username(text_at(data, names)?.into())))
}

fn record_in(data: &Value) -> Option<Serial> {
    text_at(data, &RECORD_PLACES)?.parse().ok()
}

impl Owners {
    pub fn of(person: Who) -> Self {
        let (records, holdings, names, described, addresses, bare_addresses, bare_names) = Default::default();
        Self { person, records, holdings, names, described, addresses, bare_addresses, bare_names }
    }

    /// Takes the whole log, before anything is asked.
    pub fn learn(&mut self, entry: &Entry) -> Result<()> {
        let makes_or_claims =
            ["membership.granted", "membership.claimed", "binding.added", "binding.claimed", "errand.queued"];
        let is_a_profile = entry.name == "user.noted";
        let describes = ["role.noted", "user.resumed"].contains(&entry.name.as_str());
        if entry.kind != Kind::Fact || !is_a_profile && !describes && !makes_or_claims.contains(&entry.name.as_str()) {
            return Ok(());
        }
        let data: Value = entry.data.parse()?;
        match (person_in(entry, &data), record_in(&data)) {
            (Some(Who::User(user)), _) if is_a_profile => self.note_profile(user, &data, entry.position),
            (Some(Who::User(user)), _) if describes => _ = self.described.insert(user),
            (Some(person), Some(record)) => {
                if let (Who::Username(name), Some(address)) = (&person, data["email"].as_str()) {
                    let name = Caseless(name).folded();
                    let holder = self.bare_addresses.entry(Caseless(address).folded()).or_insert(Some(name.clone()));
                    holder.take_if(|holder| *holder != name);
                }
                self.records.insert(record, (person, entry.position));
            }
            _ => {}
        }
        Ok(())
    }

    fn note_profile(&mut self, user: UserId, profile: &Value, position: Position) {
        let mut keys = profile.as_object().into_iter().flat_map(|members| members.keys());
        if keys.any(|key| !["id", "provenance", "salt", "erased"].contains(&key.as_str())) {
            self.described.insert(user.clone());
        }
        if let Some(address) = profile["email"].as_str() {
            let holder = self.addresses.entry(Caseless(address).folded()).or_insert(Some(user.clone()));
            holder.take_if(|holder| *holder != user);
        }
        self.note_name(user, profile["username"].as_str().unwrap_or_default(), position)
    }

    fn note_name(&mut self, user: UserId, name: &str, position: Position) {
        let name = Caseless(name).folded();
        let earlier = self.names.insert(user.clone(), name.clone()).unwrap_or_default();
        if earlier == name {
            return;
        }
        let own = self.holdings.get_mut(&earlier).and_then(|all| all.iter_mut().rfind(|it| it.user == user));
        own.into_iter().for_each(|holding| holding.until = position);
        if !name.is_empty() {
            self.holdings.entry(name).or_default().push(Holding { user, from: position, until: Position::MAX });
        }
    }

    /// The user who had this folded name at `position`, or else the next who took it.
    fn holder(&self, name: &str, position: Position) -> Option<&UserId> {
        let all = self.holdings.get(name)?;
        let then = all.iter().rfind(|holding| (holding.from..holding.until).contains(&position));
        Some(&then.or_else(|| all.iter().find(|holding| holding.from > position))?.user)
    }

    fn bare_names(&self) -> &HashSet<String> {
        self.bare_names.get_or_init(|| {
            let named = self.records.values().filter(|(person, _)| matches!(person, Who::Username(_)));
            let named = named.map(|(person, position)| (Caseless(person.as_str()).folded(), *position));
            named.filter(|(name, position)| self.holder(name, *position).is_none()).map(|(name, _)| name).collect()
        })
    }

    pub fn id(&self) -> Option<&UserId> {
        if let Who::User(id) = &self.person { Some(id) } else { None }
    }

    pub fn had_name(&self, name: &str, position: Position) -> bool {
        let name = Caseless(name).folded();
        match (self.holder(&name, position), &self.person) {
            (Some(holder), _) => Some(holder) == self.id(),
            (None, Who::Username(own)) => {
                let own = Caseless(own).folded();
                let is_anothers = || self.addresses.contains_key(&name) || self.bare_names().contains(&name);
                own == name
                    || self.bare_addresses.get(&name).is_some_and(|it| it.as_ref() == Some(&own)) && !is_anothers()
            }
            // Their address, or a name that they gave up, means them unless something was given under that.
            (None, Who::User(id)) => {
                let last = self.holdings.get(&name).and_then(|all| Some(&all.last()?.user));
                last.or_else(|| self.addresses.get(&name)?.as_ref()) == Some(id) && !self.bare_names().contains(&name)
            }
        }
    }

    fn whose(&self, person: &Who, position: Position) -> Whose {
        let is_theirs = match person {
            // An event that gives a username as `user` leaves an id with nothing behind it.
            Who::User(id) if Some(id) != self.id() => {
                !self.described.contains(id)
                    && id.as_str().contains(char::is_alphabetic)
                    && self.had_name(id.as_str(), position)
            }
            Who::User(_) => true,
            Who::Username(name) => self.had_name(name, position),
        };
        if is_theirs { Whose::Theirs } else { Whose::Anothers }
    }

    pub fn has_id(&self, id: &str, position: Position) -> bool {
        self.whose(&Who::User(UserId::new(id)), position) == Whose::Theirs
    }

    fn whose_record(&self, record: Serial) -> Option<Whose> {
        self.records.get(&record).map(|(person, position)| self.whose(person, *position))
    }

    pub fn has_record(&self, record: Serial) -> bool {
        self.whose_record(record) == Some(Whose::Theirs)
    }

    /// Their id, and the usernames and addresses that nobody has taken from them.
    pub fn known_by(&self) -> Vec<Known<'_>> {
        let all = self.holdings.keys().chain(self.addresses.keys()).chain(self.bare_addresses.keys());
        let all = all.map(String::as_str);
        let mut names: Vec<&str> = all.filter(|name| self.had_name(name, Position::MAX - 1)).collect();
        names.sort_unstable();
        names.dedup();
        let own = self.id().map_or(Known::Username(self.person.as_str()), Known::Id);
        [own].into_iter().chain(names.into_iter().map(Known::Username)).collect()
    }

    pub fn subjects(&self) -> Subjects<'_> {
        Subjects { owners: self, last_event: Default::default() }
    }
}

/// Takes entries in log order.
pub struct Subjects<'a> {
    owners: &'a Owners,
    last_event: (Position, Whose),
}

impl Subjects<'_> {
    pub fn of(&mut self, entry: &Entry) -> Result<Subject> {
        if entry.kind == Kind::Event {
            let subject = self.of_event(entry).unwrap_or_default();
            self.last_event = (entry.position, subject.whose);
            return Ok(subject);
        }
        if entry.name.starts_with("event.") && entry.cause == self.last_event.0 {
            return Ok(Subject { whose: self.last_event.1, ..Subject::default() });
        }

        let data: Value = entry.data.parse()?;
        let by_record = record_in(&data).and_then(|record| self.owners.whose_record(record));
        let by_name = || Some(self.owners.whose(&person_in(entry, &data)?, entry.position));
        let by_list = || {
            let records = data["memberships"].as_array().filter(|list| !list.is_empty())?;
            let is_theirs =
                |id: &Value| id.as_str().and_then(|id| id.parse().ok()).is_some_and(|id| self.owners.has_record(id));
            records.iter().all(is_theirs).then_some(Whose::Theirs)
        };
        Ok(Subject { whose: by_record.or_else(by_name).or_else(by_list).unwrap_or_default(), ..Subject::default() })
    }

    fn of_event(&self, entry: &Entry) -> Option<Subject> {
        let event = envelope::reopen(entry)?;
        let (user, username) = event.person()?;
        let mut attributes = user.map(|user| user.attributes()).unwrap_or_default();
        attributes.push(("username", text_of(username)));
        attributes.extend(event.membership_request().map(|request| ("email", text_of(&request.email))));
        attributes.retain(|(_, value)| !value.is_empty() && !is_a_pseudonym(value));

        let by_name = || Some(Who::Username(username.as_ref()?.0.clone()));
        let person = user.map(|user| Who::User(user.id.clone())).or_else(by_name)?;
        Some(Subject { whose: self.owners.whose(&person, entry.position), attributes })
    }
}
