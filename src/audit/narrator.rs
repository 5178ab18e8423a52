//! Telling entries as a story: what happened, to whom, why, and how long it took.

use std::collections::{BTreeSet, HashMap};

use serde::Serialize;

use crate::domain::State;
use crate::domain::account::{AccountKind, AccountState};
use crate::domain::catalog::Scope;
use crate::domain::ids::{Position, Serial, Text, UserId};
use crate::domain::log::{Closure, Entry, Fact, Kind, Receipt, Removal};
use crate::domain::membership::Stage;
use crate::domain::operations::Chore;
use crate::domain::people::Standing;
use crate::domain::time::{Timestamp, spoken};
use crate::domain::work::keycloak_lane;

#[derive(Clone, Debug, Default, Serialize)]
pub struct Step {
    pub position: Position,
    pub time: Timestamp,
    /// One word, such as `granted`, `revoking` or `kept`.
    pub step: &'static str,
    pub who: Text,
    pub what: String,
    pub detail: String,
    /// The position of the event, command or decision that this follows from.
    pub cause: Option<Position>,
    pub actor: Text,
    /// For a confirmation, the time since the decision.
    pub delay_ms: Option<u128>,
    /// Whether the detail has what Keycloak or the backend said, which is for staff alone.
    #[serde(skip)]
    pub is_internal: bool,
}

/// An event or a command, as the reason for what followed.
#[derive(Clone, Debug, Default)]
pub struct Origin {
    pub actor: Text,
    /// `resource_user.created from portal, by olga (#41)`
    pub words: String,
    /// When its publisher says that it happened.
    pub stated_time: Option<Timestamp>,
}

impl Origin {
    pub fn of(entry: &Entry) -> Self {
        let receipt: Receipt = if entry.kind == Kind::Event {
            serde_json::from_str(&entry.data).unwrap_or_default()
        } else {
            Receipt::default()
        };
        let part =
            |before: &str, value: &str| if value.is_empty() { String::new() } else { format!("{before}{value}") };
        let words = format!(
            "{}{}{}{} (#{})",
            entry.name,
            part(" from ", &receipt.source),
            part(", by ", &entry.actor),
            part(", posted by ", &receipt.caller),
            entry.position
        );
        Self {
            actor: if entry.actor.is_empty() { receipt.caller } else { entry.actor.clone() },
            words,
            stated_time: receipt.time,
        }
    }
}

/// Takes entries in log order. They may be any part of a log that has each record's first fact.
#[derive(Default)]
pub struct Narrator {
    state: State,
    /// The latest event or command, which is what the facts after it follow from.
    origin: (Position, Origin),
    /// The memberships that are being added or removed, by lane, for saying whom an outage held up.
    under_way: HashMap<Text, BTreeSet<Serial>>,
}

fn step(step: &'static str, who: &str, what: impl Into<String>, detail: impl Into<String>) -> Option<Step> {
    Some(Step { step, who: who.into(), what: what.into(), detail: detail.into(), ..Step::default() })
}

fn quotes_a_service(fact: &Fact) -> bool {
    use Fact::*;
    match fact {
        MembershipWaiting { error, .. }
        | MembershipFailing { error, .. }
        | AccountErred { error, .. }
        | AccountFailing { error, .. }
        | GroupUnlinked { error, .. }
        | GroupFailing { error, .. }
        | GroupDrifted { drift: error, .. }
        | ErrandFailing { error, .. }
        | ConnectionFailing { error, .. } => !error.is_empty(),
        _ => false,
    }
}

fn confirmed(step: Option<Step>, since: Timestamp, now: Timestamp) -> Option<Step> {
    step.map(|step| Step {
        detail: format!("{} after {}", step.detail, spoken(now.since(since))),
        delay_ms: Some(now.since(since).as_millis()),
        ..step
    })
}

/// For going on from a state, rather than from the start of a log.
impl From<State> for Narrator {
    fn from(state: State) -> Self {
        Self { state, ..Self::default() }
    }
}

impl Narrator {
    /// The ids in a fact that are better told by name.
    pub fn names_needed(fact: &Fact) -> Vec<&str> {
        match fact {
            Fact::RoleNoted { .. } | Fact::RoleEnded { .. } | Fact::AccessKept { .. } | Fact::AccessReleased { .. } => {
                fact.words()
            }
            Fact::AccountOpened(account) => vec![account.scope.id()],
            Fact::BindingAdded { binding, .. } => vec![binding.scope.id()],
            _ => Vec::new(),
        }
    }

    pub fn into_state(self) -> State {
        self.state
    }

    pub fn take(&mut self, entry: &Entry, fact: Option<&Fact>) -> Option<Step> {
        let Some(fact) = fact else {
            self.origin = (entry.position, Origin::of(entry));
            return None;
        };
        let origin = if self.origin.0 == entry.cause { self.origin.1.clone() } else { Origin::default() };
        let told = self
            .membership(fact, &origin.words, entry.time)
            .or_else(|| self.account(fact, &origin.words, entry.time))
            .or_else(|| self.group(fact, &origin.words));
        let told = told.or_else(|| self.credential(fact, &origin.words)).or_else(|| self.other(fact, &origin.words));
        self.state.apply(fact, entry.stamp());
        let outage = self.track(fact);
        self.state.flush();
        told.map(|step| Step {
            position: entry.position,
            time: entry.time,
            cause: Some(entry.cause).filter(|cause| *cause > 0),
            actor: origin.actor,
            is_internal: !outage.is_empty() || quotes_a_service(fact),
            detail: step.detail + &outage,
            ..step
        })
    }

    /// Returns a remark, if this fact starts work on a connection that is down.
    fn track(&mut self, fact: &Fact) -> String {
        let changed = self.state.memberships.changed().next();
        let Some((membership, group)) =
            changed.and_then(|membership| Some((membership, self.state.groups.get(&membership.group)?)))
        else {
            return String::new();
        };
        let lane = keycloak_lane(&group.connection);
        let under_way = self.under_way.entry(lane.clone()).or_default();
        _ = if matches!(membership.stage, Stage::Adding | Stage::Revoking) {
            under_way.insert(membership.id)
        } else {
            under_way.remove(&membership.id)
        };
        match (fact, self.state.connection_error(&lane)) {
            (Fact::MembershipGranted(_) | Fact::MembershipRevoking { .. }, error) if !error.is_empty() => {
                format!("; held up: {error}")
            }
            _ => String::new(),
        }
    }

    fn user<'a>(&'a self, id: &'a UserId) -> &'a str {
        self.state.users.get(id).map_or(id.as_str(), |user| user.label())
    }

    fn scope(&self, scope: &Scope) -> String {
        format!("{} {}", scope.kind(), self.state.scope_name(scope)).trim_end().to_owned()
    }

    fn membership(&self, fact: &Fact, origin: &str, now: Timestamp) -> Option<Step> {
        if let Fact::MembershipGranted(grant) = fact {
            let who = grant
                .user
                .as_ref()
                .filter(|_| grant.username.is_empty())
                .map_or(grant.username.as_str(), |user| user.as_str());
            let until = grant.expires_at.map(|time| format!(", until {}", time.brief())).unwrap_or_default();
            return step("granted", who, self.state.groups.get(&grant.group)?.label(), format!("{origin}{until}"));
        }
        let membership = self.state.memberships.get(&fact.record()?)?;
        let (who, group) = (self.state.person_of(membership), self.state.groups.get(&membership.group));
        let label = group.map(|group| group.label()).unwrap_or_default();
        match fact {
            Fact::MembershipWaiting { error, .. } => {
                step("waiting", who, label, if error.is_empty() { "not in Keycloak yet" } else { error })
            }
            Fact::MembershipActivated { about, .. } => confirmed(
                step("active", who, about.group.clone(), "confirmed by Keycloak"),
                if membership.confirmed { membership.wish.time } else { membership.id.time() },
                now,
            ),
            Fact::MembershipRescheduled { expires_at, .. } => step(
                "expires",
                who,
                label,
                format!("{}: {origin}", expires_at.map_or("never".into(), Timestamp::brief)),
            ),
            Fact::MembershipRepairing { .. } => step("repairing", who, label, "to be added again"),
            Fact::MembershipFailing { error, .. } if error.is_empty() => {
                step("mended", who, label, "in the Keycloak group again")
            }
            Fact::MembershipFailing { error, .. } => {
                step(if membership.stage == Stage::Active { "drifted" } else { "failing" }, who, label, error.clone())
            }
            Fact::MembershipOvertaken { .. } => {
                step("doubted", who, label, "an earlier add landed late, so the removal is made again")
            }
            Fact::MembershipRevoking { reason, .. } => {
                step("revoking", who, label, if origin.is_empty() { reason.to_string() } else { origin.to_owned() })
            }
            Fact::MembershipRemoved { about, how, .. } => {
                let how = match how {
                    Removal::Confirmed => "confirmed by Keycloak",
                    Removal::Gone => "Keycloak no longer had the user or the group",
                    Removal::NeverAdded => return step("revoked", who, about.group.clone(), "never added to Keycloak"),
                    Removal::Shared => "kept in the group by another membership",
                };
                confirmed(step("revoked", who, about.group.clone(), how), membership.wish.time, now)
            }
            _ => None,
        }
    }

    fn account(&self, fact: &Fact, origin: &str, now: Timestamp) -> Option<Step> {
        let account =
            if let Fact::AccountOpened(account) = fact { account } else { self.state.accounts.get(&fact.record()?)? };
        let tell = |word, detail: &str| {
            step(word, account.label(), format!("account in {}", self.scope(&account.scope)), detail)
        };
        match fact {
            Fact::AccountOpened(_) if account.state == AccountState::Creating => tell("creating", origin),
            Fact::AccountOpened(_) => {
                tell(if account.kind == AccountKind::Backend { "tracked" } else { "created" }, origin)
            }
            Fact::AccountProvisioned { username, .. } if origin.is_empty() => confirmed(
                tell("created", &format!("as {username}, confirmed by the backend")),
                account.serial.time(),
                now,
            ),
            Fact::AccountProvisioned { username, .. } => tell("attached", &format!("to {username}: {origin}")),
            Fact::RobotMoved { stage, error, .. } => tell("robot", format!("{stage:?}: {origin} {error}").trim_end()),
            Fact::DeviceGranted { .. } => tell("device granted", origin),
            Fact::DeviceDenied { .. } => tell("device denied", origin),
            Fact::AccountUpdated { .. } | Fact::AccountRevised { .. } => tell("updated", origin),
            Fact::AccountKeyRotated { .. } => tell("rotated", origin),
            Fact::AccountErred { error, .. } => tell("erred", error),
            Fact::AccountRecovered { .. } => tell("ok", origin),
            Fact::AccountFailing { error, .. } => tell("failing", error),
            Fact::AccountClosing { .. } => tell("closing", origin),
            Fact::AccountClosed { how: Closure::Confirmed, .. } => {
                confirmed(tell("closed", "confirmed by the backend"), account.wish.time, now)
            }
            Fact::AccountClosed { how: Closure::Local, .. } => tell("closed", "nothing to close on the backend"),
            Fact::AccountClosed { how: Closure::Dismissed, .. } => {
                tell("closed", &format!("without the backend's word: {origin}"))
            }
            _ => None,
        }
    }

    fn credential(&self, fact: &Fact, origin: &str) -> Option<Step> {
        let credential = if let Fact::CredentialIssued(credential) = fact {
            credential
        } else {
            self.state.credentials.get(&fact.record()?)?
        };
        let (who, what) = (
            self.state.accounts.get(&credential.account)?.label(),
            format!("{} {}", credential.kind.as_str(), credential.name),
        );
        match fact {
            Fact::CredentialIssued(_) => step("issued", who, what, origin),
            Fact::CredentialRotated { .. } => step("rotated", who, what, origin),
            Fact::CredentialRenamed { name, .. } => step("renamed", who, what, format!("to {name}: {origin}")),
            Fact::CredentialRevoked { reason, .. } => step("withdrawn", who, what, format!("{reason}: {origin}")),
            _ => None,
        }
    }

    fn group(&self, fact: &Fact, origin: &str) -> Option<Step> {
        let path = self.state.groups.get(&fact.record()?)?.path.to_string();
        match fact {
            Fact::GroupCreated { about, owned: true, .. } => {
                step("created", "", about.path.clone(), "confirmed by Keycloak")
            }
            Fact::GroupCreated { about, .. } => {
                step("linked", "", about.path.clone(), if origin.is_empty() { "found in Keycloak" } else { origin })
            }
            Fact::GroupUnlinked { error, .. } if !error.is_empty() || !origin.is_empty() => {
                step("unlinked", "", path, format!("{origin}{error}"))
            }
            Fact::GroupDeleting { .. } => step("deleting", "", path, origin),
            Fact::GroupKept { reason, .. } => step("kept", "", path, reason.clone()),
            Fact::GroupRemoved { deleted: true, .. } => step("deleted", "", path, "confirmed by Keycloak"),
            Fact::GroupRemoved { .. } => step("released", "", path, "nothing was deleted in Keycloak"),
            Fact::GroupFailing { error, .. } => step("failing", "", path, error.clone()),
            Fact::GroupDrifted { drift, .. } if drift.is_empty() => step("mended", "", path, "no strangers"),
            Fact::GroupDrifted { drift, .. } => step("drifted", "", path, drift.clone()),
            _ => None,
        }
    }

    fn other(&self, fact: &Fact, origin: &str) -> Option<Step> {
        let project = |id: &crate::domain::ids::ProjectId| self.scope(&Scope::Project(id.clone()));
        let logout = |errand| {
            if let Chore::Logout(logout) = &self.state.errands.get(errand)?.chore { Some(logout) } else { None }
        };
        match fact {
            Fact::UserSuspended { user, standing } => step(
                if *standing == Standing::Deleted { "deleted" } else { "deactivated" },
                self.user(user),
                "",
                origin,
            ),
            Fact::UserResumed { user } => step("activated", self.user(user), "", origin),
            Fact::RoleNoted { user, scope, role } => {
                step("role", self.user(user), format!("{role} in {}", self.scope(scope)), origin)
            }
            Fact::RoleEnded { user, scope, role } => {
                step("role ended", self.user(user), format!("{role} in {}", self.scope(scope)), origin)
            }
            Fact::AccessKept { user, project: id, because } => step(
                "kept",
                self.user(user),
                format!("access in {}", project(id)),
                format!("spared by {because}, despite {origin}"),
            ),
            Fact::AccessReleased { user, project: id } => {
                step("not spared", self.user(user), format!("access in {}", project(id)), origin)
            }
            Fact::OrganizationRetired { organization } => {
                step("deleted", "", self.scope(&Scope::Organization(organization.clone())), origin)
            }
            Fact::ProjectRetired { project: id } => step("deleted", "", project(id), origin),
            Fact::BindingAdded { binding, name } => {
                step("bound", name, format!("{} in {}", binding.right.as_str(), self.scope(&binding.scope)), origin)
            }
            Fact::BindingRemoved { name, right, scope, .. } => {
                step("unbound", name, format!("{} in {}", right.as_str(), self.scope(scope)), origin)
            }
            Fact::ResourceRetired { resource } => step("deleted", "", format!("resource {resource}"), origin),
            Fact::ErrandFailing { errand, error } => {
                step("failing", &logout(errand)?.username, "sessions", error.clone())
            }
            Fact::ErrandDone { errand, .. } => {
                step("logged out", &logout(errand)?.username, "sessions and offline tokens", "confirmed by Keycloak")
            }
            Fact::EventRejected { reason, .. } => step("rejected", "", "", format!("{origin}: {reason}")),
            Fact::ConnectionFailing { lane, error } => {
                let mut held_up = self.under_way.get(lane)?.iter().filter_map(|id| self.state.memberships.get(id));
                held_up
                    .find(|membership| membership.error != *error)
                    .and_then(|_| step("failing", "", "", error.clone()))
            }
            _ => None,
        }
    }
}
