//! What follows when a resource's project, or a project's organization, is learned or changed.
//!
//! A membership stays through a move. From then on a revoked role in the old scope ends it as one in
//! the new scope does, and it is flagged while its person had a role in the old and has none in the new.

use std::collections::BTreeSet;

use super::{CatalogFact, Moves, Project, Resource, Scope, deletions};
use crate::domain::attribute::{Attribute, Setting, Statements};
use crate::domain::decision::Decision;
use crate::domain::ids::{GroupId, MembershipId, OrganizationId, ProjectId, ResourceId, UserId};
use crate::domain::log::Reason;
use crate::domain::membership::{Membership, MembershipFact, grants};
use crate::domain::order::{Former, Order};
use crate::domain::revocation::Who;
use crate::domain::table::By;
use crate::domain::{State, group, revocation};

/// The moves of a record once its parent has been stated, if they have changed.
fn moves_after<Parent: Clone + PartialEq>(
    known: &Moves<Parent>,
    setting: &Setting<Option<Parent>>,
    now: &Order,
) -> Option<Moves<Parent>> {
    let mut moves = known.clone();
    match setting {
        Setting::Replaced { old: Some(old), .. } => {
            let since = std::mem::replace(&mut moves.since, now.clone());
            Former { value: old.clone(), since, until: now.clone() }.add_to(&mut moves.former);
        }
        Setting::Overruled { value: Some(value), until } => {
            Former { value: value.clone(), since: Order { position: 0, ..now.clone() }, until: until.clone() }
                .add_to(&mut moves.former);
        }
        Setting::Backdated => moves.since = moves.since.earliest(now),
        Setting::Unchanged | Setting::Replaced { old: None, .. } | Setting::Overruled { value: None, .. } => {}
    }
    Some(moves).filter(|moves| moves != known)
}

pub fn follow_organization(decision: &mut Decision, id: &ProjectId, setting: Setting<Option<OrganizationId>>) {
    if !setting.is_news() {
        return;
    }
    let Some(Project { organization: Some(present), moves, .. }) = decision.projects.get(id).cloned() else { return };
    if let Some(moves) = moves_after(&moves, &setting, &decision.order()) {
        decision.record(CatalogFact::ProjectMoved { project: id.clone(), moves });
    }
    if is_deleted_with(decision, id.as_str(), &Scope::Organization(present.clone())) {
        return deletions::project(decision, id, Reason::OrganizationDeleted);
    }
    doubt_if_deleted_meanwhile(decision, &setting, &present, Scope::Organization);
    if matches!(setting, Setting::Backdated) && has_no_past(decision, id) {
        return;
    }

    // Resources that have left it are still reached through it.
    let resources = [By::Project(id), By::Left(id.as_str())].into_iter().flat_map(|by| decision.resources.find(by));
    let memberships: Vec<_> = resources.flat_map(|resource| decision.holders_at(By::Resource(&resource.id))).collect();
    let bindings = decision.bindings.keys(By::Project(id));
    revocation::enforce_on_memberships(decision, &memberships);
    if !bindings.is_empty() {
        decision.record_statements();
        revocation::enforce_on_bindings(decision, &bindings);
    }

    review_flags(decision, &memberships);
}

/// `shared` are the resource's groups that it shared with others of the project that it was in.
pub fn follow_project(
    decision: &mut Decision,
    id: &ResourceId,
    setting: Setting<Option<ProjectId>>,
    shared: &[GroupId],
) {
    if !setting.is_news() {
        return;
    }
    let Some(Resource { project: Some(present), moves, .. }) = decision.resources.get(id).cloned() else { return };
    let left = if let Setting::Replaced { old, .. } = &setting { old.clone() } else { None };
    if let Some(moves) = moves_after(&moves, &setting, &decision.order()) {
        decision.record(CatalogFact::ResourceMoved { resource: id.clone(), left, moves });
    }

    group::follow_resource(decision, id);
    if is_deleted_with(decision, id.as_str(), &Scope::Project(present.clone())) {
        return deletions::resource(decision, id, Reason::ProjectDeleted);
    }
    doubt_if_deleted_meanwhile(decision, &setting, &present, Scope::Project);
    if matches!(setting, Setting::Backdated) && moves == Moves::default() && has_no_past(decision, &present) {
        return;
    }

    let memberships = decision.holders_at(By::Resource(id));
    revocation::enforce_on_memberships(decision, &memberships);
    for group in shared {
        grants::regroup(decision, *group);
    }
    let memberships = decision.holders_at(By::Resource(id));
    review_flags(decision, &memberships);
}

/// Whether a project has never moved, and no role has been revoked in it or above it. Then it changes nobody's access
/// that something was there earlier than was known, which each event says in a file that has the newest first.
fn has_no_past(state: &State, project: &ProjectId) -> bool {
    let scopes = state.scopes_from(&Scope::Project(project.clone()));
    state.projects.get(project).is_some_and(|project| project.moves == Moves::default())
        && state.resources.find(By::Left(project.as_str())).next().is_none()
        && scopes.iter().filter_map(Scope::lookup).all(|by| state.revocations.find(by).next().is_none())
}

/// Whether what is found to be in `parent` goes, since that is deleted. On a revocation's word alone it is flagged
/// instead, or one person's revocation would take everyone's access.
fn is_deleted_with(decision: &mut Decision, id: &str, parent: &Scope) -> bool {
    let is_deleted = decision.statements_of(parent).is_some() && !decision.is_live(parent);
    if is_deleted && decision.only_takes {
        let (kind, parent) = (parent.kind(), parent.id());
        decision.doubt(format!("it puts {id:?} in the {kind} {parent:?}, which is deleted: {id:?} was not deleted"));
    }
    is_deleted && !decision.only_takes
}

/// Flags the memberships whose person had a role where the resource was and has none where it is, and clears the rest.
pub fn review_flags(decision: &mut Decision, memberships: &[MembershipId]) {
    let mut names = BTreeSet::new();
    for id in memberships {
        let Some(membership) = decision.memberships.get(id).filter(|membership| membership.stage.is_held()) else {
            continue;
        };
        let Some(user) = membership.user.as_ref().and_then(|user| decision.users.get(user)) else { continue };

        let has_role_in = |scope: &Scope| decision.roles_in(&user.profile.id, scope).next().is_some();
        let scopes = || decision.granted(membership).map(|granted| decision.scopes_since(&granted)).unwrap_or_default();
        let had_role = membership.left_behind
            || decision.roles_of(&user.profile.id).next().is_some() && scopes().iter().any(has_role_in);
        let left_behind = had_role && !is_admitted(decision, membership);
        if left_behind != membership.left_behind {
            let (user, name) = (user.profile.id.clone(), user.label().to_owned());
            decision.record(MembershipFact::LeftBehind { membership: *id, left_behind });
            if left_behind {
                decision.concerns(user.as_str());
                names.insert(name);
            }
        }
    }

    if !names.is_empty() {
        let count = names.len();
        decision.doubt(format!(
            "people who had a role in the old scope and have none in the new keep their access after a move: \
             `tenure memberships --failing` lists them ({count} in all)"
        ));
    }
}

pub fn review_flags_of(decision: &mut Decision, user: &UserId) {
    let memberships = decision.memberships.keys(By::User(user));
    review_flags(decision, &memberships);
}

/// For those on which a role in `scope` has a bearing.
pub fn review_flags_in(decision: &mut Decision, user: &UserId, scope: &Scope) {
    let theirs = decision.memberships_in(&Who::User(user.clone()), scope);
    let memberships: Vec<_> = theirs.iter().map(|held| held.id).collect();
    review_flags(decision, &memberships);
}

fn is_admitted(state: &State, membership: &Membership) -> bool {
    let project = state.groups.get(&membership.group).and_then(|group| group.project.as_ref());
    membership
        .user
        .as_ref()
        .zip(project)
        .is_some_and(|(user, project)| state.admission(user, project, &Order::default()).is_some())
}

/// A late event may put something where it would have been deleted with its parent, had it come in time.
/// Nothing is deleted on so little, since that would take everyone's access.
fn doubt_if_deleted_meanwhile<Parent: Clone>(
    decision: &mut Decision,
    setting: &Setting<Option<Parent>>,
    present: &Parent,
    scope_of: fn(Parent) -> Scope,
) {
    let now = decision.order();
    let (parent, until) = match setting {
        Setting::Overruled { value: Some(value), until } => (value, until.time),
        _ => (present, None),
    };

    let parent = scope_of(parent.clone());
    for scope in decision.scopes_from(&parent) {
        let Some(stated) = decision.statements_of(&scope) else { continue };
        // When it was last deleted, or made again.
        let changed = stated.times(&now.source, Attribute::Existence).latest;
        let was_deleted_meanwhile = if decision.is_live(&scope) {
            now.time.is_some_and(|time| time < changed)
        } else {
            until.is_some_and(|until| changed < until)
        };
        if was_deleted_meanwhile {
            decision.doubt(format!(
                "it came late, and the {} \"{}\" has been deleted since: what it put there was not",
                scope.kind(),
                scope.id()
            ));
        }
    }
}

/// A late deletion does not reach what has moved out since, though in time order that would have gone too.
pub fn doubt_if_left_since(decision: &mut Decision, scope: &Scope) {
    let now = decision.order();
    let resources = decision.resources.find(By::Left(scope.id())).filter(|resource| {
        resource
            .moves
            .former
            .iter()
            .any(|former| Scope::Project(former.value.clone()) == *scope && former.held_at(&now))
    });
    let projects = decision.projects.find(By::Left(scope.id())).filter(|project| {
        project
            .moves
            .former
            .iter()
            .any(|former| Scope::Organization(former.value.clone()) == *scope && former.held_at(&now))
    });

    let first =
        resources.map(|resource| resource.id.to_string()).chain(projects.map(|project| project.id.to_string())).next();
    if let Some(first) = first {
        decision.doubt(format!(
            "it came late, after {first:?} had moved out of the {}: that was not deleted",
            scope.kind()
        ));
    }
}

impl State {
    fn statements_of(&self, scope: &Scope) -> Option<&Statements> {
        match scope {
            Scope::System => None,
            Scope::Organization(id) => Some(&self.organizations.get(id)?.stated),
            Scope::Project(id) => Some(&self.projects.get(id)?.stated),
        }
    }
}
