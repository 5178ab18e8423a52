use proptest::prelude::*;
use serde_json::json;

use crate::domain::catalog::{Project, Scope};
use crate::domain::input::Command;
use crate::domain::log::{Fact, Stamp};
use crate::domain::operations::Settings;
use crate::domain::scenario::*;

fn project(id: &str, slug: &str, organization: &str) -> Published {
    event("project.created", json!({"project": {"id": id, "slug": slug, "organization": organization}}))
}

impl World {
    fn namespace(&self, project: &str) -> String {
        self.state.namespace(self.state.projects.get(&id(project)).unwrap()).into()
    }

    fn holder(&self, namespace: &str) -> String {
        self.state.scope_in(namespace).to_string()
    }

    fn allow(&mut self, namespace: &str) -> &mut Self {
        self.command(Command::Configure(Settings { allowed_namespaces: vec![namespace.into()], ..Settings::default() }))
    }
}

#[test]
fn the_clusters_own_names_go_to_nobody_unless_they_are_allowed() {
    for name in ["default", "kube-system", "Kube-Public", "openshift", "openshift-config"] {
        let mut world = given([project("p", name, "polar"), project(name, "", name)]);
        assert_eq!([world.namespace("p"), world.holder(name)], ["p", "system:"]);
        assert!(world.namespace(name).starts_with("project-"));
        assert_ne!(world.allow(name).holder(name), "system:");
    }
}

#[test]
fn a_name_stays_with_whoever_had_it_first() {
    let mut world = given([project("a", "polar", "desert"), project("b", "glacier-slug", "desert")]);
    world.when(project("c", "glacier", "desert")).when(project("tundra-slug", "", "tundra"));
    assert_eq!(["a", "b", "c"].map(|id| world.namespace(id)), ["a", "b", "c"]);
    assert_eq!(
        ["polar", "glacier-slug", "glacier", "tundra-slug", "tundra"].map(|name| world.holder(name)),
        ["organization:polar", "project:glacier", "project:glacier", "project:tundra", "project:tundra"]
    );
    assert_eq!(world.holder(&world.namespace("tundra-slug")), "project:tundra-slug");
}

#[test]
fn what_is_made_again_gets_none_of_the_old_names() {
    let mut world = given([event("organization.deleted", json!({"organization": "polar"}))]);
    let mut seen = vec!["polar".to_owned(), "glacier".into(), "glacier-slug".into()];
    world.when(event("organization.created", json!({"organization": "polar"})));
    for _ in 0..2 {
        world.when(project("glacier", "glacier-slug", "polar"));
        assert!(seen.iter().all(|name| world.holder(name) == "system:"), "{seen:?}");
        seen.push(world.namespace("glacier"));
        assert_eq!(world.holder(seen.last().unwrap()), "project:glacier");
        world.when(project_deleted("glacier"));
    }
}

#[test]
fn format_1_keeps_the_names_that_tokens_carry_and_a_reserved_one_gives_no_rights() {
    let mut world = given([]);
    world.state = Default::default();
    world.state.apply(&Fact::from_parts("organization.noted", r#"{"id":"polar"}"#).unwrap(), Stamp::default());
    for (own, slug, namespace) in [
        ("a", "new", "old"),
        ("b", "polar", ""),
        ("c", "kube-system", "kube-system"),
        ("d", "twin", ""),
        ("e", "twin", ""),
    ] {
        let noted = Project { id: id(own), slug: slug.into(), namespace: namespace.into(), ..Project::default() };
        world.state.apply(&noted.noted().into(), Stamp::default());
    }
    world.at("2026-07-01");

    assert_eq!(["a", "b", "c", "d", "e"].map(|id| world.namespace(id)), ["old", "b", "kube-system", "twin", "e"]);
    assert_eq!(
        ["old", "polar", "kube-system"].map(|name| world.holder(name)),
        ["project:a", "organization:polar", "system:"]
    );
    assert_eq!(world.state.barred_namespaces(), ["kube-system"]);
    assert_eq!(world.allow("kube-system").holder("kube-system"), "project:c");
}

const NAMES: [&str; 8] = [
    "glacier",
    "glacier-slug",
    "polar",
    "tundra",
    "kube-system",
    "own",
    "4326f5fa12ca85c921c7d3278cfd68d5",
    "4326F5FA-12CA-85C9-21C7-D3278CFD68D5",
];

fn any_steps() -> impl Strategy<Value = Vec<(u8, &'static str, &'static str)>> {
    prop::collection::vec((0..4u8, prop::sample::select(&NAMES[..]), prop::sample::select(&NAMES[..])), 1..12)
}

proptest! {
    #![proptest_config(seeded(300))]

    #[test]
    fn nothing_that_another_tenant_names_changes_whose_a_namespace_is(steps in any_steps()) {
        let mut world = given([project("third", NAMES[6], "polar")]);
        let theirs = ["glacier", "tundra", "third"];
        let view = |world: &World| {
            let is_theirs = |scope: &Scope| match scope {
                Scope::Project(id) => theirs.contains(&id.as_str()),
                other => other.id() == "polar",
            };
            (theirs.map(|id| world.namespace(id)), NAMES.map(|name| Some(world.state.scope_in(name)).filter(is_theirs)))
        };
        let before = view(&world);

        for (step, own, name) in steps.into_iter().filter(|(_, own, _)| !theirs.contains(own) && *own != "polar") {
            world.when(match step {
                0 | 1 => project(own, name, "desert"),
                2 => project_deleted(own),
                _ => project("other", name, if name == "polar" { "desert" } else { name }),
            });
            prop_assert_eq!(&view(&world), &before);
            prop_assert_eq!(world.holder("kube-system"), "system:");
            for live in world.state.projects.iter().filter(|project| !project.deleted) {
                prop_assert_eq!(world.state.scope_in(&world.state.namespace(live)), Scope::Project(live.id.clone()));
            }
        }
    }
}
