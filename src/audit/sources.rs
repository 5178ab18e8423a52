//! Finding in the log's events the sources of what format 1 stored without any.

use std::collections::BTreeMap;
use std::sync::Arc;

use anyhow::Result;

use crate::domain::input::Outcome;
use crate::domain::input::events::Event;
use crate::domain::log::{Entry, Fact, Kind, Receipt};
use crate::domain::membership::MembershipFact;
use crate::domain::operations::OperationsFact;
use crate::domain::people::PeopleFact;
use crate::domain::source::{API, Item, Source};
use crate::domain::{Input, State};
use crate::ingest::envelope;
use crate::store::Store;
use crate::writer::Handle;

#[derive(Default)]
struct Finder {
    state: State,
    found: BTreeMap<Item, Vec<Source>>,
    /// What the facts so far follow from: a source, and its event unless it was a command.
    origin: Option<(Source, Option<Event>)>,
}

pub async fn find_if_missing(writer: &Handle, store: &Store) -> Result<()> {
    if writer.read(|state| state.items_without_sources().next().is_some()).await? {
        writer.decide(Input::Outcome(Box::new(find(store).await?))).await?;
    }
    Ok(())
}

pub async fn find(store: &Store) -> Result<Outcome> {
    let mut finder = Finder::default();
    super::Source::database(store).await?.walk(|entry| finder.take(entry)).await?;
    finder.credit_origin();
    Ok(Outcome::SourcesFound(Arc::new(finder.found)))
}

impl Finder {
    fn take(&mut self, entry: &Entry) -> Result<()> {
        let Some(fact) = entry.fact()? else {
            self.credit_origin();
            self.origin = Some(match entry.kind {
                Kind::Event => {
                    let receipt: Receipt = serde_json::from_str(&entry.data)?;
                    let name = Source::name_of_event(&receipt.source);
                    (Source { name, at: receipt.time.unwrap_or(entry.time) }, envelope::reopen(entry))
                }
                Kind::Command | Kind::Fact => (Source { name: API.into(), at: entry.time }, None),
            });
            return Ok(());
        };

        match &fact {
            Fact::Operations(OperationsFact::EventRejected { .. }) => self.origin = None,
            Fact::Membership(MembershipFact::Granted(grant)) => {
                if let Some((source, _)) = &self.origin {
                    source.add_to(self.found.entry(Item::Membership(grant.membership)).or_default());
                }
            }
            // Those who wanted an earlier role of that name have no say in this one.
            Fact::People(PeopleFact::RoleNoted { user, scope, role, .. }) => {
                self.found.remove(&Item::Role { user: user.clone(), scope: scope.clone(), role: role.clone() });
            }
            _ => {}
        }
        self.state.apply(&fact, entry.stamp());
        self.state.flush();
        Ok(())
    }

    /// Format 1 recorded no fact for a grant of what was held already, so the event itself is read.
    fn credit_origin(&mut self) {
        let Some((source, Some(event))) = self.origin.take() else { return };
        for item in self.state.items_in(&event) {
            source.add_to(self.found.entry(item).or_default());
        }
    }
}
