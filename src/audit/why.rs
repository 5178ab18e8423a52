//! The history of a person, account, group or project, found through the trail.

use std::collections::{BTreeMap, BTreeSet};

use anyhow::Result;

use super::Source;
use super::narrator::{Narrator, Step};
use crate::domain::entry::Entry;
use crate::domain::fact::Fact;
use crate::domain::ids::{Caseless, Position, Serial, canonical};
use crate::domain::trail::Topic;
use crate::domain::work::keycloak_lane;

/// What is asked for in one round. An export is read once for each.
#[derive(Default)]
struct Wanted {
    /// Canonical, and in lower case.
    words: BTreeSet<String>,
    topics: BTreeSet<Topic>,
    positions: BTreeSet<Position>,
}

fn folded(word: &str) -> String {
    Caseless(&canonical(word)).folded()
}

impl Wanted {
    fn record(&mut self, serial: Serial) {
        self.topics.insert(Topic::record(serial));
        self.positions.insert(serial.position());
    }

    /// Hashes of words can collide, so the words themselves are compared.
    fn has_word_of(&self, fact: &Fact) -> bool {
        fact.words().iter().any(|word| self.words.contains(&folded(word)))
    }

    fn has(&self, position: Position, fact: &Fact) -> bool {
        self.positions.contains(&position)
            || self.has_word_of(fact)
            || fact.topics().iter().any(|topic| self.topics.contains(topic))
    }

    fn size(&self) -> usize {
        self.words.len() + self.topics.len() + self.positions.len()
    }

    /// Goes on from a name to the id behind it, and from a thing to what is held in it.
    fn follow(&mut self, fact: &Fact) {
        match fact {
            Fact::UserNoted(profile) => _ = self.words.insert(folded(profile.id.as_str())),
            Fact::OrganizationNoted(organization) => _ = self.words.insert(folded(organization.id.as_str())),
            Fact::ProjectNoted(project) => _ = self.words.insert(folded(project.id.as_str())),
            Fact::ResourceNoted(resource) => _ = self.words.insert(folded(resource.id.as_str())),
            _ => fact.made().or(fact.record()).into_iter().for_each(|serial| self.record(serial)),
        }
    }
}

type Found = BTreeMap<Position, (Entry, Option<Fact>)>;

async fn fetch(source: &mut Source, wanted: &Wanted, found: &mut Found) -> Result<()> {
    let known: BTreeSet<Position> = found.keys().copied().collect();
    let mut keep = |entry: &Entry| {
        let fact = entry.fact()?;
        if fact.as_ref().map_or(wanted.positions.contains(&entry.position), |fact| wanted.has(entry.position, fact)) {
            found.insert(entry.position, (entry.clone(), fact));
        }
        Ok(())
    };
    let Source::Database { session, head } = source else { return source.walk(keep).await.map(drop) };
    let topics: Vec<Topic> =
        wanted.words.iter().map(|word| Topic::word(word)).chain(wanted.topics.iter().copied()).collect();
    let filed = session.trail(&topics, 0, head.position).await?;
    let positions = filed
        .into_iter()
        .chain(wanted.positions.iter().copied())
        .filter(|position| !known.contains(position))
        .collect();
    session.entries_at(positions).await?.iter().try_for_each(&mut keep)
}

/// `name` is a username, email, name, slug, path or id.
pub async fn why(source: &mut Source, name: &str) -> Result<Vec<Step>> {
    let mut wanted = Wanted::default();
    let path = name.starts_with('/').then_some(name);
    wanted.words.insert(folded(path.and_then(|path| path.rsplit('/').next()).unwrap_or(name)));
    name.parse().into_iter().for_each(|serial| wanted.record(serial));
    let elsewhere = |fact: &Fact| match fact {
        Fact::GroupNamed(group) => path.is_some_and(|path| group.path.to_string() != path),
        Fact::GroupCreated { about, .. } => path.is_some_and(|path| about.path != path),
        _ => false,
    };
    let mut story = Found::new();
    loop {
        let before = wanted.size();
        fetch(source, &wanted, &mut story).await?;
        story
            .values()
            .filter_map(|(_, fact)| fact.as_ref())
            .filter(|fact| !elsewhere(fact))
            .for_each(|fact| wanted.follow(fact));
        if wanted.size() == before {
            break;
        }
    }
    story.retain(|position, (_, fact)| {
        !fact.as_ref().is_some_and(|fact| {
            elsewhere(fact) && !wanted.topics.contains(&Topic(fact.record().map_or(*position, Serial::position)))
        })
    });

    // What the story refers to is read for its names and causes, and is not told itself.
    let (mut context, mut background) = (Wanted::default(), Found::new());
    for _ in 0..2 {
        for (entry, fact) in story.values().chain(background.values()) {
            context.positions.insert(entry.cause);
            match fact {
                Some(Fact::MembershipGranted(grant)) => _ = context.positions.insert(grant.group.position()),
                Some(Fact::GroupNamed(group)) => {
                    _ = context.topics.insert(Topic::lane(&keycloak_lane(&group.connection)))
                }
                _ => {}
            }
            context.words.extend(
                fact.iter()
                    .flat_map(Narrator::names_needed)
                    .map(folded)
                    .filter(|_| story.contains_key(&entry.position)),
            );
        }
        fetch(
            source,
            &Wanted { words: BTreeSet::new(), topics: context.topics.clone(), positions: context.positions.clone() },
            &mut background,
        )
        .await?;
    }
    fetch_names(source, context.words, &mut background).await?;

    let mut narrator = Narrator::default();
    let told: BTreeSet<Position> = story.keys().copied().collect();
    background.extend(story);
    let steps = background.values().filter_map(|(entry, fact)| {
        let is_outage = matches!(fact, Some(Fact::ConnectionFailing { .. }));
        narrator.take(entry, fact.as_ref()).filter(|_| told.contains(&entry.position) || is_outage)
    });
    Ok(steps.collect())
}

/// Adds the facts that give these ids their names.
async fn fetch_names(source: &mut Source, words: BTreeSet<String>, background: &mut Found) -> Result<()> {
    let mut mentions = Found::new();
    fetch(source, &Wanted { words, ..Wanted::default() }, &mut mentions).await?;
    let names = |fact: &Option<Fact>| {
        matches!(fact, Some(Fact::UserNoted(_) | Fact::OrganizationNoted(_) | Fact::ProjectNoted(_)))
    };
    background.extend(mentions.into_iter().filter(|(_, (_, fact))| names(fact)));
    Ok(())
}
