//! Writing read models from a log: the database's own, or an export's into an empty database.
//!
//! Each is one transaction under the head's lock. Readers see the old rows until it commits,
//! writers wait, and if it is killed or fails, nothing has changed.

use std::path::Path;

use anyhow::{Context, Result, ensure};

use super::export::ExportedCursor;
use super::queue::Faults;
use super::source::{DatabaseWalk, FileWalk};
use crate::clock::Clock;
use crate::domain::log::{Cursor, Entry, Head, Projection};
use crate::store::{LONG_TIMEOUT, Session, Store, Unsaved};

const ENTRIES_A_SAVE: i64 = 16_384;
const BYTES_A_SAVE: usize = 16 << 20;

fn take_in(projection: &mut Projection, entry: &Entry) -> Result<()> {
    projection.replay(entry).with_context(|| format!("the entry at position {} cannot be read", entry.position))
}

async fn save(session: &mut Session, projection: &mut Projection) -> Result<()> {
    session.save(Unsaved::of(projection)).await?;
    projection.flush();
    Ok(())
}

/// Brings the queue in step with the state, and commits.
async fn finish(mut session: Session, mut projection: Projection, old: Head, cursor: Cursor) -> Result<Head> {
    save(&mut session, &mut projection).await?;
    let faults = Faults::find(&mut session, &projection.state, Clock::System.now()).await?;
    faults.mend(&mut session, &projection.state).await?;
    let stream_end = if old.sound_cursor() == Some(cursor) { old.stream_end } else { cursor.sequence };
    let mut head = Head { rebuilds: old.rebuilds + 1, restored: old.restored, stream_end, ..projection.head };
    head.move_cursor(cursor);
    session.set_head(&head).await?;
    session.commit().await?;
    Ok(head)
}

pub async fn rebuild(store: &Store) -> Result<Head> {
    store.require_writable().await?;
    rebuild_and_commit(store.write(LONG_TIMEOUT).await?).await
}

pub(super) async fn rebuild_and_commit(mut session: Session) -> Result<Head> {
    let old = session.head().await?;
    session.clear_read_models().await?;
    let (mut walk, mut projection, mut saved) = (DatabaseWalk::new(old), Projection::default(), 0);
    while let Some(entries) = walk.page(&mut session).await.context("the log is damaged, so nothing was rebuilt")? {
        entries.iter().try_for_each(|entry| take_in(&mut projection, entry))?;
        if projection.head.position - saved >= ENTRIES_A_SAVE {
            save(&mut session, &mut projection).await?;
            saved = projection.head.position;
        }
    }
    let cursor = match old.sound_cursor() {
        Some(cursor) => cursor,
        None => session.cursor_of_last_event().await?,
    };
    finish(session, projection, old, cursor).await
}

pub async fn restore(store: &Store, path: &Path) -> Result<Head> {
    let mut walk = FileWalk::open(path)?;
    let mut session = store.write(LONG_TIMEOUT).await?;
    let old = session.head().await?;
    ensure!(
        old.position == 0,
        "the database is not empty: its log has {} entries, so restore into a new one",
        old.position
    );
    let (mut projection, mut entries, mut bytes) = (Projection::default(), Vec::new(), 0);
    while let Some(entry) = walk.next_entry()? {
        take_in(&mut projection, &entry).with_context(|| walk.place())?;
        bytes += entry.body.len() + entry.data.len();
        entries.push(entry);
        if entries.len() as i64 >= ENTRIES_A_SAVE || bytes >= BYTES_A_SAVE {
            session.append(std::mem::take(&mut entries)).await?;
            save(&mut session, &mut projection).await?;
            bytes = 0;
        }
    }
    session.append(entries).await?;
    let logged = session.cursor_of_last_event().await?;
    let cursor = match walk.cursor {
        ExportedCursor::Sound(cursor) => cursor,
        // Format 1 has the message's time in its cursor alone.
        ExportedCursor::Unchecked(cursor) if cursor.sequence == logged.sequence => cursor,
        ExportedCursor::Unchecked(_) | ExportedCursor::Edited => logged,
    };
    let old = Head { restored: projection.head.position, ..old };
    finish(session, projection, old, cursor).await
}
