//! What a review follows besides records: flags and platform roles, moves, drift and rejected revocations.

use super::{Drift, Interval, IntervalKind, Review};
use crate::audit::doubts::Place;
use crate::audit::timeline::Origin;
use crate::domain::catalog::{CatalogFact, Scope};
use crate::domain::group::{DriftView, GroupFact};
use crate::domain::ids::{Caseless, Serial};
use crate::domain::log::{Entry, Fact, Reason, Word};
use crate::domain::people::{PeopleFact, PlatformRight, RoleChange, Standing};
use crate::domain::table::By;
use crate::domain::time::Timestamp;

impl Review {
    /// The state is that from before the fact.
    pub(super) fn follow_rights(&mut self, entry: &Entry, fact: &Fact, origin: &Origin) {
        let Fact::People(fact) = fact else { return };
        for RoleChange { user, person, role, is_gained } in self.state.role_changes_by(fact) {
            let key = (user.clone(), role.clone());
            if is_gained {
                let (kind, role, scope) = match role {
                    PlatformRight::Staff => (IntervalKind::Staff, "staff".into(), Scope::System),
                    PlatformRight::Support => (IntervalKind::Support, "support".into(), Scope::System),
                    PlatformRight::Role { scope, name } => (IntervalKind::Role, name, scope),
                };
                let project = self.state.scope_name(&scope).into();
                let place = Place { user: Some(user), scopes: vec![scope], ..Place::default() };
                let new =
                    Interval { kind, person, project, role, place, from: Some(entry.time), ..Interval::default() };
                let id = Serial::new(entry.position, entry.time);
                self.open_rights.entry(key).or_insert(new.granted(id, entry.time, origin));
            } else if let Some(mut interval) = self.open_rights.remove(&key) {
                interval.revoke(entry.time, origin, self.reason_for(fact, &role));
                self.close(Interval { until: Some(entry.time), ..interval });
            }
        }
        if let PeopleFact::UserNoted(profile) = fact
            && !profile.username.is_empty()
        {
            let theirs = self.open_rights.range_mut((profile.id.clone(), PlatformRight::Staff)..);
            let theirs = theirs.take_while(|((user, _), _)| *user == profile.id);
            theirs.for_each(|(_, interval)| interval.person = profile.username.clone());
        }
    }

    fn reason_for(&self, fact: &PeopleFact, right: &PlatformRight) -> Reason {
        match (fact, right) {
            (PeopleFact::UserSuspended { standing: Standing::Deleted, .. }, _) => Reason::UserDeleted,
            (PeopleFact::UserSuspended { .. }, _) => Reason::UserDeactivated,
            (_, PlatformRight::Role { scope, .. }) if self.state.is_live(scope) => Reason::RoleRevoked,
            (_, PlatformRight::Role { scope: Scope::Project(_), .. }) => Reason::ProjectDeleted,
            (_, PlatformRight::Role { .. }) => Reason::OrganizationDeleted,
            (_, PlatformRight::Staff | PlatformRight::Support) => Reason::Requested,
        }
    }

    /// An interval counts in each project that it was in during the period.
    pub(super) fn follow_moves(&mut self, fact: &Fact, now: Timestamp) {
        let (project, moved): (_, Vec<Serial>) = match fact {
            _ if self.period.to.is_some_and(|last| last < now) => return,
            Fact::Group(GroupFact::Moved { group, project }) => {
                (project, self.state.members_of(*group).map(|member| member.id.into()).collect())
            }
            Fact::Catalog(CatalogFact::ResourceNoted(resource)) => {
                let robots = self.state.accounts.find(By::Resource(&resource.id));
                (&resource.project, robots.map(|robot| robot.serial.into()).collect())
            }
            _ => return,
        };
        let Some(scope) = project.clone().map(Scope::Project) else { return };
        let is_before_the_period = self.period.from.is_some_and(|first| now < first);

        for id in moved {
            let Some(interval) = self.open.get_mut(&id).filter(|it| it.place.scopes.last() != Some(&scope)) else {
                continue;
            };
            let former = std::mem::replace(&mut interval.project, self.state.scope_name(&scope).into());
            if is_before_the_period || interval.from.is_none() {
                interval.place.scopes.clear();
            } else if !former.is_empty() {
                interval.former_projects.push(former);
            }
            interval.place.scopes.push(scope.clone());
        }
    }

    pub(super) fn follow_drift(&mut self, now: Timestamp) {
        let state = &self.state;
        let groups = state.groups.changed().map(|group| (Serial::from(group.id), Some(group), None));
        let members = state.memberships.changed();
        let members = members.map(|member| (member.id.into(), state.groups.get(&member.group), Some(member)));

        for (id, group, member) in groups.chain(members) {
            let view = group.and_then(|group| DriftView::of(group, member));
            if self.open_drift.get(&id).map(|known| &known.view.found) == view.as_ref().map(|view| &view.found) {
                continue;
            }
            self.summary.drift.extend(self.open_drift.remove(&id).map(|ended| Drift { until: Some(now), ..ended }));
            if let Some((view, group)) = view.zip(group) {
                let place = member.map_or_else(|| Place::of_group(group), |member| Place::of_membership(state, member));
                self.open_drift.insert(id, Drift { view, since: now, until: None, place });
            }
        }
    }

    pub(super) fn follow_rejections(&mut self, entry: &Entry, fact: Option<&Fact>) {
        let index = self.rejected.found.len();
        self.rejected.take(entry, fact);
        let Some(new) = self.rejected.found.get(index) else { return };
        // One that names a person is not about everyone on the resource that it also names.
        let names_a_person = new.people().next().is_some();
        for (kind, word) in new.about.iter().filter(|(kind, _)| *kind == Word::Person || !names_a_person) {
            self.rejected_by_word.entry((*kind, Caseless(word).folded())).or_default().push(index);
        }
    }

    /// The first rejected or flagged revocation that it outlasted, among those that mention its person or place.
    pub(super) fn doubt_about(&self, interval: &Interval) -> Option<String> {
        if self.rejected_by_word.is_empty() {
            return None;
        }
        let place = &interval.place;
        let user = place.user.as_ref().and_then(|id| self.state.users.get(id)).map(|user| &user.profile);
        let is_an_accounts = matches!(interval.kind, IntervalKind::Account | IntervalKind::Credential);
        let own = if is_an_accounts { Word::Account } else { Word::Person };

        let mut words = vec![(own, interval.person.as_str()), (own, place.alias.as_str())];
        words.extend(user.into_iter().flat_map(|it| [it.id.as_str(), &it.username, &it.email]).map(|word| (own, word)));
        words.extend(place.resource.iter().map(|id| (Word::ResourceId, id.as_str())));
        words.extend(place.offering.iter().map(|id| (Word::OfferingId, id.as_str())));
        let scopes = place.scopes.last().map(|scope| self.state.scopes_from(scope)).unwrap_or_default();
        words.extend(scopes.iter().map(|scope| match scope {
            Scope::Project(id) => (Word::ProjectId, id.as_str()),
            Scope::Organization(_) | Scope::System => (Word::OrganizationId, scope.id()),
        }));

        let indexes =
            words.into_iter().filter_map(|(kind, it)| self.rejected_by_word.get(&(kind, Caseless(it).folded())));
        let outlasted = indexes.flatten().map(|index| &self.rejected.found[*index]).filter(|found| {
            // Whatever a flagged event did end has been given its `revoked_at` in the same commit.
            let is_after_the_grant = interval.id.position() < found.rejection.position;
            is_after_the_grant && interval.revoked_at.is_none_or(|revoked_at| found.rejection.time < revoked_at)
        });
        outlasted.min_by_key(|found| found.rejection.position).map(|found| found.words())
    }
}
