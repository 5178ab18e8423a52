//! Telling the facts about people, the catalog and operations.

use std::collections::{BTreeSet, HashMap};

use super::{FactContext, Step, Verb};
use crate::domain::catalog::{CatalogFact, Scope};
use crate::domain::ids::{MembershipId, ProjectId, Text, UserId};
use crate::domain::operations::{JobKind, OperationsFact, Settlement};
use crate::domain::people::{PeopleFact, PlatformRight, Standing};
use crate::domain::revocation::Revocation;

impl FactContext<'_> {
    /// What became of the person, and then each flag and role that began or ended by it.
    pub(super) fn people(&self, fact: &PeopleFact) -> Vec<Step> {
        let roles = self.state.role_changes_by(fact).into_iter().map(|change| {
            let verb = match (&change.role, change.is_gained) {
                (PlatformRight::Role { .. }, true) => Verb::Role,
                (PlatformRight::Role { .. }, false) => Verb::RoleEnded,
                (PlatformRight::Staff | PlatformRight::Support, true) => Verb::Raised,
                (PlatformRight::Staff | PlatformRight::Support, false) => Verb::Lowered,
            };
            Step::new(verb, &change.person, self.state.describe_role(&change.role), self.origin)
        });
        self.standing(fact).into_iter().chain(roles).collect()
    }

    fn standing(&self, fact: &PeopleFact) -> Option<Step> {
        let origin = self.origin;
        let step = |verb, user: &UserId, what: &str, detail: &str| Step::new(verb, self.person(user), what, detail);
        let access_in = |project: &ProjectId| self.state.role_in("access", &Scope::Project(project.clone()));
        Some(match fact {
            PeopleFact::UserSuspended { user, standing: Standing::Deleted } => step(Verb::Deleted, user, "", origin),
            PeopleFact::UserSuspended { user, .. } => step(Verb::Deactivated, user, "", origin),
            PeopleFact::UserResumed { user, .. } => step(Verb::Activated, user, "", origin),
            PeopleFact::AccessKept { user, project, because, .. } => {
                step(Verb::Kept, user, &access_in(project), &format!("spared by {because}, despite {origin}"))
            }
            PeopleFact::AccessReleased { user, project } => step(Verb::NotSpared, user, &access_in(project), origin),
            PeopleFact::UserNoted(_)
            | PeopleFact::RoleNoted { .. }
            | PeopleFact::RoleEnded { .. }
            | PeopleFact::UserUntied { .. }
            | PeopleFact::RoleDeferred { .. }
            | PeopleFact::FlagChanged { .. }
            | PeopleFact::KeycloakIdChanged { .. }
            | PeopleFact::UserIdentified { .. }
            | PeopleFact::UserRenamed { .. }
            | PeopleFact::RoleRegranted { .. }
            | PeopleFact::UserSignedIn { .. }
            | PeopleFact::AccessUnreached { .. }
            | PeopleFact::NumberAssigned(_) => return None,
        })
    }

    /// A username that no user has is deactivated and let back by its revocation alone.
    pub(super) fn bare_username(&self, revocation: &Revocation) -> Option<Step> {
        let name = revocation.of_a_bare_username()?;
        let verb = match revocation.suspends {
            unchanged if unchanged == self.state.suspension_of_name(name) => return None,
            Some(Standing::Deleted) => Verb::Deleted,
            Some(Standing::Deactivated) => Verb::Deactivated,
            Some(Standing::Active) | None => Verb::Activated,
        };
        Some(Step::new(verb, name, "", self.origin))
    }

    pub(super) fn catalog(&self, fact: &CatalogFact) -> Option<Step> {
        let deleted = match fact {
            CatalogFact::OrganizationRetired { organization, .. } => {
                self.state.scope_label(&Scope::Organization(organization.clone()))
            }
            CatalogFact::ProjectRetired { project, .. } => self.state.scope_label(&Scope::Project(project.clone())),
            CatalogFact::ResourceRetired { resource, .. } => format!("resource {resource}"),
            CatalogFact::OfferingRetired { .. }
            | CatalogFact::OrganizationNoted(_)
            | CatalogFact::NamespaceClaimed { .. }
            | CatalogFact::IdReused { .. }
            | CatalogFact::ProjectMoved { .. }
            | CatalogFact::ResourceMoved { .. }
            | CatalogFact::ProjectNoted(_)
            | CatalogFact::OfferingNoted(_)
            | CatalogFact::ResourceNoted(_) => return None,
        };
        Some(Step::new(Verb::Deleted, "", deleted, self.origin))
    }

    /// An outage is told only if it holds up one of the memberships that are `under_way`.
    pub(super) fn operations(
        &self,
        fact: &OperationsFact,
        under_way: &HashMap<Text, BTreeSet<MembershipId>>,
    ) -> Option<Step> {
        let logged_out = |job| match &self.state.jobs.get(job)?.kind {
            JobKind::Logout(logout) => Some(&logout.username),
            JobKind::Mail(_) | JobKind::Sweep(_) => None,
        };
        Some(match fact {
            OperationsFact::JobFailing { job, error } => {
                Step::new(Verb::Failing, logged_out(job)?, "sessions", error.clone()).internal()
            }
            OperationsFact::JobDone { job, .. } => {
                Step::new(Verb::LoggedOut, logged_out(job)?, "sessions and offline tokens", "confirmed by Keycloak")
            }
            OperationsFact::EventRejected { reason, .. } => {
                Step::new(Verb::Rejected, "", "", format!("{}: {reason}", self.origin)).internal()
            }
            OperationsFact::EventSettled { position, how } => {
                let verb = match how {
                    Settlement::Retried => Verb::Retried,
                    Settlement::Dismissed => Verb::Dismissed,
                };
                Step::new(verb, "", format!("the event #{position}"), self.origin)
            }
            OperationsFact::ConnectionFailing { lane, error } => {
                let mut held_up = under_way.get(lane)?.iter().filter_map(|id| self.memberships.get(id));
                if held_up.all(|membership| membership.error.as_ref() == Some(error)) {
                    return None;
                }
                Step::new(Verb::Failing, "", "", error.clone()).internal()
            }
            OperationsFact::EventFlagged { reason, .. } if self.origin.is_empty() => {
                Step::new(Verb::Flagged, "", "", reason.clone()).internal()
            }
            OperationsFact::EventFlagged { reason, .. } => {
                Step::new(Verb::Flagged, "", "", format!("{}: {reason}", self.origin)).internal()
            }
            OperationsFact::JobQueued { .. }
            | OperationsFact::CleanupFired { .. }
            | OperationsFact::CleanupFinished { .. }
            | OperationsFact::ConnectionAnswering { .. }
            | OperationsFact::GapFound(_)
            | OperationsFact::GapAcknowledged { .. }
            | OperationsFact::SettingsNoted(_)
            | OperationsFact::SessionEnded { .. }
            | OperationsFact::OriginStarted(_)
            | OperationsFact::LogHead { .. } => return None,
        })
    }
}
