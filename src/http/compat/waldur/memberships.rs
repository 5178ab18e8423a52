//! Memberships.

use axum::Json;
use axum::extract::State as With;
use axum::http::StatusCode;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::paging::{Listing, Page, paged};
use super::{Errors, NIL, Reference, Viewer, groups, links, managed_level, referred};
use crate::app::accounts::check_email;
use crate::app::memberships::{self, NewMembership};
use crate::domain::State;
use crate::domain::group::Group;
use crate::domain::ids::{MembershipId, OfferingId, ResourceId, Text, UserId};
use crate::domain::input::lenient::{Given, Name, text_of};
use crate::domain::membership::{Membership, Stage};
use crate::domain::operations::Cleanup;
use crate::domain::rights::Caller;
use crate::domain::time::Timestamp;
use crate::http::extract::{At, Payload};
use crate::http::problem::{Problem, Reply};
use crate::http::{App, Routes, Shared};

const COLLECTION: &str = "offering-keycloak-memberships";
const BY_PERSON: [&str; 5] = ["username", "email", "first_name", "last_name", "state"];

pub fn add(routes: &mut Routes) {
    let (all, one) = (format!("/api/{COLLECTION}/"), format!("/api/{COLLECTION}/{{uuid}}/"));
    routes
        .get(&all, "List memberships", list)
        .query(&paged(&[&groups::FILTERS[..], &["group_uuid"], &BY_PERSON].concat()))
        .gives::<Vec<KeycloakMembership>>(200);
    routes
        .post(&all, "Grant a membership, and wait a moment for Keycloak", create)
        .takes::<MembershipRequest>()
        .gives::<KeycloakMembership>(201);
    routes.get(&one, "Show a membership", show).gives::<KeycloakMembership>(200);
    routes.delete(&one, "Revoke a membership. It is listed until Keycloak confirms", delete).gives_nothing();
}

#[derive(Deserialize, JsonSchema)]
pub struct MembershipRequest {
    pub offering: Option<Reference>,
    pub resource: Option<Reference>,
    pub role: Reference,
    pub scope_id: Option<Name>,
    pub user: Option<Reference>,
    pub username: Option<Name>,
    pub email: Option<Name>,
    pub expires_at: Option<Given<Timestamp>>,
}

#[derive(Serialize, JsonSchema)]
struct KeycloakMembership {
    uuid: String,
    url: String,
    username: Text,
    email: Text,
    first_name: Text,
    last_name: Text,
    user: Option<String>,
    group: String,
    group_uuid: String,
    group_name: String,
    group_role_name: Text,
    group_offering_uuid: String,
    group_offering_name: Text,
    group_resource_uuid: String,
    group_resource_name: Text,
    group_scope_id: Text,
    group_role_scope_type: Text,
    group_role_scope_type_label: String,
    /// `pending` or `active`, which are all that Waldur's client knows.
    state: &'static str,
    /// `pending`, `active` or `revoking`.
    status: &'static str,
    created: Timestamp,
    modified: Timestamp,
    last_checked: Timestamp,
    expires_at: Option<Timestamp>,
    #[serde(flatten)]
    errors: Errors,
}

/// Someone whose removal is not confirmed may still be in the group.
fn waldur_state(membership: &Membership) -> &'static str {
    if matches!(membership.stage, Stage::Active | Stage::Revoking) { "active" } else { "pending" }
}

impl Viewer<'_> {
    fn membership(&self, (membership, group): (&Membership, &Group)) -> KeycloakMembership {
        let access = &group.access;
        let checked = match membership.stage {
            Stage::Waiting => self.state.last_covered(Cleanup::SyncPendingMemberships, &access.offering),
            Stage::Active => self.state.last_covered(Cleanup::CleanupOrphanedMemberships, &access.offering),
            _ => None,
        };
        let mut letters = access.role.scope_type.chars();
        KeycloakMembership {
            uuid: membership.id.to_string(),
            url: self.url(COLLECTION, membership.id),
            username: membership.username.clone(),
            email: self.state.email_of(membership),
            first_name: membership.first_name.clone(),
            last_name: membership.last_name.clone(),
            user: membership.user.as_ref().map(|id| self.url(links::USERS, id)),
            group: self.url(groups::COLLECTION, group.id),
            group_uuid: group.id.to_string(),
            group_name: group.name().into(),
            group_role_name: access.role.name.clone(),
            group_offering_uuid: access.offering.to_string(),
            group_offering_name: self.offering_name(group),
            group_resource_uuid: access.resource.as_ref().map_or(NIL, |id| id.as_str()).into(),
            group_resource_name: access
                .resource
                .as_ref()
                .map(|id| self.resource_name(id, group.id.position()))
                .unwrap_or_default(),
            group_scope_id: access.scope_id.clone(),
            group_role_scope_type: access.role.scope_type.clone(),
            group_role_scope_type_label: letters
                .next()
                .into_iter()
                .flat_map(char::to_uppercase)
                .chain(letters)
                .collect(),
            state: waldur_state(membership),
            status: membership.stage.state().into(),
            created: membership.id.time(),
            modified: membership.generation.time,
            last_checked: checked.unwrap_or_default().max(membership.generation.time),
            expires_at: membership.expires_at,
            errors: self.errors(&self.state.membership_view(membership, group).error),
        }
    }
}

pub async fn grant(app: &App, caller: &Caller, request: MembershipRequest) -> Reply<MembershipId> {
    let email = text_of(&request.email);
    check_email(&email)?;
    let (offering, resource) =
        (referred(&request.offering, OfferingId::new), referred(&request.resource, ResourceId::new));
    if offering.is_none() && resource.is_none() {
        return Err(Problem::invalid("offering", "is missing"));
    }
    let new = NewMembership {
        user: referred(&request.user, UserId::new),
        username: text_of(&request.username),
        email,
        expires_at: request.expires_at.map(|Given(time)| time),
    };
    let level = move |state: &State, caller: &Caller| {
        managed_level(state, caller, offering.clone(), resource.clone(), &request.role, &request.scope_id)
    };
    Ok(memberships::grant(app, caller, new, level).await?)
}

async fn list(With(app): With<Shared>, caller: Caller, listing: Listing) -> Reply<Page<KeycloakMembership>> {
    app.view(&caller, move |viewer| {
        let (passes, ids) = (groups::filter(&listing), listing.wanted("group_uuid"));
        let in_group = |group: &Group| passes(group) && (ids.is_anything() || ids.has(&group.id.to_string()));
        let is_by_group = listing.has_any(&groups::FILTERS) || !ids.is_anything();
        let visible = viewer.state.visible_memberships(viewer.caller, if is_by_group { Some(&in_group) } else { None });
        if !BY_PERSON.iter().any(|filter| listing.fields.get(filter).is_some()) {
            return listing.page_of(visible.count, visible.iter(), |found| viewer.membership(found));
        }

        let [username, email, first_name, last_name, state] = BY_PERSON.map(|filter| listing.wanted(filter));
        let wanted = visible.iter().filter(|(held, _)| {
            username.has(&held.username)
                && first_name.has(&held.first_name)
                && last_name.has(&held.last_name)
                && state.has(waldur_state(held))
                && email.has(&viewer.state.email_of(held))
        });
        listing.page(wanted, |found| viewer.membership(found))
    })
    .await
}

async fn create(
    With(app): With<Shared>,
    caller: Caller,
    Payload(request): Payload<MembershipRequest>,
) -> Reply<(StatusCode, Json<KeycloakMembership>)> {
    let id = grant(&app, &caller, request).await?;
    Ok((StatusCode::CREATED, show(With(app), caller, At(id)).await?))
}

async fn show(With(app): With<Shared>, caller: Caller, At(id): At<MembershipId>) -> Reply<Json<KeycloakMembership>> {
    app.view(&caller, move |viewer| Ok(Json(viewer.membership(viewer.state.visible_membership(viewer.caller, id)?))))
        .await
}

pub async fn delete(With(app): With<Shared>, caller: Caller, At(id): At<MembershipId>) -> Reply<StatusCode> {
    memberships::revoke(&app, &caller, id).await?;
    Ok(StatusCode::NO_CONTENT)
}
