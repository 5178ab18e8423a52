//! From what an operator types to a command: names are looked up in the state that it is then decided in.

use std::sync::Arc;

use crate::domain::catalog::Scope;
use crate::domain::group::{Access, Group};
use crate::domain::ids::{MembershipId, Position, RoleId, Text, non_empty, same_name};
use crate::domain::input::events::Arrival;
use crate::domain::input::lenient::{Name, check_length};
use crate::domain::input::{Command, Level};
use crate::domain::revocation::Who;
use crate::domain::rights::Caller;
use crate::domain::time::Timestamp;
use crate::domain::{Refusal, RefusalKind, State};

const MOST_NAMED: usize = 20;
/// How the refusal of a grant to an unknown person ends.
pub const IF_NEW: &str = "If it is a username that Tenure has not met, mark it as new";

#[derive(Clone, Debug)]
pub enum Request {
    /// With `is_new`, the person may be a username that Tenure has not met.
    Grant {
        person: Text,
        is_new: bool,
        at: Selection,
        scope_id: Text,
        until: Option<Timestamp>,
    },
    Revoke {
        person: Text,
        at: Selection,
    },
    RevokeMemberships(Vec<MembershipId>),
    Repair(MembershipId),
    Deactivate(Text),
    Activate(Text),
    Retry {
        position: Position,
        event: Arc<Arrival>,
    },
    Dismiss(Vec<Position>),
}

/// Each part is an id or a name.
#[derive(Clone, Debug, Default)]
pub struct Selection {
    pub role: Option<Text>,
    pub resource: Option<Text>,
    pub offering: Option<Text>,
    pub project: Option<Text>,
}

impl Selection {
    fn level(&self, state: &State) -> Result<Level, Refusal> {
        Ok(Level {
            offering: self.offering.as_ref().map(|given| state.offerings.one_called(given)).transpose()?,
            resource: self.resource.as_ref().map(|given| state.resources.one_called(given)).transpose()?,
            role: checked("role", self.role.as_deref().unwrap_or_default())?,
            ..Level::default()
        })
    }

    /// The person's pending and active memberships that it picks. It is an error if there are none.
    pub fn among(&self, state: &State, person: &Who) -> Result<Vec<MembershipId>, Refusal> {
        let level = self.level(state)?;
        let project = self.project.as_ref().map(|given| state.projects.one_called(given)).transpose()?;
        let picks = |group: &Group| {
            level.offering.as_ref().is_none_or(|id| *id == group.access.offering)
                && (level.resource.is_none() || level.resource == group.access.resource)
                && (project.is_none() || project == group.project)
                && (self.role.is_none() || state.is_role_called(&group.access, &level.role))
        };

        let theirs = state.memberships_of(person).into_iter();
        let theirs: Vec<_> = theirs.filter_map(|held| Some((held.id, state.groups.get(&held.group)?))).collect();
        let picked: Vec<_> = theirs.iter().filter(|(_, group)| picks(group)).map(|(id, _)| *id).collect();
        if !picked.is_empty() {
            return Ok(picked);
        }
        let name = state.name_of_person(person);
        let labels: Vec<String> = theirs.iter().take(MOST_NAMED).map(|(_, group)| group.label()).collect();
        Err(Refusal::not_found(match labels.len() {
            0 => format!("{name} has no pending or active membership"),
            _ => format!("no membership of {name} matches. They have {}", labels.join(", ")),
        }))
    }
}

impl State {
    /// By its name, its id, or the name that its offering gives it now.
    pub fn is_role_called(&self, access: &Access, given: &str) -> bool {
        let listed = self.offerings.get(&access.offering).and_then(|offering| offering.role(given, None));
        match listed {
            Some(listed) => listed.is(&access.role),
            None => same_name(&access.role.name, given.trim()) || access.role.id == Some(RoleId::new(given)),
        }
    }
}

fn username(given: &str) -> Result<Who, Refusal> {
    non_empty(checked("person", given)?).map(Who::Username).ok_or_else(|| Refusal::invalid("person", "is missing"))
}

impl Request {
    /// Also checks the caller's rights.
    pub fn command(&self, state: &State, caller: &Caller, reason: &str) -> Result<Command, Refusal> {
        check_length("reason", reason)?;
        self.check_rights(state, caller)?;
        let reason = Text::from(reason.trim());
        Ok(match self {
            Self::Grant { person, is_new, at, scope_id, until } => {
                // Nobody but staff learns who else there is, or has which address.
                let person = match state.is_staff(caller).then(|| state.person_called(person)) {
                    Some(Err(refusal)) if *is_new && refusal.kind == RefusalKind::Unknown => username(person)?,
                    Some(Err(refusal)) if refusal.kind == RefusalKind::Unknown => {
                        return Err(Refusal::not_found(format!("{refusal}. {IF_NEW}")));
                    }
                    Some(found) => found?,
                    None => username(person)?,
                };
                let scope_id = checked("scope_id", scope_id)?;
                Command::Grant { person, level: Level { scope_id, ..at.level(state)? }, until: *until, reason }
            }
            Self::Revoke { person, at } => {
                Command::Revoke { memberships: at.among(state, &state.person_called(person)?)?, reason }
            }
            Self::RevokeMemberships(memberships) => Command::Revoke { memberships: memberships.clone(), reason },
            Self::Repair(membership) => Command::Repair { membership: *membership, reason },
            Self::Deactivate(person) => Command::Deactivate { person: state.person_called(person)?, reason },
            Self::Activate(person) => Command::Activate { person: state.person_called(person)?, reason },
            Self::Retry { position, event } => {
                Command::RetryRejected { position: *position, reason, event: Some(event.clone()) }
            }
            Self::Dismiss(positions) => Command::DismissRejected { positions: positions.clone(), reason },
        })
    }

    /// An offering's provider may do for it what the API lets them. All else is for staff.
    fn check_rights(&self, state: &State, caller: &Caller) -> Result<(), Refusal> {
        match self {
            _ if state.is_staff(caller) => Ok(()),
            Self::Grant { at, .. } => {
                let level =
                    at.level(state).map_err(|_| Refusal::forbidden("this needs the admin role at its provider"))?;
                state.managed_offering(caller, level.offering.as_ref(), level.resource.as_ref()).map(drop)
            }
            Self::RevokeMemberships(ids) if !ids.is_empty() => {
                ids.iter().try_for_each(|id| state.may_revoke(caller, *id))
            }
            Self::Repair(id) => state.may_revoke(caller, *id),
            _ => state.may_manage(caller, &Scope::System),
        }
    }
}

fn checked(field: &'static str, text: &str) -> Result<Text, Refusal> {
    if text.trim().contains(char::is_control) {
        return Err(Refusal::invalid(field, "has a control character"));
    }
    text.parse().map(|Name(name)| name).map_err(|fault| Refusal::invalid(field, fault))
}
