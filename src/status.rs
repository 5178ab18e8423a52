//! How Tenure is doing, from the database alone, and what to do next where something is wrong.

use std::time::Duration;

use anyhow::Result;
use serde::Serialize;

use crate::domain::State;
use crate::domain::account::Account;
use crate::domain::catalog::Project;
use crate::domain::credential::{Credential, CredentialView};
use crate::domain::hold::Hold;
use crate::domain::ids::{Position, Text, UserId, non_empty};
use crate::domain::log::blank_as_none;
use crate::domain::operations::{Cleanup, CleanupRecord, Connection, Findings, Gap, Job, JobKind, Settings};
use crate::domain::table::Record;
use crate::domain::time::Timestamp;
use crate::domain::work::CLEANUP_LANE;
use crate::store::{Item, RejectionQuery, Session, Store};
use crate::wording::error_for;

const GIVEN_UP_SHOWN_FOR: Duration = Duration::from_hours(7 * 24);

#[derive(Debug, Serialize)]
pub struct Status {
    pub events: i64,
    pub rejected: i64,
    /// Events that were obeyed despite a fault or a doubt, and grants that a doubt holds up.
    pub flagged: i64,
    /// Those of both that may have been meant to take access away, and have not been retried or dismissed.
    pub rejected_revocations: i64,
    /// Whether any of either has not.
    #[serde(skip)]
    has_open_rejections: bool,
    /// Messages in the stream that are not yet in the log, as the reader last saw it.
    pub lag: u64,
    pub queued: i64,
    pub failing: i64,
    /// Work of the last seven days that could never succeed. None of it takes access away.
    pub given_up: usize,
    pub gaps: usize,
    /// Sets of removals that wait for approval.
    pub holds: usize,
    pub head: ChainHead,
    pub unconfirmed_revocations: i64,
    pub oldest_revocation_seconds: f64,
    pub workers: i64,
    pub workers_on_nats: i64,
    pub connections: Vec<ConnectionStatus>,
    #[serde(rename = "jobs")]
    pub cleanups: Vec<CleanupStatus>,
    pub open_gaps: Vec<GapStatus>,
    /// Projects' namespaces that are the cluster's own, and so give no rights.
    pub barred_namespaces: Vec<Text>,
    /// Live credentials that someone who has left may still hold.
    pub exposed_credentials: Vec<Exposure>,
    /// What an operator should do, most pressing first.
    pub advice: Vec<String>,
}

#[derive(Debug, Serialize)]
pub struct ChainHead {
    pub position: Position,
    pub hash: String,
}

#[derive(Debug, Serialize)]
pub struct ConnectionStatus {
    pub name: Text,
    /// Why the last probe failed, if it did.
    #[serde(with = "blank_as_none")]
    pub error: Option<Text>,
    /// When it began or ceased to fail.
    pub since: Option<Timestamp>,
    pub queued: i64,
    pub failing: i64,
}

#[derive(Debug, Serialize)]
pub struct CleanupStatus {
    pub name: Cleanup,
    pub finished_at: Option<Timestamp>,
    #[serde(flatten)]
    pub findings: Findings,
}

#[derive(Debug, Serialize)]
pub struct GapStatus {
    pub position: Position,
    pub time: Timestamp,
    pub reason: Text,
    pub revocations: Vec<Text>,
    pub grants: Vec<Text>,
}

#[derive(Debug, Serialize)]
pub struct Exposure {
    pub person: Text,
    pub user: UserId,
    #[serde(flatten)]
    pub credential: CredentialView,
}

impl Exposure {
    /// `state` has the credentials. Their accounts are read as they are needed.
    async fn all(session: &mut Session, state: &State) -> Result<Vec<Self>> {
        let mut exposures = Vec::new();
        for credential in state.credentials.iter() {
            for holder in &credential.holders {
                let Some(person) = holder.left_as.clone() else { continue };
                let account = session.records_at::<Account>([credential.account.position()]).await?.pop();
                let credential = CredentialView::of(credential, &account.unwrap_or_default());
                exposures.push(Self { person, user: holder.user.clone(), credential });
            }
        }
        Ok(exposures)
    }
}

/// One item of queued work.
#[derive(Debug, Default, Serialize)]
pub struct Effect {
    pub key: Position,
    pub action: Text,
    pub subject: String,
    pub connection: Text,
    pub since: Timestamp,
    pub attempts: u32,
    /// `None` while it waits for other work.
    pub next_try: Option<Timestamp>,
    pub running: bool,
    pub error: Text,
}

impl Effect {
    pub fn given_up(Job { id, kind, error, .. }: Job) -> Self {
        let (connection, action) = kind.lane_and_action();
        Self {
            key: id.position(),
            action: action.as_str().into(),
            subject: subject_of(&kind),
            connection,
            since: id.time(),
            error: error.unwrap_or_default(),
            ..Self::default()
        }
    }

    pub fn of(state: &State, Item { key, lane, action, since, due, attempts, running }: Item) -> Self {
        let (subject, error) = describe(state, key).unwrap_or_default();
        let error = error.or_else(|| state.connection_error(&lane).cloned());
        Self {
            key,
            action,
            subject,
            connection: lane,
            since,
            attempts,
            next_try: due.map(|due| due.max(since)),
            running,
            error: error.unwrap_or_default(),
        }
    }
}

/// What the record that was made at `key` is, for people, and why its work is stuck.
fn describe(state: &State, key: Position) -> Option<(String, Option<Text>)> {
    if let Some(membership) = state.memberships.made_at(key) {
        let Some(group) = state.groups.get(&membership.group) else {
            return Some((membership.person().into(), membership.error.clone()));
        };
        let error = non_empty(state.membership_view(membership, group).error);
        return Some((format!("{} in {}", membership.person(), group.path), error));
    }
    if let Some(group) = state.groups.made_at(key) {
        return Some((group.path.to_string(), state.group_error(group)));
    }
    if let Some(account) = state.accounts.made_at(key) {
        return Some((account.label().into(), state.account_error(account)));
    }
    let job = state.jobs.made_at(key)?;
    Some((subject_of(&job.kind), job.error.clone()))
}

fn subject_of(kind: &JobKind) -> String {
    match kind {
        JobKind::Mail(mail) => mail.to.to_string(),
        JobKind::Logout(logout) => logout.username.to_string(),
        JobKind::Sweep(sweep) => sweep.cleanup.to_string(),
    }
}

impl Status {
    /// `configured` are lanes to show even if nothing has happened on them.
    pub async fn read(store: &Store, configured: impl IntoIterator<Item = Text>, now: Timestamp) -> Result<Self> {
        let mut session = store.snapshot().await?;
        let head = session.head().await?;
        let loads = session.lane_loads().await?;
        let tables = [
            Connection::TABLE,
            CleanupRecord::TABLE,
            Gap::TABLE,
            Project::TABLE,
            Settings::TABLE,
            Credential::TABLE,
            Hold::TABLE,
        ];
        let state = session.load(|table| tables.contains(&table)).await?;
        let failing = state
            .connections
            .iter()
            .filter(|connection| connection.error.is_some())
            .map(|connection| connection.lane.clone());
        let lanes: std::collections::BTreeSet<Text> =
            configured.into_iter().chain(failing).chain(loads.iter().map(|load| load.lane.clone())).collect();
        let connection = |name: Text| {
            let (load, error) = (loads.iter().find(|load| load.lane == name), state.connection_error(&name).cloned());
            let (queued, retried) = load.map_or((0, 0), |load| (load.queued, load.retried));
            ConnectionStatus {
                since: state.connections.get(&name).map(|connection| connection.since),
                failing: if error.is_none() { retried } else { queued },
                name,
                error,
                queued,
            }
        };
        let connections: Vec<ConnectionStatus> =
            lanes.into_iter().filter(|lane| lane != CLEANUP_LANE).map(connection).collect();
        let job = |name: Cleanup| {
            let record = state.cleanups.get(&name.key()).cloned().unwrap_or_default();
            CleanupStatus { name, finished_at: record.finished_at, findings: record.findings }
        };
        let is_in_use = |job: &CleanupStatus| job.name != Cleanup::ReconcileWaldur || job.finished_at.is_some();
        let open = state.gaps.iter().filter(|gap| !gap.acknowledged);
        let open_gaps: Vec<GapStatus> = open
            .map(|gap| GapStatus {
                position: gap.id.position(),
                time: gap.id.time(),
                reason: gap.reason.clone(),
                revocations: gap.revocations.clone(),
                grants: gap.grants.clone(),
            })
            .collect();
        let (workers, workers_on_nats) = session.count_replicas(now).await?;
        // A log with a hole is for `verify` to report.
        let week_ago = session.position_at(now.before(GIVEN_UP_SHOWN_FOR), head.position).await.unwrap_or_default();
        let given_up = session.given_up_after(week_ago).await?.len();
        let open = RejectionQuery { open: true, ..RejectionQuery::as_of(head.position) };
        let has_open_rejections = head.tally.rejected + head.tally.flagged > 0
            && !session.rejections(&RejectionQuery { most: Some(1), ..open.clone() }).await?.is_empty();
        let rejected_revocations = match has_open_rejections {
            true => session.count_rejections(&RejectionQuery { revocations: true, ..open }).await?,
            false => 0,
        };
        let mut status = Self {
            rejected_revocations,
            has_open_rejections,
            events: head.tally.events,
            rejected: head.tally.rejected,
            flagged: head.tally.flagged,
            lag: head.stream_end.saturating_sub(head.cursor.sequence),
            queued: loads.iter().map(|load| load.queued).sum(),
            failing: connections.iter().map(|connection| connection.failing).sum(),
            given_up,
            gaps: open_gaps.len(),
            holds: state.holds.iter().count(),
            head: ChainHead { position: head.position, hash: hex::encode(head.hash) },
            unconfirmed_revocations: loads.iter().map(|load| load.revocations).sum(),
            oldest_revocation_seconds: loads
                .iter()
                .filter_map(|load| load.oldest_revocation)
                .min()
                .map_or(0.0, |since| now.since(since).as_secs_f64()),
            workers,
            workers_on_nats,
            connections,
            cleanups: Cleanup::ALL.map(job).into_iter().filter(is_in_use).collect(),
            open_gaps,
            barred_namespaces: state.barred_namespaces(),
            exposed_credentials: Exposure::all(&mut session, &state).await?,
            advice: Vec::new(),
        };
        status.advice = status.advise();
        Ok(status)
    }

    /// For those who may not see what Keycloak or the backend said.
    pub fn without_details(mut self) -> Self {
        let errors = self
            .connections
            .iter_mut()
            .map(|connection| &mut connection.error)
            .chain(self.cleanups.iter_mut().map(|job| &mut job.findings.error));
        errors.flatten().for_each(|error| *error = error_for(false, error));
        self.advice = self.advise();
        self
    }

    fn advise(&self) -> Vec<String> {
        let mut advice = Vec::new();
        if self.workers == 0 {
            advice.push(
                "No worker is running, so nothing is read or revoked: start `tenure run`. \
                 If one is, it cannot write to the database, and its log says why."
                    .to_owned(),
            );
        }
        for gap in &self.open_gaps {
            advice.push(format!(
                "There is a gap: {}. Send any missing revocations again, then run `tenure acknowledge {}`.",
                gap.reason, gap.position
            ));
        }
        if self.holds > 0 {
            advice.push("Removals wait for approval, and until then the access stays: see `tenure holds`.".to_owned());
        }
        if self.rejected_revocations > 0 {
            advice.push(
                "Revocations were rejected or flagged, so access may have stayed: see `tenure rejected --open`, \
                 also with `--flagged`, and retry or dismiss each."
                    .to_owned(),
            );
        }
        for connection in &self.connections {
            if let Some(error) = &connection.error {
                advice.push(format!(
                    "{} is failing: {error}. Run `tenure check`; work resumes by itself.",
                    connection.name
                ));
            } else if connection.failing > 0 {
                advice.push(format!("Work on {} is being retried: `tenure effects` says why.", connection.name));
            }
        }
        for CleanupStatus { name, findings, .. } in &self.cleanups {
            if findings.unread > 0 {
                advice.push(format!(
                    "{name} could not read everything: {}. Run it again with `tenure cleanup {name}`.",
                    findings.error.as_deref().unwrap_or_default()
                ));
            }
            match name {
                _ if findings.found == 0 => {}
                Cleanup::SyncPendingMemberships => {}
                Cleanup::VerifyServiceAccounts => advice.push(format!(
                    "{name} last found accounts that the backend has lost: see `tenure accounts --state erred`."
                )),
                _ => advice.push(format!(
                    "{name} last found drift: see `tenure groups` and `tenure memberships --failing`, \
                     or run `tenure cleanup {name} --repair`."
                )),
            }
        }
        for name in &self.barred_namespaces {
            advice.push(format!(
                "A project has the cluster's own namespace {name}, which gives it no rights. \
                 If that is meant, list it in tokens.allowed_namespaces."
            ));
        }
        if !self.exposed_credentials.is_empty() {
            advice.push(
                "People who have left may still hold credentials: replace those, or set tokens.rotate_on_leave."
                    .to_owned(),
            );
        }
        if self.given_up > 0 {
            advice
                .push("Some mail was given up this week: `tenure effects --given-up` says whose, and why.".to_owned());
        }
        if self.has_open_rejections && self.rejected_revocations == 0 {
            advice.push(
                "Some events were rejected or faulty: `tenure rejected --open` gives the reasons, \
                 and with `--flagged` those of events that were obeyed but may not have done what was meant."
                    .to_owned(),
            );
        }
        advice
    }
}
