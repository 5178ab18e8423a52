//! The export: JSON Lines with an opening line, one line for each entry, and a closing line.
//! docs/log-format.md is its specification.

use std::borrow::Cow;
use std::io::{BufRead, Read, Write};

use anyhow::{Context, Result, anyhow, bail, ensure};
use base64::prelude::*;
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;

use super::Source;
use crate::decoding;
use crate::domain::ids::{Position, Text};
use crate::domain::log::digest::{self, Hash};
use crate::domain::log::{Cursor, Entry, FORMAT, Kind};
use crate::domain::time::Timestamp;

const NAME: &str = "tenure-log";
/// Far more than the longest entry, so that a foreign file without line ends cannot fill memory.
const LONGEST_LINE: u64 = 64 << 20;

#[derive(Serialize, Deserialize)]
struct Opening {
    format: String,
    version: i64,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct EntryLine<'a> {
    position: Position,
    time: Cow<'a, str>,
    kind: Kind,
    #[serde(rename = "type")]
    name: Text,
    actor: Text,
    cause: Position,
    #[serde(with = "hex")]
    hash: Hash,
    #[serde(skip_serializing_if = "Option::is_none")]
    body: Option<Cow<'a, str>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    body_base64: Option<String>,
    /// Last, so that a checker can take its bytes from the line without parsing them.
    #[serde(borrow)]
    data: &'a RawValue,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Closing {
    end: End,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct End {
    pub position: Position,
    #[serde(with = "hex")]
    pub hash: Hash,
    cursor: Cursor,
    /// Ties the cursor to this log, since the chain does not cover it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    cursor_digest: Option<String>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum ExportedCursor {
    Sound(Cursor),
    /// It came without a digest: from format 1, or from a database whose cursor had been edited.
    Unchecked(Cursor),
    Edited,
}

fn cursor_digest(hash: &Hash, cursor: Cursor) -> String {
    let numbers = [cursor.sequence.to_be_bytes(), cursor.nanos.to_be_bytes(), cursor.stream_created.to_be_bytes()];
    hex::encode(digest::of_fields([&hash[..], &numbers[0], &numbers[1], &numbers[2]]))
}

impl End {
    pub fn cursor(&self) -> ExportedCursor {
        match &self.cursor_digest {
            None => ExportedCursor::Unchecked(self.cursor),
            Some(stated) if *stated == cursor_digest(&self.hash, self.cursor) => ExportedCursor::Sound(self.cursor),
            Some(_) => ExportedCursor::Edited,
        }
    }
}

pub enum Line {
    Entry(Entry),
    End(End),
}

fn write_line(out: &mut impl Write, line: &impl Serialize) -> Result<()> {
    Ok(out.write_all(&[&serde_json::to_vec(line)?[..], b"\n"].concat())?)
}

pub fn write_entry(out: &mut impl Write, entry: &Entry) -> Result<()> {
    let text = std::str::from_utf8(&entry.body).ok();
    let line = EntryLine {
        position: entry.position,
        time: entry.time.to_string().into(),
        kind: entry.kind,
        name: entry.name.clone(),
        actor: entry.actor.clone(),
        cause: entry.cause,
        hash: entry.hash,
        body: text.filter(|text| !text.is_empty()).map(Cow::from),
        body_base64: text.is_none().then(|| BASE64_STANDARD.encode(&entry.body)),
        data: serde_json::from_str(&entry.data)?,
    };
    write_line(out, &line)
}

/// A log with a broken chain stops the export there, so the result has no closing line.
pub async fn export(source: &mut Source, out: &mut impl Write) -> Result<()> {
    let head = if let Source::Database { head, .. } = source { Some(*head) } else { None };
    write_line(out, &Opening { format: NAME.into(), version: FORMAT })?;
    let chain = source.walk(|entry| write_entry(out, entry)).await?;
    let end = End {
        position: chain.position,
        hash: chain.hash,
        cursor: head.unwrap_or_default().cursor,
        cursor_digest: head.and_then(|head| head.sound_cursor()).map(|cursor| cursor_digest(&chain.hash, cursor)),
    };
    write_line(out, &Closing { end })
}

/// Forgives an export its encoding and its line ends, and nothing else.
pub struct ExportReader {
    source: Box<dyn BufRead + Send>,
    buffer: Vec<u8>,
    pub line: u64,
}

impl ExportReader {
    pub fn new(source: impl Read + Send + 'static) -> Result<Self> {
        let mut reader = Self { source: Box::new(decoding::as_utf8(source)?), buffer: Vec::new(), line: 0 };
        let opening = reader
            .read()?
            .and_then(|line| serde_json::from_slice::<Opening>(line).ok())
            .filter(|opening| opening.format == NAME);
        let Opening { version, .. } = opening.context("this is not a Tenure export, which `tenure export` makes")?;
        ensure!(
            (1..=FORMAT).contains(&version),
            "the export is in format {version}, and this Tenure reads up to format {FORMAT}: use a newer Tenure"
        );
        Ok(reader)
    }

    /// The next line that is not blank. A carriage return ends a line too.
    fn read(&mut self) -> Result<Option<&[u8]>> {
        self.buffer.clear();
        loop {
            let available = self.source.fill_buf()?;
            let end = available.iter().position(|byte| matches!(byte, b'\n' | b'\r'));
            let (used, is_over) = (end.map_or(available.len(), |end| end + 1), end.is_some() || available.is_empty());
            self.buffer.extend(&available[..end.unwrap_or(used)]);
            self.source.consume(used);
            ensure!(self.buffer.len() as u64 <= LONGEST_LINE, "the line is too long for an export");
            if is_over && !self.buffer.is_empty() {
                self.line += 1;
                return Ok(Some(&self.buffer));
            } else if used == 0 {
                return Ok(None);
            }
        }
    }

    pub fn next_line(&mut self) -> Result<Option<Line>> {
        self.read()?.map(parse_line).transpose()
    }
}

pub fn parse_line(bytes: &[u8]) -> Result<Line> {
    let fault = |error: serde_json::Error| {
        if error.is_eof() {
            anyhow!("the line is cut off")
        } else {
            anyhow!("the line is not as it was exported: {}", error.to_string().replace("line 1 ", ""))
        }
    };
    if bytes.starts_with(b"{\"end\"") {
        return Ok(Line::End(serde_json::from_slice::<Closing>(bytes).map_err(fault)?.end));
    }
    let EntryLine { position, time, kind, name, actor, cause, hash, body, body_base64, data } =
        serde_json::from_slice(bytes).map_err(fault)?;
    let body = match (body, body_base64) {
        (None, Some(encoded)) => BASE64_STANDARD.decode(encoded).context("body_base64")?,
        (text, None) => text.unwrap_or_default().into_owned().into_bytes(),
        _ => bail!("the entry has two bodies"),
    };
    let time = Timestamp::from_stored(&time)
        .ok()
        .filter(|parsed| parsed.to_string() == time)
        .context("the time is not as it was exported")?;
    Ok(Line::Entry(Entry { position, time, kind, name, actor, cause, data: data.get().to_owned(), body, hash }))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::domain::scenario::seeded;

    fn read_back(line: &[u8]) -> Result<Option<Line>> {
        ExportReader::new(std::io::Cursor::new(
            [br#"{"format":"tenure-log","version":1}"#, &b"\r\n"[..], line].concat(),
        ))?
        .next_line()
    }

    proptest! {
        #![proptest_config(seeded(256))]

        #[test]
        fn an_entry_reads_back_as_it_was_and_no_edit_passes_for_it(
            body in prop_oneof![any::<Vec<u8>>(), any::<String>().prop_map(String::into_bytes)],
            text in any::<String>(),
            micros in 0..1i64 << 55,
            at in any::<prop::sample::Index>(),
            byte in any::<u8>(),
        ) {
            let data = serde_json::json!({"text": text}).to_string();
            let mut entry = Entry {
                position: 1,
                time: Timestamp::from_micros(micros),
                kind: Kind::Event,
                name: text.as_str().into(),
                actor: text.as_str().into(),
                cause: 0,
                data,
                body,
                hash: [0; 32],
            };
            entry.hash = entry.hash_after(&[0; 32]);
            let mut line = Vec::new();
            write_entry(&mut line, &entry).unwrap();
            prop_assert!(matches!(read_back(&line), Ok(Some(Line::Entry(read))) if read == entry));

            *at.get_mut(&mut line) = byte;
            if let Ok(Some(Line::Entry(read))) = read_back(&line) {
                prop_assert!(read == entry || read.hash != read.hash_after(&[0; 32]));
            }
        }
    }
}
