//! The history of a person, account, group or project, found through the trail.

mod background;
mod results;
mod search;
mod trimming;
mod wanted;

use std::collections::BTreeSet;

use anyhow::Result;

use self::background::is_suspension;
pub use self::results::results_of;
use self::search::{Found, Search};
use self::trimming::{Departures, Remakes};
use self::wanted::Wanted;
pub use self::wanted::{Sought, Subject};
use super::Source;
use super::rejections::RejectedRevocation;
use super::timeline::{Step, Timeline, Verb};
use crate::domain::State;
use crate::domain::group::GroupFact;
use crate::domain::ids::{Position, Serial};
use crate::domain::log::{Entry, Fact, Stamp};
use crate::domain::operations::OperationsFact;
use crate::domain::time::Timestamp;

pub struct Story {
    pub steps: Vec<Step>,
    /// The part of the state that the story is about, as of its end.
    pub state: State,
    /// Whether older records were left out.
    pub abridged: bool,
    /// When the project that is sought was last made again, if the story shows that. Format 1 kept no other sign.
    pub remade: Option<Stamp>,
}

/// How many entries are read in a round for each step that is asked for.
const ENTRIES_A_STEP: usize = 50;

/// Where one history's entries are.
struct Script {
    /// Those that become steps: about what is sought, and about what it holds.
    plot: Found,
    /// Those, and their background.
    all: Found,
    remade: Option<Stamp>,
}

struct Teller<'a> {
    search: Search<'a>,
    rejected: Vec<RejectedRevocation>,
}

impl<'a> Teller<'a> {
    async fn new(source: &'a mut Source, until: Option<Timestamp>, most_steps: Option<usize>) -> Result<Self> {
        let last = match (&mut *source, until) {
            (Source::Database { session, head }, Some(time)) => session.position_at(time, head.position).await?,
            (Source::Database { head, .. }, None) => head.position,
            (Source::File(_), _) => Position::MAX,
        };
        let most = most_steps.map(|steps| steps * ENTRIES_A_STEP);
        let rejected = RejectedRevocation::all(source, last, most).await?;
        Ok(Self { search: Search::new(source, last, most.unwrap_or(usize::MAX)), rejected })
    }

    /// The kinds of thing that have this name or id.
    async fn subjects(&mut self, name: &str) -> Result<BTreeSet<Subject>> {
        let (wanted, mut subjects) = (Wanted::named(None, name), BTreeSet::new());
        let mut add = |kind, word: &str| subjects.extend(Subject::of(kind).filter(|_| wanted.has_word(kind, word)));
        let add_filed = |_: &Entry, fact: Option<&Fact>| {
            fact.iter().flat_map(|fact| fact.filing().words).for_each(|(kind, word)| add(kind, word))
        };
        self.search.fetch(&wanted, &mut Found::new(), add_filed).await?;
        self.rejected.iter().flat_map(|found| &found.about).for_each(|(kind, word)| add(*kind, word));
        Ok(subjects)
    }

    async fn plot(&mut self, sought: &Sought) -> Result<(Found, Option<Stamp>)> {
        let (mut wanted, mut plot) = (Wanted::of(sought), Found::new());
        let path = match sought {
            Sought::Named(_, name) if name.starts_with('/') => Some(name.as_str()),
            _ => None,
        };
        // Groups under other parents may have the same last name.
        let elsewhere = |fact: &Fact| match fact {
            Fact::Group(GroupFact::Named(group)) => path.is_some_and(|path| group.path.to_string() != path),
            Fact::Group(GroupFact::Created { about, .. }) => path.is_some_and(|path| about.path != path),
            _ => false,
        };
        let mut size = None;
        while size.replace(wanted.size()) != Some(wanted.size()) {
            let asked = wanted.clone();
            let follow = |entry: &Entry, fact: Option<&Fact>| {
                fact.into_iter().filter(|fact| !elsewhere(fact)).for_each(|fact| wanted.follow(entry, fact))
            };
            self.search.fetch(&asked, &mut plot, follow).await?;
            for RejectedRevocation { rejection, about } in &self.rejected {
                if about.iter().any(|(kind, word)| wanted.is_mentioned_by(*kind, word)) {
                    wanted.positions.insert(rejection.recorded);
                }
            }
        }

        let is_followed =
            |fact: &Fact| fact.filing().record().is_some_and(|serial| wanted.positions.contains(&serial.position()));
        let (mut departures, mut remakes) = (Departures::from(wanted.projects()), Remakes::default());
        let keeps = |entry: &Entry, fact: &Fact| {
            remakes.take(entry, fact);
            (!elsewhere(fact) || is_followed(fact)) && departures.keeps(fact)
        };
        self.search.retain(&mut plot, keeps).await?;
        Ok((plot, remakes.latest))
    }

    async fn script(&mut self, sought: &Sought, since: Position) -> Result<Script> {
        let (mut plot, remade) = self.plot(sought).await?;
        if since > 0 {
            trimming::leave_out_earlier(&mut plot, since, &mut self.search).await?;
        }
        let mut all = background::of(&plot, &mut self.search).await?;
        all.extend(&plot);
        Ok(Script { plot, all, remade })
    }

    async fn tell(
        &mut self,
        script: &Script,
        timeline: &mut Timeline,
        mut show: impl FnMut(Step) -> Result<()>,
    ) -> Result<()> {
        let take = |entry: &Entry, fact: Option<&Fact>| {
            let is_outage = matches!(fact, Some(Fact::Operations(OperationsFact::ConnectionFailing { .. })));
            let is_told = script.plot.contains(&entry.position) || is_outage;
            // The timeline knows only the roles in the plot, so those are the ones that it sees a deactivation end.
            let taken = timeline.take(entry, fact).into_iter();
            taken.filter(|step| is_told || is_suspension(fact) && step.verb == Verb::RoleEnded).try_for_each(&mut show)
        };
        self.search.read(&script.all, take).await
    }
}

/// One history for each kind of thing that has a name or id. They can be told more than once.
pub struct Histories<'a> {
    teller: Teller<'a>,
    scripts: Vec<(Subject, Script)>,
}

impl<'a> Histories<'a> {
    /// With `only`, that of one kind.
    pub async fn of(source: &'a mut Source, name: &str, only: Option<Subject>) -> Result<Self> {
        let mut teller = Teller::new(source, None, None).await?;
        let mut subjects = teller.subjects(name).await?;
        let record = name.parse::<Serial>().ok();
        // An account that Tenure made has its record's id as its own.
        if subjects.is_empty() && record.is_some() {
            subjects.insert(only.unwrap_or(Subject::Record));
        }

        let mut scripts = Vec::new();
        for subject in subjects.into_iter().filter(|subject| only.is_none_or(|only| only == *subject)) {
            let sought = match (subject, record) {
                (Subject::Record | Subject::Group, Some(serial)) => Sought::Record(serial),
                _ => Sought::Named(subject, name.into()),
            };
            scripts.push((subject, teller.script(&sought, 0).await?));
        }
        Ok(Self { teller, scripts })
    }

    /// Shows the steps of all, or of the one about `only`, as they are made.
    pub async fn tell(&mut self, only: Option<&str>, mut show: impl FnMut(Step) -> Result<()>) -> Result<()> {
        for (subject, script) in &self.scripts {
            let subject: &str = subject.into();
            if only.is_none_or(|only| only == subject) {
                self.teller.tell(script, &mut Timeline::default(), |step| show(Step { subject, ..step })).await?;
            }
        }
        Ok(())
    }

    pub fn source(&mut self) -> &mut Source {
        self.teller.search.source
    }
}

/// The history of what has had the id `since` a position, up to a time, and with the newest `most_steps` or so.
/// The last two are for a database only.
pub async fn story(
    source: &mut Source,
    sought: &Sought,
    since: Position,
    until: Option<Timestamp>,
    most_steps: usize,
) -> Result<Story> {
    let mut teller = Teller::new(source, until, Some(most_steps)).await?;
    let script = teller.script(sought, since).await?;
    let (mut timeline, mut steps) = (Timeline::with_state(), Vec::new());
    let keep = |step| {
        steps.push(step);
        Ok(())
    };
    teller.tell(&script, &mut timeline, keep).await?;
    Ok(Story { steps, state: timeline.into_state(), abridged: teller.search.abridged, remade: script.remade })
}
