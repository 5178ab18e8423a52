//! `tenure demo`

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Result, bail, ensure};

use super::events_file::FileOptions;
use super::ingest::{Intake, summary};
use super::output::{self, Format, Json, Listing, printable};
use super::run::told_to_stop;
use super::{Context, accounts, memberships};
use crate::audit::Source;
use crate::audit::timeline::{Step, Timeline};
use crate::config::{self, Config};
use crate::domain::ids::Text;
use crate::domain::input::lenient::Flag;
use crate::domain::{Input, State};
use crate::effects::{Services, backend, keycloak};
use crate::http;
use crate::ingest::items::Items;
use crate::store::Store;
use crate::worker::Worker;
use crate::writer::Submission;

const EXAMPLES: &[u8] = include_bytes!("../../events/examples/lifecycle.jsonl");
/// Each of the first events is carried out before the next, so that the story has every step.
const ONE_BY_ONE: usize = 200;
const IDLE_WITHIN: Duration = Duration::from_secs(120);

#[derive(clap::Args)]
pub struct Arguments {
    /// Events of your own; - is stdin
    file: Option<PathBuf>,
    /// Keep the console open afterwards
    #[arg(long)]
    serve: bool,
    /// Where the console listens
    #[arg(long, default_value = "127.0.0.1:8470", value_name = "ADDRESS")]
    listen: std::net::SocketAddr,
    #[command(flatten)]
    json: Json,
}

pub async fn run(Arguments { file, serve, listen, json }: Arguments, _: &Context) -> Result<()> {
    let items = file.as_deref().map_or_else(|| Ok(Items::new(EXAMPLES)?), |file| FileOptions::default().open(file))?;
    let mut intake = Intake::new(file.as_deref().unwrap_or(Path::new("examples")), items);
    let chunks: Vec<_> = (0..)
        .map_while(|count| intake.chunk(if count < ONE_BY_ONE { 1 } else { 1000 }).transpose())
        .collect::<Result<_>>()?;

    let (folder, token) = (tempfile::tempdir()?, crate::auth::random_secret());
    let mut config = config(chunks.iter().flat_map(|(inputs, _)| inputs), folder.path());
    (config.http.listen, config.http.operator_token) = (listen, Some(token.as_str().into()));
    let absent: &[&str] = if file.is_none() { &["newcomer"] } else { &[] };
    let realms: BTreeMap<&str, _> = config
        .keycloak
        .keys()
        .map(|name| (name.as_str(), Arc::new(keycloak::StandIn::with_everyone_but(absent))))
        .collect();
    let services = Services::standing_in(&config, |name| realms[name].clone(), Arc::new(backend::StandIn::default()));
    let listener = if serve { Some(http::bind(&config).await?) } else { None };
    let worker = Worker::start(&config, Store::scratch(folder.path()).await?, services).await?;

    let shown = async {
        for (inputs, places) in chunks {
            let answers = worker.writer.submit(Submission::Inputs(inputs)).await?;
            // The examples hold a rejection on purpose, which the story tells.
            if file.is_some() {
                intake.account_for(places, &answers)
            } else {
                answers.iter().for_each(|answer| intake.counts.add(answer))
            }
            until_idle(&worker).await?;
        }
        show(&worker.store, realms.values().flat_map(|realm| realm.contents()).collect(), &intake, json).await?;
        let Some(listener) = listener else { return Ok(()) };
        let (stop, server) = (told_to_stop()?, http::Server::start(listener, &config, &worker)?);
        output::note(format!(
            "The console is at http://{}/ until Ctrl-C. Sign in with the operator token {token}",
            server.address
        ));
        stop.await;
        server.stop().await;
        anyhow::Ok(())
    };
    let result = shown.await;
    worker.stop().await;
    result?;
    ensure!(
        file.is_none() || intake.counts.accepted > 0 || intake.counts.rejected == 0,
        "none of the events could be obeyed"
    );
    Ok(())
}

/// A stand-in for each connection that the events name, and nothing that reaches outside.
fn config<'a>(inputs: impl Iterator<Item = &'a Input>, folder: &Path) -> Config {
    fn named(value: &serde_json::Value, names: &mut Vec<Text>) {
        names.extend(
            value
                .get("keycloak_connection")
                .and_then(|name| serde::Deserialize::deserialize(name).ok())
                .map(|crate::domain::input::lenient::Name(name)| name),
        );
        value.as_object().into_iter().flatten().for_each(|(_, inner)| named(inner, names));
    }
    let mut names = vec![Text::from("default")];
    for input in inputs {
        if let Input::Event(arrival) = input {
            named(&crate::ingest::envelope::data_of(&arrival.body, arrival.receipt.bare), &mut names);
        }
    }
    let keycloak = config::Keycloak {
        url: "http://stand-in.invalid".parse().unwrap_or_default(),
        realm: "demo".into(),
        ..Default::default()
    };
    let mut config = Config {
        keycloak: names.into_iter().map(|name| (name, keycloak.clone())).collect(),
        backend: Some(config::Backend::default()),
        ..Config::default()
    };
    config.nats.enabled = Flag(false);
    config.tokens = config::Tokens::kept_in(folder);
    config.checkpoints = config::Checkpoints::kept_in(folder);
    config
}

async fn until_idle(worker: &Worker) -> Result<()> {
    let deadline = tokio::time::Instant::now() + IDLE_WITHIN;
    while let Some(left) = worker.unfinished().await? {
        if tokio::time::Instant::now() > deadline {
            bail!("the demo did not come to rest: {left}");
        }
        tokio::time::sleep(Duration::from_millis(2)).await;
    }
    Ok(())
}

async fn show(
    store: &Store,
    groups: BTreeMap<String, std::collections::BTreeSet<String>>,
    intake: &Intake<'_>,
    json: Json,
) -> Result<()> {
    const STAND_INS: &str =
        "This is a demo on a temporary database. Keycloak and the backend are stand-ins, and nothing real is touched.";
    let (mut timeline, mut story) = (Timeline::default(), Vec::<Step>::new());
    Source::database(store)
        .await?
        .walk(|entry| Ok(entry.fact().map(|fact| story.extend(timeline.take(entry, fact.as_ref())))?))
        .await?;
    let state: State = store.snapshot().await?.load(|_| true).await?;
    if json.json {
        output::note(STAND_INS);
        let (memberships, accounts): (Vec<_>, Vec<_>) =
            (state.membership_views().collect(), state.account_views(true).collect());
        return json.report(
            &serde_json::json!({
                "events": intake.counts,
                "story": story,
                "memberships": memberships,
                "accounts": accounts,
                "keycloak": groups,
            }),
            "",
        );
    }
    output::text(format!("{STAND_INS}\n\nWhat happened"))?;
    Listing::of(Format::default(), &["step", "who", "what", "detail"], story)?;
    output::text("\nMemberships now")?;
    Listing::of(Format::default(), memberships::COLUMNS, state.membership_views())?;
    output::text("\nAccounts now")?;
    Listing::of(Format::default(), accounts::COLUMNS, state.account_views(true))?;
    output::text("\nWhat the stand-in Keycloak holds")?;
    for (path, members) in groups.iter().filter(|(_, members)| !members.is_empty()) {
        output::text(printable(&format!(
            "{path}: {}",
            members.iter().map(String::as_str).collect::<Vec<_>>().join(", ")
        )))?;
    }
    output::text(format!(
        "\n{}\nNext: `tenure demo --serve` opens the console, `tenure demo FILE` takes your own events, \
         and `tenure init` starts a real setup.",
        summary(&intake.counts)
    ))
}
