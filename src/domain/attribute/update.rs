//! Setting the attributes that one event states of one record.

use strum::VariantArray;

use super::{Attribute, Comparison, Described, Statement, Statements, Times};
use crate::domain::decision::Decision;
use crate::domain::order::Order;
use crate::domain::time::Timestamp;

/// What came of stating one attribute.
pub enum Setting<T> {
    /// It was absent, the same, or not a revocation's to change.
    Unchanged,
    /// It took the place of this value, which had held since this time.
    Replaced { old: T, since: Option<Timestamp> },
    /// The source has stated another value with a later time, so this one held only until then.
    Overruled { value: T, until: Order },
    /// The present value turns out to have held from an earlier time.
    Backdated,
}

impl<T> Setting<T> {
    /// Whether it changed what is known of the attribute, now or in the past.
    pub fn is_news(&self) -> bool {
        !matches!(self, Self::Unchanged)
    }
}

pub struct Update {
    order: Order,
    only_takes: bool,
    known: Statements,
    statement: Statement,
}

impl Update {
    /// `known` are the record's statements so far, if it exists.
    pub fn of(decision: &Decision, of: Described, known: Option<&Statements>) -> Self {
        let order = decision.order();
        Self {
            known: if order.time.is_some() { known.cloned().unwrap_or_default() } else { Statements::default() },
            order,
            only_takes: decision.only_takes,
            statement: Statement { of, changed: Vec::new(), same: Vec::new(), overruled: Vec::new() },
        }
    }

    /// A revocation sets it only if it is empty.
    pub fn set<T: Default + PartialEq>(
        &mut self,
        attribute: Attribute,
        field: &mut T,
        stated: Option<T>,
    ) -> Setting<T> {
        let is_unknown = *field == T::default();
        self.set_if(is_unknown, attribute, field, stated)
    }

    /// A revocation sets it only to `safe`, the value that gives less access.
    pub fn set_flag(
        &mut self,
        attribute: Attribute,
        field: &mut bool,
        stated: Option<bool>,
        safe: bool,
    ) -> Setting<bool> {
        self.set_if(stated == Some(safe), attribute, field, stated)
    }

    fn set_if<T: PartialEq>(
        &mut self,
        takes: bool,
        attribute: Attribute,
        field: &mut T,
        stated: Option<T>,
    ) -> Setting<T> {
        let Some(value) = stated else { return Setting::Unchanged };
        let before = self.known.times(&self.order.source, attribute);

        if value == *field {
            let after = self.add(before, Comparison::Same);
            return if after.since < before.since { Setting::Backdated } else { Setting::Unchanged };
        }
        if self.only_takes && !takes {
            return Setting::Unchanged;
        }
        if self.order.time.is_some_and(|time| time < before.latest) {
            let after = self.add(before, Comparison::Overruled);
            return Setting::Overruled { value, until: Order::stated(&self.order.source, after.since) };
        }
        self.add(before, Comparison::Changed);
        let since = Some(before.since).filter(|since| *since != Timestamp::default());
        Setting::Replaced { old: std::mem::replace(field, value), since }
    }

    fn add(&mut self, before: Times, comparison: Comparison) -> Times {
        let Some(time) = self.order.time else { return before };
        let after = before.after(comparison, time);
        if after != before {
            let list = match comparison {
                Comparison::Changed => &mut self.statement.changed,
                Comparison::Same => &mut self.statement.same,
                Comparison::Overruled => &mut self.statement.overruled,
            };
            list.push(before.attribute);
        }
        after
    }

    /// Call it once the record exists.
    pub fn finish(self, decision: &mut Decision) {
        let Statement { changed, same, overruled, .. } = &self.statement;
        if !(changed.is_empty() && same.is_empty() && overruled.is_empty()) {
            decision.state_attributes(self.statement);
        }
    }
}

/// Keeps events from before now from setting `attributes`.
pub fn seal(decision: &mut Decision, of: Described, attributes: &[Attribute]) {
    if decision.order().time.is_some() && !attributes.is_empty() {
        decision.state_attributes(Statement {
            of,
            changed: Vec::new(),
            same: attributes.to_vec(),
            overruled: Vec::new(),
        });
    }
}

/// For a record that is made again under an old id: nothing that was said of the old one applies to it.
pub fn seal_all(decision: &mut Decision, of: Described) {
    seal(decision, of, Attribute::VARIANTS);
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use crate::domain::scenario::*;

    fn email(address: &str) -> Published {
        event("user.updated", json!({"user": {"id": "mira", "email": address}}))
    }

    fn staff(is_staff: bool) -> Published {
        event("user.updated", json!({"user": {"id": "olga", "username": "olga", "is_staff": is_staff}}))
    }

    #[test]
    fn an_older_event_does_not_overwrite_what_its_source_set_later() {
        let world = given([email("new@x").at("2026-01-02"), email("old@x").at("2026-01-01")]);
        assert_eq!(world.user("mira").profile.email, "new@x");
    }

    #[test]
    fn stating_the_same_value_again_counts_as_setting_it() {
        let world = given([staff(false).at("2026-01-01"), staff(false).at("2026-01-03"), staff(true).at("2026-01-02")]);
        assert!(!world.user("olga").profile.is_staff);
    }

    #[test]
    fn events_without_a_time_or_from_another_source_go_by_the_stream() {
        for later in [email("old@x"), email("old@x").at("2026-01-01").source("hr")] {
            assert_eq!(given([email("new@x").at("2026-01-02"), later]).user("mira").profile.email, "old@x");
        }
    }

    #[test]
    fn a_late_event_still_sets_its_other_attributes_and_makes_its_grant() {
        let user = json!({"id": "mira", "username": "mira", "email": "old@x"});
        let grant = event("resource_user.created", json!({"user": user, "resource": "ice", "role": "Member"}));
        let mut world = given([email("new@x").at("2026-01-02"), grant.at("2026-01-01")]);
        assert_eq!(world.then_holds("mira", ["ice"]).user("mira").profile.email, "new@x");
    }

    #[test]
    fn a_revocation_fills_in_and_lowers_but_never_raises_or_overwrites() {
        let revoked = |user| event("role.revoked", json!({"user": user, "project": "glacier"}));
        let mut world = given([staff(false), resource_user("olga", "ice")]);
        world.when(revoked(json!({"id": "olga", "username": "other", "email": "o@x", "is_staff": true})));
        let profile = &world.then_holds("olga", []).user("olga").profile;
        assert_eq!((profile.username.as_str(), profile.email.as_str(), profile.is_staff), ("olga", "o@x", false));

        world.when(staff(true)).when(revoked(json!({"id": "olga", "is_staff": false})));
        assert!(!world.user("olga").profile.is_staff);
    }

    #[test]
    fn a_late_revocation_that_names_a_deleted_former_parent_takes_only_its_person() {
        let moved = event("project.updated", json!({"project": {"id": "glacier", "organization": "new"}}));
        let late = json!({"user": "mira", "project": {"id": "glacier", "organization": "polar"}});
        let mut world =
            given([resource_user("mira", "ice"), resource_user("ann", "ice"), tracked_account("ci", "glacier")]);
        world.when(moved).when(event("organization.deleted", json!({"organization": "polar"})));
        world.when(event("role.revoked", late)).then_holds("mira", []).then_holds("ann", ["ice"]);
        assert!(world.account("ci").state.is_open());
    }

    #[test]
    fn what_a_deactivation_ended_does_not_come_back_through_an_older_or_repeated_event() {
        let again = || event("user.deactivated", json!({"user": {"id": "olga", "is_staff": true}}));
        let mut world = given([staff(true).at("2026-01-01"), again().at("2026-01-03"), again()]);
        world
            .when(staff(true).at("2026-01-02"))
            .when(event("user.activated", json!({"user": "olga"})).at("2026-01-05"));
        world.when(staff(true).at("2026-01-04"));
        assert!(!world.user("olga").profile.is_staff);
    }

    #[test]
    fn what_is_made_again_under_an_old_id_takes_nothing_from_an_older_event() {
        let user = |name| event(name, json!({"user": "mira"}));
        let mut world = given([user("user.deleted").at("2026-01-02"), user("user.created").at("2026-01-03")]);
        assert_eq!(world.when(email("old@x").at("2026-01-01")).user("mira").profile.email, "");

        world.when(project_deleted("glacier").at("2026-01-02"));
        world.when(event("project.created", json!({"project": "glacier"})).at("2026-01-03"));
        world.when(
            event("project.updated", json!({"project": {"id": "glacier", "organization": "polar"}})).at("2026-01-01"),
        );
        assert_eq!(world.state.organization_of(&id("glacier")), None);
    }
}
