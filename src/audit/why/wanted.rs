//! What a history is about, and the facts that lead on from there.
//!
//! Things of different kinds may have the same id or name, and the trail does not tell them apart. So each word
//! is compared together with its kind.

use std::collections::BTreeSet;

use crate::domain::account::AccountFact;
use crate::domain::binding::{Binding, BindingFact, Subject as Bound};
use crate::domain::catalog::CatalogFact;
use crate::domain::hold::HoldFact;
use crate::domain::ids::{Caseless, Position, ProjectId, Serial, Text, UserId, canonical};
use crate::domain::log::{Entry, Fact, Topic, Word};
use crate::domain::operations::OperationsFact;
use crate::domain::people::PeopleFact;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, strum::IntoStaticStr, clap::ValueEnum)]
#[strum(serialize_all = "snake_case")]
pub enum Subject {
    Person,
    Organization,
    Project,
    Resource,
    Group,
    Account,
    /// A membership, or anything else that Tenure has given an id
    Record,
}

impl Subject {
    pub fn of(word: Word) -> Option<Self> {
        Some(match word {
            Word::UserId | Word::Username | Word::Person => Self::Person,
            Word::OrganizationId | Word::OrganizationName => Self::Organization,
            Word::ProjectId | Word::ProjectName => Self::Project,
            Word::ResourceId | Word::ResourceName => Self::Resource,
            Word::Group => Self::Group,
            Word::Account => Self::Account,
            Word::OfferingId => return None,
        })
    }
}

#[derive(Clone)]
pub enum Sought {
    /// All of one kind that have this username, email, name, slug, path or id.
    Named(Subject, String),
    User(UserId),
    Project(ProjectId),
    Record(Serial),
}

/// What is asked for in one round. An export is read once for each.
#[derive(Clone, Default)]
pub struct Wanted {
    /// The spellings of the name that was given, folded.
    names: BTreeSet<String>,
    /// The kind of thing that they are to name. Without one, any.
    subject: Option<Subject>,
    pub ids: BTreeSet<(Word, Text)>,
    /// The usernames and addresses of those users, folded. They find only events that were rejected or flagged.
    aliases: BTreeSet<String>,
    /// The ids of the accounts that have been found.
    accounts: BTreeSet<Text>,
    pub topics: BTreeSet<Topic>,
    pub positions: BTreeSet<Position>,
}

fn folded(word: &str) -> String {
    Caseless(&canonical(word)).lowered()
}

impl Wanted {
    pub fn named(subject: Option<Subject>, name: &str) -> Self {
        // A group is filed under its last name.
        let is_path = name.starts_with('/');
        let word = if is_path { name.rsplit('/').next().unwrap_or(name) } else { name };
        let names = Caseless(word).spellings().iter().map(|spelling| folded(spelling)).collect();
        Self { names, subject: if is_path { Some(Subject::Group) } else { subject }, ..Self::default() }
    }

    pub fn of(sought: &Sought) -> Self {
        let mut wanted = Self::default();
        match sought {
            Sought::Named(subject, name) => return Self::named(Some(*subject), name),
            Sought::User(id) => _ = wanted.ids.insert((Word::UserId, id.as_str().into())),
            Sought::Project(id) => _ = wanted.ids.insert((Word::ProjectId, id.as_str().into())),
            Sought::Record(serial) => wanted.record(*serial),
        }
        wanted
    }

    fn record(&mut self, record: impl Into<Serial>) {
        let serial = record.into();
        self.topics.insert(Topic::record(serial));
        self.positions.insert(serial.position());
    }

    pub fn all_topics(&self) -> Vec<Topic> {
        let ids = self.ids.iter().map(|(_, id)| id.as_str());
        let words = self.names.iter().chain(&self.aliases).map(String::as_str).chain(ids);
        words.map(Topic::word).chain(self.topics.iter().copied()).collect()
    }

    pub fn has_word(&self, kind: Word, word: &str) -> bool {
        let is_of_the_kind = self.subject.is_none() || self.subject == Subject::of(kind);
        let as_id = if kind == Word::Person { Word::UserId } else { kind };
        is_of_the_kind && self.names.contains(&folded(word))
            || self.ids.contains(&(as_id, word.into()))
            || kind == Word::Person && self.aliases.contains(&folded(word))
    }

    /// Hashes of words can collide, so the words themselves are compared.
    pub fn has(&self, position: Position, fact: &Fact) -> bool {
        let filing = fact.filing();
        filing.words.iter().any(|(kind, word)| self.has_word(*kind, word))
            || self.positions.contains(&position)
            || filing.topics().iter().any(|topic| self.topics.contains(topic))
    }

    pub fn size(&self) -> usize {
        self.ids.len() + self.aliases.len() + self.topics.len() + self.positions.len()
    }

    pub fn projects(&self) -> Vec<ProjectId> {
        self.ids.iter().filter(|(kind, _)| *kind == Word::ProjectId).map(|(_, id)| ProjectId::new(id)).collect()
    }

    /// Goes on from a name to the id behind it, and from a thing to what is held in it.
    pub fn follow(&mut self, entry: &Entry, fact: &Fact) {
        match fact {
            Fact::People(PeopleFact::UserNoted(profile)) => {
                self.ids.insert((Word::UserId, profile.id.as_str().into()));
                let names = [&profile.username, &profile.email].into_iter().filter(|name| !name.is_empty());
                self.aliases.extend(names.map(|name| folded(name)));
            }
            Fact::Catalog(
                CatalogFact::OrganizationNoted(_) | CatalogFact::ProjectNoted(_) | CatalogFact::ResourceNoted(_),
            ) => self.ids.extend(fact.filing().words.first().map(|(kind, id)| (*kind, Text::from(*id)))),
            // Asked for by its system name, an account is found through its binding.
            Fact::Binding(BindingFact::Added {
                binding: Binding { id, subject: Bound::Account(account), .. },
                name,
            }) if self.has_word(Word::Account, name) => {
                self.record(*id);
                self.record(*account);
            }
            Fact::Hold(HoldFact::Added(held)) => {
                self.record(held.id);
                self.record(held.hold);
            }
            Fact::Operations(OperationsFact::EventRejected { .. } | OperationsFact::EventFlagged { .. }) => {
                self.topics.insert(Topic::settlement(entry.cause));
            }
            Fact::Account(AccountFact::Opened(account)) => {
                self.record(account.serial);
                self.accounts.insert(account.id.as_str().into());
            }
            _ => fact.filing().record().into_iter().for_each(|serial| self.record(serial)),
        }
    }

    /// Whether a rejected revocation with this in it may have been meant for what is sought, or an account of its.
    pub fn is_mentioned_by(&self, kind: Word, word: &str) -> bool {
        self.has_word(kind, word) || kind == Word::Account && self.accounts.contains(word)
    }
}
