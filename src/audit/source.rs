//! A log to audit: the database's at one moment, or an export.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

use super::erased_entries::ErasedEntries;
use super::export::{ExportReader, ExportedCursor};
use crate::domain::State;
use crate::domain::erasure::{Erasure, ErasureFact, ErasureView};
use crate::domain::ids::Position;
use crate::domain::log::digest::Hash;
use crate::domain::log::{Cursor, Entry, Head, chained};
use crate::domain::table::Record;
use crate::store::{Reader, Session, Store};

pub enum Source {
    Database { session: Box<Session>, head: Head },
    File(PathBuf),
}

/// Shown only on a terminal, and cleared when it is dropped.
pub fn progress(length: u64) -> ProgressBar {
    let style = ProgressStyle::with_template("{wide_bar} {percent}%, {eta} left")
        .unwrap_or_else(|_| ProgressStyle::default_bar());
    ProgressBar::new(length).with_style(style).with_finish(ProgressFinish::AndClear)
}

impl Source {
    pub async fn database(store: &Store) -> Result<Self> {
        let mut session = Box::new(store.snapshot().await?);
        Ok(Self::Database { head: session.head().await?, session })
    }

    /// All that the log has, oldest first.
    pub async fn erasures(&mut self) -> Result<Vec<ErasureView>> {
        if let Self::Database { session, .. } = self {
            return Ok(session.load(|table| table == Erasure::TABLE).await?.erasure_views());
        }
        let mut state = State::default();
        self.walk(|entry| note_erasure(&mut state, entry)).await?;
        Ok(state.erasure_views())
    }

    /// Shows every entry to `visit`, checking the chain on the way.
    pub async fn walk(&mut self, mut visit: impl FnMut(&Entry) -> Result<()>) -> Result<Chain> {
        match self {
            Self::Database { session, head } => {
                let mut walk = DatabaseWalk::new(*head);
                while let Some(entries) = walk.page(session).await? {
                    entries.iter().try_for_each(&mut visit)?;
                }
                Ok(walk.chain)
            }
            Self::File(path) => {
                let mut walk = FileWalk::open(path)?;
                while let Some(entry) = walk.next_entry()? {
                    visit(&entry).with_context(|| walk.place())?;
                }
                Ok(walk.chain)
            }
        }
    }
}

/// Applies `entry` if it is an erasure.
pub(super) fn note_erasure(state: &mut State, entry: &Entry) -> Result<()> {
    if entry.name == ErasureFact::NAME {
        entry.fact()?.inspect(|fact| state.apply(fact, entry.stamp()));
    }
    Ok(())
}

/// How far a chain has been found sound.
#[derive(Clone, Copy, Debug, Default)]
pub struct Chain {
    pub position: Position,
    pub hash: Hash,
}

/// The first place where a log is not what was written.
#[derive(Debug, thiserror::Error)]
#[error("position {position}: {fault}")]
pub struct Broken {
    pub position: Position,
    pub fault: String,
}

impl Chain {
    pub fn extend(&mut self, entry: &Entry) -> Result<(), Broken> {
        let position = self.position + 1;
        if entry.position != position {
            return Err(Broken {
                position,
                fault: format!("the entry is missing or out of order: position {} stands in its place", entry.position),
            });
        }
        let remainder = entry.remainder().map_err(|fault| Broken { position, fault })?;
        if entry.hash != chained(&self.hash, &remainder.map_or_else(|| entry.digest(), |it| it.digest)) {
            return Err(Broken { position, fault: "the entry does not match its hash, so it has been changed".into() });
        }
        *self = Self { position, hash: entry.hash };
        Ok(())
    }

    fn must_end_at(&self, position: Position, hash: &Hash) -> Result<(), Broken> {
        let fault = match position.cmp(&self.position) {
            std::cmp::Ordering::Equal if *hash == self.hash => return Ok(()),
            std::cmp::Ordering::Equal => {
                return Err(Broken {
                    position,
                    fault: "the log's last hash is not the one that its head records".into(),
                });
            }
            std::cmp::Ordering::Greater => format!("the log is cut off here, and should go on to position {position}"),
            std::cmp::Ordering::Less => "the log goes on past its recorded head".into(),
        };
        Err(Broken { position: position.min(self.position) + 1, fault })
    }
}

pub struct DatabaseWalk {
    reader: Reader,
    head: Head,
    pub chain: Chain,
    erased: ErasedEntries,
    progress: ProgressBar,
}

impl DatabaseWalk {
    pub fn new(head: Head) -> Self {
        Self {
            reader: Reader::after(Position::MIN),
            head,
            chain: Chain::default(),
            erased: ErasedEntries::default(),
            progress: progress(head.position as u64),
        }
    }

    pub async fn page(&mut self, session: &mut Session) -> Result<Option<Vec<Entry>>> {
        let Some(entries) = self.reader.page(session).await? else {
            self.chain.must_end_at(self.head.position, &self.head.hash)?;
            self.erased.must_all_be_named()?;
            return Ok(None);
        };
        entries.iter().try_for_each(|entry| self.chain.extend(entry).and_then(|()| self.erased.take(entry)))?;
        self.progress.set_position(self.chain.position as u64);
        Ok(Some(entries))
    }
}

pub struct FileWalk {
    name: String,
    reader: ExportReader,
    pub chain: Chain,
    erased: ErasedEntries,
    /// Known once the end has been read.
    pub cursor: ExportedCursor,
}

impl FileWalk {
    /// `-` is standard input.
    pub fn open(path: &Path) -> Result<Self> {
        let name = path.display().to_string();
        let source: Box<dyn std::io::Read + Send> = if name == "-" {
            Box::new(std::io::stdin())
        } else {
            let file = std::fs::File::open(path).with_context(|| format!("cannot open {name}"))?;
            Box::new(progress(file.metadata()?.len()).wrap_read(file))
        };
        let reader = ExportReader::new(source).with_context(|| format!("{name}, line 1"))?;
        Ok(Self {
            name,
            reader,
            chain: Chain::default(),
            erased: ErasedEntries::default(),
            cursor: ExportedCursor::Unchecked(Cursor::default()),
        })
    }

    pub fn place(&self) -> String {
        format!("{}, line {}", self.name, self.reader.line)
    }

    pub fn next_entry(&mut self) -> Result<Option<Entry>> {
        self.advance().with_context(|| self.place())
    }

    fn advance(&mut self) -> Result<Option<Entry>> {
        use super::export::Line;
        let unreadable =
            |error: anyhow::Error| Broken { position: self.chain.position + 1, fault: format!("{error:#}") };
        match self.reader.next_line().map_err(unreadable)? {
            Some(Line::Entry(entry)) => {
                self.chain.extend(&entry)?;
                self.erased.take(&entry)?;
                Ok(Some(entry))
            }
            Some(Line::End(end)) => {
                self.chain.must_end_at(end.position, &end.hash)?;
                self.erased.must_all_be_named()?;
                ensure!(matches!(self.reader.next_line(), Ok(None)), "there is more after the export's last line");
                self.cursor = end.cursor();
                Ok(None)
            }
            None => bail!(Broken {
                position: self.chain.position + 1,
                fault: "the export is cut off: its closing line is missing".into()
            }),
        }
    }
}
