//! The command line. Results go to stdout, and logs and progress to stderr.

mod accounts;
mod acknowledge;
mod activate;
mod bindings;
mod by_hand;
mod check;
mod checkpoint;
mod cleanup;
mod context;
mod credentials;
mod deactivate;
mod demo;
mod dry_run;
mod effects;
mod erase;
mod events_file;
mod examples;
mod export;
mod filters;
mod grant;
mod groups;
mod holds;
mod ingest;
mod init;
mod keys;
mod log;
mod memberships;
mod output;
mod people;
mod prove;
mod publish;
mod rebuild;
mod reconcile;
mod rejected;
mod replay;
mod restore;
mod review;
mod revoke;
mod run;
mod schema;
mod status;
mod undo;
mod verify;
mod waiting;
mod why;

use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::Result;
use clap::{CommandFactory, FromArgMatches, Parser, Subcommand};

use self::context::Context;
use crate::config::{ConfigError, LogFormat};

/// Keeps Keycloak and service accounts in step with a platform's events, and shows who had what, when and why.
#[derive(Parser)]
#[command(name = "tenure", version, after_help = "New here? Try `tenure demo`, then `tenure init`.")]
struct Arguments {
    /// The config file [default: tenure.toml, if there is one]
    #[arg(long, global = true, env = "TENURE_CONFIG", value_name = "FILE")]
    config: Option<PathBuf>,
    /// How logs are written, in place of log.format
    #[arg(long, global = true, value_name = "FORMAT")]
    log_format: Option<LogFormat>,
    #[command(subcommand)]
    command: Command,
}

macro_rules! commands {
    ($($(#[$meta:meta])* $variant:ident($module:ident),)*) => {
        #[derive(Subcommand)]
        enum Command {
            $($(#[$meta])* $variant($module::Arguments),)*
            /// Print shell completions
            Completions {
                /// The shell that they are for
                shell: clap_complete::Shell,
            },
        }

        async fn dispatch(command: Command, context: Context) -> Result<()> {
            match command {
                $(Command::$variant(arguments) => Box::pin($module::run(arguments, &context)).await,)*
                Command::Completions { shell } => {
                    let mut script = Vec::new();
                    clap_complete::generate(shell, &mut Arguments::command(), "tenure", &mut script);
                    output::text(String::from_utf8_lossy(&script))
                }
            }
        }
    };
}

commands! {
    /// Run the worker and the HTTP server
    Run(run),
    /// Tell the story of the examples, or of FILE, with stand-ins and no services
    Demo(demo),
    /// Write a commented tenure.toml, and make the database
    Init(init),
    /// Try the config and each connection, and say how to mend what fails
    Check(check),
    /// Send events to NATS
    Publish(publish),
    /// Append events without NATS; the worker does the work
    Ingest(ingest),
    /// Give a person a role on a resource or an offering
    Grant(grant),
    /// End some or all of a person's memberships
    Revoke(revoke),
    /// End all of a person's memberships, roles and flags, and refuse them new ones
    Deactivate(deactivate),
    /// Let a deactivated person be granted access again. Nothing is restored
    Activate(activate),
    /// Compare with all that a source holds: grant what is missing, and end what it no longer lists
    Reconcile(reconcile),
    /// List removals that wait for approval, and approve or dismiss them
    Holds(holds),
    /// Give back what some entries of the log took by mistake
    Undo(undo),
    /// Replace a former person's id, names and addresses by a pseudonym, in the log too
    Erase(erase),
    /// Show lag, queued work, connections, jobs and what to do next
    Status(status),
    /// List people, with their flags and platform roles
    People(people),
    /// List memberships
    Memberships(memberships),
    /// List groups, or take over ones that exist in Keycloak
    Groups(groups),
    /// List service accounts, or settle one that is stuck
    Accounts(accounts),
    /// List the credentials of service accounts. No token is shown
    Credentials(credentials),
    /// List the roles that Tenure gives users, accounts and groups
    Bindings(bindings),
    /// Show or adopt the keys that sign tokens and checkpoints
    Keys(keys),
    /// List queued work, with attempts and the next try
    Effects(effects),
    /// List rejected events with the reasons, and retry or dismiss them
    Rejected(rejected),
    /// List log entries
    Log(log),
    /// Queue a cleanup job now
    Cleanup(cleanup),
    /// Record that a gap has been dealt with
    Acknowledge(acknowledge),
    /// Tell the history of a person, account, group or project
    Why(why),
    /// Show the state at any moment, from the log or an export
    Replay(replay),
    /// Show who had what from when to when, and how long revocations took
    Review(review),
    /// Write the log to stdout as JSON Lines
    Export(export),
    /// Load an export into an empty database
    Restore(restore),
    /// Check the hash chain, and that the read models, the queue and the cursor agree with it
    Verify(verify),
    /// Print a signed checkpoint of the log, cosigned by the witnesses that answer
    Checkpoint(checkpoint),
    /// Print one entry with the proof that a signed checkpoint covers it
    Prove(prove),
    /// Rebuild the read models from the log, and mend the queue and the cursor
    Rebuild(rebuild),
    /// Write the events' JSON Schemas and AsyncAPI document
    Schema(schema),
}

pub fn main() -> ExitCode {
    let matches = examples::added_to(Arguments::command()).get_matches();
    let Arguments { config, log_format, command } =
        Arguments::from_arg_matches(&matches).unwrap_or_else(|error| error.exit());
    let result = tokio::runtime::Runtime::new().map_err(anyhow::Error::from).and_then(|runtime| {
        let result = runtime.block_on(dispatch(command, Context::new(config, log_format)));
        // A thread may still be reading standard input.
        runtime.shutdown_background();
        result
    });
    let Err(error) = result else { return ExitCode::SUCCESS };
    if error.is::<output::Closed>() {
        return ExitCode::SUCCESS;
    }
    output::note(format!("error: {}", message(&error)));
    ExitCode::from(if error.is::<ConfigError>() { 2 } else { 1 })
}

/// The chain of causes, without the repeats of errors that quote their own source.
fn message(error: &anyhow::Error) -> String {
    error
        .chain()
        .map(ToString::to_string)
        .reduce(|told, cause| if told.contains(&cause) { told } else { format!("{told}: {cause}") })
        .unwrap_or_default()
}
