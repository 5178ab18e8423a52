//! Erasing a person: the one change that is ever made to the log.
//!
//! It is one transaction under the head's lock, which reads the log four times: for whose each record and
//! username is, for the person's values, to replace those, and to write the read models anew.

mod choosing;
mod owners;
mod search;
mod values;

use anyhow::{Context, Result, anyhow};
use serde::Serialize;

use self::choosing::Chooser;
use self::owners::Owners;
use self::values::Values;
use super::erased_entries::Changed;
use super::rebuild::rebuild_and_commit;
use super::source::DatabaseWalk;
use crate::clock::Clock;
use crate::domain::erasure::{Erasure, ErasureFact, ErasureKey, Known};
use crate::domain::ids::{Position, Serial, Text, UserId};
use crate::domain::log::outline::pseudonym;
use crate::domain::log::{Entry, Fact, GENESIS, Head, Kind};
use crate::domain::membership::Stage;
use crate::domain::people::Standing;
use crate::domain::revocation::Who;
use crate::domain::{Refusal, State};
use crate::store::{LONG_TIMEOUT, RejectionQuery, Session, Store};
use crate::writer::Salts;

pub struct Request {
    /// An id, a username or an address.
    pub person: Text,
    pub by: Text,
    pub reason: Text,
}

#[derive(Default, Serialize)]
pub struct Report {
    pub pseudonym: Text,
    /// Of `person.erased`. `None` if nothing was written.
    pub position: Option<Position>,
    pub was_erased_already: bool,
    /// How many of the log's it changes.
    pub entries: usize,
    /// Those among them from before entries had salts.
    pub unsalted: usize,
    /// What was looked for. Only a plan has them.
    pub values: Vec<String>,
    /// What stays in the database, or is lost with it.
    pub warnings: Vec<String>,
    /// The copies that only the operator can clean.
    pub elsewhere: Vec<&'static str>,
}

const IN_POSTGRESQL: &str = "PostgreSQL's old pages and statistics, until `VACUUM (FULL, ANALYZE)`; and its WAL, WAL \
                             archives and standbys";
const ELSEWHERE: [&str; 4] = [
    "the NATS streams of events and of facts: delete their messages, or let them age out",
    "backups, exports, proofs and reports that were made before now",
    "Tenure's own log output, and mail that was sent",
    "Keycloak, the platform, and whatever has read the published facts",
];

/// Says what [`erase`] would do, and writes nothing.
pub async fn plan(store: &Store, key: &dyn ErasureKey, request: &Request) -> Result<Report> {
    let mut session = store.snapshot().await?;
    let report = match Erasing::begin(&mut session, key, request).await? {
        Begun::Done(report) => report,
        Begun::ToDo(mut erasing) => {
            erasing.replace(&mut session, false).await?;
            erasing.report(&mut session).await?
        }
    };
    Ok(report.with_copies(store))
}

/// `fingerprint` is that of `key`. Asked again for the same person, it only finishes cleaning the database's files.
pub async fn erase(store: &Store, key: &dyn ErasureKey, fingerprint: &str, request: &Request) -> Result<Report> {
    store.require_writable().await?;
    let mut session = store.write(LONG_TIMEOUT).await?;
    let report = match Erasing::begin(&mut session, key, request).await? {
        Begun::Done(report) => {
            drop(session);
            report
        }
        Begun::ToDo(mut erasing) => {
            session.unguard_log().await?;
            erasing.replace(&mut session, true).await?;
            session.guard_log().await?;
            let report = erasing.report(&mut session).await?;
            let position = erasing.record(&mut session, key, fingerprint, request).await?;
            rebuild_and_commit(session).await.context("nothing was erased")?;
            Report { position: Some(position), values: Vec::new(), ..report }
        }
    };
    store.wipe_deleted_text().await.map_err(|error| {
        let name = &report.pseudonym;
        anyhow!(
            "they are erased, but SQLite's files still hold their values: {error:#}\n  hint: run `tenure erase {name}`"
        )
    })?;
    Ok(report.with_copies(store))
}

impl Report {
    fn with_copies(self, store: &Store) -> Self {
        Self {
            elsewhere: store.is_on_postgres().then_some(IN_POSTGRESQL).into_iter().chain(ELSEWHERE).collect(),
            ..self
        }
    }
}

enum Begun {
    Done(Report),
    ToDo(Box<Erasing>),
}

struct Erasing {
    head: Head,
    chooser: Chooser,
    changed: Changed,
    unsalted: usize,
}

async fn walk(session: &mut Session, head: Head, mut visit: impl FnMut(&Entry) -> Result<()>) -> Result<()> {
    let mut walk = DatabaseWalk::new(head);
    while let Some(entries) = walk.page(session).await.context("the log is damaged, so nothing was erased")? {
        entries.iter().try_for_each(&mut visit)?;
        tokio::task::yield_now().await;
    }
    Ok(())
}

impl Erasing {
    async fn begin(session: &mut Session, key: &dyn ErasureKey, request: &Request) -> Result<Begun> {
        let (head, state) = (session.head().await?, session.load(|_| true).await?);
        let found = state.person_called(&request.person);
        let earlier = match &found {
            Ok(person) => state.erasures.get(&person.as_str().into()),
            Err(_) => [Known::Id(&UserId::new(&request.person)), Known::Username(request.person.trim())]
                .into_iter()
                .find_map(|known| state.erasure_of(known, key)),
        };
        if let Some(Erasure { pseudonym, .. }) = earlier.cloned() {
            return Ok(Begun::Done(Report { pseudonym, was_erased_already: true, ..Report::default() }));
        }
        let person = found?;
        require_suspended(&state, &person)?;

        let mut owners = Owners::of(person);
        walk(session, head, |entry| owners.learn(entry)).await?;
        require_ended(&state, &owners)?;
        drop(state);

        let mut values = Values::default();
        let mut subjects = owners.subjects();
        walk(session, head, |entry| subjects.of(entry).map(|subject| values.learn(entry, &subject))).await?;
        let chooser = Chooser::new(owners, values);
        Ok(Begun::ToDo(Box::new(Self { head, chooser, changed: Changed::default(), unsalted: 0 })))
    }

    fn position(&self) -> Position {
        self.head.position + 1
    }

    async fn replace(&mut self, session: &mut Session, writes: bool) -> Result<()> {
        let (mut walk, mut subjects, by) =
            (DatabaseWalk::new(self.head), self.chooser.owners.subjects(), self.position());
        while let Some(entries) = walk.page(session).await? {
            for entry in entries {
                let Some(chosen) = self.chooser.choose(&entry, &subjects.of(&entry)?) else { continue };
                let erased = entry.erased(&chosen, by).map_err(anyhow::Error::msg)?;
                self.changed.add(&erased, by).map_err(anyhow::Error::msg)?;
                self.unsalted += usize::from(!entry.has_salt() && !entry.is_erased());
                if writes {
                    session.replace_with_erased(erased).await?;
                }
            }
            tokio::task::yield_now().await;
        }
        Ok(())
    }

    async fn report(&self, session: &mut Session) -> Result<Report> {
        let mut warnings = self.chooser.what_stays();
        if self.unsalted > 0 {
            warnings.push(format!(
                "{} of the entries were written without a salt, so whoever has the log can confirm a guess at what they held.",
                self.unsalted
            ));
        }
        let open =
            session.rejections(&RejectionQuery { open: true, ..RejectionQuery::as_of(self.head.position) }).await?;
        let open = super::rejections::Rejection::at(session, &open).await?;
        for rejection in open.iter().filter(|it| self.changed.positions.binary_search(&it.position).is_ok()) {
            warnings.push(format!(
                "The rejected or flagged {} at position {} loses its body, and cannot be retried afterwards.",
                rejection.name, rejection.position
            ));
        }
        Ok(Report {
            pseudonym: pseudonym(self.position()),
            entries: self.changed.positions.len(),
            unsalted: self.unsalted,
            values: self.chooser.values(),
            warnings,
            ..Report::default()
        })
    }

    /// Appends `person.erased`.
    async fn record(
        self,
        session: &mut Session,
        key: &dyn ErasureKey,
        fingerprint: &str,
        request: &Request,
    ) -> Result<Position> {
        let (position, name) = (self.position(), pseudonym(self.position()));
        let hidden = |text: &Text| if self.chooser.is_mentioned_in(text) { name.clone() } else { text.clone() };
        let digests = self.chooser.owners.known_by().into_iter().map(|known| known.digest(key, fingerprint));
        let erasure = Erasure {
            by: hidden(&request.by),
            reason: hidden(&request.reason),
            pseudonym: name.clone(),
            entries: self.changed.positions.len(),
            unsalted: self.unsalted,
            key: fingerprint.into(),
            digests: digests.collect::<Option<_>>().context("tokens.hmac_key_file has just been replaced")?,
            ..Erasure::default()
        };
        let outlines = self.changed.outlines();
        let fact = ErasureFact::Erased { erasure: Box::new(erasure), outlines, positions: self.changed.positions };
        let (name, data) = Fact::from(fact).to_parts();

        let time = Clock::System.now().max(self.head.time);
        let (actor, body) = Default::default();
        let mut entry = Entry { position, time, kind: Kind::Fact, name, actor, cause: 0, data, body, hash: GENESIS };
        entry.add_salt(&Salts::default().take());
        entry.hash = entry.hash_after(&self.head.hash);
        session.set_head(&Head { position, time, hash: entry.hash, ..self.head }).await?;
        session.append(vec![entry]).await?;
        Ok(position)
    }
}

fn require_suspended(state: &State, person: &Who) -> Result<(), Refusal> {
    if state.person_view(person).state != Standing::Active {
        return Ok(());
    }
    let name = state.name_of_person(person);
    Err(Refusal::conflict("", format!("{name} is active: deactivate them first, and wait until that is confirmed")))
}

/// A call that is still to be made needs the values that would be erased.
fn require_ended(state: &State, owners: &Owners) -> Result<(), Refusal> {
    let is_theirs = |record: Serial| owners.has_record(record);
    let memberships = state.memberships.iter().filter(|held| is_theirs(held.id.into())).map(|held| match held.stage {
        Stage::Settling(_) | Stage::Dismissed(_) => {
            format!("the membership {} is settling, as after an unanswered call", held.id)
        }
        Stage::Watched => format!("an add may still land for the membership {}: dismiss it if none can", held.id),
        Stage::Revoking | Stage::Revoked => format!("the revocation of the membership {} is not confirmed", held.id),
        Stage::Adding | Stage::Waiting | Stage::Active => format!("they still have the membership {}", held.id),
    });
    let bindings = state.bindings.iter().filter(|it| is_theirs(it.id.into()));
    let bindings = bindings.map(|binding| format!("they still have the binding {}", binding.id));
    let jobs = state.jobs.iter().filter(|job| is_theirs(job.id.into()));
    let jobs = jobs.map(|job| format!("a {} of theirs is queued", job.kind.lane_and_action().1.as_str()));
    match memberships.chain(bindings).chain(jobs).next() {
        None => Ok(()),
        Some(reason) => Err(Refusal::conflict("", format!("they cannot be erased yet, since {reason}"))),
    }
}
