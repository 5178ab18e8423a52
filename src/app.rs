//! The use cases that take more than one commit, or a call to another service.
//!
//! Routes and commands translate, and call these. What takes one commit needs no use case: it is
//! a [`Command`], handed to [`App::act`].

pub mod accounts;
pub mod device_flow;
pub mod directory;
mod error;
pub mod groups;
pub mod memberships;
pub mod operator;
pub mod tokens;

use std::sync::Arc;
use std::time::Duration;

pub use self::error::{CallError, Error, OAuthError, Result};
use crate::auth::{ErasureKeyFile, Verifier};
use crate::config::Config;
use crate::domain::input::Command;
use crate::domain::log::{Fact, MadeByFact};
use crate::domain::rights::Caller;
use crate::domain::{Input, Refusal, State};
use crate::effects::Services;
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
    pub waiting_writer: Handle,
    pub verifier: Verifier,
    pub erasure_key: Arc<ErasureKeyFile>,
    /// The guard's.
    pub limits: crate::domain::reconcile::Limits,
    device_limits: device_flow::Limits,
}

impl App {
    pub fn new(config: &Config, worker: &Worker) -> anyhow::Result<Self> {
        let public_url = match &config.http.public_url {
            Some(url) => url.to_string(),
            None => format!("http://{}", config.http.listen),
        };
        let writer = worker.writer.non_waiting();
        Ok(Self {
            verifier: Verifier::new(
                config,
                &public_url,
                writer.clone(),
                worker.services.clone(),
                worker.is_compared.clone(),
            )?,
            erasure_key: ErasureKeyFile::new(&config.tokens),
            public_url,
            limits: config.guard.limits(),
            store: worker.store.clone(),
            services: worker.services.clone(),
            writer,
            waiting_writer: worker.writer.clone(),
            device_limits: device_flow::Limits::default(),
        })
    }

    /// Reads the state for a caller. `look` checks their rights.
    pub async fn look<T: Send + 'static>(
        &self,
        caller: &Caller,
        look: impl FnOnce(&State, &Caller) -> Result<T, Refusal> + Send + Sync + 'static,
    ) -> Result<T> {
        let caller = caller.clone();
        Ok(self.writer.read(move |state| look(state, &caller)).await??)
    }

    /// `command` checks the caller's rights, in the state that the command is then decided in.
    pub async fn act(
        &self,
        caller: &Caller,
        command: impl Fn(&State, &Caller) -> Result<Command, Refusal> + Send + Sync + 'static,
    ) -> Result<Vec<Fact>> {
        submit(&self.writer, caller, command).await
    }

    /// As [`Self::act`], for a command that makes a record. Returns the id of the last one of that kind.
    pub async fn make<Id: MadeByFact>(
        &self,
        caller: &Caller,
        command: impl Fn(&State, &Caller) -> Result<Command, Refusal> + Send + Sync + 'static,
    ) -> Result<Id> {
        let facts = self.act(caller, command).await?;
        facts.iter().rev().find_map(Id::made_by).ok_or_else(Error::not_found)
    }

    /// Logs what has already happened outside, whatever has become of the caller's rights since.
    pub async fn record(&self, caller: &Caller, command: Command) -> Result<Vec<Fact>> {
        submit(&self.waiting_writer, caller, move |_, _| Ok(command.clone())).await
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

    /// Lets staff see what the service said, if a call failed.
    pub async fn reveal_to_staff<T>(&self, caller: &Caller, mut result: Result<T>) -> Result<T> {
        if let Err(Error::Call(call)) = &mut result {
            call.is_revealed = self.look(caller, |state, caller| Ok(state.is_staff(caller))).await?;
        }
        result
    }
}

async fn submit(
    writer: &Handle,
    caller: &Caller,
    command: impl Fn(&State, &Caller) -> Result<Command, Refusal> + Send + Sync + 'static,
) -> Result<Vec<Fact>> {
    let caller = caller.clone();
    let guard = move |state: &State| Ok(Input::command(state.name_of(&caller), command(state, &caller)?));
    let mut answers = writer.submit(Submission::Guarded(Arc::new(guard))).await?;
    Ok(answers.pop().ok_or_else(Error::not_found)?.obeyed()?)
}
