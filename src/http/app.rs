//! What every route can reach, and the two things that routes do: look at the state, and act on it.

use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;

use super::compat::cloud_director::Guesses;
use super::console::Sessions;
use super::oauth::Polls;
use super::problem::{Problem, Reply};
use crate::auth::Verifier;
use crate::config::{self, Config, Secret};
use crate::domain::ids::Serial;
use crate::domain::input::Command;
use crate::domain::log::Fact;
use crate::domain::rights::Caller;
use crate::domain::{Input, Refusal, State};
use crate::effects::keycloak::takeover::Setback;
use crate::effects::{Failure, Services};
use crate::store::Store;
use crate::worker::Worker;
use crate::writer::{Handle, Submission};

/// How long a change waits for its effect, so that the usual answer already shows it.
const EFFECT_WITHIN: Duration = Duration::from_secs(3);

pub struct App {
    /// Without a closing slash.
    pub public_url: String,
    pub store: Store,
    pub services: Arc<Services>,
    /// Answers at once when the writer's queue is full.
    pub writer: Handle,
    /// Waits for room, for what must not be turned away.
    pub patient_writer: Handle,
    pub verifier: Verifier,
    pub hook_secret: Option<Secret>,
    pub registry: config::Registry,
    pub sessions: Sessions,
    pub polls: Polls,
    pub guesses: Guesses,
}

impl App {
    pub fn new(config: &Config, worker: &Worker) -> Result<Self> {
        let public_url = config
            .http
            .public_url
            .as_ref()
            .map_or_else(|| format!("http://{}", config.http.listen), ToString::to_string);
        let writer = worker.writer.impatient();
        Ok(Self {
            verifier: Verifier::new(config, &public_url, writer.clone())?,
            sessions: Sessions::new(config, &public_url),
            public_url,
            store: worker.store.clone(),
            services: worker.services.clone(),
            writer,
            patient_writer: worker.writer.clone(),
            hook_secret: config.http.waldur_hook_secret.clone(),
            registry: config.registry.clone(),
            polls: Polls::default(),
            guesses: Guesses::default(),
        })
    }

    pub async fn look<T: Send + 'static>(
        &self,
        caller: &Caller,
        look: impl FnOnce(&State, &Caller) -> Result<T, Refusal> + Send + Sync + 'static,
    ) -> Reply<T> {
        let caller = caller.clone();
        Ok(self.writer.read(move |state| look(state, &caller)).await??)
    }

    /// `command` checks the caller's rights, in the state that the command is then decided in.
    pub async fn act(
        &self,
        caller: &Caller,
        command: impl Fn(&State, &Caller) -> Result<Command, Refusal> + Send + Sync + 'static,
    ) -> Reply<Vec<Fact>> {
        submit(&self.writer, caller, command).await
    }

    /// As [`Self::act`], for a command that makes a record. Returns the last one of the kind that `is` picks.
    pub async fn make(
        &self,
        caller: &Caller,
        is: fn(&Fact) -> bool,
        command: impl Fn(&State, &Caller) -> Result<Command, Refusal> + Send + Sync + 'static,
    ) -> Reply<Serial> {
        self.act(caller, command)
            .await?
            .iter()
            .rfind(|fact| is(fact))
            .and_then(|fact| fact.filing().made)
            .ok_or_else(Problem::not_found)
    }

    /// Logs what has already happened outside, whatever has become of the caller's rights since.
    pub async fn record(&self, caller: &Caller, command: Command) -> Reply<Vec<Fact>> {
        submit(&self.patient_writer, caller, move |_, _| Ok(command.clone())).await
    }

    /// Waits a moment for `settled` to hold.
    pub async fn await_effect(&self, settled: impl Fn(&State) -> bool + Clone + Send + Sync + 'static) {
        let mut head = self.writer.head();
        let waiting = async {
            head.mark_unchanged();
            while matches!(self.writer.read(settled.clone()).await, Ok(false)) && head.changed().await.is_ok() {}
        };
        let _ = tokio::time::timeout(EFFECT_WITHIN, waiting).await;
    }

    /// Turns a failed call into a refusal that tells this caller no more than they may know.
    pub async fn blame<T, E: Into<Setback>>(&self, caller: &Caller, service: &str, result: Result<T, E>) -> Reply<T> {
        let failure: Failure = match result.map_err(Into::into) {
            Ok(value) => return Ok(value),
            Err(Setback::Refused(refusal)) => return Err(refusal.into()),
            Err(Setback::Unavailable(error)) => return Err(error.into()),
            Err(Setback::Failed(failure)) => failure,
        };
        tracing::warn!(error = ?failure.message.as_str(), "a call for a request failed");
        Err(Problem::upstream(&failure, service, self.look(caller, |state, caller| Ok(state.is_staff(caller))).await?))
    }
}

async fn submit(
    writer: &Handle,
    caller: &Caller,
    command: impl Fn(&State, &Caller) -> Result<Command, Refusal> + Send + Sync + 'static,
) -> Reply<Vec<Fact>> {
    let caller = caller.clone();
    let guard = move |state: &State| Ok(Input::command(state.name_of(&caller), command(state, &caller)?));
    let mut answers = writer.submit(Submission { guard: Some(Arc::new(guard)), ..Submission::default() }).await?;
    Ok(answers.pop().ok_or_else(Problem::not_found)?.obeyed()?)
}
