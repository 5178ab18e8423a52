//! Nothing that one tenant can choose changes what another gets or sees.

use std::collections::BTreeSet;

use proptest::prelude::*;
use serde_json::{Value, json};

use super::{Caller, Intent};
use crate::domain::State;
use crate::domain::binding::Right;
use crate::domain::binding::access_review::{Question, Ruling};
use crate::domain::catalog::Scope;
use crate::domain::ids::ProjectId;
use crate::domain::input::{Command, Terms};
use crate::domain::scenario::*;

/// What both tenants choose from. It has their ids, each other's names and the cluster's.
const NAMES: [&str; 8] = ["a", "b", "a-project", "b-project", "a-offering", "Lab", "lab", "kube-system"];
const TEMPLATES: [&str; 3] = ["$role_name", "${resource_slug}_$role_name", "${project_slug}_$role_name"];

/// Each number picks a name.
#[derive(Clone, Debug)]
enum Step {
    NameOrganization(usize, usize),
    NameProject(usize),
    NameOffering(usize, usize, usize),
    NameResource(usize),
    Grant(usize),
    OpenAccount(usize),
    /// It is deleted, and made again.
    Remake,
}

fn step() -> impl Strategy<Value = Step> {
    let name = || 0..NAMES.len();
    prop_oneof![
        2 => (name(), name()).prop_map(|(slug, name)| Step::NameOrganization(slug, name)),
        3 => name().prop_map(Step::NameProject),
        3 => (name(), name(), 0..TEMPLATES.len()).prop_map(|(slug, base, form)| Step::NameOffering(slug, base, form)),
        2 => name().prop_map(Step::NameResource),
        4 => name().prop_map(Step::Grant),
        4 => name().prop_map(Step::OpenAccount),
        1 => Just(Step::Remake),
    ]
}

/// The organization with this id has one owner, project, offering and resource, all named after it.
#[derive(Clone, Copy)]
struct Tenant(&'static str);

impl Tenant {
    fn own(self, kind: &str) -> String {
        format!("{}-{kind}", self.0)
    }

    fn project(self) -> ProjectId {
        id(&self.own("project"))
    }

    fn owner(self) -> Caller {
        Caller::Person(id(&self.own("owner")))
    }

    fn set_up(self, world: &mut World) {
        let project = json!({"id": self.own("project"), "organization": self.0});
        let offering = json!({"id": self.own("offering"), "organization": self.0});
        let resource = json!({"id": self.own("resource"), "project": project, "offering": offering});
        world.when(event("project.created", json!({"project": project})));
        world.when(event("resource.created", json!({"resource": resource})));
        let owner = user(&self.own("owner"));
        world.when(event("role.granted", json!({"user": owner, "organization": self.0, "role": "owner"})));
    }

    fn take(self, world: &mut World, step: &Step) {
        let mut update = |kind: &str, mut attributes: Value| {
            attributes["id"] = json!(if kind == "organization" { self.0.into() } else { self.own(kind) });
            world.when(event(&format!("{kind}.updated"), json!({kind: attributes})));
        };
        match *step {
            Step::NameOrganization(slug, name) => {
                update("organization", json!({"slug": NAMES[slug], "name": NAMES[name]}))
            }
            Step::NameProject(slug) => update("project", json!({"slug": NAMES[slug]})),
            Step::NameResource(slug) => update("resource", json!({"slug": NAMES[slug]})),
            Step::NameOffering(slug, base, form) => {
                let mut attributes = json!({"slug": NAMES[slug], "keycloak_base_group": NAMES[base]});
                attributes["keycloak_group_name_template"] = json!(TEMPLATES[form]);
                update("offering", attributes)
            }
            Step::Grant(role) => {
                let grant = json!({"username": "shared", "resource": self.own("resource"), "role": NAMES[role]});
                world.when(event("membership.requested", grant));
            }
            Step::OpenAccount(name) => {
                let terms = Terms { name: NAMES[name].into(), right: Some(Right::Edit), max_resources: None };
                world.command(Command::CreateLocalAccount { project: self.project(), terms });
            }
            Step::Remake => self.set_up(world.when(project_deleted(&self.own("project")))),
        }
    }

    fn namespace(self, state: &State) -> String {
        state.namespace(state.projects.get(&self.project()).unwrap()).into()
    }

    /// The names of its owner and its accounts, as Kubernetes gives them.
    fn subjects(self, state: &State) -> Vec<String> {
        let accounts = state.accounts.iter().filter(|account| account.state.is_open());
        let own = accounts.filter(|account| account.scope == Scope::Project(self.project()));
        own.map(|account| state.system_name(account).into()).chain([self.own("owner")]).collect()
    }

    /// All that its people get and see. Namespaces and groups' paths go to whoever is first, so they are left out.
    fn outlook(self, state: &State) -> Value {
        let owner = self.owner();
        let accounts = state.accounts.iter().filter(|account| state.may_view_account(&owner, account));
        let groups = state.groups.iter().filter(|group| state.may_view_group(&owner, group));
        let visible = state.visible_memberships(&owner, None);
        let memberships: Vec<_> = visible.iter().collect();
        assert_eq!(visible.count, memberships.len());
        let organization = state.organizations.get(&id(self.0)).unwrap();
        let names =
            [self.0, &organization.slug, &organization.name].map(|name| state.organization_for(&owner, name).ok());
        let namespace = self.namespace(state);
        let projects =
            [&namespace, self.project().as_str()].map(|name| state.project_for(&owner, name, Intent::Manage).ok());
        json!({
            "accounts": accounts.map(|account| json!([account.display_name, account.state])).collect::<Vec<_>>(),
            "groups": groups.map(|group| &group.access).collect::<Vec<_>>(),
            "memberships": memberships.into_iter().map(|(held, group)| json!([held.stage, group.access])).collect::<Vec<_>>(),
            "organization": if organization.slug.is_empty() { &names[..1] } else { &names[..] },
            "project": projects,
            "edits": self.subjects(state).iter().map(|user| may_edit(state, user, &namespace)).collect::<Vec<_>>(),
        })
    }
}

fn may_edit(state: &State, user: &str, namespace: &str) -> bool {
    let (verb, resource, empty) = ("create".into(), "configmaps".into(), String::new);
    let question =
        Question { user: user.into(), uid: empty(), namespace: namespace.into(), verb, resource, subresource: empty() };
    matches!(state.review_access(&question), Ruling::Allowed)
}

fn world_after(tenants: &[Tenant], steps: &[(usize, Step)]) -> World {
    let mut world = given([]);
    let settings = crate::domain::operations::Settings { admin_roles: vec!["owner".into()], ..Default::default() };
    world.command(Command::Configure(settings));
    // One is set up only when it first acts, so the other may have taken its ids as names by then.
    let mut begun = BTreeSet::new();
    let ends = [(0, None), (1, None)];
    for (number, step) in steps.iter().map(|(number, step)| (*number, Some(step))).chain(ends) {
        let Some(tenant) = tenants.iter().find(|tenant| tenant.0 == ["a", "b"][number]) else { continue };
        if begun.insert(number) {
            tenant.set_up(&mut world);
        }
        step.into_iter().for_each(|step| tenant.take(&mut world, step));
    }
    world
}

proptest! {
    #![proptest_config(seeded(600))]

    #[test]
    fn neither_tenants_rights_or_views_change_with_the_others_names(
        steps in prop::collection::vec((0..2_usize, step()), 0..24),
    ) {
        let tenants = [Tenant("a"), Tenant("b")];
        let together = world_after(&tenants, &steps).state;
        for (own, other) in [(tenants[0], tenants[1]), (tenants[1], tenants[0])] {
            prop_assert_eq!(own.outlook(&together), own.outlook(&world_after(&[own], &steps).state));
            for user in own.subjects(&together) {
                prop_assert!(may_edit(&together, &user, &own.namespace(&together)));
                prop_assert!(!may_edit(&together, &user, &other.namespace(&together)));
                prop_assert!(!may_edit(&together, &user, "kube-system"));
            }
        }

        let paths_of = |tenant: Tenant| -> BTreeSet<_> {
            let own = together.groups.iter().filter(|group| group.access.offering.as_str() == tenant.own("offering"));
            own.map(|group| group.path.to_string()).collect()
        };
        prop_assert!(paths_of(tenants[0]).is_disjoint(&paths_of(tenants[1])));
    }
}
