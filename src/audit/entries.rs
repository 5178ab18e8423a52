//! A log entry as lists and pages show it.

use anyhow::Result;
use serde::Serialize;
use serde_json::Value;

use crate::domain::ids::{Position, Text};
use crate::domain::log::{Entry, Kind, Receipt};
use crate::domain::time::Timestamp;
use crate::ingest::envelope::data_of;

#[derive(Default, Serialize)]
pub struct EntryView {
    pub position: Position,
    pub time: Timestamp,
    pub kind: &'static str,
    #[serde(rename = "type")]
    pub name: Text,
    pub actor: Option<Text>,
    pub cause: Option<Position>,
    pub data: Value,
    /// These four are an event's.
    pub id: Option<Text>,
    pub source: Option<Text>,
    pub sequence: Option<u64>,
    pub caller: Option<Text>,
    pub hash: String,
    /// Whether an erasure has changed it.
    pub erased: bool,
}

impl EntryView {
    pub fn of(entry: Entry) -> Result<Self> {
        let present = |text: Text| Some(text).filter(|text| !text.is_empty());
        let receipt: Receipt =
            if entry.kind == Kind::Event { serde_json::from_str(&entry.data)? } else { Receipt::default() };
        let erased = entry.is_erased();
        let data = if entry.kind == Kind::Event && erased {
            Value::Null
        } else if entry.kind == Kind::Event {
            data_of(&entry.body, receipt.bare)
        } else {
            serde_json::from_str(&entry.own_data())?
        };
        Ok(Self {
            position: entry.position,
            time: entry.time,
            kind: entry.kind.as_str(),
            name: entry.name,
            actor: present(entry.actor),
            cause: Some(entry.cause).filter(|cause| *cause > 0),
            data,
            id: present(receipt.id),
            source: present(receipt.source),
            sequence: receipt.sequence,
            caller: present(receipt.caller),
            hash: hex::encode(entry.hash),
            erased,
        })
    }
}
