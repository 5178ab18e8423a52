//! People, roles and the catalog.

use crate::domain::State;
use crate::domain::account::is_safe_segment;
use crate::domain::catalog::Slug;
use crate::domain::log::Fact;
use crate::domain::people::{HeldRole, Standing, User};

pub fn apply(state: &mut State, fact: &Fact) {
    let users = &mut state.users;
    match fact {
        Fact::UserNoted(profile) => {
            let known = users.get(&profile.id).cloned().unwrap_or_default();
            let unreached = if profile.username.is_empty() { known.unreached } else { Vec::new() };
            users.put(User { profile: profile.clone(), unreached, ..known });
        }
        Fact::UserSuspended { user, standing } => users.update(user, |user| {
            let mut profile = user.profile.clone();
            (profile.is_staff, profile.is_support) = (false, false);
            *user = User { profile, standing: *standing, login_subject: user.login_subject.clone(), ..User::default() };
        }),
        Fact::UserResumed { user } => users.update(user, |user| user.standing = Standing::Active),
        Fact::UserSignedIn { user, subject } => users.update(user, |user| user.login_subject = subject.clone()),
        Fact::RoleNoted { user, scope, role } => {
            users.update(user, |user| user.roles.push(HeldRole { scope: scope.clone(), role: role.clone() }))
        }
        Fact::RoleEnded { user, scope, role } => {
            users.update(user, |user| user.roles.retain(|held| held.scope != *scope || held.role != *role))
        }
        Fact::AccessKept { user, project, .. } => users.update(user, |user| {
            user.spared.retain(|spared| spared != project);
            user.spared.push(project.clone());
        }),
        Fact::AccessUnreached { user, scope } => users.update(user, |user| user.unreached.push(scope.clone())),
        Fact::AccessReleased { user, project } => {
            users.update(user, |user| user.spared.retain(|spared| spared != project))
        }

        Fact::OrganizationNoted(organization) => state.organizations.put(organization.clone()),
        Fact::ProjectNoted(project) => {
            state.projects.put(project.clone());
            let mut projects = state.slugs.get(&project.slug).map(|slug| slug.projects.clone()).unwrap_or_default();
            // Two are enough to show that it was never one project's alone.
            if is_safe_segment(&project.slug) && projects.len() < 2 && !projects.contains(&project.id) {
                projects.push(project.id.clone());
                state.slugs.put(Slug { slug: project.slug.clone(), projects });
            }
        }
        Fact::OfferingNoted(offering) => state.offerings.put((**offering).clone()),
        Fact::ResourceNoted(resource) => state.resources.put(resource.clone()),
        Fact::OrganizationRetired { organization } => {
            state.organizations.update(organization, |organization| organization.deleted = true)
        }
        Fact::ProjectRetired { project } => state.projects.update(project, |project| project.deleted = true),
        Fact::OfferingRetired { offering } => state.offerings.update(offering, |offering| offering.deleted = true),
        Fact::ResourceRetired { resource } => {
            state.resources.update(resource, |resource| (resource.deleted, resource.owner) = (true, None))
        }
        _ => {}
    }
}
