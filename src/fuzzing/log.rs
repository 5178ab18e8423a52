//! A log in memory, with nothing between the parsers, the rules and a panic.

use std::io::Cursor;

use crate::audit::export::{ExportReader, Line, write_entry};
use crate::domain::log::recall::Recall;
use crate::domain::log::{Entry, Kind, Projection};
use crate::domain::membership::MembershipState;
use crate::domain::{Input, State, decide};
use crate::ingest::envelope::{self, Delivery};

#[derive(Default)]
pub struct Log {
    pub entries: Vec<Entry>,
    projection: Projection,
    recall: Recall,
}

impl Log {
    pub fn take(&mut self, bytes: &[u8], delivery: &Delivery) {
        let now = "2026-06-01".parse().unwrap();
        let Some(arrival) = envelope::open_unguarded(bytes, &Delivery { received: now, ..delivery.clone() }) else {
            return;
        };
        envelope::data_of(&arrival.body, arrival.receipt.bare);
        let (input, state) = (Input::Event(Box::new(arrival)), &mut self.projection.state);
        let decided = loop {
            match decide(state, &self.recall, self.projection.head.position, now, &input) {
                Ok(decided) => break decided,
                Err(keys) => self.recall.fetched(&keys, []),
            }
        };
        for (key, need) in state.changed_needs() {
            need.and_then(|need| state.task(key, &need));
        }
        decided.receipt.iter().for_each(|receipt| self.recall.take_in(receipt, 0));
        for mut entry in decided.entries {
            self.projection.chain(&mut entry);
            self.entries.push(entry);
        }
    }

    pub fn holds(&self, username: &str) -> bool {
        self.projection
            .state
            .membership_views()
            .any(|view| view.username == username && view.state != MembershipState::Revoking)
    }

    /// Without its closing line.
    pub fn export(&self) -> Vec<u8> {
        let mut export = b"{\"format\":\"tenure-log\",\"version\":1}\n".to_vec();
        self.entries.iter().for_each(|entry| write_entry(&mut export, entry).unwrap());
        export
    }

    /// Through an export and a replay, and through the read models' rows.
    pub fn assert_that_it_reads_back(&self) {
        let (mut reader, mut replayed) =
            (ExportReader::new(Cursor::new(self.export())).unwrap(), Projection::default());
        for entry in &self.entries {
            assert!(matches!(reader.next_line().unwrap(), Some(Line::Entry(read)) if read == *entry));
            assert!(![&entry.name, &entry.actor, entry.data.as_str()].iter().any(|text| text.contains('\0')));
            if entry.kind == Kind::Fact {
                assert_eq!(entry.fact().unwrap().unwrap().to_parts(), (entry.name.clone(), entry.data.clone()));
            }
            replayed.replay(entry).unwrap();
        }
        let mut loaded = State::default();
        let tables = self.projection.state.tables().into_iter().zip(replayed.state.tables());
        for ((table, from_replay), from_rows) in tables.zip(loaded.tables_mut()) {
            table.rows().for_each(|row| from_rows.load(&row.record).unwrap());
            assert!(
                table.rows().eq(from_replay.rows()) && table.rows().eq(from_rows.rows()),
                "{} differs",
                table.name()
            );
        }
    }
}
