//! What an erasure tells the operator.

use anyhow::{Result, bail};
use serde::Serialize;

use super::Erasing;
use crate::audit::rejections::Rejection;
use crate::domain::Refusal;
use crate::domain::ids::{Position, Text};
use crate::domain::input::events::may_revoke;
use crate::domain::log::outline::pseudonym;
use crate::store::{RejectionQuery, Session, Store};

const IN_POSTGRESQL: &str =
    "PostgreSQL's old pages and statistics, until `VACUUM (FULL, ANALYZE)`; and its WAL, WAL archives and standbys";
const ELSEWHERE: [&str; 4] = [
    "The NATS streams of events and of facts, if you use NATS: delete their messages, or let them age out",
    "Backups, exports, proofs and reports that were made before now",
    "Tenure's own log output, and mail that was sent",
    "Keycloak, the platform, and whatever has read the published facts",
];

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

impl Report {
    pub(super) fn with_copies(self, store: &Store) -> Self {
        let elsewhere = store.is_on_postgres().then_some(IN_POSTGRESQL).into_iter().chain(ELSEWHERE).collect();
        Self { elsewhere, ..self }
    }
}

impl Erasing {
    /// Refuses, if an open revocation of someone else would be lost with its body.
    pub(super) async fn report(&self, session: &mut Session) -> Result<Report> {
        let mut warnings = self.chooser.what_stays();
        warnings.extend(self.strange_in.iter().map(|path| {
            format!(
                "A sweep found them in {path}. That finding goes as a whole: remove them in Keycloak before the next."
            )
        }));
        if self.unsalted > 0 {
            let count = self.unsalted;
            warnings.push(format!(
                "{count} entries were written without a salt, so whoever has the log can confirm a guess at what they held."
            ));
        }

        let open = RejectionQuery { open: true, ..RejectionQuery::as_of(self.head.position) };
        let open = session.rejections(&open).await?;
        for Rejection { position, name, .. } in Rejection::at(session, &open).await? {
            let event = format!("rejected or flagged {name} at position {position}");
            if may_revoke(&name) && self.about_others.binary_search(&position).is_ok() {
                let reason = format!("the {event} names someone else, and would lose its body: deal with it first");
                bail!(Refusal::conflict("", reason));
            }
            if self.changed.positions.binary_search(&position).is_ok() {
                warnings.push(format!("The {event} loses its body, and cannot be retried afterwards."));
            }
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
}
