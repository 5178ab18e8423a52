//! What an offering's provider may see of Keycloak.
//!
//! Offerings share connections, so only staff reach beyond the offering's own subtree.

use std::collections::HashSet;

use super::Difference;
use crate::app::{App, CallError, Error, Result};
use crate::domain::Refusal;
use crate::domain::catalog::Offering;
use crate::domain::group::{Group, GroupPath, Owner, Ownership, offering_parents};
use crate::domain::ids::{OfferingId, Text, same_name};
use crate::domain::input::{Member, RemoteGroup};
use crate::domain::rights::Caller;
use crate::domain::table::By;
use crate::effects::keycloak::{Keycloak, KeycloakUser};
use crate::effects::{Failure, ServiceKind};

const MOST_USERS_FOUND: usize = 100;

/// A caller who may manage an offering, with that offering's way into Keycloak.
pub struct Provider<'a> {
    pub offering: Offering,
    keycloak: &'a Keycloak,
    groups: Vec<Group>,
    ownership: Ownership,
    is_staff: bool,
}

fn call_error(failure: Failure, is_staff: bool) -> Error {
    Error::Call(CallError { service: ServiceKind::Keycloak, failure, is_revealed: is_staff })
}

impl<'a> Provider<'a> {
    pub async fn of(app: &'a App, caller: &Caller, id: OfferingId) -> Result<Self> {
        let found = app.look(caller, move |state, caller| {
            state.may_manage_offering(caller, &id)?;
            let offering = state.visible_offering(caller, &id)?;
            let groups = state.groups.find(By::Offering(&id));
            let groups = groups.filter(|group| state.may_view_group(caller, group)).cloned().collect();
            let ownership = Ownership::of(state, offering, &offering.connection());
            Ok((offering.clone(), groups, ownership, state.is_staff(caller)))
        });
        let (offering, groups, ownership, is_staff): (Offering, _, _, _) = found.await?;
        if offering.keycloak_disabled {
            return Err(Refusal::invalid("offering_uuid", "the offering has keycloak_enabled = false").into());
        }

        let keycloak =
            app.services.keycloak(&offering.connection()).map_err(|failure| call_error(failure, is_staff))?;
        Ok(Self { offering, keycloak, groups, ownership, is_staff })
    }

    fn answer<T>(&self, result: Result<T, Failure>) -> Result<T> {
        result.map_err(|failure| call_error(failure, self.is_staff))
    }

    fn reaches(&self, remote: &RemoteGroup) -> bool {
        self.is_staff || self.ownership.owner_of(remote) == Owner::Own
    }

    pub async fn check_connection(&self) -> Result<()> {
        self.answer(self.keycloak.check_rights().await)
    }

    pub async fn remote_groups(&self) -> Result<Vec<RemoteGroup>> {
        let groups = self.answer(super::remote_groups(self.keycloak, &self.offering, self.is_staff).await)?;
        Ok(groups.into_iter().filter(|remote| self.reaches(remote)).collect())
    }

    /// `given` is a Keycloak id or a path, and came in the request's `field`.
    pub async fn remote_group(&self, given: &str, field: &'static str) -> Result<RemoteGroup> {
        match super::find_remote(self.keycloak, given, field).await {
            Ok(remote) if self.reaches(&remote) => self.refuse_if_it_gives_roles(&remote).await.map(|()| remote),
            Ok(_) => Err(Refusal::forbidden("only staff reach a Keycloak group outside the offering's own").into()),
            Err(Error::Call(call)) => self.answer(Err(call.failure)),
            Err(other) => Err(other),
        }
    }

    /// A provider may have chosen its slug so that someone else's groups lie in its subtree.
    async fn refuse_if_it_gives_roles(&self, remote: &RemoteGroup) -> Result<()> {
        let is_linked = self.groups.iter().any(|group| group.is_linked_to(&remote.id));
        if self.is_staff || is_linked || self.keycloak.config.allows_parent(&offering_parents(&self.offering)) {
            return Ok(());
        }
        for depth in 1..=remote.path.0.len() {
            let group = self.answer(self.keycloak.group_at(&GroupPath(remote.path.0[..depth].to_vec())).await)?;
            if group.is_none_or(|group| group.has_roles) {
                let reason =
                    "only staff reach a group that has or inherits roles, unless allowed_parents lists the offering's";
                return Err(Refusal::forbidden(reason).into());
            }
        }
        Ok(())
    }

    pub async fn members(&self, group: &RemoteGroup) -> Result<Vec<Member>> {
        Ok(self.answer(self.keycloak.members(&group.realm, &group.id, &HashSet::new()).await)?.unwrap_or_default())
    }

    /// A provider finds its offering's members, and others only by their exact name or address.
    /// It is not told an address that it did not give, unless that is a member's.
    pub async fn search_users(&self, app: &App, text: &str) -> Result<Vec<KeycloakUser>> {
        let mut found = self.answer(self.keycloak.search_users(text, MOST_USERS_FOUND).await)?;
        if self.is_staff || self.keycloak.config.providers_may_search.0 {
            return Ok(found);
        }
        let exact = self.answer(self.keycloak.user_named(text).await)?;
        found.extend(exact.filter(|exact| found.iter().all(|user| user.id != exact.id)));

        let (offering, ids): (_, Vec<_>) =
            (self.offering.id.clone(), found.iter().map(|user| user.id.clone()).collect());
        let members: HashSet<_> = app
            .writer
            .read(move |state| ids.into_iter().filter(|id| state.is_placed_in(&offering, id)).collect())
            .await?;
        let shown = found.into_iter().filter_map(|mut user| {
            if members.contains(&user.id) || same_name(&user.email, text) {
                return Some(user);
            }
            user.email = Text::default();
            same_name(&user.username, text).then_some(user)
        });
        Ok(shown.collect())
    }

    pub async fn difference(&self) -> Result<Difference> {
        let remote = self.remote_groups().await?;
        self.answer(super::difference(self.keycloak, &remote, &self.groups).await)
    }
}
