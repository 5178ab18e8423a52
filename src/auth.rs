//! Who is calling: keys, tokens and the one verifier.

mod erasure_key;
pub mod key_files;
mod keys;
mod login;
mod tokens;

use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use tokio::sync::watch;

pub use self::erasure_key::ErasureKeyFile;
pub use self::keys::{HmacKey, KeyFault, Keys};
pub use self::login::{Login, Person};
pub use self::tokens::{API_AUDIENCE, Claims, Issuer, REGISTRY_AUDIENCE};
use crate::clock::Clock;
use crate::config::{Config, Secret};
use crate::domain::account::Account;
use crate::domain::credential::{Credential, CredentialKind};
use crate::domain::ids::same_name;
use crate::domain::input::{Command, Outcome};
use crate::domain::people::{SIGNS_IN_AS_ANOTHER, SignIn};
use crate::domain::rights::Caller;
use crate::domain::{Input, State};
use crate::effects::Services;
use crate::writer::{Handle, Unavailable};

const COMPARED_WITHIN: Duration = Duration::from_secs(6);
/// No token of Tenure's or Keycloak's comes near this.
const LONGEST_TOKEN: usize = 16 << 10;

/// 256 random bits, as text that is safe in URLs, headers and TOML.
pub fn random_secret() -> String {
    hex::encode(random_bytes::<32>())
}

pub fn random_bytes<const N: usize>() -> [u8; N] {
    let mut bytes = [0; N];
    getrandom::fill(&mut bytes).expect("the system has randomness");
    bytes
}

#[derive(Debug, thiserror::Error)]
pub enum Denial {
    /// Says nothing of why, so that a forger learns nothing.
    #[error("the token is not valid")]
    Invalid,
    /// The token is good, and its person is not let in.
    #[error("{0}")]
    Person(&'static str),
    #[error("the login issuer does not answer")]
    IssuerDown,
    #[error(transparent)]
    Unavailable(#[from] Unavailable),
}

pub struct Verifier {
    operator_token: Option<Secret>,
    pub issuer: Issuer,
    pub login: Option<Login>,
    /// People choose their own usernames, so a name alone does not say who has signed in.
    requires_verified_email: bool,
    writer: Handle,
    services: Arc<Services>,
    is_compared: watch::Receiver<bool>,
}

impl Verifier {
    pub fn new(
        config: &Config,
        public_url: &str,
        writer: Handle,
        services: Arc<Services>,
        is_compared: watch::Receiver<bool>,
    ) -> Result<Self> {
        let login = config.login.as_ref().map(Login::new).transpose()?;
        Ok(Self {
            operator_token: config.http.operator_token.clone(),
            issuer: Issuer::new(&config.tokens, public_url)?,
            login,
            requires_verified_email: config.keycloak.values().any(|keycloak| keycloak.require_verified_email.0),
            writer,
            services,
            is_compared,
        })
    }

    /// After a restore, the state may take a replaced token for live until the log has been compared.
    pub async fn await_comparison(&self) -> Result<(), Unavailable> {
        let mut is_compared = self.is_compared.clone();
        let compared = tokio::time::timeout(COMPARED_WITHIN, is_compared.wait_for(|is_compared| *is_compared));
        compared.await.map(drop).map_err(|_| Unavailable::Comparing)
    }

    pub fn is_operator(&self, token: &str) -> bool {
        self.operator_token.as_ref().is_some_and(|own| own.matches(token))
    }

    /// Who holds a bearer token: the operator, an account, or a person from the login issuer.
    pub async fn caller(&self, token: &str) -> Result<Caller, Denial> {
        if self.is_operator(token) {
            return Ok(Caller::Operator);
        }
        if let Some(caller) =
            self.account(token, &[API_AUDIENCE], |_, _, _, account| Caller::Account(account.serial)).await?
        {
            return Ok(caller);
        }
        let login = self.login.as_ref().filter(|_| token.len() <= LONGEST_TOKEN).ok_or(Denial::Invalid)?;
        self.person(login.verify_access_token(token).await?).await
    }

    /// Checks an account's token: its signature, audience and expiry, and then its generation and
    /// that its credential, its account and each scope above that are live. Every route comes here.
    pub async fn account<T: Send + 'static>(
        &self,
        token: &str,
        audiences: &[&str],
        look: impl FnOnce(&State, Claims, &Credential, &Account) -> T + Send + Sync + 'static,
    ) -> Result<Option<T>, Unavailable> {
        let now = Clock::System.now();
        let Some(claims) = Some(token)
            .filter(|token| token.len() <= LONGEST_TOKEN)
            .and_then(|token| self.issuer.verify(token, audiences, now))
        else {
            return Ok(None);
        };
        self.await_comparison().await?;
        self.writer
            .read(move |state| {
                let (credential, account) = state.live_credential(claims.credential, claims.generation, now)?;
                // After a restore a generation's number is given out again, and only the time tells the two apart.
                let is_this_one =
                    credential.kind == CredentialKind::DeviceGrant || claims.iat == credential.issued_at.seconds();
                is_this_one.then(|| look(state, claims, credential, account))
            })
            .await
    }

    /// The caller behind a console session. Its username is up to eight hours old, so it ties nobody to a user.
    pub async fn returning_person(&self, Person { subject, username, .. }: Person) -> Result<Caller, Denial> {
        let name = username.clone();
        match self.writer.read(move |state| state.sign_in(&subject, &name)).await? {
            SignIn::As(caller) => Ok(caller),
            SignIn::Refused(reason) => Err(Denial::Person(reason)),
            SignIn::First { .. } | SignIn::KnownAsAnother { .. } => Ok(Caller::Stranger(username)),
        }
    }

    /// The caller that someone whom the login issuer vouches for is here.
    pub async fn person(&self, Person { subject, username, email }: Person) -> Result<Caller, Denial> {
        // One round for each step: forgetting an old id, tying the new one, and finding the user by it.
        for _ in 0..3 {
            let asked = (subject.clone(), username.clone());
            match self.writer.read(move |state| state.sign_in(&asked.0, &asked.1)).await? {
                SignIn::As(caller) => return Ok(caller),
                SignIn::Refused(reason) => return Err(Denial::Person(reason)),
                SignIn::KnownAsAnother { user, connection, id } => {
                    let found = async { self.services.keycloak(&connection)?.user(&id).await };
                    if found.await.map_err(|_| Denial::IssuerDown)?.is_some() {
                        return Err(Denial::Person(SIGNS_IN_AS_ANOTHER));
                    }
                    self.writer.decide(Outcome::KeycloakUserGone { user, connection, id }).await?;
                }
                SignIn::First { email: known, .. }
                    if self.requires_verified_email && (email.is_empty() || !same_name(&email, &known)) =>
                {
                    return Err(Denial::Person("a first sign-in needs the user's own email address, verified"));
                }
                SignIn::First { user, .. } => {
                    _ = self
                        .writer
                        .decide(Input::command(username.clone(), Command::SignIn { user, subject: subject.clone() }))
                        .await?
                }
            }
        }
        Err(Denial::Invalid)
    }
}
