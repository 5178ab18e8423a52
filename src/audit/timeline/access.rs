//! Telling the facts about memberships and groups.

use super::{FactContext, Step, Verb};
use crate::domain::group::{Group, GroupFact};
use crate::domain::membership::{LEFT_BEHIND, MembershipFact, Removal, Stage};
use crate::domain::time::Timestamp;
use crate::wording;

impl FactContext<'_> {
    pub(super) fn membership(&self, fact: &MembershipFact) -> Option<Step> {
        let origin = self.origin;
        if let MembershipFact::Granted(grant) = fact {
            let label = self.state.groups.get(&grant.group)?.label();
            let until = grant.expires_at.map(|time| format!(", until {}", time.brief())).unwrap_or_default();
            return Some(Step::new(Verb::Granted, grant.person(), label, format!("{origin}{until}")));
        }
        let membership = self.memberships.get(&fact.membership())?;
        let who = &membership.person;
        let label = self.state.groups.get(&membership.group).map(Group::label).unwrap_or_default();
        let step = |verb, detail: &str| Step::new(verb, who, &label, detail);
        Some(match fact {
            MembershipFact::Waiting { error: None, .. } => step(Verb::Waiting, "not in Keycloak yet"),
            MembershipFact::Waiting { error: Some(error), .. } => step(Verb::Waiting, error).internal(),
            MembershipFact::Activated { about, .. } => {
                let since = if membership.confirmed { membership.since } else { fact.membership().time() };
                Step::new(Verb::Active, who, about.group.clone(), "confirmed by Keycloak").after(self.now.since(since))
            }
            MembershipFact::Rescheduled { expires_at, .. } => {
                step(Verb::Expires, &format!("{}: {origin}", expires_at.map_or("never".into(), Timestamp::brief)))
            }
            MembershipFact::LeftBehind { left_behind: true, .. } => step(Verb::Flagged, LEFT_BEHIND),
            MembershipFact::LeftBehind { left_behind: false, .. } => {
                step(Verb::Mended, &format!("admitted where it is now: {origin}"))
            }
            MembershipFact::Repairing { .. } => step(Verb::Repairing, self.origin_or("to be added again")),
            MembershipFact::Retied { .. } => step(Verb::Repairing, "found in the group under a new Keycloak id"),
            MembershipFact::Failing { error: None, .. } => step(Verb::Mended, "in the Keycloak group again"),
            MembershipFact::Failing { error: Some(error), .. } => {
                step(if membership.stage == Stage::Active { Verb::Drifted } else { Verb::Failing }, error).internal()
            }
            MembershipFact::Overtaken { .. } => {
                step(Verb::Doubted, "an earlier add landed late, so the removal is made again")
            }
            MembershipFact::Revoking { reason, .. } => step(Verb::Revoking, self.origin_or(wording::reason(*reason))),
            MembershipFact::Removed { about, how, .. } => {
                let revoked = |detail: &str| Step::new(Verb::Revoked, who, about.group.clone(), detail);
                let delay = self.now.since(membership.since);
                match how {
                    Removal::Confirmed => revoked("confirmed by Keycloak").after(delay),
                    Removal::Gone => revoked("Keycloak no longer had the user or the group").after(delay),
                    Removal::Shared => revoked("kept in the group by another membership").after(delay),
                    Removal::NeverAdded => revoked("never added to Keycloak"),
                }
            }
            MembershipFact::Dismissed { reason, .. } => {
                step(Verb::Dismissed, &format!("never confirmed: {reason} ({origin})"))
            }
            MembershipFact::Granted(_)
            | MembershipFact::Regranted { .. }
            | MembershipFact::Claimed { .. }
            | MembershipFact::Placed { .. }
            | MembershipFact::Unsure { .. }
            | MembershipFact::Sighted { .. }
            | MembershipFact::Located { .. }
            | MembershipFact::RemovalUnanswered { .. }
            | MembershipFact::Settling { .. }
            | MembershipFact::Doubted { .. }
            | MembershipFact::Settled { .. } => return None,
        })
    }

    pub(super) fn group(&self, fact: &GroupFact) -> Option<Step> {
        let origin = self.origin;
        let path = self.state.groups.get(&fact.group())?.path.to_string();
        let step = |verb, detail: &str| Step::new(verb, "", &path, detail);
        Some(match fact {
            GroupFact::Created { about, owned: true, .. } => {
                Step::new(Verb::Created, "", about.path.clone(), "confirmed by Keycloak")
            }
            GroupFact::Created { about, owned: false, .. } => {
                Step::new(Verb::Linked, "", about.path.clone(), self.origin_or("found in Keycloak"))
            }
            GroupFact::Unlinked { error: Some(error), .. } => {
                step(Verb::Unlinked, &format!("{origin}{error}")).internal()
            }
            GroupFact::Unlinked { error: None, .. } if !origin.is_empty() => step(Verb::Unlinked, origin),
            GroupFact::Deleting { .. } => step(Verb::Deleting, origin),
            GroupFact::Kept { reason, .. } => step(Verb::Kept, reason),
            GroupFact::Removed { deleted: true, .. } => step(Verb::Deleted, "confirmed by Keycloak"),
            GroupFact::Removed { deleted: false, .. } => step(Verb::Released, "nothing was deleted in Keycloak"),
            GroupFact::Failing { error, .. } => step(Verb::Failing, error).internal(),
            GroupFact::Drifted { drift: None, .. } => step(Verb::Mended, "no strangers or subgroups"),
            GroupFact::Drifted { drift: Some(drift), .. } => step(Verb::Drifted, drift).internal(),
            GroupFact::Renamed { names, .. } if origin.is_empty() => {
                step(Verb::Flagged, &format!("another group has this name, so it is made as {names}"))
            }
            GroupFact::Moved { .. } => step(Verb::Moved, &format!("its resource has changed project: {origin}")),
            GroupFact::Named(_)
            | GroupFact::Needed { .. }
            | GroupFact::Unlinked { .. }
            | GroupFact::RoleIdentified { .. }
            | GroupFact::Detached { .. }
            | GroupFact::Draining { .. }
            | GroupFact::Renamed { .. } => return None,
        })
    }
}
