//! People, roles and the catalog.

use crate::domain::State;
use crate::domain::fact::Fact;
use crate::domain::records::{HeldRole, Standing, User};

pub fn apply(state: &mut State, fact: &Fact) {
    let users = &mut state.users;
    match fact {
        Fact::UserNoted(profile) => {
            let known = users.get(&profile.id).cloned().unwrap_or_default();
            users.put(User { profile: profile.clone(), ..known });
        }
        Fact::UserSuspended { user, standing } => users.update(user, |user| {
            let mut profile = user.profile.clone();
            if *standing == Standing::Deleted {
                (profile.is_staff, profile.is_support) = (false, false);
            }
            *user = User { profile, standing: *standing, ..User::default() };
        }),
        Fact::UserResumed { user } => users.update(user, |user| user.standing = Standing::Active),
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
        Fact::AccessReleased { user, project } => {
            users.update(user, |user| user.spared.retain(|spared| spared != project))
        }

        Fact::OrganizationNoted(organization) => state.organizations.put(organization.clone()),
        Fact::ProjectNoted(project) => state.projects.put(project.clone()),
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
