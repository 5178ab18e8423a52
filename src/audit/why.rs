//! The history of a person, account, group or project, found through the trail.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};

use anyhow::Result;

use super::Source;
use super::timeline::{Step, Timeline};
use crate::domain::State;
use crate::domain::account::AccountFact;
use crate::domain::binding::{Binding, BindingFact, Subject};
use crate::domain::catalog::CatalogFact;
use crate::domain::credential::CredentialFact;
use crate::domain::group::GroupFact;
use crate::domain::hold::HoldFact;
use crate::domain::ids::{Caseless, Position, ProjectId, Serial, UserId, canonical};
use crate::domain::log::{Entry, Fact, Stamp, Topic};
use crate::domain::membership::MembershipFact;
use crate::domain::operations::OperationsFact;
use crate::domain::people::PeopleFact;
use crate::domain::time::Timestamp;
use crate::domain::work::keycloak_lane;

/// What a story is about. Things of different kinds may have the same id: `Named` finds them all,
/// and each other variant finds one thing only.
#[derive(Clone)]
pub enum Sought {
    /// Whatever has this username, email, name, slug, path or id.
    Named(String),
    User(UserId),
    Project(ProjectId),
    Record(Serial),
}

pub struct Story {
    pub steps: Vec<Step>,
    /// The part of the state that the story is about, as of its end.
    pub state: State,
    /// Whether older records were left out.
    pub abridged: bool,
    /// When the project that is sought was last made again, if the story shows that. Format 1 kept no other sign.
    pub remade: Option<Stamp>,
}

/// What is asked for in one round. An export is read once for each.
#[derive(Clone, Default)]
struct Wanted {
    /// Canonical, and in lower case.
    words: BTreeSet<String>,
    /// For a user or a project, this picks among the facts that are filed under `words`.
    sought: Option<Sought>,
    topics: BTreeSet<Topic>,
    positions: BTreeSet<Position>,
}

fn folded(word: &str) -> String {
    Caseless(&canonical(word)).lowered()
}

impl Wanted {
    fn record(&mut self, record: impl Into<Serial>) {
        let serial = record.into();
        self.topics.insert(Topic::record(serial));
        self.positions.insert(serial.position());
    }

    /// Hashes of words can collide, so the words themselves are compared.
    fn has(&self, position: Position, fact: &Fact) -> bool {
        let filing = fact.filing();
        let by_word = match &self.sought {
            Some(Sought::User(id)) => filing.user == Some(id),
            Some(Sought::Project(id)) => filing.project == Some(id),
            _ => filing.words.iter().any(|word| self.words.contains(&folded(word))),
        };
        by_word || self.positions.contains(&position) || filing.topics().iter().any(|topic| self.topics.contains(topic))
    }

    fn size(&self) -> usize {
        self.words.len() + self.topics.len() + self.positions.len()
    }

    /// Goes on from a name to the id behind it, and from a thing to what is held in it.
    fn follow(&mut self, fact: &Fact) {
        match fact {
            Fact::People(PeopleFact::UserNoted(_))
            | Fact::Catalog(
                CatalogFact::OrganizationNoted(_) | CatalogFact::ProjectNoted(_) | CatalogFact::ResourceNoted(_),
            ) => self.words.extend(fact.filing().words.first().map(|id| folded(id))),
            // Asked for by its system name, an account is found through its binding.
            Fact::Binding(BindingFact::Added {
                binding: Binding { id, subject: Subject::Account(account), .. },
                name,
            }) if self.words.contains(&folded(name)) => {
                self.record(*id);
                self.record(*account);
            }
            Fact::Hold(HoldFact::Added(held)) => {
                self.record(held.id);
                self.record(held.hold);
            }
            _ => fact.filing().record().into_iter().for_each(|serial| self.record(serial)),
        }
    }
}

type Found = BTreeMap<Position, (Entry, Option<Fact>)>;

/// Reads up to a position, and at most so many new entries in a round, the newest first.
struct Search<'a> {
    source: &'a mut Source,
    last: Position,
    most: usize,
    abridged: bool,
}

impl Search<'_> {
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
        let topics: Vec<Topic> =
            wanted.words.iter().map(|word| Topic::word(word)).chain(wanted.topics.iter().copied()).collect();
        let mut filed = session.trail(&topics, 0, self.last).await?;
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
        let (mut wanted, mut found) = (Wanted { sought: Some(sought.clone()), ..Wanted::default() }, Found::new());
        let mut path = None;
        match sought {
            Sought::Named(name) => {
                path = name.starts_with('/').then_some(name.as_str());
                let word = path.and_then(|path| path.rsplit('/').next()).unwrap_or(name);
                wanted.words.extend(Caseless(word).spellings().iter().map(|spelling| folded(spelling)));
                name.parse().into_iter().for_each(|serial: Serial| wanted.record(serial));
            }
            Sought::User(id) => _ = wanted.words.insert(folded(id.as_str())),
            Sought::Project(id) => _ = wanted.words.insert(folded(id.as_str())),
            Sought::Record(serial) => wanted.record(*serial),
        }
        // Groups under other parents may have the same last name.
        let elsewhere = |fact: &Fact| match fact {
            Fact::Group(GroupFact::Named(group)) => path.is_some_and(|path| group.path.to_string() != path),
            Fact::Group(GroupFact::Created { about, .. }) => path.is_some_and(|path| about.path != path),
            _ => false,
        };
        let mut size = 0;
        while std::mem::replace(&mut size, wanted.size()) != size {
            self.fetch(&wanted, &mut found).await?;
            found
                .values()
                .filter_map(|(_, fact)| fact.as_ref())
                .filter(|fact| !elsewhere(fact))
                .for_each(|fact| wanted.follow(fact));
        }
        let is_followed =
            |fact: &Fact| fact.filing().record().is_some_and(|serial| wanted.positions.contains(&serial.position()));
        found.retain(|_, (_, fact)| fact.as_ref().is_some_and(|fact| !elsewhere(fact) || is_followed(fact)));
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
                        binding: Binding { subject: Subject::Account(account), .. },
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
        let words =
            plot.values().filter_map(|(_, fact)| fact.as_ref()).flat_map(Timeline::names_needed).map(folded).collect();
        let (mut mentions, abridged) = (Found::new(), self.abridged);
        self.most = self.most.saturating_mul(4);
        self.fetch(&Wanted { words, ..Wanted::default() }, &mut mentions).await?;
        self.abridged = abridged;
        found.extend(mentions.into_iter().filter(|(_, (_, fact))| {
            matches!(
                fact,
                Some(
                    Fact::People(PeopleFact::UserNoted(_))
                        | Fact::Catalog(CatalogFact::OrganizationNoted(_) | CatalogFact::ProjectNoted(_))
                )
            )
        }));
        Ok(found)
    }
}

/// Drops what happened to a project's groups, their members and its robots after they had moved to another.
fn leave_out_departed(plot: &mut Found, project: &ProjectId) {
    let mut group_of = HashMap::new();
    let mut robots = Vec::new();
    let mut departed: HashSet<Serial> = HashSet::new();

    plot.retain(|_, (_, fact)| {
        let Some(fact) = fact else { return true };
        match &*fact {
            Fact::Group(GroupFact::Moved { group, project: to }) => {
                if to.as_ref() == Some(project) {
                    departed.remove(&(*group).into());
                } else {
                    departed.insert((*group).into());
                }
                return true;
            }
            Fact::Catalog(CatalogFact::ResourceMoved { resource, .. }) => {
                departed.extend(robots.iter().filter(|(_, own)| own == resource).map(|(robot, _)| *robot));
            }
            Fact::Membership(MembershipFact::Granted(grant)) => {
                group_of.insert(Serial::from(grant.membership), Serial::from(grant.group));
            }
            Fact::Account(AccountFact::Opened(account)) => {
                robots.extend(account.robot().map(|robot| (Serial::from(account.serial), robot.resource.clone())));
            }
            _ => {}
        }
        fact.filing().record().is_none_or(|record| !departed.contains(group_of.get(&record).unwrap_or(&record)))
    });
}

/// Drops all that is about what had the id before `since`, even what happened to that afterwards.
fn leave_out_earlier(plot: &mut Found, since: Position) {
    // Groups that have moved in since, and their members.
    let mut arrived: HashSet<Serial> = HashSet::new();
    for (_, fact) in plot.range(since..).map(|(_, found)| found) {
        if let Some(Fact::Group(GroupFact::Moved { group, .. })) = fact {
            arrived.insert((*group).into());
        }
    }
    for (_, fact) in plot.values() {
        if let Some(Fact::Membership(MembershipFact::Granted(grant))) = fact
            && arrived.contains(&grant.group.into())
        {
            arrived.insert(grant.membership.into());
        }
    }

    plot.retain(|position, (_, fact)| match fact.as_ref().and_then(|fact| fact.filing().record()) {
        Some(record) => record.position() >= since || arrived.contains(&record),
        None => *position >= since,
    });
}

fn remade(plot: &Found) -> Option<Stamp> {
    let (mut is_deleted, mut remade) = (false, None);
    for (entry, fact) in plot.values() {
        match fact {
            Some(Fact::Catalog(CatalogFact::ProjectRetired { .. })) => is_deleted = true,
            Some(Fact::Catalog(CatalogFact::ProjectNoted(_))) if std::mem::take(&mut is_deleted) => {
                remade = Some(entry.stamp())
            }
            _ => {}
        }
    }
    remade
}

pub async fn why(source: &mut Source, name: &str) -> Result<Vec<Step>> {
    story(source, &Sought::Named(name.into()), 0, None, usize::MAX).await.map(|story| story.steps)
}

/// As [`why`], about what has had the id `since` a position, up to a time, and about the newest `most_steps` or so.
/// The last two are for a database only.
pub async fn story(
    source: &mut Source,
    sought: &Sought,
    since: Position,
    until: Option<Timestamp>,
    most_steps: usize,
) -> Result<Story> {
    let last = match (&mut *source, until) {
        (Source::Database { session, head }, Some(time)) => session.position_at(time, head.position).await?,
        (Source::Database { head, .. }, None) => head.position,
        (Source::File(_), _) => Position::MAX,
    };
    let mut search = Search { source, last, most: most_steps.saturating_mul(50), abridged: false };
    let mut plot = search.plot(sought).await?;
    if let Sought::Project(project) = sought {
        leave_out_departed(&mut plot, project);
    }
    let remade = remade(&plot);
    if since > 0 {
        leave_out_earlier(&mut plot, since);
    }
    let mut entries = search.background(&plot).await?;
    let told: BTreeSet<Position> = plot.keys().copied().collect();
    entries.extend(plot);
    let mut timeline = Timeline::default();
    let steps = entries.values().filter_map(|(entry, fact)| {
        let is_outage = matches!(fact, Some(Fact::Operations(OperationsFact::ConnectionFailing { .. })));
        let step = timeline.take(entry, fact.as_ref());
        if told.contains(&entry.position) || is_outage { step } else { None }
    });
    Ok(Story { steps: steps.collect(), state: timeline.into_state(), abridged: search.abridged, remade })
}
