//! The history of a person, account, group or project, found through the trail.

mod results;
mod trimming;
mod wanted;

use std::collections::{BTreeMap, BTreeSet};

use anyhow::Result;

pub use self::results::results_of;
use self::wanted::Wanted;
pub use self::wanted::{Sought, Subject};
use super::Source;
use super::rejections::RejectedRevocation;
use super::timeline::{Step, Timeline, Verb};
use crate::domain::State;
use crate::domain::binding::{self, Binding, BindingFact};
use crate::domain::catalog::CatalogFact;
use crate::domain::credential::CredentialFact;
use crate::domain::group::GroupFact;
use crate::domain::ids::{Position, Serial};
use crate::domain::log::{Entry, Fact, Stamp, Topic};
use crate::domain::membership::MembershipFact;
use crate::domain::operations::OperationsFact;
use crate::domain::people::PeopleFact;
use crate::domain::time::Timestamp;
use crate::domain::work::keycloak_lane;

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

type Found = BTreeMap<Position, (Entry, Option<Fact>)>;

/// Reads up to a position, and at most so many new entries in a round, the newest first.
struct Search<'a> {
    source: &'a mut Source,
    last: Position,
    most: usize,
    abridged: bool,
    rejected: Vec<RejectedRevocation>,
}

impl<'a> Search<'a> {
    async fn new(source: &'a mut Source, until: Option<Timestamp>, most_steps: Option<usize>) -> Result<Self> {
        let last = match (&mut *source, until) {
            (Source::Database { session, head }, Some(time)) => session.position_at(time, head.position).await?,
            (Source::Database { head, .. }, None) => head.position,
            (Source::File(_), _) => Position::MAX,
        };
        let most = most_steps.map(|steps| steps * ENTRIES_A_STEP);
        let rejected = RejectedRevocation::all(source, last, most).await?;
        Ok(Self { source, last, most: most.unwrap_or(usize::MAX), abridged: false, rejected })
    }

    /// The kinds of thing that have this name or id.
    async fn subjects(&mut self, name: &str) -> Result<BTreeSet<Subject>> {
        let (wanted, mut found) = (Wanted::named(None, name), Found::new());
        self.fetch(&wanted, &mut found).await?;
        let filed = found.values().filter_map(|(_, fact)| fact.as_ref()).flat_map(|fact| fact.filing().words);
        let mentioned = self.rejected.iter().flat_map(|found| &found.about).map(|(kind, word)| (*kind, word.as_str()));
        let words = filed.chain(mentioned).filter(|(kind, word)| wanted.has_word(*kind, word));
        Ok(words.filter_map(|(kind, _)| Subject::of(kind)).collect())
    }

    async fn fetch(&mut self, wanted: &Wanted, found: &mut Found) -> Result<()> {
        let known: BTreeSet<Position> = found.keys().copied().collect();
        let mut keep = |entry: &Entry| {
            let fact = entry.fact()?;
            if fact.as_ref().map_or(wanted.positions.contains(&entry.position), |fact| wanted.has(entry.position, fact))
            {
                found.insert(entry.position, (entry.clone(), fact));
            }
            Ok(())
        };
        let Source::Database { session, .. } = self.source else { return self.source.walk(keep).await.map(drop) };
        let mut filed = session.trail(&wanted.all_topics(), 0, self.last).await?;
        self.abridged |= filed.len() > self.most;
        let positions =
            filed.split_off(filed.len().saturating_sub(self.most)).into_iter().chain(wanted.positions.iter().copied());
        session
            .entries_at(positions.filter(|position| !known.contains(position) && *position <= self.last).collect())
            .await?
            .iter()
            .try_for_each(&mut keep)
    }

    /// The entries that become steps: those about what is sought, and about what it holds.
    async fn plot(&mut self, sought: &Sought) -> Result<Found> {
        let (mut wanted, mut found) = (Wanted::of(sought), Found::new());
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
            self.fetch(&wanted, &mut found).await?;
            for (entry, fact) in found.values() {
                fact.iter().filter(|fact| !elsewhere(fact)).for_each(|fact| wanted.follow(entry, fact));
            }
            for RejectedRevocation { rejection, about } in &self.rejected {
                if about.iter().any(|(kind, word)| wanted.is_mentioned_by(*kind, word)) {
                    wanted.positions.insert(rejection.recorded);
                }
            }
        }
        let is_followed =
            |fact: &Fact| fact.filing().record().is_some_and(|serial| wanted.positions.contains(&serial.position()));
        found.retain(|_, (_, fact)| fact.as_ref().is_some_and(|fact| !elsewhere(fact) || is_followed(fact)));
        if let projects @ [_, ..] = &wanted.projects()[..] {
            trimming::leave_out_departed(&mut found, projects);
        }
        Ok(found)
    }

    /// What the plot refers to, which is read for its names and causes and is not told itself.
    async fn background(&mut self, plot: &Found) -> Result<Found> {
        let (mut wanted, mut found) = (Wanted::default(), Found::new());
        for _ in 0..2 {
            for (entry, fact) in plot.values().chain(found.values()) {
                wanted.positions.insert(entry.cause);
                match fact {
                    Some(Fact::Membership(MembershipFact::Granted(grant))) => {
                        _ = wanted.positions.insert(grant.group.position())
                    }
                    Some(Fact::Binding(BindingFact::Added {
                        binding: Binding { subject: binding::Subject::Account(account), .. },
                        ..
                    })) => _ = wanted.positions.insert(account.position()),
                    Some(Fact::Credential(CredentialFact::Issued(credential))) => {
                        _ = wanted.positions.insert(credential.account.position())
                    }
                    Some(Fact::Group(GroupFact::Named(group))) => {
                        _ = wanted.topics.insert(Topic::lane(&keycloak_lane(&group.connection)))
                    }
                    _ => {}
                }
            }
            self.fetch(&wanted, &mut found).await?;
        }
        let mut named = Wanted::default();
        let words = plot.values().filter_map(|(_, fact)| fact.as_ref()).flat_map(Timeline::names_needed);
        named.ids.extend(words.map(|(kind, id)| (kind, id.into())));
        let (mut mentions, abridged) = (Found::new(), self.abridged);
        let most = self.most;
        self.most = most.saturating_mul(4);
        self.fetch(&named, &mut mentions).await?;
        (self.most, self.abridged) = (most, abridged);
        found.extend(mentions.into_iter().filter(|(_, (_, fact))| {
            matches!(
                fact,
                Some(
                    Fact::People(PeopleFact::UserNoted(_) | PeopleFact::UserSuspended { .. })
                        | Fact::Catalog(CatalogFact::OrganizationNoted(_) | CatalogFact::ProjectNoted(_))
                )
            )
        }));

        let mut causes = Wanted::default();
        let suspensions =
            found.iter().filter(|(position, (_, fact))| is_suspension(fact) && !plot.contains_key(position));
        causes.positions.extend(suspensions.map(|(_, (entry, _))| entry.cause));
        if !causes.positions.is_empty() {
            self.fetch(&causes, &mut found).await?;
        }
        Ok(found)
    }

    async fn story(&mut self, sought: &Sought, since: Position) -> Result<Story> {
        let mut plot = self.plot(sought).await?;
        let remade = trimming::remade(&plot);
        if since > 0 {
            trimming::leave_out_earlier(&mut plot, since);
        }
        let mut entries = self.background(&plot).await?;
        let told: BTreeSet<Position> = plot.keys().copied().collect();
        entries.extend(plot);

        let (mut timeline, mut steps) = (Timeline::default(), Vec::new());
        for (entry, fact) in entries.values() {
            let is_outage = matches!(fact, Some(Fact::Operations(OperationsFact::ConnectionFailing { .. })));
            let is_told = told.contains(&entry.position) || is_outage;
            // The timeline knows only the roles in the plot, so those are the ones that it sees a deactivation end.
            let taken = timeline.take(entry, fact.as_ref()).into_iter();
            steps.extend(taken.filter(|step| is_told || is_suspension(fact) && step.verb == Verb::RoleEnded));
        }
        Ok(Story { steps, state: timeline.into_state(), abridged: self.abridged, remade })
    }
}

fn is_suspension(fact: &Option<Fact>) -> bool {
    matches!(fact, Some(Fact::People(PeopleFact::UserSuspended { .. })))
}

/// One history for each kind of thing that has this name or id, or for the kind that is asked for.
pub async fn why(source: &mut Source, name: &str, only: Option<Subject>) -> Result<Vec<Step>> {
    let mut search = Search::new(source, None, None).await?;
    let mut subjects = search.subjects(name).await?;
    let record = name.parse::<Serial>().ok();
    // An account that Tenure made has its record's id as its own.
    if subjects.is_empty() && record.is_some() {
        subjects.insert(only.unwrap_or(Subject::Record));
    }

    let mut steps = Vec::new();
    for subject in subjects.iter().filter(|subject| only.is_none_or(|only| only == **subject)) {
        let sought = match (subject, record) {
            (Subject::Record | Subject::Group, Some(serial)) => Sought::Record(serial),
            _ => Sought::Named(*subject, name.into()),
        };
        let story = search.story(&sought, 0).await?;
        steps.extend(story.steps.into_iter().map(|step| Step { subject: subject.into(), ..step }));
    }
    Ok(steps)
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
    Search::new(source, until, Some(most_steps)).await?.story(sought, since).await
}
