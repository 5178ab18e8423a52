//! Pulling all that Waldur holds. Everything is read before anything is decided, so a fault concludes nothing.

mod client;
mod snapshot;

use std::collections::BTreeSet;
use std::sync::Arc;

use anyhow::{Context as _, Result};
use futures_util::{StreamExt, TryStreamExt, stream};
use indicatif::ProgressBar;
use serde_json::Value;
use strum::VariantArray;

use self::client::Client;
use self::snapshot::{Collection, Snapshot};
use crate::clock::Clock;
use crate::config::{self, ConfigError};
use crate::domain::State;
use crate::domain::attribute::Described;
use crate::domain::ids::{OfferingId, Text};
use crate::domain::input::events::{Arrival, Event};
use crate::domain::operations::Findings;
use crate::domain::reconcile::{Covered, Limits, Run};
use crate::domain::source::{Item, WALDUR};
use crate::ingest::envelope::Delivery;
use crate::ingest::reconcile::{EVENTS_A_CHUNK, Listing, Reconciled};
use crate::writer::Handle;

const AT_ONCE: usize = 4;

pub struct Waldur {
    client: Client,
    offerings: Vec<OfferingId>,
    limits: Limits,
}

/// A read that asks for one thing, and so cannot miss it as a list does whose rows shift between two pages.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
enum SecondRead {
    Row(Collection, String),
    Filtered(Collection, &'static str, String),
}

impl Waldur {
    pub fn new(config: &config::Waldur, limits: Limits) -> Result<Self, ConfigError> {
        let offerings = config.offerings.iter().map(|id| OfferingId::new(id)).collect();
        Ok(Self { client: Client::new(config)?, offerings, limits })
    }

    pub async fn check(&self) -> Result<()> {
        self.client.require_a_strong_token().await
    }

    /// The job. A fault is its finding, and the next firing tries again.
    pub async fn reconcile(&self, writer: &Handle) -> Findings {
        let pull =
            async { self.read(writer).await?.decide(&mut writer.clone(), "schedule", &ProgressBar::hidden()).await };
        let pulled = pull.await;
        for conflict in pulled.iter().flat_map(|done| &done.left_out) {
            tracing::warn!(conflict = ?conflict.as_str(), "left out something that Waldur lists");
        }
        findings_of(&pulled)
    }

    pub async fn read(&self, writer: &Handle) -> Result<Listing> {
        let mut run = Run {
            source: WALDUR.into(),
            began: writer.read_at(|_, head| head.position).await?,
            as_of: Clock::System.now(),
            covers: Covered::VARIANTS.into(),
            offerings: self.offerings.clone(),
            limits: self.limits,
            ..Run::default()
        };
        self.client.require_a_strong_token().await?;
        let mut snapshot = self.read_lists().await?;

        let listed = items_in(writer, &open_all(&run, snapshot.events())?).await?;
        let so_far = Run { listed: Arc::new(listed), ..run.clone() };
        let reads: BTreeSet<SecondRead> = writer
            .read(move |state| state.absences(&so_far).iter().flat_map(|item| second_reads(state, item)).collect())
            .await?;
        let reads: Vec<_> = reads.into_iter().filter(|read| snapshot.has(read.collection())).collect();
        let found: Vec<_> =
            stream::iter(reads).map(|read| self.read_again(read)).buffered(AT_ONCE).try_collect().await?;
        for (collection, rows) in found {
            snapshot.add(collection, rows);
        }
        self.client.require_a_strong_token().await?;

        run.ended = Arc::new(items_in(writer, &open_all(&run, snapshot.ended_grants())?).await?);
        let events = open_all(&run, snapshot.events())?;
        Ok(Listing { left_out: snapshot.unusable_options(), ..Listing::of(run, events) })
    }

    async fn read_lists(&self) -> Result<Snapshot> {
        let mut snapshot = Snapshot::new(self.offerings.clone());
        let of_its_version = match self.client.list_if_there(Collection::ResourceUsers, None).await? {
            Some(rows) => {
                snapshot.add(Collection::ResourceUsers, rows);
                Collection::Memberships
            }
            None => Collection::ResourceProjects,
        };
        for collection in Collection::IN_EVERY_VERSION.into_iter().chain([of_its_version]) {
            snapshot.add(collection, self.client.list(collection, None).await?);
        }
        Ok(snapshot)
    }

    async fn read_again(&self, read: SecondRead) -> Result<(Collection, Vec<Value>)> {
        let rows = match &read {
            SecondRead::Row(collection, id) => self.client.row(*collection, id).await?.into_iter().collect(),
            SecondRead::Filtered(collection, name, value) => self.client.list(*collection, Some((name, value))).await?,
        };
        Ok((read.collection(), rows))
    }
}

impl SecondRead {
    fn collection(&self) -> Collection {
        let (Self::Row(collection, _) | Self::Filtered(collection, ..)) = self;
        *collection
    }
}

pub fn findings_of(pulled: &Result<Reconciled>) -> Findings {
    match pulled {
        Ok(done) => Findings { checked: done.granted + done.unchanged, ..Findings::default() },
        Err(error) => Findings { unread: 1, error: Some(Text::from(format!("{error:#}"))), ..Findings::default() },
    }
}

fn open_all(run: &Run, events: Vec<Value>) -> Result<Vec<Arrival>> {
    let delivery = Delivery { received: run.as_of, caller: "waldur pull".into(), ..Delivery::default() };
    let open = |event: Value| {
        let opened = run.open(event.to_string().as_bytes(), &delivery);
        opened.with_context(|| format!("a row of Waldur's cannot be read as {event}"))
    };
    events.into_iter().map(open).collect()
}

async fn items_in(writer: &Handle, arrivals: &[Arrival]) -> Result<BTreeSet<Item>> {
    let mut items = BTreeSet::new();
    for chunk in arrivals.chunks(EVENTS_A_CHUNK) {
        let events: Vec<Event> = chunk.iter().filter_map(|arrival| arrival.reading.event().cloned()).collect();
        let look = move |state: &State| events.iter().flat_map(|event| state.items_in(event)).collect::<Vec<_>>();
        items.extend(writer.read(look).await?);
    }
    Ok(items)
}

/// Waldur refuses to look for an id that is no UUID, and cannot hold one.
fn second_reads(state: &State, item: &Item) -> Vec<SecondRead> {
    use Collection::*;

    let uuid = |id: &str| uuid::Uuid::parse_str(id).ok().map(|id| id.simple().to_string());
    let row = |collection, id: &str| uuid(id).map(|id| SecondRead::Row(collection, id));
    let rows = |collection, name, id: &str| uuid(id).map(|id| SecondRead::Filtered(collection, name, id));
    let reads = match item {
        Item::Entity(Described::User(id)) => vec![row(Users, id.as_str())],
        Item::Entity(Described::Project(id)) => vec![row(Projects, id.as_str())],
        Item::Entity(Described::Resource(id)) => vec![row(Resources, id.as_str())],
        Item::Entity(Described::Account(serial)) => {
            let id = state.accounts.get(serial).map_or("", |account| account.id.as_str());
            vec![row(ProjectAccounts, id), row(CustomerAccounts, id)]
        }
        Item::Entity(Described::Organization(_) | Described::Offering(_)) => Vec::new(),
        Item::Role { user, .. } => vec![rows(Permissions, "user", user.as_str())],
        Item::Membership(id) => {
            let Some(held) = state.memberships.get(id) else { return Vec::new() };
            let user = held.user.as_ref().map_or("", |id| id.as_str());
            let resource = state.groups.get(&held.group).and_then(|group| group.access.resource.as_ref());
            let resource = resource.map_or("", |id| id.as_str());
            let by_name = |collection| SecondRead::Filtered(collection, "username", held.username.to_string());
            let has_name = !held.username.is_empty();
            vec![
                rows(Permissions, "user", user).or(has_name.then(|| by_name(Permissions))),
                rows(ResourceUsers, "user_uuid", user),
                has_name.then(|| by_name(Memberships)),
                row(Resources, resource),
                rows(ResourceProjects, "resource_uuid", resource),
            ]
        }
    };
    reads.into_iter().flatten().collect()
}
