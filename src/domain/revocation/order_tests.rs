//! One source's timed events, in any order and with repeats, leave no more access than in time order.
//!
//! Where a late event cannot be given the effect that it would have had, it is flagged: see docs/identity.md.

use std::collections::BTreeSet;

use proptest::prelude::*;
use proptest::sample::{Index, select};
use serde_json::{Value, json};

use crate::domain::Verdict;
use crate::domain::membership::MembershipState;
use crate::domain::people::Standing;
use crate::domain::scenario::*;

type Drawn = (&'static str, Value);

const USERS: &[&str] = &["u1", "u2"];
const NAMES: &[&str] = &["ann", "bob", "cyd"];
const RESOURCES: &[&str] = &["ice", "moss"];
const PROJECTS: &[&str] = &["glacier", "tundra"];
const ORGANIZATIONS: &[&str] = &["polar", "boreal"];

/// Grants, revocations, roles, flags and standing, for people named by id. These never need a flag.
fn about_access() -> impl Strategy<Value = Drawn> {
    let scopes = select(&[("project", "glacier"), ("project", "tundra"), ("organization", "polar")][..]);
    (0..14, select(USERS), select(RESOURCES), scopes, any::<bool>()).prop_map(|(kind, user, resource, scope, flag)| {
        let access = json!({"user": user, "resource": resource, "role": "Member"});
        let role = json!({"user": user, scope.0: scope.1, "role": "member"});
        match kind {
            0..4 => ("resource_user.created", access),
            4 => ("resource_user.deleted", access),
            5 | 6 => ("role.granted", role),
            7 | 8 => ("role.revoked", role),
            9 => ("user.updated", json!({"user": {"id": user, "is_staff": flag}})),
            10 => ("user.deactivated", json!({"user": user})),
            11 => ("user.activated", json!({"user": user})),
            12 => ("user.deleted", json!({"user": user})),
            _ => ("user.created", json!({"user": {"id": user, "username": name_of(user)}})),
        }
    })
}

fn about_the_catalog() -> impl Strategy<Value = Drawn> {
    (0..9, select(RESOURCES), select(PROJECTS), select(ORGANIZATIONS)).prop_map(|(kind, resource, project, parent)| {
        let resource_there = json!({"resource": {"id": resource, "project": project, "offering": "hpc"}});
        let project_there = json!({"project": {"id": project, "organization": parent}});
        match kind {
            0 | 1 => ("resource.updated", resource_there),
            2 | 3 => ("project.updated", project_there),
            4 => ("resource.created", resource_there),
            5 => ("project.created", project_there),
            6 => ("resource.deleted", json!({"resource": resource})),
            7 => ("project.deleted", json!({"project": project})),
            _ => ("organization.deleted", json!({"organization": parent})),
        }
    })
}

fn about_names() -> impl Strategy<Value = Drawn> {
    (0..8, select(USERS), select(NAMES), select(RESOURCES)).prop_map(|(kind, user, name, resource)| {
        let access = json!({"username": name, "resource": resource, "role": "Member"});
        match kind {
            0..3 => ("user.updated", json!({"user": {"id": user, "username": name}})),
            3 | 4 => ("membership.requested", access),
            5 => ("membership.revoked", access),
            6 => ("user.deactivated", json!({"username": name})),
            _ => ("role.revoked", json!({"username": name, "project": "glacier"})),
        }
    })
}

fn name_of(user: &str) -> &'static str {
    if user == "u1" { "ann" } else { "bob" }
}

/// The events in time order, and the order in which they are delivered.
fn deliveries(event: impl Strategy<Value = Drawn>) -> impl Strategy<Value = (Vec<Drawn>, Vec<usize>)> {
    (prop::collection::vec(event, 2..8), prop::collection::vec(any::<Index>(), 0..3)).prop_flat_map(
        |(events, repeats)| {
            let repeats = repeats.iter().map(|repeat| repeat.index(events.len()));
            let order: Vec<usize> = (0..events.len()).chain(repeats).collect();
            (Just(events), Just(order).prop_shuffle())
        },
    )
}

struct Delivered {
    access: BTreeSet<String>,
    is_flagged: bool,
}

fn deliver(events: &[Drawn], order: impl IntoIterator<Item = usize>) -> Delivered {
    let known = |user: &str| event("user.created", json!({"user": {"id": user, "username": name_of(user)}}));
    let mut world = given([known("u1"), known("u2")]);
    let mut is_flagged = false;
    for index in order {
        let (name, data) = events[index].clone();
        let published = event(name, data).source("platform").id(&index.to_string());
        world.when(published.at(&format!("2026-05-01T09:{index:02}:00Z")));
        // A late rename of someone who has since been deleted is rejected, which the operator sees too.
        is_flagged |= world.is_flagged() || name == "user.updated" && matches!(world.verdict, Verdict::Rejected(_));
    }

    let mut access = BTreeSet::new();
    for view in world.views().into_iter().filter(|view| view.state != MembershipState::Revoking) {
        let person = view.user.map_or(view.username.to_string(), |user| user.to_string());
        access.insert(format!("{person} is on {:?}", view.resource));
    }
    for user in world.state.users.iter().filter(|user| user.standing == Standing::Active) {
        let id = &user.profile.id;
        access.extend(world.state.roles_of(id).map(|held| format!("{id} has a role in {}", held.scope.id())));
        access.extend(user.profile.is_staff.then(|| format!("{id} is staff")));
    }
    Delivered { access, is_flagged }
}

/// What the delivery left that time order does not, and whether anything was flagged.
fn excess(events: &[Drawn], order: &[usize]) -> (Vec<String>, bool) {
    let (in_time, shuffled) = (deliver(events, 0..events.len()), deliver(events, order.iter().copied()));
    (shuffled.access.difference(&in_time.access).cloned().collect(), shuffled.is_flagged)
}

fn told(events: &[Drawn], order: &[usize]) -> String {
    order.iter().map(|index| format!("\n{index}: {} {}", events[*index].0, events[*index].1)).collect()
}

proptest! {
    #![proptest_config(ProptestConfig { max_shrink_iters: 300, ..seeded(3000) })]

    #[test]
    fn no_order_of_grants_roles_and_deactivations_leaves_more((events, order) in deliveries(about_access())) {
        let (excess, _) = excess(&events, &order);
        prop_assert!(excess.is_empty(), "{excess:?} after {}", told(&events, &order));
    }

    #[test]
    fn among_moves_and_deletions_more_is_left_only_with_a_flag(
        (events, order) in deliveries(prop_oneof![about_access(), about_the_catalog()])
    ) {
        let (excess, is_flagged) = excess(&events, &order);
        prop_assert!(excess.is_empty() || is_flagged, "{excess:?} after {}", told(&events, &order));
    }

    #[test]
    fn among_renames_more_is_left_only_with_a_flag(
        (events, order) in deliveries(prop_oneof![about_access(), about_names()])
    ) {
        let (excess, is_flagged) = excess(&events, &order);
        prop_assert!(excess.is_empty() || is_flagged, "{excess:?} after {}", told(&events, &order));
    }
}
