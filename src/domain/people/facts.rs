//! The facts about people: what each does to the records, and what it is filed under.

#![deny(clippy::wildcard_enum_match_arm, clippy::match_wildcard_for_single_variants)]

use serde::{Deserialize, Serialize};

use super::{HeldRole, Profile, Standing, UnixNumber, User};
use crate::domain::State;
use crate::domain::attribute::Attribute;
use crate::domain::catalog::Scope;
use crate::domain::ids::{KeycloakUserId, Position, ProjectId, RoleId, Text, UserId};
use crate::domain::log::{Filing, Stamp, Word, is_default};
use crate::domain::order::{Former, Order};
use crate::domain::source::Source;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum PeopleFact {
    #[serde(rename = "user.noted")]
    UserNoted(Profile),
    /// Also ends the person's roles.
    #[serde(rename = "user.suspended")]
    UserSuspended { user: UserId, standing: Standing },
    #[serde(rename = "user.resumed")]
    UserResumed {
        user: UserId,
        /// The fact's own. Format 1 left it out, and ended no sessions.
        #[serde(default, skip_serializing_if = "is_default")]
        position: Position,
    },
    /// Beside the `user.noted` that changes it, which is not published.
    #[serde(rename = "user.flag_changed")]
    FlagChanged {
        user: UserId,
        flag: Attribute,
        is_set: bool,
        #[serde(default, skip_serializing_if = "is_default")]
        by: Text,
    },
    /// Likewise.
    #[serde(rename = "user.keycloak_id_changed")]
    KeycloakIdChanged { user: UserId },
    #[serde(rename = "user.signed_in")]
    UserSignedIn { user: UserId, subject: Text },
    /// The subject that they signed in with is no longer theirs.
    #[serde(rename = "user.untied")]
    UserUntied { user: UserId },
    /// Who they are on a connection. Without an `id`, what was learned there no longer holds.
    #[serde(rename = "user.identified")]
    UserIdentified { user: UserId, connection: Text, id: Option<KeycloakUserId> },
    #[serde(rename = "user.renamed")]
    UserRenamed { user: UserId, former: Former<Text> },
    #[serde(rename = "role.noted")]
    RoleNoted {
        user: UserId,
        scope: Scope,
        role: Text,
        #[serde(default, skip_serializing_if = "is_default")]
        id: Option<RoleId>,
        #[serde(default, skip_serializing_if = "is_default")]
        granted: Order,
        #[serde(default, skip_serializing_if = "is_default")]
        source: Text,
    },
    #[serde(rename = "role.deferred")]
    RoleDeferred { user: UserId, held: HeldRole },
    /// A role that the user has was granted again, perhaps under another name.
    #[serde(rename = "role.regranted")]
    RoleRegranted { user: UserId, held: HeldRole },
    #[serde(rename = "role.ended")]
    RoleEnded {
        user: UserId,
        scope: Scope,
        role: Text,
        #[serde(default, skip_serializing_if = "is_default")]
        id: Option<RoleId>,
    },
    #[serde(rename = "access.kept")]
    AccessKept {
        user: UserId,
        project: ProjectId,
        because: Text,
        /// The revocation is a record of its own. Without this, as in format 1, the user keeps it.
        #[serde(default, skip_serializing_if = "is_default")]
        stands: bool,
    },
    /// Only format 1 records this, and the next.
    #[serde(rename = "access.unreached")]
    AccessUnreached { user: UserId, scope: Scope },
    #[serde(rename = "access.released")]
    AccessReleased { user: UserId, project: ProjectId },
    #[serde(rename = "number.assigned")]
    NumberAssigned(UnixNumber),
}

impl PeopleFact {
    pub(in crate::domain) fn apply(&self, state: &mut State, at: Stamp) {
        let users = &mut state.users;
        match self {
            Self::UserNoted(profile) => {
                let known = users.get(&profile.id).cloned().unwrap_or_default();
                let unreached = if profile.username.is_empty() { known.unreached } else { Vec::new() };
                users.put(User { profile: profile.clone(), unreached, ..known });
            }
            Self::UserSuspended { user, standing } => {
                users.update(user, |user| {
                    *user = User {
                        profile: Profile { is_staff: false, is_support: false, ..user.profile.clone() },
                        standing: *standing,
                        deferred: Vec::new(),
                        spared: Vec::new(),
                        unreached: Vec::new(),
                        ..user.clone()
                    };
                });
                state.end_roles(user, None, |_| true);
            }
            Self::UserResumed { user, position } => users.update(user, |user| {
                user.standing = Standing::Active;
                user.resumed = *position;
            }),
            Self::UserSignedIn { user, subject } => users.update(user, |user| user.login_subject = subject.clone()),
            Self::UserUntied { user } => users.update(user, |user| user.login_subject = Text::default()),
            Self::UserIdentified { user, connection, id } => users.update(user, |user| {
                user.learned_ids.remove(connection);
                user.learned_ids.extend(id.clone().map(|id| (connection.clone(), id)));
            }),
            Self::UserRenamed { user, former } => users.update(user, |user| former.add_to(&mut user.former_names)),
            Self::RoleDeferred { user, held } => users.update(user, |user| {
                user.deferred.retain(|earlier| (&earlier.scope, &earlier.role) != (&held.scope, &held.role));
                user.deferred.push(held.clone());
            }),
            Self::RoleNoted { user, scope, role, id, granted, source } => {
                let is_this = |earlier: &HeldRole| (&earlier.scope, &earlier.role) == (scope, role);
                if users.get(user).is_some_and(|user| user.deferred.iter().any(is_this)) {
                    users.update(user, |user| user.deferred.retain(|earlier| !is_this(earlier)));
                }
                let held = HeldRole {
                    scope: scope.clone(),
                    role: role.clone(),
                    id: id.clone(),
                    granted: granted.clone(),
                    since: granted.time,
                    sources: Source::of_grant(source, granted, at).into_iter().collect(),
                };
                state.add_role(user, held, at);
            }
            Self::RoleRegranted { user, held } => {
                if let Some((index, _)) = state.role_meant(user, held) {
                    state.replace_role(user, index, held.clone(), at);
                }
            }
            Self::RoleEnded { user, scope, role, id } => {
                state.end_roles(user, Some(scope), |held| held.role == *role && held.id == *id)
            }
            Self::FlagChanged { user, flag, is_set, by } => users.update(user, |user| {
                user.lowered_by.retain(|(lowered, _)| lowered != flag);
                user.lowered_by.extend((!is_set).then(|| (*flag, by.clone())));
            }),
            Self::AccessKept { stands: true, .. } | Self::KeycloakIdChanged { .. } => {}
            Self::AccessKept { user, project, .. } => users.update(user, |user| {
                user.spared.retain(|spared| spared != project);
                user.spared.push(project.clone());
            }),
            Self::AccessUnreached { user, scope } => users.update(user, |user| user.unreached.push(scope.clone())),
            Self::AccessReleased { user, project } => {
                users.update(user, |user| user.spared.retain(|spared| spared != project))
            }
            Self::NumberAssigned(number) => state.unix_numbers.put(number.clone()),
        }
    }

    pub(in crate::domain) fn filing(&self) -> Filing<'_> {
        match self {
            Self::UserNoted(profile) => Filing::default()
                .user(&profile.id)
                .word(Word::Username, &profile.username)
                .word(Word::Username, &profile.email),
            Self::UserSuspended { user, .. } | Self::UserResumed { user, .. } | Self::RoleRegranted { user, .. } => {
                Filing::default().user(user)
            }
            Self::RoleNoted { user, scope, .. } | Self::RoleEnded { user, scope, .. } => {
                Filing::default().user(user).scope(scope)
            }
            Self::AccessKept { user, project, .. } | Self::AccessReleased { user, project } => {
                Filing::default().user(user).project(Some(project))
            }
            Self::UserSignedIn { .. }
            | Self::FlagChanged { .. }
            | Self::KeycloakIdChanged { .. }
            | Self::UserUntied { .. }
            | Self::RoleDeferred { .. }
            | Self::UserIdentified { .. }
            | Self::UserRenamed { .. }
            | Self::AccessUnreached { .. }
            | Self::NumberAssigned(_) => Filing::default(),
        }
    }
}
