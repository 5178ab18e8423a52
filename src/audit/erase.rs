//! Erasing a person: the one change that is ever made to the log.
//!
//! It is one transaction under the head's lock, which reads the log four times: for whose each record and
//! username is, for the person's values, to replace those, and to write the read models anew.

mod choosing;
mod conditions;
mod owners;
mod report;
mod search;
mod values;

use anyhow::{Context, Result, anyhow};

use self::choosing::Chooser;
use self::conditions::Found;
use self::owners::Owners;
pub use self::report::Report;
use self::values::Values;
use super::erased_entries::Changed;
use super::rebuild::rebuild_and_commit;
use super::source::DatabaseWalk;
use crate::clock::Clock;
use crate::domain::erasure::{Erasure, ErasureFact, ErasureKey, Known};
use crate::domain::ids::{Position, Text};
use crate::domain::log::outline::pseudonym;
use crate::domain::log::{Entry, Fact, GENESIS, Head, Kind, Receipt};
use crate::store::{LONG_TIMEOUT, Session, Store};
use crate::writer::Salts;

pub struct Request {
    /// An id, a username or an address.
    pub person: Text,
    pub by: Text,
    pub reason: Text,
}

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

enum Begun {
    Done(Report),
    ToDo(Box<Erasing>),
}

struct Erasing {
    head: Head,
    chooser: Chooser,
    changed: Changed,
    unsalted: usize,
    /// What tells a repeat of each erased event.
    events: Vec<String>,
    /// The positions of the erased events that name someone else too.
    about_others: Vec<Position>,
    /// The groups whose open finding of drift names them.
    strange_in: Vec<String>,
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
        let person = match conditions::find(&state, request.person.trim(), key)? {
            Found::Person(person) => person,
            Found::Erased(pseudonym) => {
                return Ok(Begun::Done(Report { pseudonym, was_erased_already: true, ..Report::default() }));
            }
        };
        conditions::require_suspended(&state, &person)?;
        conditions::require_unused(&state, &pseudonym(head.position + 1))?;

        let mut owners = Owners::of(person);
        walk(session, head, |entry| owners.learn(entry)).await?;
        conditions::require_ended(&state, &owners)?;
        let drifted = state.groups.iter().filter_map(|group| Some((group.path.to_string(), group.drift.clone()?)));
        let drift: Vec<(String, Text)> = drifted.collect();
        drop(state);

        let mut values = Values::default();
        let mut subjects = owners.subjects();
        walk(session, head, |entry| subjects.of(entry).map(|subject| values.learn(entry, &subject))).await?;
        let chooser = Chooser::new(owners, values);
        let strange_in = drift.into_iter().filter(|(_, found)| chooser.is_mentioned_in(found)).map(|(path, _)| path);
        let (changed, events, about_others) = Default::default();
        let strange_in = strange_in.collect();
        Ok(Begun::ToDo(Box::new(Self { head, chooser, changed, unsalted: 0, events, about_others, strange_in })))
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
                if entry.kind == Kind::Event && !entry.body.is_empty() {
                    let receipt: Receipt = serde_json::from_str(&entry.data)?;
                    self.events.extend(receipt.identity().map(|_| Known::Event(&receipt, receipt.content).text()));
                    self.about_others.extend(self.chooser.names_others(&entry).then_some(entry.position));
                }
                if writes {
                    session.replace_with_erased(erased).await?;
                }
            }
            tokio::task::yield_now().await;
        }
        Ok(())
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
        let known = self.chooser.owners.known_by().into_iter().map(Known::text).chain(self.events);
        let digests = known.map(|text| key.tag(fingerprint, &text));
        let erasure = Erasure {
            by: hidden(&request.by),
            reason: hidden(&request.reason),
            pseudonym: name.clone(),
            entries: self.changed.positions.len(),
            unsalted: self.unsalted,
            key_fingerprint: fingerprint.into(),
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
