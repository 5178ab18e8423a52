//! The state at any moment.

mod lists;

use std::str::FromStr;

use anyhow::{Result, ensure};
use futures_util::StreamExt;

pub use self::lists::{Line, Lists};
use super::Source;
use super::doubts::Dismissal;
use super::rejections::{Collector, RejectedRevocation};
use super::source::{note_erasure, progress};
use crate::domain::State;
use crate::domain::attribute::AttributeFact;
use crate::domain::erasure::ErasureView;
use crate::domain::ids::Position;
use crate::domain::log::{Fact, Stamp};
use crate::domain::time::{Span, Timestamp};
use crate::store::Session;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Moment {
    Position(Position),
    /// A date alone stands for the end of that day.
    Time(Timestamp),
}

impl FromStr for Moment {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        match text.trim().trim_start_matches('#').parse() {
            Ok(position @ 0..) => Ok(Self::Position(position)),
            _ => text.parse().map(|span: Span| Self::Time(span.last)),
        }
    }
}

#[derive(Default)]
pub struct Replayed {
    pub state: State,
    pub position: Position,
    /// Of the entry at `position`.
    pub time: Option<Timestamp>,
    /// Those that had not been retried or dismissed by then.
    pub rejected: Vec<RejectedRevocation>,
    pub dismissed: Vec<Dismissal>,
    /// Later ones too, since each reaches back.
    pub erasures: Vec<ErasureView>,
}

impl Replayed {
    fn apply(&mut self, fact: &Fact, stamp: Stamp) {
        self.dismissed.extend(Dismissal::of(&self.state, fact, stamp));
        self.state.apply(fact, stamp);
        self.state.flush();
    }
}

pub async fn replay(source: &mut Source, moment: Option<Moment>) -> Result<Replayed> {
    let (mut replayed, end) = match source {
        Source::Database { session, head } => {
            let position = match moment {
                Some(Moment::Time(time)) => session.position_at(time, head.position).await?,
                Some(Moment::Position(position)) => position.min(head.position),
                None => head.position,
            };
            let time = session.entries_at(vec![position]).await?.first().map(|entry| entry.time);
            let (replayed, end) = (facts_up_to(session, position).await?, head.position);
            let rejected = RejectedRevocation::all(source, position, None).await?;
            (Replayed { position, time, rejected, erasures: source.erasures().await?, ..replayed }, end)
        }
        Source::File(_) => {
            let (mut replayed, mut rejected) = (Replayed::default(), Collector::default());
            let mut erased = State::default();
            // The rest is still read, so that a damaged export is never taken for a sound one.
            let chain = source.walk(|entry| {
                if moment.is_none_or(|moment| match moment {
                    Moment::Position(position) => entry.position <= position,
                    Moment::Time(time) => entry.time <= time,
                }) {
                    let fact = entry.fact()?;
                    rejected.take(entry, fact.as_ref());
                    fact.iter().for_each(|fact| replayed.apply(fact, entry.stamp()));
                    (replayed.position, replayed.time) = (entry.position, Some(entry.time));
                }
                note_erasure(&mut erased, entry)
            });
            let end = chain.await?.position;
            (Replayed { rejected: rejected.found, erasures: erased.erasure_views(), ..replayed }, end)
        }
    };
    replayed.rejected.retain(|found| found.rejection.settled.is_none());
    if let Some(Moment::Position(position)) = moment {
        ensure!(
            position <= end,
            "--at {position} is taken as a position, and the log ends at {end}: write a date as 2026-06-30"
        );
    }
    Ok(replayed)
}

/// Fetching, parsing and applying overlap, each on a thread of its own.
async fn facts_up_to(session: &mut Session, last: Position) -> Result<Replayed> {
    let (pages, mut fetched) = tokio::sync::mpsc::channel(4);
    let progress = progress(last as u64);
    let fetching = async move {
        let mut reached = 0;
        while reached < last {
            let facts;
            // When an attribute was stated matters only to the rules, and is up to half of all facts.
            (facts, reached) = session.facts(reached, last, Some(AttributeFact::STATED)).await?;
            progress.set_position(reached as u64);
            if pages.send(tokio::task::spawn_blocking(move || facts.parse())).await.is_err() {
                break;
            }
        }
        anyhow::Ok(())
    };
    let applying = tokio::spawn(async move {
        let mut replayed = Replayed::default();
        let mut parsed =
            std::pin::pin!(futures_util::stream::poll_fn(|context| fetched.poll_recv(context)).then(|page| page));
        while let Some(facts) = parsed.next().await {
            for (stamp, fact) in facts?? {
                replayed.apply(&fact, stamp);
            }
        }
        anyhow::Ok(replayed)
    });
    fetching.await?;
    applying.await?
}
