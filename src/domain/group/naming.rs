//! The path of a new group, and which groups may share one.

use super::{Access, Group, GroupPath};
use crate::domain::State;
use crate::domain::catalog::Offering;
use crate::domain::catalog::template::{Entity, Variable};
use crate::domain::ids::{Caseless, GroupId, ResourceId, Text, canonical};
use crate::domain::input::lenient::LONGEST_NAME;
use crate::domain::log::digest;
use crate::domain::table::By;

const MOST_LIVES: usize = 64;

pub fn new_group(state: &State, id: GroupId, access: &Access) -> Group {
    let offering = state.offerings.get(&access.offering).cloned().unwrap_or_default();
    let resource = access.resource.as_ref().and_then(|resource| state.resources.get(resource));
    let (name, first_tag) = name_and_tag(state, &offering, access);
    let connection = offering.connection();
    // What is made again under a deleted id inherits nothing, not even who was added by hand.
    let is_spent = |tag: &Text| {
        state.groups.find(By::GroupTag(tag)).all(|group| group.detached)
            && state.groups.find(By::GroupTag(tag)).any(|group| group.access.resource == access.resource)
    };
    // Those that share a group must agree on its tag, whichever of them were deleted before.
    let is_in_use = |tag: &Text| state.groups.find(By::GroupTag(tag)).any(|group| !group.detached);
    let in_use = tags_from(first_tag.clone()).take(MOST_LIVES).find(is_in_use);
    let tag = in_use.or_else(|| tags_from(first_tag).find(|tag| !is_spent(tag))).expect("tags do not run out");
    // The path of one that is about to go may have been given to another since.
    let has_lost_path = |group: &Group| {
        let mut there = state.groups.find(By::GroupPath(&connection, &group.path.0));
        group.detached && there.any(|other| other.tag != tag && !other.detached)
    };
    let sibling =
        state.groups.find(By::GroupTag(&tag)).find(|group| group.connection == connection && !has_lost_path(group));
    let path = sibling.map_or_else(
        || free_path(state, &connection, offering_parents(&offering), &name, &tag),
        |sibling| sibling.path.clone(),
    );
    let (own_name, own_id) =
        resource.map_or((&offering.name, offering.id.as_str()), |resource| (&resource.name, resource.id.as_str()));
    Group {
        id,
        access: access.clone(),
        project: resource.and_then(|resource| resource.project.clone()),
        title: if own_name.is_empty() { own_id.into() } else { own_name.clone() },
        link: sibling.and_then(|sibling| sibling.link.clone()),
        connection,
        path,
        tag: tag.clone(),
        ..Group::default()
    }
}

fn tags_from(first: Text) -> impl Iterator<Item = Text> {
    std::iter::successors(Some(first), |tag| Some(hex::encode(&digest::of_fields([tag.as_str()])[..16]).into()))
}

/// Whether two tags were given for the same thing, before and after it was deleted and made again.
pub fn is_same_group_made_again(one: &Text, other: &Text) -> bool {
    let leads_to = |from: &Text, to: &Text| tags_from(from.clone()).skip(1).take(MOST_LIVES).any(|tag| tag == *to);
    leads_to(one, other) || leads_to(other, one)
}

/// A resource's groups whose name says which project it is in, and not which resource it is.
pub fn shared_with_project(state: &State, resource: &ResourceId) -> Vec<GroupId> {
    let is_shared = |group: &&Group| {
        let Some(offering) = state.offerings.get(&group.access.offering) else { return false };
        let template = &offering.keycloak_group_name_template;
        let (_, tag) = name_and_tag(state, offering, &group.access);
        let is_of_template = tags_from(tag).take(MOST_LIVES).any(|tag| tag == group.tag);
        template.uses(Entity::Project) && !template.uses(Entity::Resource) && is_of_template
    };
    state
        .groups
        .find(By::Resource(resource))
        .filter(|group| !group.detached)
        .filter(is_shared)
        .map(|group| group.id)
        .collect()
}

/// The groups that an offering's own groups are created under.
pub fn offering_parents(offering: &Offering) -> GroupPath {
    let base = offering.keycloak_base_group.split('/');
    let own = if offering.slug.is_empty() { offering.id.as_str() } else { &offering.slug };
    let names = base.chain([own]).filter(|name| !name.trim().is_empty());
    GroupPath(names.map(|name| cut(&cleaned(name), LONGEST_NAME).trim_end().into()).collect())
}

/// The tag is a digest of whatever the name tells apart. It comes out the same after a restore
/// from a backup, so that Tenure still knows the groups that it made in between.
fn name_and_tag(state: &State, offering: &Offering, access: &Access) -> (String, Text) {
    let role = access.role.id.as_ref().map_or_else(|| Caseless(&access.role.name).lowered(), |id| format!("#{id}"));
    let resource = access.resource.as_ref().map_or("", |resource| resource.as_str());
    let template = &offering.keycloak_group_name_template;
    let mut identity: Vec<Text> = vec![offering.id.as_str().into(), template.as_str().into()];
    let mut name = template.render(|variable| match variable {
        Variable::Role => {
            identity.push(role.as_str().into());
            access.role.name.clone()
        }
        Variable::Scope => {
            // A scope is part of one resource: two resources never have the same one.
            identity
                .extend([canonical(&access.scope_id), if access.scope_id.is_empty() { "" } else { resource }.into()]);
            access.scope_id.clone()
        }
        Variable::Id(entity) | Variable::Name(entity) | Variable::Slug(entity) => {
            let [id, name, slug] = attributes(state, offering, access, entity);
            // Resources of unknown projects are not thereby in one project.
            identity
                .extend([id.clone(), if entity == Entity::Project && id.is_empty() { resource } else { "" }.into()]);
            match variable {
                Variable::Name(_) => name,
                Variable::Slug(_) => slug,
                _ => id,
            }
        }
    });
    if template.is_empty() || name.trim().is_empty() {
        identity.extend([role.into(), resource.into(), canonical(&access.scope_id)]);
        let level = if access.scope_id.is_empty() { resource } else { &access.scope_id };
        name = [offering.id.as_str(), level, &access.role.name]
            .into_iter()
            .filter(|part| !part.is_empty())
            .collect::<Vec<_>>()
            .join("_");
    }
    (name, hex::encode(&digest::of_fields(identity.iter().map(Text::as_str))[..16]).into())
}

/// A subject's id, name and slug, or empty texts where there is none.
fn attributes(state: &State, offering: &Offering, access: &Access, entity: Entity) -> [Text; 3] {
    let three = |id: &str, name: &Text, slug: &Text| [id.into(), name.clone(), slug.clone()];
    let resource = access.resource.as_ref().and_then(|id| state.resources.get(id));
    let found = match entity {
        Entity::Offering => Some(three(offering.id.as_str(), &offering.name, &offering.slug)),
        Entity::Organization => offering
            .organization
            .as_ref()
            .and_then(|id| state.organizations.get(id))
            .map(|it| three(it.id.as_str(), &it.name, &it.slug)),
        Entity::Resource => resource.map(|it| three(it.id.as_str(), &it.name, &it.slug)),
        Entity::Project => resource
            .and_then(|resource| state.projects.get(resource.project.as_ref()?))
            .map(|it| three(it.id.as_str(), &it.name, &it.slug)),
    };
    found.unwrap_or_default()
}

fn cleaned(name: &str) -> Text {
    name.trim().chars().map(|letter| if letter == '/' || letter.is_control() { '_' } else { letter }).collect()
}

/// A path that no group has, other than one whose resource or offering is deleted and that is about to go.
pub fn free_path(state: &State, connection: &str, parents: GroupPath, name: &str, tag: &str) -> GroupPath {
    let name = cleaned(name);
    let suffixed = (0u32..).map(|attempt| {
        let suffix = hex::encode(&digest::of_fields([tag.as_bytes(), &attempt.to_be_bytes()])[..4]);
        Text::from(format!("{}-{suffix}", cut(&name, LONGEST_NAME - 1 - suffix.len()).trim_end()))
    });
    let plain = (cut(&name, LONGEST_NAME) == name).then(|| name.clone());
    plain
        .into_iter()
        .chain(suffixed)
        .map(|name| GroupPath([&parents.0[..], &[name]].concat()))
        .find(|path| {
            let mut there = state.groups.find(By::GroupPath(connection, &path.0));
            there.all(|group| group.detached && group.is_being_deleted() && group.error.is_none())
        })
        .expect("suffixes do not run out")
}

/// Keycloak counts a name's length in UTF-16 units.
fn cut(name: &str, most_units: usize) -> &str {
    let mut units = 0;
    let end = name.find(|letter: char| {
        units += letter.len_utf16();
        units > most_units
    });
    &name[..end.unwrap_or(name.len())]
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    use crate::domain::scenario::*;

    fn paths<const N: usize>(template: &str, requests: [Value; N]) -> Vec<String> {
        let offering = json!({
            "id": "hpc",
            "name": "HPC",
            "slug": "big",
            "organization": "polar",
            "keycloak_group_name_template": template,
        });
        let mut world = given([event("offering.updated", json!({"offering": offering}))]);
        for mut request in requests {
            request["username"] = json!("mira");
            world.when(event("membership.requested", request)).then_recorded("membership.granted");
        }
        world.views().into_iter().map(|view| view.group).collect()
    }

    #[test]
    fn default_names_come_from_ids_at_each_level() {
        let requests = [
            json!({"offering": "hpc", "role": "Viewer"}),
            json!({"resource": "ice", "role": "test/lead"}),
            json!({"resource": "ice", "scope_id": "p1", "role": "M"}),
        ];
        assert_eq!(paths("", requests), ["/big/hpc_Viewer", "/big/hpc_ice_test_lead", "/big/hpc_p1_M"]);
    }

    #[test]
    fn all_fourteen_variables_have_their_values() {
        let template = "$offering_uuid $offering_name $offering_slug \
                        $organization_uuid $organization_name $organization_slug \
                        $resource_uuid $resource_name $resource_slug $project_uuid $project_name $project_slug \
                        ${role_name}$$$scope_id";
        assert_eq!(
            paths(template, [json!({"resource": "ice", "scope_id": "p1", "role": "M"})]),
            ["/big/hpc HPC big polar Polar polar-slug ice Ice ice-slug glacier Glacier glacier-slug M$p1"]
        );
    }

    #[test]
    fn a_template_that_leaves_out_the_resource_shares_one_group() {
        assert_eq!(
            paths("$role_name", [json!({"resource": "ice", "role": "M"}), json!({"resource": "moss", "role": "m"})]),
            ["/big/M", "/big/M"]
        );
    }

    #[test]
    fn names_that_merely_come_out_equal_never_share() {
        let prod = |id: &str| json!({"resource": {"id": id, "name": "prod"}, "scope_id": "s", "role": "M"});
        for template in ["", "$resource_name", "$scope_id"] {
            let paths = paths(template, [prod("ice"), prod("moss")]);
            assert!(paths[1].starts_with(&format!("{}-", paths[0])), "{paths:?}");
        }
    }

    #[test]
    fn a_long_name_is_cut_and_stays_distinct() {
        let long = |end: char| json!({"resource": "ice", "role": format!("{}{end}", "🙂".repeat(200))});
        let paths = paths("", [long('a'), long('b')]);
        assert_ne!(paths[0], paths[1]);
        assert!(paths.iter().all(|path| path["/big/".len()..].encode_utf16().count() <= 255));
    }
}
