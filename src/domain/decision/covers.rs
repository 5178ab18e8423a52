//! Telling whether a grant is older than a revocation of the same thing.
//!
//! A cover is a piece of text that names something revoked, such as `user:"u1"` or `project:"p1"`. A
//! revocation stores its covers with its time. A grant lists every cover that would have ended it, and is
//! stale if its source stored one of them with a later time. Their spelling is part of the stored format.

use crate::domain::State;
use crate::domain::catalog::{OfferingRole, Scope};
use crate::domain::group::Access;
use crate::domain::ids::{Caseless, OfferingId, ResourceId, UserId, canonical};
use crate::domain::order::Order;

/// A person, under their id and under their name.
pub fn person(state: &State, user: Option<&UserId>, username: &str) -> Vec<String> {
    let known = user.and_then(|user| state.users.get(user)).map(|user| user.profile.username.as_str());
    let username = known.filter(|name| !name.is_empty()).unwrap_or(username);
    let mut covers: Vec<String> = user.iter().map(|user| format!("user:{:?}", user.as_str())).collect();
    if !username.is_empty() {
        // Format 1 stored the second form, which differs only for some names that are not ASCII.
        let forms = [Caseless(username).folded(), Caseless(username).lowered()];
        covers.extend(forms.map(|form| format!("username:{form:?}")));
        covers.dedup();
    }
    covers
}

/// Something that a person holds, once for their id and once for their username.
pub fn held(person: &[String], what: &str) -> Vec<String> {
    person.iter().map(|person| format!("{person} {what}")).collect()
}

pub fn entity(kind: &str, id: &str) -> String {
    format!("{kind}:{id:?}")
}

/// A scope and those above it.
pub fn scopes(state: &State, scope: &Scope) -> Vec<String> {
    state.scopes_from(scope).iter().map(|scope| entity(scope.kind(), scope.id())).collect()
}

pub fn platform_role(scope: &Scope, role: Option<&str>) -> String {
    format!("{} role:{:?}", entity(scope.kind(), scope.id()), Caseless(role.unwrap_or_default()).folded())
}

pub fn membership(offering: &OfferingId, resource: Option<&ResourceId>, scope_id: &str, role: &OfferingRole) -> String {
    let level = resource
        .map_or_else(|| entity("offering", offering.as_str()), |resource| entity("resource", resource.as_str()));
    format!("{level} scope:{:?} role:{:?}", canonical(scope_id).as_str(), Caseless(&role.name).folded())
}

/// Everything whose revocation would have ended this membership.
pub fn of_grant(state: &State, user: Option<&UserId>, username: &str, access: &Access) -> Vec<String> {
    let person = person(state, user, username);
    let mut covers =
        held(&person, &membership(&access.offering, access.resource.as_ref(), &access.scope_id, &access.role));
    covers.push(entity("offering", access.offering.as_str()));
    covers.extend(access.resource.iter().map(|resource| entity("resource", resource.as_str())));
    if let Some(project) = access.resource.as_ref().and_then(|resource| state.resources.get(resource)?.project.as_ref())
    {
        let scopes = scopes(state, &Scope::Project(project.clone()));
        if user.and_then(|user| state.admission(user, project, &Order::default())).is_none() {
            covers.extend(scopes.iter().flat_map(|scope| held(&person, scope)));
        }
        covers.extend(scopes);
    }
    covers.extend(person);
    covers
}
