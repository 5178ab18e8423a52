//! The offering, resource, role and scope that a grant or a revocation names.

use crate::domain::catalog::{self, Listed, Offering, OfferingRole, Resource};
use crate::domain::decision::Decision;
use crate::domain::group::Access;
use crate::domain::ids::{Caseless, canonical};
use crate::domain::input::Level;
use crate::domain::input::events::MembershipRequest;
use crate::domain::input::events::entities::ResourceRef;
use crate::domain::input::lenient::text_of;
use crate::domain::table::By;
use crate::domain::{Refusal, State};

/// Stores what a grant or revocation says about its offering and its resource.
pub fn note_level(decision: &mut Decision, request: &MembershipRequest) -> Result<Level, Refusal> {
    if request.offering.is_none() && level_of(decision, request).resource.is_none() {
        return Err(Refusal::invalid("offering", "is missing, and so is data.resource"));
    }
    request.offering.iter().for_each(|offering| offering.note(decision));
    if let Some(resource) = &request.resource {
        resource.note(decision);
        if decision.resources.get(&resource.id).is_some_and(|known| known.offering.is_none()) {
            ResourceRef { id: resource.id.clone(), offering: request.offering.clone(), ..ResourceRef::default() }
                .note(decision);
        }
    }
    Ok(level_of(decision, request))
}

/// A scope alone names its resource too, if it is given by the platform's own id for it.
pub fn level_of(state: &State, request: &MembershipRequest) -> Level {
    let mut level = Level {
        offering: request.offering.as_ref().map(|offering| offering.id.clone()),
        resource: request.resource.as_ref().map(|resource| resource.id.clone()),
        role: request.role.name.clone(),
        role_id: request.role.id.clone(),
        scope_id: text_of(&request.scope_id),
    };
    if level.offering.is_none() && level.resource.is_none() {
        let id = canonical(&level.scope_id);
        if let Some(resource) = state.resources.find(By::ScopeId(&id)).next()
            && let Some(scope) = resource.scopes.iter().find(|scope| scope.id == id)
        {
            (level.resource, level.scope_id) = (Some(resource.id.clone()), scope.scope_id.clone());
        }
    }
    level
}

/// The offering of a level that exists and takes grants.
pub fn offering_at<'a>(state: &'a State, level: &Level) -> Result<&'a Offering, Refusal> {
    let resource = level
        .resource
        .as_ref()
        .map(|id| state.resources.get(id).ok_or_else(|| Refusal::invalid("resource", format!("\"{id}\" is not known"))))
        .transpose()?;
    if let Some(resource) = resource.filter(|resource| resource.deleted) {
        return Err(catalog::deleted("resource", resource.id.as_str()));
    }
    let offering = match (resource.and_then(|resource| resource.offering.as_ref()), &level.offering) {
        (Some(own), Some(given)) if own != given => {
            return Err(Refusal::invalid("resource", format!("belongs to the offering \"{own}\", not to \"{given}\"")));
        }
        (Some(id), _) | (None, Some(id)) => {
            state.offerings.get(id).ok_or_else(|| Refusal::invalid("offering", format!("\"{id}\" is not known")))?
        }
        (None, None) => {
            return Err(Refusal::invalid(
                "resource",
                "has no offering, and none is known for it: add data.resource.offering, or send resource.created first",
            ));
        }
    };
    if offering.deleted {
        return Err(catalog::deleted("offering", offering.id.as_str()));
    }
    if offering.keycloak_disabled {
        return Err(Refusal::invalid("offering", format!("\"{}\" has keycloak_enabled = false", offering.id)));
    }
    Ok(offering)
}

/// Checks a level, its role and its scope.
pub fn access(state: &State, level: &Level) -> Result<Access, Refusal> {
    let offering = offering_at(state, level)?;
    let role = listed_role(offering, level)?;
    check_scope(level.resource.as_ref().and_then(|id| state.resources.get(id)), &role, &level.scope_id)?;
    Ok(Access {
        offering: offering.id.clone(),
        role,
        resource: level.resource.clone(),
        scope_id: level.scope_id.clone(),
    })
}

fn listed_role(offering: &Offering, level: &Level) -> Result<OfferingRole, Refusal> {
    let given = &level.role;
    match offering.role(given, level.role_id.as_ref()) {
        Some(role) => Ok(role.clone()),
        None if given.is_empty() => Err(Refusal::invalid("role", "is missing")),
        None if offering.roles.is_empty() => {
            Ok(OfferingRole { id: level.role_id.clone(), name: given.clone(), ..OfferingRole::default() })
        }
        None => {
            let names: Vec<&str> = offering.roles.iter().map(|role| role.name.as_str()).collect();
            Err(Refusal::invalid(
                "role",
                format!("{given:?} is not a role of the offering \"{}\", which has {}", offering.id, names.join(", ")),
            ))
        }
    }
}

fn check_scope(resource: Option<&Resource>, role: &OfferingRole, scope_id: &str) -> Result<(), Refusal> {
    let Some(resource) = resource else {
        return match (scope_id, role.scope_type.as_str()) {
            ("", "") => Ok(()),
            ("", kind) => Err(Refusal::invalid(
                "resource",
                format!("is missing, and the role {:?} applies to a {kind}", role.name),
            )),
            _ => Err(Refusal::invalid(
                "scope_id",
                format!("{scope_id:?} is part of a resource, and no resource is given"),
            )),
        };
    };
    if scope_id.is_empty() || resource.scopes.is_empty() {
        return Ok(());
    }
    match resource.scopes.iter().find(|scope| canonical(&scope.scope_id) == canonical(scope_id)) {
        None => Err(Refusal::invalid(
            "scope_id",
            format!("{scope_id:?} is not among the available scopes of the resource \"{}\"", resource.id),
        )),
        Some(scope)
            if !scope.scope_type.is_empty()
                && !role.scope_type.is_empty()
                && Caseless(&scope.scope_type) != Caseless(&role.scope_type) =>
        {
            Err(Refusal::invalid(
                "scope_id",
                format!(
                    "{scope_id:?} is a {}, and the role {:?} applies to a {}",
                    scope.scope_type, role.name, role.scope_type
                ),
            ))
        }
        Some(_) => Ok(()),
    }
}
