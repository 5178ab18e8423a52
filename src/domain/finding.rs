//! Finding what an operator means by an id, a name or an address.
//!
//! A command must mean exactly one thing, and is refused with the candidates otherwise. A [`Filter`] takes all
//! that fit.

mod filter;

pub use self::filter::{Filter, Matcher};
use super::catalog::{Offering, Organization, Project, Resource};
use super::ids::{Caseless, OfferingId, OrganizationId, ProjectId, ResourceId, Text, UserId, same_name};
use super::people::{Standing, User};
use super::revocation::Who;
use super::table::{By, Record, Table};
use super::{Refusal, State};

const CANDIDATES_NAMED: usize = 8;
/// Says that an id is meant, where it is also someone else's username.
const ID_PREFIX: &str = "id:";

/// What has an id, a name and a slug.
pub trait Titled: Record<Key: std::fmt::Display> {
    const KIND: &'static str;

    fn id_from(given: &str) -> Self::Key;
    fn names(&self) -> [&Text; 2];
    fn is_deleted(&self) -> bool;
}

macro_rules! titled {
    ($($record:ty, $id:ty, $kind:literal;)*) => {$(
        impl Titled for $record {
            const KIND: &'static str = $kind;

            fn id_from(given: &str) -> $id {
                <$id>::new(given)
            }

            fn names(&self) -> [&Text; 2] {
                [&self.name, &self.slug]
            }

            fn is_deleted(&self) -> bool {
                self.deleted
            }
        }
    )*};
}

titled! {
    Organization, OrganizationId, "organization";
    Project, ProjectId, "project";
    Offering, OfferingId, "offering";
    Resource, ResourceId, "resource";
}

fn is_named(name: &str, given: &str) -> bool {
    !name.is_empty() && same_name(name, given.trim())
}

/// Whether one may have been meant by the other: a part of it, or a slip of a letter or two.
fn is_close(name: &str, given: &str) -> bool {
    let (name, given) = (Caseless(name).folded(), Caseless(given).folded());
    let slips = if given.len() > 5 { 2 } else { 1 };
    let is_a_slip = name.len().abs_diff(given.len()) <= slips && strsim::osa_distance(&name, &given) <= slips;
    !name.is_empty() && !given.is_empty() && (name.contains(&given) || is_a_slip)
}

fn listed(candidates: impl Iterator<Item = String>) -> String {
    let mut candidates: Vec<String> = candidates.take(CANDIDATES_NAMED + 1).collect();
    if let Some(last) = candidates.get_mut(CANDIDATES_NAMED) {
        *last = "and more".into();
    }
    candidates.join(", ")
}

fn unknown(words: String, candidates: impl Iterator<Item = String>) -> Refusal {
    match listed(candidates) {
        none if none.is_empty() => Refusal::not_found(words),
        some => Refusal::not_found(format!("{words}. Close to it: {some}")),
    }
}

fn ambiguous(given: &str, candidates: impl Iterator<Item = String>) -> Refusal {
    Refusal::conflict("", format!("{given:?} could be any of {}: give the id", listed(candidates)))
}

impl<R: Titled> Table<R> {
    /// The one with this id, or else all with this name or slug. Deleted ones too.
    pub fn called(&self, given: &str) -> Vec<&R> {
        match self.get(&R::id_from(given)) {
            Some(found) => vec![found],
            None => self.iter().filter(|found| found.names().iter().any(|name| is_named(name, given))).collect(),
        }
    }

    /// For rules that refuse an unknown id in their own words.
    pub fn id_for(&self, given: &str) -> R::Key {
        self.one_called(given).unwrap_or_else(|_| R::id_from(given))
    }

    pub fn one_called(&self, given: &str) -> Result<R::Key, Refusal> {
        let label = |found: &R| match found.names()[0].as_str() {
            "" => found.key().to_string(),
            name => format!("{name} ({})", found.key()),
        };
        let mut found = self.called(given);
        if found.iter().any(|found| !found.is_deleted()) {
            found.retain(|found| !found.is_deleted());
        }
        match found[..] {
            [one] => Ok(one.key().clone()),
            [] => {
                let close = self.iter().filter(|found| {
                    let is_close_by_name = found.names().iter().any(|name| is_close(name, given));
                    !found.is_deleted() && (is_close_by_name || is_close(&found.key().to_string(), given))
                });
                Err(unknown(format!("no {} has the id or name {given:?}", R::KIND), close.map(label)))
            }
            _ => Err(ambiguous(given, found.into_iter().map(label))),
        }
    }
}

impl State {
    /// Those with this id, username or address. Deleted ones too.
    pub fn users_called(&self, given: &str) -> Vec<&User> {
        let given = given.trim();
        let by_id = |id: &str| self.users.get(&UserId::new(id));
        let mut found: Vec<&User> = by_id(given).into_iter().collect();
        found.extend(self.users.keys(By::Username(Caseless(given))).iter().filter_map(|id| self.users.get(id)));
        if given.contains('@') {
            found.extend(self.users.iter().filter(|user| is_named(&user.profile.email, given)));
        }
        if found.is_empty() {
            found.extend(given.strip_prefix(ID_PREFIX).and_then(by_id));
        }
        found.sort_by_key(|user| &user.profile.id);
        found.dedup_by_key(|user| user.profile.id.clone());
        found
    }

    fn people_called(&self, given: &str) -> Vec<Who> {
        let (present, deleted): (Vec<_>, Vec<_>) =
            self.users_called(given).into_iter().partition(|user| user.standing != Standing::Deleted);
        let mut bare: Vec<Text> = Vec::new();
        if given.contains('@') {
            let addressed = self.memberships.iter().filter(|held| held.stage.is_held() && is_named(&held.email, given));
            bare.extend(addressed.filter(|held| held.user.is_none()).map(|held| held.username.clone()));
        }
        let name = Who::Username(given.into());
        let holds_something =
            self.memberships.find(name.lookup()).next().is_some() || self.bindings.find(name.lookup()).next().is_some();
        let was_revoked = self.revocations.find(name.lookup()).next().is_some();
        if holds_something || was_revoked && self.users_named(given).next().is_none() && present.is_empty() {
            bare.push(given.into());
        }
        bare.sort_by_key(|name| Caseless(name).folded());
        bare.dedup_by(|one, other| same_name(one, other));

        // An event that gives a username as `user` leaves an id with nothing behind it.
        let is_empty = |user: &User| !user.can_be_found() && self.platform_rights(user).is_empty();
        let has_others = !bare.is_empty() || present.iter().any(|user| !is_empty(user));
        let mut users: Vec<&User> = present.into_iter().filter(|user| !(has_others && is_empty(user))).collect();
        if users.is_empty() && bare.is_empty() {
            users = deleted;
        }
        let users = users.into_iter().map(|user| Who::User(user.profile.id.clone()));
        users.chain(bare.into_iter().map(Who::Username)).collect()
    }

    /// What [`Self::person_called`] would take for this person and no other, if anything.
    pub fn surest_name(&self, who: &Who) -> Option<String> {
        let names = [self.name_of_person(who).to_owned(), format!("{ID_PREFIX}{}", who.as_str())];
        let is_them = |found: Who| match (&found, who) {
            (Who::Username(one), Who::Username(other)) => same_name(one, other),
            _ => found == *who,
        };
        names.into_iter().find(|name| matches!(&self.people_called(name)[..], [one] if is_them(one.clone())))
    }

    /// The one person with this id, username or address.
    pub fn person_called(&self, given: &str) -> Result<Who, Refusal> {
        let given = given.trim();
        let label = |who: Who| match &who {
            Who::User(id) => format!("{} ({ID_PREFIX}{id})", self.name_of_person(&who)),
            Who::Username(username) => username.to_string(),
        };
        let mut found = self.people_called(given);
        match found.len() {
            1 => Ok(found.remove(0)),
            0 => {
                let close = self.everyone().filter(|who| {
                    let user = if let Who::User(id) = who { self.users.get(id) } else { None };
                    is_close(self.name_of_person(who), given) || user.is_some_and(|user| user.resembles(given))
                });
                Err(unknown(format!("nobody has the id, username or address {given:?}"), close.map(label)))
            }
            _ => Err(ambiguous(given, found.into_iter().map(label))),
        }
    }
}

impl User {
    fn resembles(&self, given: &str) -> bool {
        let full_name = format!("{} {}", self.profile.first_name, self.profile.last_name);
        is_close(&self.profile.email, given)
            || is_close(full_name.trim(), given)
            || self.former_names.iter().any(|former| is_named(&former.value, given))
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;
    use crate::domain::scenario::*;

    fn person(id: &str, username: &str, email: &str) -> Published {
        event("user.created", json!({"user": {"id": id, "username": username, "email": email}}))
    }

    fn found(world: &World, given: &str) -> String {
        world.state.person_called(given).map_or_else(|refusal| refusal.reason, |who| who.as_str().to_owned())
    }

    #[test]
    fn a_person_is_found_by_id_username_or_address_and_a_slip_names_the_candidates() {
        let bare = json!({"username": "noor", "email": "n@example.org", "resource": "ice", "role": "Member"});
        let world = given([person("u1", "mira", "mira@example.org"), event("membership.requested", bare)]);
        for given in ["u1", " MIRA ", "Mira@Example.org", "id:u1"] {
            assert_eq!(found(&world, given), "u1");
        }
        assert_eq!([found(&world, "noor"), found(&world, "n@example.org")], ["noor", "noor"]);
        assert_eq!(found(&world, "mria"), "nobody has the id, username or address \"mria\". Close to it: mira (id:u1)");
        assert!(world.state.person_called("").is_err());
    }

    #[test]
    fn what_fits_several_people_means_none_of_them() {
        let world = given([person("7", "mira", "lab@example.org"), person("8", "7", "lab@example.org")]);
        for given in ["7", "lab@example.org"] {
            assert_eq!(found(&world, given), format!("{given:?} could be any of mira (id:7), 7 (id:8): give the id"));
        }
        assert_eq!(found(&world, "id:7"), "7");
    }

    #[test]
    fn a_deleted_namesake_and_an_id_with_nothing_behind_it_do_not_count() {
        let world = given([
            person("u1", "mira", ""),
            event("user.deleted", json!({"user": "u1"})),
            person("u2", "mira", ""),
            event("user.deactivated", json!({"user": "mira"})),
        ]);
        assert_eq!(found(&world, "mira"), "u2");
    }

    #[test]
    fn an_id_comes_before_a_name() {
        let project = |id: &str, name: &str| event("project.created", json!({"project": {"id": id, "name": name}}));
        let world = given([project("p1", "tundra"), project("p2", "Twin"), project("p3", "twin")]);
        let found = |given| world.state.projects.one_called(given).map_err(|refusal| refusal.reason);
        assert_eq!(found("tundra"), Ok(ProjectId::new("tundra")));
        assert_eq!(found("GLACIER-SLUG"), Ok(ProjectId::new("glacier")));
        assert_eq!(found("twin"), Err("\"twin\" could be any of Twin (p2), twin (p3): give the id".into()));
    }
}
