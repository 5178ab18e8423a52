//! `POST /api/v1/reconcile`

use axum::Json;
use axum::extract::{Request, State};
use indicatif::ProgressBar;
use serde_json::Value;

use crate::audit::dry_run;
use crate::clock::Clock;
use crate::domain::Refusal;
use crate::domain::input::lenient::Flag;
use crate::domain::log::Via;
use crate::domain::reconcile::Run;
use crate::domain::rights::Caller;
use crate::domain::time::Timestamp;
use crate::http::extract::{ArrivingBody, Fields, parse_body};
use crate::http::problem::{Problem, Reply};
use crate::http::{Routes, Shared};
use crate::ingest::envelope::Delivery;
use crate::ingest::reconcile::{Listing, Reconciled, source_named};
use crate::ingest::table;

const PARAMETERS: [&str; 7] = ["source", "covers", "offering", "as_of", "dry_run", "no_mail", "encoding"];

pub fn add(routes: &mut Routes) {
    routes
        .post("/api/v1/reconcile", "Compare with all that a source holds, as events or a table. For staff", reconcile)
        .query(&PARAMETERS)
        .takes::<Value>()
        .gives::<Report>(200);
}

#[derive(serde::Serialize, schemars::JsonSchema)]
struct Report {
    #[serde(flatten)]
    done: Reconciled,
    #[schemars(with = "String")]
    as_of: Timestamp,
    /// About how a table was read.
    warnings: Vec<String>,
}

/// Names are taken with `-` too, as the command has them. Any other is refused: it may be a misspelt `dry_run`.
struct Parameters(Vec<(String, String)>);

impl Parameters {
    fn of(query: &Fields) -> Reply<Self> {
        let all: Vec<_> = query.0.iter().map(|(name, value)| (name.replace('-', "_"), value.to_owned())).collect();
        match all.iter().find(|(name, _)| !PARAMETERS.contains(&name.as_str())) {
            Some((name, _)) => Err(Problem::invalid("", format!("{name:?} is none of {}", PARAMETERS.join(", ")))),
            None => Ok(Self(all)),
        }
    }

    fn all<T, E: ToString>(&self, name: &'static str, parse: impl Fn(&str) -> Result<T, E>) -> Reply<Vec<T>> {
        let values = self.0.iter().filter(|(found, _)| found == name);
        values.map(|(_, value)| parse(value).map_err(|error| Problem::invalid(name, error.to_string()))).collect()
    }

    /// One without a value is set.
    fn flag(&self, name: &'static str) -> Reply<bool> {
        let parse = |text: &str| serde_json::from_value(if text.is_empty() { "true" } else { text }.into());
        Ok(self.all(name, parse)?.into_iter().any(|Flag(is_set)| is_set))
    }

    fn run(&self, now: Timestamp) -> Reply<Run> {
        let as_of = self.all("as_of", str::parse::<Timestamp>)?.pop().unwrap_or(now);
        if as_of > now {
            return Err(Problem::invalid("as_of", "is in the future"));
        }
        Ok(Run {
            source: self.all("source", source_named)?.pop().ok_or_else(|| Problem::invalid("source", "is missing"))?,
            as_of,
            covers: self
                .all("covers", |kinds| kinds.split(',').map(str::parse).collect::<Result<Vec<_>, _>>())?
                .concat(),
            offerings: self.all("offering", str::parse)?,
            ..Run::default()
        })
    }
}

async fn reconcile(State(app): State<Shared>, caller: Caller, query: Fields, request: Request) -> Reply<Json<Report>> {
    let name = app
        .look(&caller, |state, caller| {
            let name = state.is_staff(caller).then(|| state.name_of(caller));
            name.ok_or_else(|| Refusal::forbidden("only the operator and staff may reconcile"))
        })
        .await?;
    let (parameters, now) = (Parameters::of(&query)?, Clock::System.now());
    let began = app.writer.read_at(|_, head| head.position).await?;
    let run = Run { began, limits: app.limits, ..parameters.run(now)? };
    let (encoding, silent) = (parameters.all("encoding", table::encoding_named)?.pop(), parameters.flag("no_mail")?);
    let is_dry = parameters.flag("dry_run")?;

    let caller = name.clone();
    let read = move |body: ArrivingBody| {
        let delivery = Delivery { via: Via::Http, received: now, caller, ..Delivery::default() };
        let listing = table::open(body, encoding)
            .and_then(|it| Ok((Listing::read(run, it.items, &delivery, silent)?, it.warnings)));
        listing.map_err(|error| Problem::invalid("", format!("nothing was taken: {error:#}")))
    };
    let (listing, warnings) = parse_body(request, read).await?;
    let (as_of, progress) = (listing.run.as_of, ProgressBar::hidden());
    let done = if is_dry {
        let mut snapshot = dry_run::Snapshot::of(&app.store).await?;
        let done = listing.decide(&mut snapshot.begin(app.erasure_key.clone()).await?, &name, &progress).await;
        done.map(|done| Reconciled { hold: None, ..done })
    } else {
        listing.decide(&mut app.waiting_writer.clone(), &name, &progress).await
    };
    let done = done.map_err(|error| match error.downcast::<Refusal>() {
        Ok(refusal) => Problem::from(refusal),
        Err(other) => Problem::from(other),
    })?;
    Ok(Json(Report { done, as_of, warnings }))
}
