//! Carrying out an operator's request, from the command line or the console, and following it to its end.

use std::sync::Arc;

use super::Result;
use crate::audit::rejections::Rejection;
use crate::domain::account::{AccountFact, AccountState};
use crate::domain::ids::{AccountSerial, JobId, MembershipId, Position, Text, same_name};
use crate::domain::log::{Fact, Kind};
use crate::domain::membership::{Membership, MembershipFact, Stage};
use crate::domain::operations::{JobKind, OperationsFact, Sweep};
use crate::domain::operator::Request;
use crate::domain::revocation::Who;
use crate::domain::rights::Caller;
use crate::domain::{Input, Refusal, State, Verdict};
use crate::ingest::envelope;
use crate::store::{RejectionQuery, Store};
use crate::writer::{Answer, Handle, Submission};

/// A request, with who makes it and why.
#[derive(Clone)]
pub struct Order {
    pub request: Request,
    pub caller: Caller,
    /// The name in the log, if it is not the caller's own.
    pub actor: Option<Text>,
    pub reason: Text,
}

impl Order {
    pub fn input(&self, state: &State) -> Result<Input, Refusal> {
        let command = self.request.command(state, &self.caller, &self.reason)?;
        Ok(Input::command(self.actor.clone().unwrap_or_else(|| state.name_of(&self.caller)), command))
    }

    pub async fn carry_out(self, writer: &Handle) -> Result<Answer> {
        submit(writer, move |state| self.input(state)).await
    }

    /// Says what it would change, and changes nothing.
    pub async fn try_out(self, writer: &Handle) -> Result<Answer> {
        submit(writer, move |state| Ok(Input::Trial(self.request.command(state, &self.caller, "")?.into()))).await
    }
}

async fn submit(
    writer: &Handle,
    input: impl Fn(&State) -> Result<Input, Refusal> + Send + Sync + 'static,
) -> Result<Answer> {
    let answer = writer.submit(Submission::Guarded(Arc::new(input))).await?.pop();
    match answer.ok_or_else(super::Error::not_found)? {
        Answer { verdict: Verdict::Refused(refusal), .. } => Err(refusal.into()),
        answer => Ok(answer),
    }
}

/// The rejections and flags of the events at these positions. Each event must have one that is still open.
pub async fn open_rejections(store: &Store, positions: &[Position]) -> Result<Vec<Rejection>> {
    let mut session = store.snapshot().await?;
    let head = session.head().await?.position;
    let query = RejectionQuery { events: Some(positions.to_vec()), ..RejectionQuery::as_of(head) };
    let found = Rejection::find(&mut session, &query).await?;

    let mut open = Vec::new();
    for position in positions {
        let Some(rejection) = found.iter().rfind(|found| found.position == *position) else {
            return Err(Refusal::not_found(format!("no event at position {position} was rejected or flagged")).into());
        };
        if let Some(how) = rejection.settled {
            let how: &str = how.into();
            return Err(
                Refusal::conflict("", format!("the event at position {position} has been {how} already")).into()
            );
        }
        open.push(rejection.clone());
    }
    Ok(open)
}

pub async fn dismissal_of(store: &Store, mut positions: Vec<Position>) -> Result<Request> {
    positions.sort_unstable();
    positions.dedup();
    open_rejections(store, &positions).await?;
    Ok(Request::Dismiss(positions))
}

pub async fn retry_of(store: &Store, position: Position) -> Result<Request> {
    if open_rejections(store, &[position]).await?.iter().any(|found| found.obeyed) {
        let reason = format!(
            "the event at position {position} was obeyed already: see that it did what was meant, \
                              and dismiss it"
        );
        return Err(Refusal::conflict("", reason).into());
    }
    let entry = store.read().await?.entries_at(vec![position]).await?.pop();
    if entry.as_ref().is_some_and(|entry| entry.is_erased()) {
        return Err(Refusal::conflict("", "its body went with an erasure, so it can only be dismissed").into());
    }
    let event = entry.filter(|entry| entry.kind == Kind::Event).as_ref().and_then(envelope::arrival_in);
    let event = event.ok_or_else(|| Refusal::conflict("", "it holds no event that could be decided again"))?;
    Ok(Request::Retry { position, event: Arc::new(event) })
}

/// The calls that some facts have asked for.
#[derive(Clone, Default)]
pub struct Awaited {
    memberships: Vec<MembershipId>,
    accounts: Vec<AccountSerial>,
    jobs: Vec<JobId>,
}

/// One of those that has not been confirmed.
#[derive(Debug)]
pub struct Unconfirmed {
    pub what: String,
    pub error: Option<Text>,
    /// Whether no call is under way, since its person is not in Keycloak or is not accepted.
    pub is_waiting: bool,
}

impl Awaited {
    pub fn after(facts: &[Fact]) -> Self {
        let mut awaited = Self::default();
        awaited.add(facts);
        awaited
    }

    pub fn add(&mut self, facts: &[Fact]) {
        for fact in facts {
            match fact {
                Fact::Membership(
                    fact @ (MembershipFact::Granted(_)
                    | MembershipFact::Regranted { .. }
                    | MembershipFact::Repairing { .. }
                    | MembershipFact::Revoking { .. }),
                ) => self.memberships.push(fact.membership()),
                Fact::Account(AccountFact::Opened(account)) => self.accounts.push(account.serial),
                Fact::Account(AccountFact::Closing { about, .. }) => self.accounts.push(about.account),
                Fact::Operations(OperationsFact::JobQueued { job, kind }) if matches!(**kind, JobKind::Logout(_)) => {
                    self.jobs.push(*job)
                }
                _ => {}
            }
        }
    }

    /// The queued runs of a cleanup.
    pub fn runs_of(state: &State, sweep: &Sweep) -> Self {
        let runs = state.jobs.iter().filter(|job| matches!(&job.kind, JobKind::Sweep(own) if own == sweep));
        Self { jobs: runs.map(|job| job.id).collect(), ..Self::default() }
    }

    /// Every add that is under way, as after a repair.
    pub fn adds(state: &State) -> Self {
        let adding = state.memberships.iter().filter(|held| held.stage == Stage::Adding);
        Self { memberships: adding.map(|held| held.id).collect(), ..Self::default() }
    }

    /// Adds the person's earlier revocations that are still unconfirmed, since until then they have the access.
    pub fn with_removals_of(mut self, state: &State, person: &Who) -> Self {
        let is_theirs = |held: &Membership| match (person, &held.user) {
            (Who::User(own), Some(user)) => own == user,
            _ => same_name(&held.username, state.name_of_person(person)),
        };
        let leaving = state.memberships.iter().filter(|held| held.stage == Stage::Revoking && is_theirs(held));
        self.memberships.extend(leaving.map(|held| held.id));
        self.memberships.sort();
        self.memberships.dedup();
        self
    }

    pub fn unconfirmed(&self, state: &State) -> Vec<Unconfirmed> {
        let memberships = self.memberships.iter().filter_map(|id| {
            let held = state.memberships.get(id)?;
            let group = state.groups.get(&held.group)?;
            matches!(held.stage, Stage::Adding | Stage::Waiting | Stage::Revoking).then(|| Unconfirmed {
                what: format!("{} in {}", held.person(), group.path),
                error: state.membership_error(held, group),
                is_waiting: held.stage == Stage::Waiting,
            })
        });
        let under_way = |what, error| Unconfirmed { what, error, is_waiting: false };
        let accounts = self.accounts.iter().filter_map(|id| state.accounts.get(id));
        let accounts = accounts
            .filter(|account| !matches!(account.state, AccountState::Ok | AccountState::Closed))
            .map(|account| under_way(format!("the account {}", account.label()), state.account_error(account)));
        let jobs = self.jobs.iter().filter_map(|id| state.jobs.get(id)).map(|job| {
            let what = match &job.kind {
                JobKind::Logout(logout) => format!("the end of the sessions of {}", logout.username),
                JobKind::Sweep(sweep) => format!("the run of {}", sweep.cleanup),
                JobKind::Mail(mail) => format!("the mail to {}", mail.to),
            };
            under_way(what, job.error.clone())
        });
        memberships.chain(accounts).chain(jobs).collect()
    }
}
